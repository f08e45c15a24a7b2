"""The literature's one-dimensional search: one start, an equal split, and each antenna in turn over a fine grid.

On-off antennas are flipped one at a time, before and after that.

Antennas may pass one another. For a user's function every stop is scored, and the scan alternates three times with the
search for any variables. Where users walk, the stops are a quarter of the reach or an eighth of the height apart.
"""

from typing import Any

import numpy as np
from pydantic import Field

from experts.base import Decision, Expert, Options
from experts.problem import (
    Design,
    Problem,
    aim_at_achieved,
    can_pass,
    cost_of,
    hold_unless_better,
    loss,
    row_of,
    total_move_cost,
    with_own_targets,
)
from experts.search.blackbox.joint import Joint, decide_jointly, variables_alone
from experts.search.blackbox.probe import Probe, decide_by_calls
from experts.search.blackbox.stops import scan_stops, stop_distance_m
from experts.search.blackbox.switching import flip_greedily
from experts.search.compiled.candidates import CandidateTable, bar_illegal, fill_table, new_table
from experts.search.compiled.scan import scan
from experts.search.compiled.surrogate import Surrogate, expand, new_surrogate
from pass_env import Frame, InputError
from pass_env.compiled import Array, allocating, kernel
from pass_env.compiled.threads import over_rows
from pass_env.objectives.kernels import Radio, new_radio
from pass_env.physics.motion import put_in_order
from pass_env.physics.numerics import argmin
from pass_env.physics.split import fill_rest
from pass_env.physics.system import EVEN, ON_OFF, System

LINKS_LIMIT = 50_000_000
_ALTERNATIONS = 3


class ElementwiseOptions(Options):
    step_m: float | None = Field(default=None, gt=0)  # by default the scenario's grid, or else 1 mm at 28 GHz
    sweeps: int = Field(default=20, ge=1, le=10_000)
    shortlist: int = Field(default=16, ge=1)  # the stops, best by a local model, whose objective is solved exactly


class Elementwise(Expert):
    """Coordinate descent: each antenna in turn goes to the best stop of a fine grid."""

    options_class = ElementwiseOptions

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        system = self.system
        self._by_calls = not self._is_compiled or bool(system.instants)
        if self._by_calls:
            self._refuse_unused({"shortlist"}, "for a function of your own or walking users, every stop is scored")
        # No phase survives a walk, and path loss changes only over metres.
        coarse_m = min(system.reach_m / 4, system.height_m / 8) if self.scenario.has_walkers else None
        step = self._step_m = stop_distance_m(system, self.options.step_m or coarse_m)
        steps = int(system.reach_m / step + 1e-9)
        # Where the reach covers the waveguide, a grid around each antenna would mostly fall off its ends.
        covers = 2 * system.reach_m > system.span_m
        self._count = int(system.span_m / step) + 1 if covers else 2 * steps + 1
        if self._count * system.home_x_m.size * system.targets.size > LINKS_LIMIT:
            raise InputError(f"elementwise would hold more than the limit of {LINKS_LIMIT} links. Raise its step_m.")
        self._moves = np.empty(0) if covers else step * np.arange(-steps, steps + 1)

    def decide(self, frames: Frame) -> Decision:
        problems, designs = self._problems(frames)
        if self.declared.is_any:
            return decide_jointly(self, frames, problems, self._alternately)
        designs.split[:] = self.system.guides[EVEN]
        if self.system.radiation != ON_OFF:
            return self._scan_positions(problems, designs)

        def flipped(probe: Probe) -> tuple[Design, Array]:
            return flip_greedily(probe, _row(designs, probe))

        decision = decide_by_calls(self, problems, designs, flipped)
        if self.system.reach_m:
            self._scan_positions(problems, designs)
            decision = decide_by_calls(self, problems, designs, flipped)
        return decision

    def _alternately(self, joint: Joint) -> None:
        """Optimize the antennas and the objective's variables in turn."""

        def place(joint: Joint) -> None:
            design = Design(joint.design.x.copy(), joint.design.split.copy())
            probe = joint.probe
            design = flip_greedily(probe, design)[0] if self.system.radiation == ON_OFF else design
            joint.tune(scan_stops(probe, self._step_m, self.options.sweeps, design)[0], rounds=5)

        if joint.tuner.size:
            variables_alone(joint)
        joint.tune()
        if joint.follows:  # a beam that is off where the antennas stand would never be given a place
            place(even := joint.rival(joint.design, joint.tuner.even_actions(joint.design)))
            joint.take(even.design, even.actions)
        for _ in range(_ALTERNATIONS - joint.follows if joint.tuner.size else 1):
            place(joint)
        joint.secure(place)

    def _scan_positions(self, problems: Problem, designs: Design) -> Decision:
        """Scan every antenna's stops, starting from holding still with the split in `designs`."""
        given = self.options
        if self._by_calls:

            def scanned(probe: Probe) -> tuple[Design, Array]:
                return scan_stops(probe, self._step_m, given.sweeps, _row(designs, probe))

            return decide_by_calls(self, problems, designs, scanned)
        losses = np.empty((len(designs.x), given.sweeps))
        grid = (self._moves, self._count, can_pass(self.system), min(given.shortlist, self._count))
        over_rows(with_own_targets(_elementwise), len(designs.x), 1, self.system, problems, designs, *grid, losses)
        return Decision(designs.x, designs.split, histories=[self._history(row) for row in losses])


def _row(designs: Design, probe: Probe) -> Design:
    return Design(designs.x[[probe.i]], designs.split[[probe.i]])


@kernel
def _place(
    system: System,
    problem: Problem,
    table: CandidateTable,
    m: int,
    n: int,
    shortlist: int,
    lowest: float,
    design: Design,
    radio: Radio,
    surrogate: Surrogate,
) -> float:
    """Put antenna (m, n) at its best stop, and return the loss."""
    aim_at_achieved(system, problem, design, radio)
    power = cost_of(system, problem, design, radio) - total_move_cost(problem, design.x)
    if not expand(system, radio, power, m, surrogate):
        return lowest
    costs = table.costs
    best = design.x[m, n]
    fill_rest(radio.links, design.split, m, n, surrogate.rest, True)
    scan(surrogate, table.links[m, n], table.move_cost[m, n], max(design.split[m, n] ** 2, 1e-12), costs)
    bar_illegal(system, design, m, n, table)
    for _ in range(shortlist):
        stop = argmin(costs)
        if costs[stop] == np.inf:
            break
        design.x[m, n] = table.x[m, n, stop]
        costs[stop] = np.inf
        trial = loss(system, problem, design, np.inf, radio)
        if trial < lowest:
            lowest = trial
            best = design.x[m, n]
    design.x[m, n] = best
    return lowest


@allocating
def _elementwise(
    first: int,
    last: int,
    system: System,
    problems: Problem,
    designs: Design,
    moves: Array,
    count: int,
    passing: bool,
    shortlist: int,
    history: Array,
) -> None:
    """Solve frames first..last in place, and log the loss after each sweep."""
    radio = new_radio(system)
    surrogate = new_surrogate(len(system.targets), count)
    table = new_table(system, count, passing)
    for i in range(first, last):
        problem, design = row_of(problems, designs, i)
        fill_table(system, problem, problem.start, moves, table)
        lowest = loss(system, problem, design, np.inf, radio)
        improving = True
        for sweep in range(history.shape[1]):
            earlier = lowest
            if improving:
                for m, n in np.ndindex(design.x.shape):
                    lowest = _place(system, problem, table, m, n, shortlist, lowest, design, radio, surrogate)
            history[i, sweep] = lowest
            improving = earlier - lowest > 1e-5 * abs(lowest)
        put_in_order(design.x, design.split)
        hold_unless_better(system, problem, design, radio)
