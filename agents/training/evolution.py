"""Fine-tune a cloned scorer on the environment's reward, by evolution strategies.

The scorer's choices are too many and too entangled for a policy gradient to credit, but it has only 498 weights.
Each pair of mirrored perturbations plays the same fresh frames, and the weights follow the differences.
"""

from typing import Any

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

from agents.checkpoint import Checkpoint, scorer_checkpoint
from agents.scorer.policy import ScorerAgent
from agents.training.recipes import Evolution, scenarios_of
from agents.training.run import learning_rate
from pass_env import Scenario
from pass_env.compiled import Array
from pass_env.envs.simulator import Simulator
from pass_env.seeds import episode_seeds

_LARGEST_DIFFERENCE = 3.0  # in units of reward; one outage must not steer a whole step


class Evolver:
    """Only the scorer changes, since single frames cannot show what a trip is worth."""

    def __init__(self, recipe: Evolution, scenario: Scenario, seed: int, init: Checkpoint) -> None:
        self.recipe, self.seed, self.init, self.steps = recipe, seed, init, 0
        cases = (case.replace(episode_frames=1, reward="db") for case in scenarios_of(recipe, scenario))
        self.simulators = [Simulator(case, recipe.frames) for case in cases]
        self.balanced = init.about.get("balanced", False)
        self.names = [name for name in sorted(init.tensors) if not name.startswith(("travel", "site"))]
        self.weights = torch.tensor(np.concatenate([init.tensors[name].ravel() for name in self.names]))
        self.optimizer = torch.optim.Adam([self.weights], betas=(0.9, 0.99), maximize=True)

    def _tensors(self, weights: Array) -> dict[str, Array]:
        start = self.init.tensors
        parts = np.split(weights.astype(np.float32), np.cumsum([start[name].size for name in self.names])[:-1])
        return start | {name: part.reshape(start[name].shape) for name, part in zip(self.names, parts, strict=True)}

    def _difference(self, simulator: Simulator, change: Array, rng: np.random.Generator) -> float:
        """How much more reward the weights earn with `change` added than with it taken away."""
        simulator.reset(np.arange(simulator.size), [rng] * simulator.size)
        obs, start, rewards = simulator.observe(), simulator.world.antennas.copy(), []
        for sign in (1, -1):
            simulator.rewind(start)
            tensors = self._tensors(self.weights.numpy() + sign * change)
            agent = ScorerAgent(simulator.scenario, tensors, self.recipe.rounds, self.balanced)
            rewards.append(simulator.step(agent.predict(obs)[0].astype(float), np.ones(len(obs), bool)).reward)
        return np.clip(rewards[0] - rewards[1], -_LARGEST_DIFFERENCE, _LARGEST_DIFFERENCE).mean()

    def advance(self, until: int, stage: int, writer: SummaryWriter) -> None:
        rng = np.random.default_rng(episode_seeds("training", self.seed, stage)[-1])
        while self.steps < until:
            changes = self.recipe.deviation * rng.standard_normal((self.recipe.batch_size, len(self.weights)))
            cases = (self.steps * len(changes) + np.arange(len(changes))) % len(self.simulators)
            differences = [
                self._difference(self.simulators[i], change, rng) for i, change in zip(cases, changes, strict=True)
            ]
            self.weights.grad = torch.tensor(differences @ changes, dtype=torch.float32)
            self.optimizer.param_groups[0]["lr"] = learning_rate(self.recipe, self.steps)
            self.optimizer.step()
            self.steps += 1
            writer.add_scalar("train/spread", np.std(differences), self.steps)

    def checkpoint(self) -> Checkpoint:
        return scorer_checkpoint(self._tensors(self.weights.numpy()), self.recipe.rounds, self.balanced)

    def state(self) -> dict[str, Any]:
        return {"steps": self.steps, "weights": self.weights, "optimizer": self.optimizer.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self.steps = state["steps"]
        self.weights.copy_(state["weights"])
        self.optimizer.load_state_dict(state["optimizer"])
