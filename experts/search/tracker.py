"""`search` behind a Kalman filter, which averages the errors of the users' observed positions over frames.

It predicts each position from the observed velocity, and corrects it by the observed position. `search` gets that
estimate, and `caution` times its remaining error. A user who is seen more than five deviations from the prediction
starts afresh. Without a position error, or with `independent` users, this is `search`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from experts.base import Decision
from experts.memory import Memory
from experts.search.expert import Search, SearchOptions
from pass_env import Frame
from pass_env.support.arrays import Array

_GATE = 5.0  # in deviations; a user who is seen further from the prediction has been replaced by another


class TrackerOptions(SearchOptions):
    caution: float = Field(default=1.0, gt=0, le=100)  # `search` is told so many times the filter's own error


class Tracker(Search):
    """The expert `tracker`. Its `state` is the estimates, their variances and the last velocities."""

    options_class = TrackerOptions

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        self._memory = Memory(self.scenario)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        frames = self._frames(observation, episode_start)
        error_m = self.scenario.position_error_m
        if not error_m or self.scenario.mobility == "independent":
            return self._actions(frames, self.decide(frames), np.shape(observation)[:-1]), state
        state = self._update_filter(frames, *self._memory.recall(frames, state, episode_start))
        users, variance, _ = state
        told_m = np.minimum(self.options.caution * np.sqrt(variance.mean(axis=(1, 2))), error_m)
        rows = [self._decide_row(replace(frames, users_xy_m=users), i, told_m[i]) for i in range(len(users))]
        decision = Decision(np.concatenate([row.x for row in rows]), np.concatenate([row.split for row in rows]))
        decision.variables = {name: np.concatenate([row.variables[name] for row in rows]) for name in rows[0].variables}
        self._memory.keep(state, decision.x)
        return self._actions(frames, decision, np.shape(observation)[:-1]), state

    def _update_filter(self, frames: Frame, state: Any, episode_start: Any) -> tuple[Array, Array, Array]:
        """Return the Kalman filter's next state.

        Velocities are exact, so a prediction is unsure only where one has changed, at some moment of the frame.
        """
        seen = frames.users_xy_m
        velocity = np.asarray(frames.velocity_mps)
        noise = self.scenario.position_error_m**2
        if state is None:
            return seen, np.full(seen.shape, noise), velocity
        users, variance, earlier = state
        frame_s = self.scenario.frame_s
        mobility = self.scenario.mobility
        # Only a waypoint's velocity is that of the moment. Any other is the mean over the last frame, but for a bounce.
        turn = (
            (velocity - earlier)
            * frame_s
            * (mobility == "waypoint" or (mobility == "gauss_markov") & (velocity * earlier < 0))
        )
        predicted = users + velocity * frame_s - turn / 2
        variance = variance + turn**2 / 12 + 1e-4 * noise
        is_new = np.sum((seen - predicted) ** 2 / (variance + noise), axis=-1, keepdims=True) > _GATE**2
        is_new |= False if episode_start is None else np.reshape(episode_start, (-1, 1, 1)).astype(bool)
        gain = np.where(is_new, 1.0, variance / (variance + noise))
        x0, x1, y0, y1 = self.scenario.area_bounds_m
        return (predicted + gain * (seen - predicted)).clip((x0, y0), (x1, y1)), gain * noise, velocity

    def _decide_row(self, frames: Frame, i: int, error_m: float) -> Decision:
        """Decide frame i, as if positions had this error."""
        system = self.system
        if system.impairments:
            self.system = system._replace(impairments=system.impairments._replace(position_error_m=float(error_m)))
        try:
            return self.decide(frames.row(slice(i, i + 1)))  # type: ignore[arg-type]
        finally:
            self.system = system
