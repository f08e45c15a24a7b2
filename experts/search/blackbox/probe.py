"""One frame's objective, as a black box that scores whole decisions or changes of one antenna."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from experts.base import Decision, Expert
from experts.problem import Design, Problem, can_pass
from pass_env.compiled import Array, allocating, kernel
from pass_env.frames.candidates import Candidates
from pass_env.frames.placements import call_function
from pass_env.frames.scenes import noise_amplitudes
from pass_env.frames.scoring import ranked, rows_at_once, score
from pass_env.objectives.blocks import LOSS
from pass_env.objectives.declared import MARGINS, UNCONSTRAINED
from pass_env.objectives.kernels import budget_left, new_radio, over_transmit_time, with_budget_share
from pass_env.physics.belief import scene_at
from pass_env.physics.channel import Scene, fill_candidate_links, fill_channel, fill_links
from pass_env.physics.linalg import scaled
from pass_env.physics.motion import (
    SLACK_M,
    cut_overdraft,
    free_interval,
    has_long_reach,
    motion_energy,
    nearest_stop,
    project,
    reachable,
)
from pass_env.physics.split import fill_rest, give_share, make_legal
from pass_env.physics.system import EVEN, FIXED_SPLIT, System, with_instants
from pass_env.support.units import to_watts

_HEADROOM = 1e6
_SPARE = 1.6  # times the margin, which must still hold once the variables are rounded


class Trials(NamedTuple):
    """C changes of one antenna in each of S designs."""

    places: Array  # (S, C): wished, and then made legal
    amplitudes: Array  # (S, C)
    channels: Array  # (S, C, K, M), in physical units
    motion: Array  # (2, S, C): its energy, and the budget that it leaves


class Probe:
    """One frame's objective as a black box, which gives a loss for any design.

    `i` is that frame's row in `problems`.
    """

    # For an objective that declares more than a value:
    variables: Array | None = None  # (size,): their values while antennas are placed, then the frame's context
    follow: Callable[[Array], Array] | None = None  # those rows for B channels, where variables follow them
    margin: Any = 0.0  # by which each constraint must hold
    penalty: Array | None = None  # (C,): if set, squared shortfalls only cost so much, and nothing is infeasible
    later: Callable[[Mapping[str, Array]], Array] | None = None  # from a frame's results, the loss of later frames

    def __init__(self, expert: Expert, problems: Problem, i: int, stand_still: bool = False) -> None:
        self.objective = expert.objective
        self.scenario = expert.scenario
        self.problems = problems
        self.i = i
        share = problems.price and problems.price / expert.system.price_per_m
        system = expert.system._replace(joules_per_m=share * expert.system.joules_per_m)
        self.propagation = expert.propagation
        self.system = with_instants(system, 0) if stand_still else system
        if not self.system.instants:  # so that a search can descend through an outage
            self.system = self.system._replace(cap_w=system.cap_w * _HEADROOM)
        self.start = problems.start[i]
        self.scenes = Scene(*(part[i : i + 1] for part in problems.scene))
        self.passing = has_long_reach(self.system) and can_pass(self.system)
        self._remembered: dict[str, Array] = {}

    def remembered(self, name: str, compute: Callable[[], Array]) -> Array:
        """Return what follows from the frame's channel alone. It is worked out once for this probe and its copies."""
        if name not in self._remembered:
            self._remembered[name] = compute()
        return self._remembered[name]

    def candidates(self, x: Array, split: Array, variables: Array | None = None) -> Candidates:
        """Return positions and splits (S, M, N) as candidates for this frame, by default with the probe's variables."""
        rows = np.zeros(len(x), np.int64)
        given = Candidates(self.system, self.scenes, self.start[None], rows, x, split, self.propagation)
        if variables is None and self.follow:
            channels = given.channels()
            return given._replace(variables=self.follow(channels), known=channels)
        return given._replace(variables=self._repeated_variables(len(x)) if variables is None else variables)

    def _repeated_variables(self, count: int) -> Array | None:
        return None if self.variables is None else np.broadcast_to(self.variables, (count, len(self.variables)))

    def _variables_for(self, channels: Array) -> Array | None:
        """Return the variables for B channels in physical units."""
        if self.follow:
            return self.follow(channels / noise_amplitudes(self.system))
        return self._repeated_variables(len(channels))

    def ranked(self, losses: Array, results: Mapping[str, Array]) -> Array:
        """Return the losses that rank candidates, with their shortfalls and any later frames' loss counted."""
        if self.penalty is not None:
            shortfalls = np.maximum(self.margin - results[MARGINS], 0)
            losses = self.objective.loss(results[UNCONSTRAINED]) + np.square(shortfalls) @ self.penalty
            return losses + self.later(results) if self.later else losses
        return ranked(losses + self.later(results) if self.later else losses, results, self.margin)

    def scored(self, given: Candidates) -> Array:
        """Return the loss of each candidate."""
        scores, results = score(self.objective, self.scenario, given)
        return self._affordable(self.ranked(scores.figures[:, LOSS], results), given.x)

    def smooth_scores(self, given: Candidates) -> Array:
        """Return each candidate's loss as if it were feasible, and what its constraints have to spare (S, 1 + C)."""
        scores, results = score(self.objective, self.scenario, given)
        if self.penalty is not None or MARGINS not in results:
            return self.ranked(scores.figures[:, LOSS], results)[:, None]
        losses = self.objective.loss(results[UNCONSTRAINED]) + (self.later(results) if self.later else 0)
        return np.column_stack([losses, results[MARGINS] - _SPARE * self.margin])

    def losses_of_channels(self, links: Array, x: Array, designs: Callable[[], Design]) -> Array:
        """Return the losses of S designs with antennas at x, for standing users, from their channels (S, K, M).

        Those are in units of the noise. `designs` is called only if the function reads more than the channel.
        """
        count = len(links)
        ways_m = np.abs(x - self.start).sum(axis=1, keepdims=True)
        if self.objective.is_compiled:  # it reads only how far antennas have gone, so one stands in for a waveguide's
            ends = np.repeat(ways_m[None], count, axis=0)
            given = self.candidates(ends, ends)._replace(start=np.zeros_like(ends[:1]), known=links)
            losses = score(self.objective, self.scenario, given)[0].figures[:, LOSS]
        else:
            energy_j = np.full(count, self.system.joules_per_m * ways_m.sum())
            left_w = (to_watts(self.scenario.power_budget_dbm) - energy_j / self.scenario.sending_s).clip(0)
            channels = links * noise_amplitudes(self.system)
            spent = channels, energy_j, left_w, self._variables_for(channels)
            results = call_function(self.objective, self.scenario, lambda: self.candidates(*designs()), *spent)
            losses = self.ranked(self.objective.loss(results["value"]), results)
        return self._affordable(losses, x[None])

    def _affordable(self, losses: Array, x: Array) -> Array:
        """Return the losses, infinite for moves that the environment would cut. A function need not mind the budget."""
        if self.system.travel_limit_m == np.inf:
            return losses
        return np.where(np.abs(x - self.start).sum(axis=(1, 2)) > self.system.travel_limit_m, np.inf, losses)

    def within(self, reach_m: float) -> "Probe":
        """Return the same probe for antennas that may move only so far."""
        narrow = copy.copy(self)
        narrow.system = self.system._replace(reach_m=reach_m)
        narrow.passing = False
        return narrow

    def dimmed(self, share: float) -> "Probe":
        """Return the same probe with only this share of the power budget."""
        dim = copy.copy(self)
        dim.system = with_budget_share(self.system, share)
        return dim

    def softened(self, penalty: Array | None) -> "Probe":
        """Return the same probe with shortfalls priced by `penalty`, or ranked last for None."""
        soft = copy.copy(self)
        soft.penalty = penalty
        return soft

    def held(self) -> Design:
        """Return what the zero action gives, as a batch of one."""
        return Design(self.start[None].copy(), self.system.guides[EVEN][None].copy())

    def nearest_legal(self, wishes: Design) -> Design:
        """Return the legal designs that are nearest to these S wishes."""
        legal = Design(np.empty(wishes.x.shape), np.empty(wishes.x.shape))
        legalise(self.system, self.start, wishes, legal)
        return legal

    def losses(self, designs: Design) -> Array:
        """Return the loss of each of S designs."""
        return self.scored(self.candidates(*in_order(designs)))

    def improve(self, designs: Design, losses: Array, m: int, n: int, places: Array, amplitudes: Array) -> Array:
        """Give antenna (m, n) of each design the best of these places and amplitudes (S, C), if that helps.

        Returns the losses of them all.
        """
        count = places.shape[1]
        at_once = rows_at_once(self.system)
        trial_losses = np.empty(places.shape)
        for rows in range(0, len(losses), group := max(at_once // count, 1)):
            for columns in range(0, count, at_once):
                part = np.s_[rows : rows + group, columns : columns + at_once]
                batch = Design(designs.x[part[0]], designs.split[part[0]])
                trial_losses[part] = self._improve(
                    batch, losses[part[0]], m, n, places[part].copy(), amplitudes[part].copy()
                )
        return trial_losses

    def _improve(self, designs: Design, losses: Array, m: int, n: int, places: Array, amplitudes: Array) -> Array:
        """Do what `improve` does, for as many trials as fit in one call of the function."""
        shape = (len(self.system.targets), len(self.start))
        trials = Trials(places, amplitudes, np.empty((*places.shape, *shape), complex), np.empty((2, *places.shape)))
        _fill_trials(self.system, self.scenes, self.start, self.passing, designs, m, n, trials)

        def candidates() -> Candidates:
            every = Design(*(np.repeat(part, places.shape[1], axis=0) for part in designs))
            _apply(self.system, every, m, n, places.ravel(), amplitudes.ravel(), np.ones(places.size, bool))
            return self.candidates(*in_order(every))

        # The trials' channels are our law's at one instant, and only a function takes them as they are.
        if self.system.instants or self.propagation.code or self.objective.is_compiled:
            trial_losses = self.scored(candidates()).reshape(places.shape)
        else:
            energy_j, left_w = trials.motion.reshape(2, -1)
            given = trials.channels.reshape(-1, *shape), energy_j, left_w
            results = call_function(self.objective, self.scenario, candidates, *given, self._variables_for(given[0]))
            trial_losses = self.ranked(self.objective.loss(results["value"]), results)
            trial_losses = (
                self._affordable(trial_losses, candidates().x) if self.system.travel_limit_m < np.inf else trial_losses
            )
            trial_losses = trial_losses.reshape(places.shape)
        best = np.arange(len(trial_losses)), trial_losses.argmin(axis=1)
        _apply(self.system, designs, m, n, places[best], amplitudes[best], trial_losses[best] < losses)
        np.minimum(losses, trial_losses[best], out=losses)
        return trial_losses


def repeated(designs: Design, count: int) -> Design:
    """Return each design so many times in a row, as a copy."""
    return Design(*(part.repeat(count, axis=0) for part in designs))


def in_order(designs: Design) -> Design:
    """Return the designs with each waveguide's antennas sorted by x, so that those that have passed swap roles."""
    order = np.argsort(designs.x, axis=-1)
    return Design(*(np.take_along_axis(part, order, axis=-1) for part in designs))


@allocating
def _fill_trials(
    system: System, scenes: Scene, start: Array, passing: bool, designs: Design, m: int, n: int, trials: Trials
) -> None:
    """Make each trial of antenna (m, n) legal, and fill in its channel, its motion energy and the budget left."""
    users = len(system.targets)
    count = trials.places.shape[1]
    radio = new_radio(system)
    rest = np.empty(users, np.complex128)
    links = np.empty((2, users, count))
    scene = scene_at(scenes, 0)
    origin = start[m, n]
    for s in range(len(designs.x)):
        x = designs.x[s]
        split = designs.split[s]
        places = trials.places[s]
        amplitudes = trials.amplitudes[s]
        low, high = reachable(system, m, origin) if passing else free_interval(system, start, x, m, n)
        for c in range(count):
            places[c] = nearest_stop(places[c], low, high, system.home_x_m[m, n], system.grid_step_m)
            if passing:
                for other in range(x.shape[1]):
                    if other != n and abs(places[c] - x[m, other]) < system.spacing_m - SLACK_M:
                        places[c] = x[m, n]
                        break
        fill_candidate_links(system, scene, m, n, places, links)
        fill_links(system, scene, x, radio.links)
        fill_channel(radio.links, split, radio.channel)
        has_rest = fill_rest(radio.links, split, m, n, rest, system.radiation == FIXED_SPLIT)
        others_j = motion_energy(system, start, x) - system.joules_per_m * abs(x[m, n] - origin)
        for c in range(count):
            amplitudes[c] = amplitudes[c] if has_rest else 1.0
            amplitude = amplitudes[c]
            kept = math.sqrt(1 - amplitudes[c] ** 2)
            energy_j = trials.motion[0, s, c] = max(others_j, 0.0) + system.joules_per_m * abs(places[c] - origin)
            trials.motion[1, s, c] = budget_left(system.goal, over_transmit_time(system, energy_j))
            for k in range(users):
                noise = system.wavelength_m / (4 * np.pi) / system.gains[k]
                for j in range(x.shape[0]):
                    trials.channels[s, c, k, j] = scaled(radio.channel[k, j], noise)
                column = scaled(rest[k], kept) + scaled(complex(links[0, k, c], links[1, k, c]), amplitude)
                trials.channels[s, c, k, m] = scaled(column, noise)


@kernel
def _apply(system: System, designs: Design, m: int, n: int, places: Array, amplitudes: Array, chosen: Array) -> None:
    """Give antenna (m, n) its new place and amplitude in each design that is `chosen`."""
    for s in range(len(chosen)):
        if chosen[s]:
            designs.x[s, m, n] = places[s]
            if system.radiation != FIXED_SPLIT:
                give_share(designs.split[s], m, n, amplitudes[s] ** 2)


@kernel
def legalise(system: System, start: Array, wishes: Design, designs: Design) -> None:
    """Fill `designs` with the nearest legal ones to `wishes`.

    No waveguide is left all off, since a sound function may have no value there.
    """
    for s in range(len(designs.x)):
        project(system, start, wishes.x[s], designs.x[s])
        cut_overdraft(system, start, designs.x[s])
        for m in range(start.shape[0]):
            largest = 0.0
            for n in range(start.shape[1]):
                largest = max(largest, wishes.split[s, m, n])
            for n in range(start.shape[1]):
                designs.split[s, m, n] = max(wishes.split[s, m, n], 0.0) if largest > 1e-100 else 1.0
        make_legal(system, designs.split[s])


def decide_by_calls(
    expert: Expert,
    problems: Problem,
    designs: Design,
    solve: Callable[[Probe], tuple[Design, Array]],
    stand_still: bool = False,
) -> Decision:
    """Decide B frames one by one, each through its own `Probe`.

    `solve` gives one frame's design, with a leading dimension of 1, and its loss after each iteration.
    """
    decision = Decision(designs.x, designs.split)
    for i in range(len(designs.x)):
        (decision.x[i : i + 1], decision.split[i : i + 1]), losses = solve(Probe(expert, problems, i, stand_still))
        decision.histories.append({expert.objective.value_key: expert.objective.loss(losses)})
    return decision
