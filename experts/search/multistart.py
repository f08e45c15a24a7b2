"""Descend from several starts, then polish the best."""

from typing import NamedTuple

import numpy as np

from experts.problem import Design, Problem, aim_at_achieved, copy_design, hold_unless_better, holding, loss, row_of
from experts.search.candidates import Table, fill_table, new_table
from experts.search.descent import Work, descend
from experts.search.scan import new_surrogate
from experts.starts import focused_start
from pass_env.beamforming.duality import can_separate
from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.objectives.kernels import new_radio
from pass_env.physics.motion import put_in_order
from pass_env.physics.system import System

_TOLERANCE = 1e-5  # a relative gain that is not worth a move
_ROAMING_TOLERANCE = 1e-8  # with room to roam, the path loss is so flat about its best that the last gains are tiny


class Plan(NamedTuple):
    starts: int
    sweeps: int  # at most, for each start
    polishes: int
    follow_ups: int  # descents after each one, at the targets that the objective then sets
    coarse_m: Array  # candidate moves from where each antenna stood
    far: int  # candidates over the whole reach, where that is longer than those moves; else 0
    passing: bool
    fine_m: Array  # candidate moves from the best design so far


class Tables(NamedTuple):
    far: Table
    coarse: Table
    fine: Table


@kernel
def _improve(
    system: System,
    problem: Problem,
    follow_ups: int,
    table: Table,
    sweeps: int,
    tolerance: float,
    rival: float,
    design: Design,
    work: Work,
) -> float:
    """Descend on the power, follow the objective's targets from there, and return the objective's loss."""
    cost = descend(system, problem, table, sweeps, tolerance, rival, design, work)
    for _ in range(follow_ups):
        aim_at_achieved(system, problem, design, work.radio)
        descend(system, problem, table, 2, tolerance, np.inf, design, work)
    return loss(system, problem, design, np.inf, work.radio) if follow_ups else cost


@inlined
def _begin(system: System, problem: Problem, typical: Array, attempt: int, design: Design, work: Work) -> None:
    """Draw a start. Half of them try to serve everyone, and the rest whom the objective favours on their channel."""
    if attempt:
        focused_start(system, problem, attempt, system.grid_step_m, design)
    for k in range(len(typical)):
        system.targets[k] = typical[k]
    if attempt % 2:
        aim_at_achieved(system, problem, design, work.radio)


@inlined
def _roam(system: System, problem: Problem, plan: Plan, tables: Tables, design: Design, work: Work) -> None:
    """Descend coarsely over the whole reach, and lay the dense table around where that ends."""
    _improve(system, problem, plan.follow_ups, tables.far, plan.sweeps, _TOLERANCE, np.inf, design, work)
    fill_table(system, problem, design.x, plan.coarse_m, tables.coarse)


@inlined
def _better(cost: float, design: Design, lowest: float, best: Design) -> float:
    if cost < lowest:
        copy_design(design, best)
    return min(lowest, cost)


@kernel
def _try_starts(
    system: System,
    problem: Problem,
    plan: Plan,
    tables: Tables,
    typical: Array,
    design: Design,
    best: Design,
    work: Work,
    history: Array,
) -> None:
    """The first start is `design`. `typical` are the system's own targets, which the objective may change."""
    lowest, tolerance = np.inf, _ROAMING_TOLERANCE if plan.far else _TOLERANCE
    fill_table(
        system,
        problem,
        problem.start,
        plan.coarse_m[:0] if plan.far else plan.coarse_m,
        tables.far if plan.far else tables.coarse,
    )
    for attempt in range(plan.starts):
        _begin(system, problem, typical, attempt, design, work)
        if plan.far:
            _roam(system, problem, plan, tables, design, work)
        rival = lowest if lowest > 0 else np.inf  # minus a rate is no cost to hold a descent to
        cost = _improve(system, problem, plan.follow_ups, tables.coarse, plan.sweeps, tolerance, rival, design, work)
        lowest = history[attempt] = _better(cost, design, lowest, best)


@kernel
def _polish(
    system: System,
    problem: Problem,
    plan: Plan,
    tables: Tables,
    design: Design,
    best: Design,
    work: Work,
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
        history[at] = _better(cost, design, history[at - 1], best)


@allocating
def search(
    first: int, last: int, system: System, problems: Problem, designs: Design, plan: Plan, history: Array
) -> None:
    """Solve frames first..last. `history` (B, starts + polishes) receives the best loss after each descent."""
    typical, coarse, fine = system.targets.copy(), len(plan.coarse_m), len(plan.fine_m)
    work = Work(holding(problems.start[0]), new_radio(system), new_surrogate(len(typical), max(plan.far, coarse, fine)))
    far, passing = new_table(system, plan.far, plan.passing), plan.passing
    tables = Tables(far, new_table(system, coarse, passing), new_table(system, fine, passing))
    for i in range(first, last):
        problem, best = row_of(problems, designs, i)
        design = holding(problem.start)
        copy_design(design, best)
        if can_separate(typical, len(design.x)):
            _try_starts(system, problem, plan, tables, typical, design, best, work, history[i])
            _polish(system, problem, plan, tables, design, best, work, history[i])
            put_in_order(best.x, best.split)
            hold_unless_better(system, problem, best, work.radio)
