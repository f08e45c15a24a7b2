"""The state of a policy with memory, kept for a loop that does not hand it back to `predict`."""

from typing import Any

import numpy as np

from pass_env import Frame, Scenario
from pass_env.frames.frame import preinstalled
from pass_env.frames.rules import ROUNDING
from pass_env.support.arrays import Array


class Memory:
    """Where no `episode_start` is given either, antennas that are back at their first places show a reset."""

    def __init__(self, scenario: Scenario) -> None:
        self._home = preinstalled(scenario)
        self._slack_m = ROUNDING * scenario.area_m
        self._state: Any = None
        self._has_left = np.empty(0, bool)  # for each row, whether its last decision was away from home

    def recall(self, frames: Frame, state: Any, episode_start: Any) -> tuple[Any, Any]:
        """Return the state and the episode starts to go on with. A `state` that is given wins."""
        if state is not None or len(self._has_left) != len(frames.antenna_x_m):
            return state, episode_start
        if episode_start is None:
            episode_start = self._has_left & ~self._is_away(frames.antenna_x_m)
        return None if np.all(episode_start) else self._state, episode_start

    def keep(self, state: Any, decided_x_m: Array) -> None:
        """Note the `state` after a decision for these positions (B, M, N)."""
        self._state = state
        self._has_left = self._is_away(decided_x_m)

    def _is_away(self, x_m: Array) -> Array:
        return np.asarray(np.abs(x_m - self._home).max(axis=(1, 2)) > self._slack_m)
