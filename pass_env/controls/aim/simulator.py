"""PASS-v0's simulator, seen and steered through `Aim`."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pass_env.arrays import checked
from pass_env.compiled import Array
from pass_env.controls.aim.control import Aim
from pass_env.envs.simulator import Simulator
from pass_env.envs.stepping import Step
from pass_env.physics.system import System, typical_power_w
from pass_env.scenario import Scenario
from pass_env.units import to_dbm

SPREAD_DB = 3.0


def _reward_scale(scenario: Scenario, system: System) -> tuple[float, float]:
    """A typical reward once phases line up, and what a factor of two in power changes it by."""
    if system.budget:
        counted = 1 if system.budget.fair else min(scenario.n_users, scenario.n_waveguides)
        sinr = (
            system.targets[0]
            if system.budget.fair
            else system.budget.watts / typical_power_w(scenario, np.ones(1), system.gains)
        )
        return counted * math.log2(1 + sinr), counted * sinr / (1 + sinr)
    typical_w = typical_power_w(scenario, system.targets, system.gains)
    return (-to_dbm(typical_w), SPREAD_DB) if scenario.reward == "db" else (-typical_w, typical_w)


class AimSimulator(Simulator):
    def __init__(self, scenario: Scenario, size: int) -> None:
        super().__init__(scenario, size)
        self.aim = Aim(scenario)
        self.observation_space, self.action_space = self.aim.observation_space, self.aim.action_space
        self._raw_obs = np.zeros((size, self._obs_size), np.float32)
        self._still = np.zeros((size, 2 * self._home.size))
        self._centre, self._spread = _reward_scale(scenario, self.system)

    def checked_actions(self, actions: ArrayLike, batch: tuple[int, ...]) -> Array:
        return checked(actions, (*batch, *self.aim.action_space.shape), "The action")

    def observe(self) -> Array:
        return self._through_aim(super().step(self._still, np.zeros(self.size, bool))).obs

    def step(self, actions: Array, active: Array, reused: Step | None = None) -> Step:
        # A row that has restarted since the last observation is never active, so its stale one does no harm.
        return self._through_aim(super().step(self.aim.act(self._raw_obs, actions).astype(np.float64), active))

    def _through_aim(self, step: Step) -> Step:
        self._raw_obs = step.obs
        reward = (step.reward - self._centre * step.served) / self._spread
        return Step(self.aim.observe(step.obs), reward, step.truncated, step.info, step.served)
