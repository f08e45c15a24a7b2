"""`search`, told the true channel. It shows what knowing the channel is worth, and is no fair competitor."""

from typing import Any

import numpy as np

from experts.search import Search
from pass_env import Frame, InputError
from pass_env.frames.frame import flattened


class Privileged(Search):
    """It reads the truth from the environment that it was made on, or that `watch` was last given."""

    privileged = True

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        self.watch(env)

    def watch(self, env: Any) -> None:
        self._env: Any = getattr(getattr(env, "unwrapped", None), "batch", getattr(env, "unwrapped", None))

    def _known(self, truth: Frame) -> Frame:
        return flattened(self.scenario, truth)[0]

    def _frames(self, observation: Any, episode_start: Any = None) -> Frame:
        seen = super()._frames(observation, episode_start)
        truth = self._env.simulator.true_frames() if hasattr(self._env, "simulator") else None
        if truth is None or truth.antenna_x_m.shape != seen.antenna_x_m.shape or not self._shows(truth, seen):
            raise InputError(
                "The privileged expert answers only the present observation of the environment that it watches. "
                "Make it on that environment, or call its watch(env)."
            )
        return truth

    def _shows(self, truth: Frame, seen: Frame) -> bool:
        slack_m = 1e-6 * self.scenario.area_m
        users_m = np.abs(truth.users_xy_m - seen.users_xy_m).max() - 8 * self.scenario.position_error_m
        return max(np.abs(truth.antenna_x_m - seen.antenna_x_m).max(), users_m) <= slack_m
