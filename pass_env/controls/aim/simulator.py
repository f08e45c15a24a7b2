"""PASS-v0's simulator, seen and steered through `Aim`."""

import numpy as np
from numpy.typing import ArrayLike

from pass_env.actions import checked
from pass_env.compiled import Array
from pass_env.controls.aim.control import Aim
from pass_env.envs.simulator import Simulator, Step
from pass_env.scenario import Scenario
from pass_env.units import to_dbm

SPREAD_DB = 3.0


class AimSimulator(Simulator):
    def __init__(self, scenario: Scenario, size: int) -> None:
        super().__init__(scenario, size)
        self.aim = Aim(scenario)
        self.observation_space, self.action_space = self.aim.observation_space, self.aim.action_space
        self._raw_obs = np.zeros((size, self._obs_size), np.float32)
        self._still = np.zeros((size, 2 * self._home.size))
        # The power of one waveguide in phase for each user, a third of the area away: near a learner's first success.
        system, distance2 = self.system, scenario.height_m**2 + (scenario.area_m / 3) ** 2
        typical_w = np.sum(system.targets / system.gains**2) * distance2 / scenario.n_antennas
        in_db = scenario.reward == "db"
        self._centre, self._spread = (
            float(-to_dbm(typical_w) if in_db else -typical_w),
            SPREAD_DB if in_db else float(typical_w),
        )

    def checked_actions(self, actions: ArrayLike, batch: tuple[int, ...]) -> Array:
        return checked(actions, (*batch, *self.aim.action_space.shape), "The action")

    def observe(self) -> Array:
        return self._through_aim(super().step(self._still, np.zeros(self.size, bool))).obs

    def step(self, actions: Array, active: Array) -> Step:
        # A row that has restarted since the last observation is never active, so its stale one does no harm.
        return self._through_aim(super().step(self.aim.act(self._raw_obs, actions).astype(np.float64), active))

    def _through_aim(self, step: Step) -> Step:
        self._raw_obs = step.obs
        reward = (step.reward - self._centre * step.served) / self._spread
        return Step(self.aim.observe(step.obs), reward, step.truncated, step.info, step.served)
