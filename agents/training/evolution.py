"""Fine-tune a cloned scorer on the environment's reward, by evolution strategies.

The scorer's choices are too many and too entangled for a policy gradient to credit, but it has few weights.
Each pair of mirrored perturbations plays the same next frame of running episodes, and the weights follow the
differences.
"""

from typing import Any

import numpy as np
import torch

from agents.networks.checkpoint import Checkpoint, scorer_checkpoint
from agents.networks.scorer.policy import ScorerAgent
from agents.training.base import learning_rate, stage_generator
from agents.training.events import EventWriter
from agents.training.recipes import EvolutionRecipe, scenarios_of
from agents.training.shaping import path_loss_gain_db
from pass_env import Scenario
from pass_env.envs.common import simulator_for
from pass_env.simulator.simulator import Simulator
from pass_env.support.arrays import Array

_LARGEST_DIFFERENCE = 3.0  # in units of reward; one outage must not steer a whole step


class EvolutionStrategy:
    """Evolution strategies with antithetic sampling, on the scorer's weights.

    A single frame cannot show what a trip is worth, so the travel network changes only with `travel_frames`.
    """

    def __init__(self, recipe: EvolutionRecipe, scenario: Scenario, seed: int, init: Checkpoint) -> None:
        self.recipe = recipe
        self.seed = seed
        self.init = init
        self.steps = 0
        cases = (case.replace(reward="db") for case in scenarios_of(recipe, scenario))
        self.simulators = [simulator_for(case, recipe.frames) for case in cases]
        self.balanced = init.about.get("balanced", False)
        kept = ("site",) if recipe.travel_frames else ("site", "travel")
        self.names = [name for name in sorted(init.tensors) if not name.startswith(kept)]
        self.weights = torch.tensor(np.concatenate([init.tensors[name].ravel() for name in self.names]))
        self.optimizer = torch.optim.Adam([self.weights], betas=(0.9, 0.99), maximize=True)

    def _tensors(self, weights: Array) -> dict[str, Array]:
        """Return the checkpoint's tensors, with the trained ones taken from the flat vector `weights`."""
        start = self.init.tensors
        parts = np.split(weights.astype(np.float32), np.cumsum([start[name].size for name in self.names])[:-1])
        return start | {name: part.reshape(start[name].shape) for name, part in zip(self.names, parts, strict=True)}

    def _difference(self, simulator: Simulator, change: Array, rng: np.random.Generator) -> float:
        """Return how much more reward the weights earn with `change` added than with it taken away."""
        if simulator.world.frame[0] == simulator.scenario.episode_frames:
            simulator.reset(np.arange(simulator.size), [rng] * simulator.size)
        obs = simulator.observe()
        frame = simulator.world.frame[0]
        start = simulator.world.antennas.copy()
        rewards = []
        for sign in (1, -1):
            simulator.rewind(frame, start)
            tensors = self._tensors(self.weights.numpy() + sign * change)
            agent = ScorerAgent(simulator.scenario, tensors, self.recipe.rounds, self.balanced)
            step = simulator.play(agent.predict(obs)[0].astype(float), np.ones(len(obs), bool))
            rewards.append(step.reward)
            if frames := self.recipe.travel_frames:
                rewards[-1] += frames * path_loss_gain_db(
                    simulator.system, step.info.users_xy_m, start, step.info.antenna_x_m
                )
        return np.clip(rewards[0] - rewards[1], -_LARGEST_DIFFERENCE, _LARGEST_DIFFERENCE).mean()

    def advance(self, until: int, stage: int, writer: EventWriter) -> None:
        rng = stage_generator(self.seed, stage)
        for simulator in self.simulators:  # so that a resumed run equals an unbroken one
            simulator.reset(np.arange(simulator.size), [rng] * simulator.size)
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
