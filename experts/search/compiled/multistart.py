"""Descend from several starts, then polish the best.

A descent rates each antenna's positions, a twelfth of a wavelength apart, each at its best share of power. It sweeps
until little improves, or until it has fallen too far behind the best start. There are 8 starts at an effort of 1, or 32
on a coarse grid. An effort below one start reduces the sweeps and the range of moves.

Where the reach is over ten wavelengths, each start first scans the whole reach coarsely, and then 125 wavelengths each
way densely. Antennas may pass one another meanwhile, and are put in order at the end.

For a rate, it lowers the power that the present SINRs need, spends the saving on higher SINRs, and repeats. For the
least rate it has 10 starts, and compares them by the power that they need for the best one's SINR.
"""

from typing import NamedTuple

import numpy as np

from experts.problem import Design, Problem, aim_at_achieved, copy_design, cost_of, hold_unless_better, holding, row_of
from experts.search.compiled.candidates import CandidateTable, fill_table, new_table
from experts.search.compiled.descent import DescentWork, descend
from experts.search.compiled.surrogate import new_surrogate
from experts.starts import focused_start
from pass_env.beamforming.duality import can_separate
from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.objectives.kernels import new_radio
from pass_env.physics.linalg import copy_values
from pass_env.physics.motion import put_in_order
from pass_env.physics.system import System

SHORT_LOOPS = True
_TOLERANCE = 1e-5  # a relative gain that is not worth a move
_FIRST_HOPE = 0.01  # the part of a rate that follow-ups may still add, where every user's SINR is high
_HIGH_SINR = 10.0
_NEAR_ENOUGH = 1.02  # times the best start's power, under which a start gets the follow-ups that that one had
_ROAMING_TOLERANCE = 1e-8  # with room to roam, the path loss is so flat about its best that the last gains are tiny


class SearchSchedule(NamedTuple):
    """How much the compiled search tries for one frame."""

    starts: int
    sweeps: int  # at most, for each start
    polishes: int
    follow_ups: int  # descents after each one, at the targets that the objective then sets
    shares_target: bool  # whether that is one SINR for all, so that starts can be compared by their power for it
    coarse_m: Array  # candidate moves from where each antenna stood
    far: int  # candidates over the whole reach, where that is longer than those moves; else 0
    passing: bool
    fine_m: Array  # candidate moves from the best design so far
    is_seeded: bool  # whether the first start is the design given, rather than holding still


class Tables(NamedTuple):
    far: CandidateTable
    coarse: CandidateTable
    fine: CandidateTable


@inlined
def _are_high(targets: Array) -> bool:
    count = 0
    for k in range(len(targets)):
        count += targets[k] > _HIGH_SINR
    return count == len(targets)


@kernel
def _improve(
    system: System,
    problem: Problem,
    follow_ups: int,
    table: CandidateTable,
    sweeps: int,
    tolerance: float,
    rival: float,
    design: Design,
    work: DescentWork,
) -> float:
    """Descend on the power, follow the objective's targets from there, and return the objective's loss.

    It gives up once it is unlikely to beat the loss `rival`.
    """
    cost = descend(system, problem, table, sweeps, tolerance, np.inf if follow_ups else rival, design, work)
    if not follow_ups:
        return cost
    earlier = np.inf
    for left in range(follow_ups, -1, -1):
        cost = aim_at_achieved(system, problem, design, work.radio)
        hope = _FIRST_HOPE * abs(cost) if earlier == np.inf else earlier - cost
        if not left or (cost - hope > rival and _are_high(system.targets)):
            break
        earlier = cost
        descend(system, problem, table, 2, tolerance, np.inf, design, work)
    return cost


@inlined
def _set_targets(
    system: System, problem: Problem, typical: Array, attempt: int, design: Design, work: DescentWork
) -> None:
    """Set a start's SINR targets. Half of the starts try to serve everyone, and the rest whom the objective favours."""
    copy_values(typical, system.targets)
    if attempt % 2:
        aim_at_achieved(system, problem, design, work.radio)


@inlined
def _keep_if_better(cost: float, design: Design, lowest: float, best: Design) -> float:
    """Copy `design` into `best` if its cost is lower, and return the lower cost."""
    if cost < lowest:
        copy_design(design, best)
    return min(lowest, cost)


@kernel
def _try_starts(
    system: System,
    problem: Problem,
    plan: SearchSchedule,
    tables: Tables,
    typical: Array,
    design: Design,
    best: Design,
    work: DescentWork,
    history: Array,
) -> None:
    """Descend from each start, and keep the result in `best`.

    The first start is `design`. `typical` are the system's own targets, which the objective may change.
    """
    lowest = np.inf
    budget_w = np.inf
    tolerance = _ROAMING_TOLERANCE if plan.far else _TOLERANCE
    fill_table(
        system,
        problem,
        problem.start,
        plan.coarse_m[:0] if plan.far else plan.coarse_m,
        tables.far if plan.far else tables.coarse,
    )
    for attempt in range(plan.starts):
        is_held = plan.shares_target and attempt > 0  # to the best start's SINR, and to the power that this needs
        follow_ups, rival = (0, budget_w) if is_held else (plan.follow_ups, lowest)
        if attempt:
            focused_start(system, problem, attempt, system.grid_step_m, design)
        if not is_held:
            _set_targets(system, problem, typical, attempt, design, work)
        if plan.far:  # descend coarsely over the whole reach, and lay the dense table around where that ends
            _improve(system, problem, follow_ups, tables.far, plan.sweeps, _TOLERANCE, np.inf, design, work)
            fill_table(system, problem, design.x, plan.coarse_m, tables.coarse)
        cost = _improve(system, problem, follow_ups, tables.coarse, plan.sweeps, tolerance, rival, design, work)
        if is_held:
            cost = (
                _improve(system, problem, 1, tables.coarse, 0, tolerance, np.inf, design, work)
                if cost < rival
                else np.inf
            )
        lowest = history[attempt] = _keep_if_better(cost, design, lowest, best)
        if plan.shares_target and cost < np.inf:
            budget_w = _NEAR_ENOUGH * cost_of(system, problem, best, work.radio)


@kernel
def _polish(
    system: System,
    problem: Problem,
    plan: SearchSchedule,
    tables: Tables,
    design: Design,
    best: Design,
    work: DescentWork,
    history: Array,
) -> None:
    """Descend further from the best start: first on the same candidates, then on finer ones around it."""
    tolerance = _ROAMING_TOLERANCE if plan.far else _TOLERANCE
    for at in range(plan.starts, len(history)):
        copy_design(best, design)
        table, moves = (tables.fine, plan.fine_m) if at > plan.starts else (tables.coarse, plan.coarse_m)
        if at > plan.starts or plan.far:
            fill_table(system, problem, design.x, moves, table)
        aim_at_achieved(system, problem, design, work.radio)
        cost = _improve(system, problem, plan.follow_ups, table, 4 * plan.sweeps, tolerance, np.inf, design, work)
        history[at] = _keep_if_better(cost, design, history[at - 1], best)


@allocating
def search(
    first: int, last: int, system: System, problems: Problem, designs: Design, plan: SearchSchedule, history: Array
) -> None:
    """Solve frames first..last. `history` (B, starts + polishes) receives the best loss after each descent."""
    typical = system.targets.copy()
    coarse = len(plan.coarse_m)
    fine = len(plan.fine_m)
    work = DescentWork(
        holding(system, problems.start[0]),
        new_radio(system),
        new_surrogate(len(typical), max(plan.far, max(coarse, fine))),
    )
    far = new_table(system, plan.far, plan.passing)
    passing = plan.passing
    tables = Tables(far, new_table(system, coarse, passing), new_table(system, fine, passing))
    for i in range(first, last):
        problem, best = row_of(problems, designs, i)
        design = holding(system, problem.start)
        copy_design(best if plan.is_seeded else design, design)
        copy_design(design, best)
        if can_separate(typical, len(design.x)):
            _try_starts(system, problem, plan, tables, typical, design, best, work, history[i])
            _polish(system, problem, plan, tables, design, best, work, history[i])
            put_in_order(best.x, best.split)
            hold_unless_better(system, problem, best, work.radio)
