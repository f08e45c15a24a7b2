"""Train the traveller by gradients through the planner's smooth cost, along real paths of users.

The planner must guess at the future in every frame. Here the weights are changed by what really followed each move.
"""

from typing import NamedTuple

import numpy as np
import torch

from agents.legacy.traveller.module import TravellerNetwork
from agents.legacy.traveller.policy import inputs_of
from agents.policies.checkpoint import Checkpoint
from agents.training.base import GradientLearner, stage_generator
from agents.training.events import EventWriter
from agents.training.recipes import Proxy, scenarios_of
from experts.planning.outlook import Outlook, fill_slopes, outlook_of
from pass_env import Frame, InputError, Scenario
from pass_env.controls.travel import Travel
from pass_env.envs.common import simulator_for
from pass_env.mobility.paths import SEEN_XY, VELOCITY
from pass_env.objectives import physics_of
from pass_env.physics.system import HIGH, LOW
from pass_env.simulator.simulator import Simulator

_CLIP = 2.0  # times the usual size of a gradient


class _Case(NamedTuple):
    simulator: Simulator
    outlook: Outlook
    stride_m: float


class ProxyLearner(GradientLearner):
    recipe: Proxy

    def __init__(self, recipe: Proxy, scenario: Scenario, seed: int, init: Checkpoint | None) -> None:
        cases = scenarios_of(recipe, scenario)
        if min(case.episode_frames for case in cases) < recipe.frames + recipe.later_frames:
            raise InputError("`train proxy` needs episode_frames to be at least the recipe's frames + later_frames.")
        self.cases = [
            _Case(simulator_for(one, recipe.batch_size), outlook_of(one), Travel(one).stride_m) for one in cases
        ]
        self.network = TravellerNetwork(init, recipe.priced)
        super().__init__(recipe, seed, self.network, betas=(0.9, 0.99))

    def _frame_cost(self, case: _Case, ahead: int, x: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Move in the frame so far ahead. Returns the new positions, and a number with the gradient of its cost."""
        (simulator, outlook, stride_m), system = case, physics_of(case.simulator.scenario)
        parts = simulator.world.users[np.arange(simulator.size), simulator.world.frame + ahead]
        frames = Frame(parts[:, SEEN_XY].copy(), x.detach().double().numpy(), parts[:, VELOCITY])
        users, velocity, _, own = map(torch.tensor, inputs_of(system, frames))
        paces = self.network(simulator.system, users, velocity, x, own, learns=ahead < self.recipe.frames)
        moved, slopes = (
            (x + stride_m * paces).clip(*torch.tensor(system.guides[[LOW, HIGH]]).float()),
            np.empty(x.shape),
        )
        served = simulator.coming_users(np.array([ahead + system.midway_s / system.frame_s]))[:, 0]
        fill_slopes(system, outlook, served, moved.detach().double().numpy(), slopes)
        motion_w = system.price_per_m * (moved - x).abs().sum((1, 2))
        if outlook.streams:  # the logarithm of what is left, continued as a line where little is
            motion_w = outlook.streams * motion_w / (outlook.budget_w - motion_w.detach()).clip(0.1 * outlook.budget_w)
        return moved, (torch.tensor(slopes).float() * moved).sum() + motion_w.sum()

    def _window(self, case: _Case, rng: np.random.Generator) -> torch.Tensor:
        """The next frames of every episode. Later ones follow, so that the last moves are repaid too."""
        simulator, world, recipe, cost = case.simulator, case.simulator.world, self.recipe, torch.zeros(())
        ended = np.flatnonzero(world.frame + recipe.frames + recipe.later_frames > simulator.scenario.episode_frames)
        simulator.reset(ended, [rng] * len(ended))
        x = torch.tensor(world.antennas).float()
        for ahead in range(recipe.frames + recipe.later_frames):
            x, own = self._frame_cost(case, ahead, x)
            cost = cost + own
            if ahead == recipe.frames - 1:
                reached = x.detach().numpy()
        simulator.rewind(world.frame + recipe.frames, reached)
        return cost / simulator.size

    def advance(self, until: int, stage: int, writer: EventWriter) -> None:
        usual = np.inf
        rng = stage_generator(self.seed, stage)
        for simulator, *_ in self.cases:  # so that a resumed run equals an unbroken one
            simulator.reset(np.arange(simulator.size), [rng] * simulator.size)
            simulator.world.frame[:] = rng.integers(simulator.scenario.episode_frames, size=simulator.size)
        while self.steps < until:
            cost = self._window(self.cases[self.steps % len(self.cases)], rng)
            size = self.descend(cost, min(_CLIP * usual, 1e30)) or 0.0
            usual = size if usual == np.inf else 0.95 * usual + 0.05 * min(size, _CLIP * usual)
            self.steps += 1
            writer.add_scalar("train/gradient", size, self.steps)

    def checkpoint(self) -> Checkpoint:
        return self.network.checkpoint()
