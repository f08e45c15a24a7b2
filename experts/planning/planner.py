"""Experts that forecast the users, plan the antennas' paths, take the first move, and plan again in the next frame.

`search` then finishes the frame. Where a reach is only a few turns of phase, it is rewarded for each metre of the
planned move with what that is worth to later frames. Otherwise it has a few centimetres around the move's end.

For queues such as those of `delay`, with one antenna on each waveguide, `queues` makes the whole decision.
"""

from typing import Any

import numpy as np
from pydantic import Field

from experts.base import Decision
from experts.blackbox.joint import Joint, decide_jointly
from experts.planning import queues
from experts.planning.forecast import fill_forecasts
from experts.planning.outlook import frame_weights, outlook_of
from experts.planning.paths import layout_for, plan_paths
from experts.planning.worth import HORIZON, Later, Worth
from experts.problem import Design
from experts.runs.watching import Watching
from experts.search import Search, SearchOptions
from pass_env import Frame
from pass_env.compiled import Array
from pass_env.compiled.threads import over_rows
from pass_env.controls.dispatch.control import hall_of
from pass_env.frames.actions import action_as_wished, apply_actions
from pass_env.frames.frame import context_of
from pass_env.frames.scoring import INFEASIBLE
from pass_env.mobility import model_of
from pass_env.mobility.registry import synthetic_of
from pass_env.mobility.synthetic import static
from pass_env.objectives import physics_of
from pass_env.objectives.delay import ARRIVALS, traffic_of
from pass_env.physics.belief import is_anchored
from pass_env.support.errors import validated

_USUAL_PLACES = 192  # that are remembered, over all users
_FUTURES = 8
_FINISH = 3  # wavelengths each way, which hold every phase
_RECORDED_COURSE_S = 16.0  # the longest that a recorded or custom user is expected to keep its velocity


class LookaheadOptions(SearchOptions):
    horizon: int | None = Field(default=None, ge=1)  # later frames; by default, what is left of the episode


class PlannerOptions(LookaheadOptions):
    forecast: bool = False  # be told where the users will really be


class Planning(Search):
    """`state` carries the frame count and a sample of the positions seen; without it, every frame is a first."""

    _queue_model: queues.Model | None = None  # where it plans through queues

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        scenario, system = self.scenario, self.system
        self._outlook, self._slots = outlook_of(scenario), max(_USUAL_PLACES // scenario.n_users, 16)
        finish_m = max(_FINISH * system.wavelength_m, 10 * system.grid_step_m) * (not scenario.has_walkers)
        self._is_pulled = self._is_compiled and not system.instants and system.reach_m <= 4 * finish_m
        self._finisher = self if self._is_pulled else self.within(min(finish_m, system.reach_m / 4))
        stride_m = 0.9 * system.reach_m if self._is_pulled else system.reach_m - self._finisher.system.reach_m
        # Where an overdraft is cut, the planned move leaves the finish what it may need.
        finishing_m = self._finisher.system.reach_m * system.home_x_m.size
        self._striding = physics_of(scenario)._replace(travel_limit_m=max(system.travel_limit_m - finishing_m, 0.0))
        self._weights = frame_weights(scenario, self._outlook, self.privileged)[
            : 1 + (self.options.horizon or scenario.episode_frames)
        ]
        self._horizon = len(self._weights)
        # Nothing is left to plan where antennas cannot move, or go anywhere for free.
        has_choice = system.reach_m > 0 and (system.price_per_m > 0 or system.reach_m < system.span_m)
        blinds = is_anchored(system) and scenario.position_error_m > 0 and not scenario.has_walkers
        self._layout = layout_for(system, self._horizon, stride_m, self._is_pulled, blinds) if has_choice else None
        self._usual: Array | None = None
        plans_queues = traffic_of(self.objective, scenario) and scenario.n_antennas == 1 and system.reach_m > 0
        self._worth = Worth(self) if self.declared.state.size and not plans_queues else None
        if plans_queues:
            self._warn_unused({"near_starts"}, "a plan through queues has no starts")
            horizon = min(self.options.horizon or queues.HORIZON - 1, scenario.episode_frames) + 1
            self._queue_model = queues.model_for(
                scenario, self._outlook, horizon, self.options.effort, self._counted_price()
            )
        elif synthetic_of(scenario) not in (None, static):
            # Where the model puts users in the long run, from a generator of our own: no episode's future.
            long_run = scenario.replace(episode_frames=self._slots * 100)
            self._usual = _along_x(model_of(scenario)(long_run, np.random.default_rng(2**60), None).xy_m[100::100])

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        frames = self._frames(observation, episode_start)
        decision, state = self._plan_ahead(frames, state, episode_start)
        return self._actions(frames, decision, np.shape(observation)[:-1]), state

    def decide(self, frames: Frame) -> Decision:
        return self._plan_ahead(frames, None, None)[0]

    def _motion(self, frames: Frame) -> tuple[Array, Array]:
        """The velocities (B, K, 2) that users keep for a while, and the speeds (B, K) at which they go on."""
        raise NotImplementedError

    def _forecast(self, frames: Frame, frames_ahead: Array, seen: Array, counts: Array) -> Array:
        """The users (B, J, S, K, 2) at these times (J,), given the first `counts` positions `seen` in the episode."""
        scenario, users, (velocity, speeds) = self.scenario, frames.users_xy_m, self._motion(frames)
        if scenario.mobility == "independent":
            velocity, speeds = 0 * velocity, speeds + np.inf
        if self._usual is None:
            course = scenario.area_bounds_m, _RECORDED_COURSE_S, seen, counts
        else:
            usual = np.repeat(self._usual[None], len(users), 0), np.full(len(users), self._slots)
            course = scenario.user_region_m, np.inf, *usual
        out = np.empty((len(users), len(frames_ahead), _FUTURES, *users.shape[1:]))
        fill_forecasts(users, velocity, speeds, *course, frames_ahead * scenario.frame_s, out)
        return out

    def _plan_ahead(self, frames: Frame, state: Any, episode_start: Any) -> tuple[Decision, tuple[Array, Array]]:
        self._refuse_own_gains(frames)
        users, total, layout = frames.users_xy_m, self.scenario.episode_frames, self._layout
        if state is None:
            state = np.zeros(len(users), int), np.zeros((len(users), self._slots, *users.shape[1:]))
        elapsed, seen = state[0] % total, state[1].copy()
        if episode_start is not None:
            elapsed = np.where(episode_start, 0, elapsed)
        seen[np.arange(len(users)), elapsed % self._slots] = users
        if self._queue_model:
            return self._through_queues(frames, self._queue_model), (elapsed + 1, seen)
        later = self._later(frames, elapsed, seen) if self._worth else []
        if layout is None:
            return self.finish(frames, *self._problems(frames), later), (elapsed + 1, seen)
        horizons = np.minimum(total - elapsed, self._horizon)
        if self._usual is None and self.scenario.mobility != "static" and not self.privileged:
            horizons = np.minimum(
                horizons, np.maximum(elapsed + 1, _RECORDED_COURSE_S // self.scenario.frame_s).astype(int) + 1
            )
        middle = self.system.midway_s / self.system.frame_s
        times = (layout.edges[:-1] + layout.edges[1:] - 1) / 2 + middle
        forecasts = self._forecast(frames, times, seen, np.minimum(elapsed + 1, self._slots))
        problems, designs = self._problems(frames)
        system = self.system._replace(price_per_m=problems.price, goal=None)
        given = system, self._outlook, layout, forecasts, self._weights[times.astype(int)], horizons, problems.start
        over_rows(plan_paths, len(users), 1, *given, designs.x, problems.pull)
        if not self._is_pulled:
            wish = action_as_wished(self.scenario, problems.start, designs.x, 1.0).astype(float)
            start, spare = np.empty((2, *designs.x.shape))
            apply_actions(0, len(wish), self._striding, wish, problems.start, start, spare)
            problems = problems._replace(start=start, pull=np.zeros_like(start))
        self._finisher.objective, self._finisher.propagation = self.objective, self.propagation  # `for_env` renews them
        decision = self._finisher.finish(frames, problems, designs, later)
        return self._settled(frames, decision, later) if self.declared.is_any else decision, (elapsed + 1, seen)

    def _through_queues(self, frames: Frame, model: queues.Model) -> Decision:
        scenario, hall = self.scenario, hall_of(self.scenario, frames)
        given = physics_of(scenario), model
        users, arrivals = self._coming(frames, np.arange(len(model.weights)) + self.system.midway_s / scenario.frame_s)
        arrivals[:, 0] = 0.0  # they are in the queues already
        over_rows(queues.plan_moves, len(users), 1, *given, users, arrivals, hall.queues, hall.x[..., 0])
        return Decision(hall.x, np.ones_like(hall.x))

    def _coming(self, frames: Frame, frames_ahead: Array) -> tuple[Array, Array]:
        """One forecast of the users (B, J, K, 2) and of their arrivals (B, J, K)."""
        scenario, (x0, x1, y0, y1) = self.scenario, self.scenario.area_bounds_m
        seconds = frames_ahead.clip(max=queues.COURSE)[:, None, None] * scenario.frame_s
        users = (frames.users_xy_m[:, None] + self._motion(frames)[0][:, None] * seconds).clip((x0, y0), (x1, y1))
        traffic: Any = traffic_of(self.objective, scenario)
        return users, np.full(users.shape[:3], queues.TRICKLE * traffic.per_frame)

    def _later(self, frames: Frame, elapsed: Array, seen: Array) -> list[Later | None]:
        """For each frame, what the state that it leaves is worth."""
        assert self._worth
        ahead = np.minimum(self.scenario.episode_frames - 1 - elapsed, self.options.horizon or HORIZON)
        users = self._forecast(
            frames, np.arange(1.0, ahead.max(initial=1) + 1), seen, np.minimum(elapsed + 1, self._slots)
        )
        states, found = context_of(self.declared, frames)[:, : self.declared.state.size], list[Later | None]()
        for i, start in enumerate(frames.antenna_x_m):
            own = users[i, : ahead[i]]
            lined_up = self.lined_up(own.reshape(-1, *own.shape[2:]), start)
            found.append(self._worth.later(states[i], int(elapsed[i]), start, own, lined_up) if ahead[i] else None)
        return found

    def _settled(self, frames: Frame, planned: Decision, later: list[Later | None]) -> Decision:
        """The finish has not shown the function the planned move's energy, so the variables are tuned again with it."""

        def solve(joint: Joint) -> None:
            own = slice(joint.probe.i, joint.probe.i + 1)
            if planned.variables:
                joint.actions = self.declared.actions_of({name: one[own] for name, one in planned.variables.items()})
            joint.tune(Design(planned.x[own], planned.split[own]), rounds=5, width=0.5)
            joint.secure()
            if joint.lowest >= INFEASIBLE:
                self._jointly(joint)

        return decide_jointly(self, frames, self._problems(frames)[0], solve, later)


def _along_x(places: Array) -> Array:
    """Each user's places (count, K, 2) in order of x, so that evenly spaced picks cover the area."""
    return np.take_along_axis(places, places[..., :1].argsort(axis=0), axis=0)


class Lookahead(Planning):
    """It knows where users are and where they usually go, but not where they are heading."""

    options_class = LookaheadOptions

    def _motion(self, frames: Frame) -> tuple[Array, Array]:
        speed = np.mean(self.scenario.user_speed_mps) * (self.scenario.mobility != "static")
        return np.zeros_like(frames.users_xy_m), np.full(frames.users_xy_m.shape[:2], speed)


class Planner(Watching, Planning):
    """It forecasts each user from the observed velocity."""

    options_class = PlannerOptions

    def __init__(self, env: Any = None, **options: Any) -> None:
        self.privileged = validated(PlannerOptions, options, "planner option").forecast
        super().__init__(env, **options)
        if self.privileged:
            self.watch(env)

    def _motion(self, frames: Frame) -> tuple[Array, Array]:
        velocity = np.zeros_like(frames.users_xy_m) if frames.velocity_mps is None else frames.velocity_mps
        return np.ascontiguousarray(velocity), np.linalg.norm(velocity, axis=-1)

    def _forecast(self, frames: Frame, frames_ahead: Array, seen: Array, counts: Array) -> Array:
        if not self.privileged:
            return super()._forecast(frames, frames_ahead, seen, counts)
        return self._watched(frames).coming_users(frames_ahead)[:, :, None].copy()

    def _coming(self, frames: Frame, frames_ahead: Array) -> tuple[Array, Array]:
        if not self.privileged:
            return super()._coming(frames, frames_ahead)
        simulator = self._watched(frames)
        return simulator.coming_users(frames_ahead).copy(), simulator.coming_inputs(len(frames_ahead))[ARRIVALS]
