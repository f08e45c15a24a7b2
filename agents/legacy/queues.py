"""Train the dispatcher by PPO, with a critic that knows what queues are.

The critic values each user's queue apart. Most of a return's noise is the luck of the bursts, which no action changes.
So the critic also learns what one more bit in a queue costs, and that much of each surprise is taken out.
"""

from typing import Any, NamedTuple

import numpy as np
import torch

from agents.legacy.dispatcher.features import Pairs
from agents.legacy.dispatcher.network import HIDDEN, LAYERS, by_user, embedded, logits
from agents.legacy.dispatcher.policy import Moves
from agents.policies.checkpoint import Checkpoint
from agents.policies.module import Layers
from agents.training.base import GradientLearner, stage_generator
from agents.training.events import EventWriter
from agents.training.recipes import Queues, scenarios_of
from pass_env import InputError, Scenario, decode_observation, encode_action
from pass_env.envs.common import simulator_for
from pass_env.objectives import objective_of
from pass_env.objectives.delay import ARRIVALS, BACKLOG, traffic_of

_CLIP, _VALUE_WEIGHT, _WIDTH = 0.2, 0.5, 64
_WAIT = 8.0  # frames; the critic counts in bursts that wait so long


class _Window(NamedTuple):
    """Frames of many episodes, in one row."""

    pairs: Pairs
    queues: torch.Tensor  # (F, K), in bursts
    choices: torch.Tensor  # (F, A), like the next
    log_chances: torch.Tensor
    advantages: torch.Tensor  # (F,)
    returns: torch.Tensor  # (F, K), like the next two
    surprises: torch.Tensor  # the next frame's arrivals less their mean
    errors: torch.Tensor  # of the critic, with the luck still in them


class _Case:
    def __init__(self, scenario: Scenario, size: int) -> None:
        if not (traffic := traffic_of(objective_of(scenario), scenario)):
            raise InputError(
                f"`train queues` learns 'delay', or a cost with the same state and inputs, not {scenario.objective!r}."
            )
        self.simulator, self.moves, self.traffic = simulator_for(scenario, size), Moves(scenario), traffic

    def restart(self, rng: np.random.Generator) -> None:
        self.simulator.reset(np.arange(self.simulator.size), [rng] * self.simulator.size)
        self._see(self.simulator.observe())

    def _see(self, obs: np.ndarray) -> None:
        frames: Any = decode_observation(self.moves.scenario, obs)
        self.hall, self.pairs = self.moves.shown(frames)
        parts = self.hall.queues, frames.state[BACKLOG], frames.inputs[ARRIVALS] - self.traffic.per_frame
        self.queues, self.left, self.surprise = (torch.tensor(one / self.traffic.burst_bit_hz).float() for one in parts)

    def play(self, choices: np.ndarray) -> None:
        simulator, decision = self.simulator, self.moves.decided(self.hall, self.pairs, choices)
        actions = encode_action(simulator.scenario, self.hall.x, decision.x, decision.split).astype(float)
        self._see(simulator.control.step(simulator, actions, np.ones(len(actions), bool)).obs)

    @property
    def frames_left(self) -> int:
        return self.simulator.scenario.episode_frames - int(self.simulator.world.frame[0])


class QueueLearner(GradientLearner):
    recipe: Queues
    _stored_as = "networks"

    def __init__(self, recipe: Queues, scenario: Scenario, seed: int, init: Checkpoint | None) -> None:
        self.cases = [_Case(case, recipe.n_envs) for case in scenarios_of(recipe, scenario)]
        self.network, linear, relu = Layers("dispatcher", LAYERS, init), torch.nn.Linear, torch.nn.ReLU
        self.critic = torch.nn.Sequential(linear(2 * HIDDEN + 1, _WIDTH), relu(), linear(_WIDTH, 3))
        super().__init__(recipe, seed, torch.nn.ModuleList([self.network, self.critic]), betas=(0.9, 0.99), fused=True)

    def _judged(self, pairs: Pairs, queues: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The moves' log chances (B, A, 5); each queue's cost to come (B, K); and that of a burst in the next frame."""
        weights = dict(self.network.named_parameters())
        hidden = embedded(torch, weights, pairs)
        users = by_user(hidden, pairs)
        everyone = users.mean(1, keepdim=True).expand_as(users)
        base, wait, price = self.critic(torch.cat([users, everyone, queues.log1p()[..., None]], -1)).unbind(-1)
        return logits(torch, weights, hidden, pairs).log_softmax(-1), base + (1 + wait) * queues, 1 + price

    @torch.no_grad()
    def _window(self, case: _Case, rng: np.random.Generator) -> _Window:
        recipe, rows = self.recipe, []
        if not case.frames_left:
            case.restart(rng)
        for _ in range(min(recipe.frames, case.frames_left)):
            pairs, queues = Pairs(*map(torch.from_numpy, case.pairs)), case.queues
            log_chances, values, prices = self._judged(pairs, queues)
            choices = torch.tensor((log_chances.numpy() + rng.gumbel(size=log_chances.shape)).argmax(-1))
            case.play(choices.numpy())
            taken = log_chances.gather(2, choices[..., None])[..., 0]
            rows.append((*pairs, queues, choices, taken, values, prices, case.left / _WAIT, case.surprise))
        *shown, queues, choices, taken, values, prices, costs, surprises = map(torch.stack, zip(*rows, strict=True))
        last = self._judged(Pairs(*map(torch.from_numpy, case.pairs)), case.queues)[1]
        errors = costs + recipe.gamma * torch.cat([values[1:], last[None]]) - values
        excess = errors - prices * surprises
        for t in range(len(excess) - 2, -1, -1):
            excess[t] += recipe.gamma * recipe.gae_lambda * excess[t + 1]
        advantages = -excess.sum(-1)
        advantages = (advantages - advantages.mean()) / (advantages.std(correction=0) + 1e-8)
        parts = queues, choices, taken, advantages, values + excess, surprises, errors
        return _Window(Pairs(*(one.flatten(0, 1) for one in shown)), *(one.flatten(0, 1) for one in parts))

    def _loss(self, window: _Window, rows: torch.Tensor) -> torch.Tensor:
        queues, choices, taken, advantages, returns, surprises, errors = (one[rows] for one in window[1:])
        log_chances, values, prices = self._judged(Pairs(*(one[rows] for one in window.pairs)), queues)
        ratios, advantages = (log_chances.gather(2, choices[..., None])[..., 0] - taken).exp(), advantages[:, None]
        gain = torch.minimum(ratios * advantages, ratios.clip(1 - _CLIP, 1 + _CLIP) * advantages).mean()
        entropy = -(log_chances.exp() * log_chances).sum(-1).mean()
        misses = torch.nn.functional.smooth_l1_loss(values, returns) + (errors - prices * surprises).square().mean()
        fading = self.learning_rate() / self.recipe.learning_rate
        return _VALUE_WEIGHT * misses - gain - self.recipe.ent_coef * fading * entropy

    def advance(self, until: int, stage: int, writer: EventWriter) -> None:
        rng, recipe = stage_generator(self.seed, stage), self.recipe
        for case in self.cases:  # so that a resumed run equals an unbroken one
            case.restart(rng)
        while self.steps < until:
            window = self._window(self.cases[rng.integers(len(self.cases))], rng)
            for _ in range(recipe.n_epochs):
                for rows in torch.tensor(rng.permutation(len(window.queues))).split(recipe.batch_size):
                    loss = self._loss(window, rows)
                    self.descend(loss, 1.0)
            self.steps += len(window.queues)
            writer.add_scalar("train/loss", loss.item(), self.steps)
            writer.add_scalar("train/queue", window.queues.mean().item(), self.steps)

    def checkpoint(self) -> Checkpoint:
        return self.network.checkpoint()
