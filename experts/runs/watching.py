"""How a privileged expert reads the truth from its environment."""

from typing import Any

import numpy as np

from pass_env import Frame, InputError, Scenario
from pass_env.simulator.simulator import Simulator


class Watching:
    """Reads the truth from the environment that an expert was made on, or that `watch` was last given."""

    scenario: Scenario
    _env: Any = None

    def watch(self, env: Any) -> None:
        self._env = getattr(getattr(env, "unwrapped", None), "batch", getattr(env, "unwrapped", None))

    def _watched(self, seen: Frame) -> Simulator:
        """Return the simulator whose present observation shows these frames."""
        truth = self._env.simulator.true_frames() if hasattr(self._env, "simulator") else None
        if truth is None or truth.antenna_x_m.shape != seen.antenna_x_m.shape or not self._shows(truth, seen):
            raise InputError(
                "A privileged expert answers only the present observation of the environment that it watches. "
                "Make it on that environment, or call its watch(env)."
            )
        return self._env.simulator

    def _shows(self, truth: Frame, seen: Frame) -> bool:
        slack_m = 1e-6 * max(self.scenario.area_m, self.scenario.width_m)
        users_m = np.abs(truth.users_xy_m - seen.users_xy_m).max() - 8 * self.scenario.position_error_m
        return max(np.abs(truth.antenna_x_m - seen.antenna_x_m).max(), users_m) <= slack_m
