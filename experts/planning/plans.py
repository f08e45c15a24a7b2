"""The algorithms behind `planner` and `lookahead`, and the choice among them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from experts.base import Decision
from experts.planning import queues
from experts.planning.outlook import frame_weights, outlook_of
from experts.planning.paths import path_grid_for, plan_paths
from experts.planning.worth import HORIZON, Later, Worth
from experts.problem import Design, Problem
from experts.search.algorithms import JointSearch, lined_up_designs
from experts.search.blackbox.joint import Joint, decide_jointly
from experts.search.expert import Search
from pass_env import Frame, evaluate
from pass_env.compiled import Array
from pass_env.compiled.threads import over_rows
from pass_env.controls.queues import hall_of
from pass_env.frames.actions import action_as_wished, apply_actions
from pass_env.frames.frame import context_of
from pass_env.frames.scoring import INFEASIBLE
from pass_env.objectives import physics_of
from pass_env.objectives.delay import traffic_of
from pass_env.physics.belief import is_anchored

_FINISH = 3  # wavelengths each way, which hold every phase
_GLANCE = 0.2  # of the effort
_WORTH_A_DETOUR = 2.5  # a ratio of powers, chosen on training seeds


class Forecaster(Search):
    """What a plan asks of its expert."""

    def forecast(self, frames: Frame, frames_ahead: Array, past: "Past") -> Array:
        """Return the users (B, J, S, K, 2) at these times (J,), in S sampled futures."""
        raise NotImplementedError

    def coming(self, frames: Frame, frames_ahead: Array) -> tuple[Array, Array]:
        """Return one forecast of the users (B, J, K, 2) and of their arrivals (B, J, K)."""
        raise NotImplementedError

    def foreseeable(self, past: "Past") -> Array | int:
        """Return how many frames (B,) a forecast is good for."""
        raise NotImplementedError


class Past(NamedTuple):
    """What a planner remembers of each episode."""

    elapsed: Array  # (B,), the frames of each episode before this one
    seen: Array  # (B, slots, K, 2), a sample of the users' positions


def plan_of(expert: Forecaster) -> "ThroughQueues | InPlace":
    """Return the planning method that suits the expert's scenario."""
    scenario = expert.scenario
    system = expert.system
    if traffic_of(expert.objective, scenario) and scenario.n_antennas == 1 and system.reach_m > 0:
        return ThroughQueues(expert)
    has_choice = system.reach_m > 0 and (system.price_per_m > 0 or system.reach_m < system.span_m)
    if has_choice and scenario.boxes and expert.objective.has_targets and not scenario.has_walkers:
        return BetweenRacks(expert)
    return AlongPaths(expert) if has_choice else InPlace(expert)


class ThroughQueues:
    """Plans through queues such as those of `delay`, with one antenna on each waveguide."""

    def __init__(self, expert: Forecaster) -> None:
        scenario = expert.scenario
        options = expert.options
        horizon = min(options.horizon or queues.HORIZON - 1, scenario.episode_frames) + 1
        self._model = queues.model_for(scenario, outlook_of(scenario), horizon, options.effort, expert._counted_price())

    def decide(self, expert: Forecaster, frames: Frame, past: Past) -> Decision:
        scenario = expert.scenario
        hall = hall_of(expert.scenario, frames)
        times = np.arange(len(self._model.weights)) + expert.system.midway_s / scenario.frame_s
        users, arrivals = expert.coming(frames, times)
        arrivals[:, 0] = 0.0  # they are in the queues already
        given = physics_of(scenario), self._model, users, arrivals
        over_rows(queues.plan_moves, len(users), 1, *given, hall.queues, hall.x[..., 0])
        return Decision(hall.x, np.ones_like(hall.x))


class InPlace:
    """Plans only an objective's state, where antennas cannot move or go anywhere for free."""

    def __init__(self, expert: Forecaster) -> None:
        self._worth = Worth(expert) if expert.declared.state.size else None

    def decide(self, expert: Forecaster, frames: Frame, past: Past) -> Decision:
        later = self._later(expert, frames, past)
        return expert.finish(frames, *expert._problems(frames), later)

    def _later(self, expert: Forecaster, frames: Frame, past: Past) -> list[Later | None]:
        """Return for each frame what the state that it leaves is worth."""
        if not self._worth:
            return []
        ahead = np.minimum(expert.scenario.episode_frames - 1 - past.elapsed, expert.options.horizon or HORIZON)
        users = expert.forecast(frames, np.arange(1.0, ahead.max(initial=1) + 1), past)
        states = context_of(expert.declared, frames)[:, : expert.declared.state.size]
        worths = list[Later | None]()
        for i, start in enumerate(frames.antenna_x_m):
            futures = users[i, : ahead[i]]
            designs = lined_up_designs(expert, futures.reshape(-1, *futures.shape[2:]), start)
            worths.append(
                self._worth.later(states[i], int(past.elapsed[i]), start, futures, designs) if ahead[i] else None
            )
        return worths


class AlongPaths(InPlace):
    """Plans each antenna's path and takes the first move. `search` then finishes the frame.

    Where a reach is only a few turns of phase, that search is pulled: it is rewarded for each metre of the planned move
    with what that is worth to later frames. Otherwise it has a few centimetres around the move's end.
    """

    def __init__(self, expert: Forecaster) -> None:
        super().__init__(expert)
        scenario = expert.scenario
        system = expert.system
        finish_m = max(_FINISH * system.wavelength_m, 10 * system.grid_step_m) * (not scenario.has_walkers)
        is_pulled = expert._is_compiled and not system.instants and system.reach_m <= 4 * finish_m
        self._finisher = None if is_pulled else expert.within(min(finish_m, system.reach_m / 4))
        finish_m = (self._finisher or expert).system.reach_m
        # Where an overdraft is cut, the planned move leaves the finish what it may need.
        limit_m = max(system.travel_limit_m - finish_m * system.home_x_m.size, 0.0)
        self._striding = physics_of(scenario)._replace(travel_limit_m=limit_m)
        self._outlook = outlook_of(scenario)
        horizon = 1 + (expert.options.horizon or scenario.episode_frames)
        self._weights = frame_weights(scenario, self._outlook, expert.privileged)[:horizon]
        stride_m = 0.9 * system.reach_m if is_pulled else system.reach_m - finish_m
        blinds = is_anchored(system) and scenario.position_error_m > 0 and not scenario.has_walkers
        self._layout = path_grid_for(system, len(self._weights), stride_m, is_pulled, blinds)

    def decide(self, expert: Forecaster, frames: Frame, past: Past) -> Decision:
        later = self._later(expert, frames, past)
        problems, designs = self._plan_first_moves(expert, frames, past)
        if finisher := self._finisher:
            wish = action_as_wished(expert.scenario, problems.start, designs.x, 1.0).astype(float)
            start, spare = np.empty((2, *designs.x.shape))
            apply_actions(0, len(wish), self._striding, wish, problems.start, start, spare)
            problems = problems._replace(start=start, pull=np.zeros_like(start))
            # `for_env` may have renewed the expert's functions.
            finisher.objective = expert.objective
            finisher.propagation = expert.propagation
        decision = (finisher or expert).finish(frames, problems, designs, later)
        return _retune_variables(expert, frames, decision, later) if expert.declared.is_any else decision

    def _plan_first_moves(self, expert: Forecaster, frames: Frame, past: Past) -> tuple[Problem, Design]:
        """Return the frames' problems with each antenna's pull, and the ends of their first moves."""
        horizons = np.minimum(expert.scenario.episode_frames - past.elapsed, len(self._weights))
        horizons = np.minimum(horizons, expert.foreseeable(past))
        edges = self._layout.edges
        times = (edges[:-1] + edges[1:] - 1) / 2 + expert.system.midway_s / expert.system.frame_s
        forecasts = expert.forecast(frames, times, past)
        problems, designs = expert._problems(frames)
        system = expert.system._replace(price_per_m=problems.price, goal=None)
        given = system, self._outlook, self._layout, forecasts, self._weights[times.astype(int)], horizons
        over_rows(plan_paths, len(horizons), 1, *given, problems.start, designs.x, problems.pull)
        return problems, designs


class BetweenRacks(AlongPaths):
    """Plans for least power among boxes, where path gains cannot tell that users in one aisle are hard to separate.

    So `search` also looks at the present frame alone, over the whole reach. Where that saves much, it is taken.
    """

    def __init__(self, expert: Forecaster) -> None:
        super().__init__(expert)
        self._at_once = expert.like(expert.scenario, _GLANCE * expert.options.effort)
        self._uncapped = expert.scenario.replace(max_power_dbm=300)

    def decide(self, expert: Forecaster, frames: Frame, past: Past) -> Decision:
        planned = super().decide(expert, frames, past)
        at_once = self._at_once.finish(frames, *expert._problems(frames))
        known = replace(frames, channel=None) if expert.scenario.pilot_error_db is None else frames
        planned_w, at_once_w = (
            evaluate(self._uncapped, known, decision.x, decision.split, rules=False).power_w
            for decision in (planned, at_once)
        )
        for i in np.flatnonzero(planned_w > _WORTH_A_DETOUR * at_once_w):
            planned.x[i] = at_once.x[i]
            planned.split[i] = at_once.split[i]
            planned.histories[i] = at_once.histories[i]
        return planned


def _retune_variables(expert: Forecaster, frames: Frame, planned: Decision, later: list[Later | None]) -> Decision:
    """Tune the variables again, since the finish has not shown the function the planned move's energy."""

    def solve(joint: Joint) -> None:
        joint.begin_at(planned)
        joint.secure()
        if joint.lowest >= INFEASIBLE:
            JointSearch(expert).solve(joint)

    return decide_jointly(expert, frames, expert._problems(frames)[0], solve, later)
