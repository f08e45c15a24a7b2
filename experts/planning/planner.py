"""Experts that forecast the users, plan ahead, take the first move, and plan again in the next frame.

The forecast is 8 sampled futures. For the built-in random models, users walk between the places where the model puts
them in the long run. Other users walk between the places seen so far, and the plan then reaches no further ahead than
it has watched, or 16 s.

Antennas that can follow the users will plan again when those turn, so a frame's weight fades over a walk of 1.4
heights. For slow or costly antennas, and for a told future, all frames count alike. Where users walk on during a frame
the weights always fade, and more slowly the less the antennas can follow.

`search` finishes the frame within three wavelengths of the planned move, or for walking users with the split alone. If
the whole reach is only a dozen wavelengths, it is instead rewarded for each metre of a planned trip. With pilots and a
position error, the plan counts the measured phases that a long move loses as a cost.
"""

from typing import Any

import numpy as np
from pydantic import Field

from experts.base import Decision
from experts.memory import Memory
from experts.planning import queues
from experts.planning.forecast import fill_forecasts
from experts.planning.plans import Forecaster, Past, ThroughQueues, plan_of
from experts.runs.watching import Watching
from experts.search.expert import SearchOptions
from pass_env import Frame
from pass_env.compiled import Array
from pass_env.frames.frame import velocities_mps
from pass_env.mobility import model_of
from pass_env.mobility.registry import synthetic_of
from pass_env.mobility.synthetic import static
from pass_env.objectives.delay import ARRIVALS, traffic_of
from pass_env.support.errors import validated

_USUAL_PLACES = 192  # that are remembered, over all users
_FUTURES = 8
_RECORDED_COURSE_S = 16.0  # the longest that a recorded or custom user is expected to keep its velocity


class LookaheadOptions(SearchOptions):
    horizon: int | None = Field(default=None, ge=1)  # later frames; by default, what is left of the episode


class PlannerOptions(LookaheadOptions):
    forecast: bool = False  # be told where the users will really be


class Planning(Forecaster):
    """An expert that plans over a forecast.

    `state` carries the frame count and a sample of the positions seen. The expert remembers that itself too.
    """

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        scenario = self.scenario
        self._slots = max(_USUAL_PLACES // scenario.n_users, 16)
        self._way = plan_of(self)
        self._usual: Array | None = None
        self._memory = Memory(scenario)
        if isinstance(self._way, ThroughQueues):
            self._refuse_unused({"near_starts"}, "a plan through queues has no starts")
        elif synthetic_of(scenario) not in (None, static):
            # Where the model puts users in the long run, from a generator of our own: no episode's future.
            long_run = scenario.replace(episode_frames=self._slots * 100)
            self._usual = _along_x(model_of(scenario)(long_run, np.random.default_rng(2**60), None).xy_m[100::100])

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        frames = self._frames(observation, episode_start)
        decision, state = self._plan_ahead(frames, *self._memory.recall(frames, state, episode_start))
        self._memory.keep(state, decision.x)
        return self._actions(frames, decision, np.shape(observation)[:-1]), state

    def decide(self, frames: Frame) -> Decision:
        return self._plan_ahead(frames, None, None)[0]

    def _motion(self, frames: Frame) -> tuple[Array, Array]:
        """Return the velocities (B, K, 2) that users keep for a while, and the speeds (B, K) at which they go on."""
        raise NotImplementedError

    def forecast(self, frames: Frame, frames_ahead: Array, past: Past) -> Array:
        scenario = self.scenario
        users = frames.users_xy_m
        velocity, speeds = self._motion(frames)
        if scenario.mobility == "independent":
            velocity = 0 * velocity
            speeds = speeds + np.inf
        if self._usual is None:
            course = scenario.area_bounds_m, _RECORDED_COURSE_S, past.seen, np.minimum(past.elapsed + 1, self._slots)
        else:
            usual = np.repeat(self._usual[None], len(users), 0), np.full(len(users), self._slots)
            course = scenario.user_region_m, np.inf, *usual
        out = np.empty((len(users), len(frames_ahead), _FUTURES, *users.shape[1:]))
        fill_forecasts(users, velocity, speeds, *course, frames_ahead * scenario.frame_s, out)
        return out

    def _plan_ahead(self, frames: Frame, state: Any, episode_start: Any) -> tuple[Decision, tuple[Array, Array]]:
        """Return the decision, and the state with this frame added."""
        self._refuse_own_gains(frames)
        users = frames.users_xy_m
        if state is None:
            state = np.zeros(len(users), int), np.zeros((len(users), self._slots, *users.shape[1:]))
        elapsed = state[0] % self.scenario.episode_frames
        seen = state[1].copy()
        if episode_start is not None:
            elapsed = np.where(episode_start, 0, elapsed)
        seen[np.arange(len(users)), elapsed % self._slots] = users
        return self._way.decide(self, frames, Past(elapsed, seen)), (elapsed + 1, seen)

    def foreseeable(self, past: Past) -> Array | int:
        if self._usual is not None or self.scenario.mobility == "static" or self.privileged:
            return self.scenario.episode_frames
        return np.maximum(past.elapsed + 1, _RECORDED_COURSE_S // self.scenario.frame_s).astype(int) + 1

    def coming(self, frames: Frame, frames_ahead: Array) -> tuple[Array, Array]:
        scenario = self.scenario
        x0, x1, y0, y1 = self.scenario.area_bounds_m
        seconds = frames_ahead.clip(max=queues.COURSE)[:, None, None] * scenario.frame_s
        users = (frames.users_xy_m[:, None] + self._motion(frames)[0][:, None] * seconds).clip((x0, y0), (x1, y1))
        traffic: Any = traffic_of(self.objective, scenario)
        return users, np.full(users.shape[:3], queues.TRICKLE * traffic.per_frame)


def _along_x(places: Array) -> Array:
    """Return each user's places (count, K, 2) in order of x, so that evenly spaced picks cover the area."""
    return np.take_along_axis(places, places[..., :1].argsort(axis=0), axis=0)


class Lookahead(Planning):
    """A planner that knows where users are and where they usually go, but not where they are heading."""

    options_class = LookaheadOptions

    def _motion(self, frames: Frame) -> tuple[Array, Array]:
        speed = np.mean(self.scenario.user_speed_mps) * (self.scenario.mobility != "static")
        return np.zeros_like(frames.users_xy_m), np.full(frames.users_xy_m.shape[:2], speed)


class Planner(Watching, Planning):
    """A planner that forecasts each user from the observed velocity."""

    options_class = PlannerOptions

    def __init__(self, env: Any = None, **options: Any) -> None:
        self.privileged = validated(PlannerOptions, options, "planner option").forecast
        super().__init__(env, **options)
        if self.privileged:
            self.watch(env)

    def _motion(self, frames: Frame) -> tuple[Array, Array]:
        velocity = velocities_mps(frames)
        return np.ascontiguousarray(velocity), np.linalg.norm(velocity, axis=-1)

    def forecast(self, frames: Frame, frames_ahead: Array, past: Past) -> Array:
        if not self.privileged:
            return super().forecast(frames, frames_ahead, past)
        return self._watched(frames).coming_users(frames_ahead)[:, :, None].copy()

    def coming(self, frames: Frame, frames_ahead: Array) -> tuple[Array, Array]:
        if not self.privileged:
            return super().coming(frames, frames_ahead)
        simulator = self._watched(frames)
        return simulator.coming_users(frames_ahead).copy(), simulator.coming_inputs(len(frames_ahead))[ARRIVALS]
