"""Descend from several starts, then polish the best."""

from typing import NamedTuple

import numpy as np

from experts.objective import Batch, Design, Problem, copy_design, hold_unless_better, holding, retarget, row_of
from experts.search.candidates import Table, fill_table, new_table
from experts.search.descent import Work, improve
from experts.search.scan import new_surrogate
from experts.starts import focused_start
from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.physics.beamforming import can_separate
from pass_env.physics.motion import put_in_order
from pass_env.physics.power import new_radio
from pass_env.physics.system import Budget, System

_TOLERANCE = 1e-5  # a relative gain that is not worth a move
_ROAMING_TOLERANCE = 1e-8  # with room to roam, the path loss is so flat about its best that the last gains are tiny


class Plan(NamedTuple):
    starts: int
    sweeps: int  # at most, for each start
    polishes: int
    coarse_m: Array  # candidate moves from where each antenna stood
    far: int  # candidates over the whole reach, where that is longer than those moves; else 0
    passing: bool
    fine_m: Array  # candidate moves from the best design so far


class Tables(NamedTuple):
    far: Table
    coarse: Table
    fine: Table


@inlined
def _restore(budget: Budget | None, typical: Array, targets: Array) -> None:
    if budget is not None:
        for k in range(len(targets)):
            targets[k] = typical[k]


@inlined
def _from_start(
    system: System, problem: Problem, plan: Plan, tables: Tables, rival: float, design: Design, work: Work
) -> float:
    if plan.far:
        improve(system, problem, tables.far, plan.sweeps, _TOLERANCE, np.inf, design, work)
        fill_table(system, problem, design.x, plan.coarse_m, tables.coarse)
    tolerance = _ROAMING_TOLERANCE if plan.far else _TOLERANCE
    return improve(system, problem, tables.coarse, plan.sweeps, tolerance, rival, design, work)


@inlined
def _polish(
    system: System, problem: Problem, plan: Plan, tables: Tables, finely: bool, design: Design, work: Work
) -> float:
    table = tables.fine if finely else tables.coarse
    if finely or plan.far:
        fill_table(system, problem, design.x, plan.fine_m if finely else plan.coarse_m, table)
    retarget(system, system.budget, problem, design, work.radio)
    tolerance = _ROAMING_TOLERANCE if plan.far else _TOLERANCE
    return improve(system, problem, table, 4 * plan.sweeps, tolerance, np.inf, design, work)


@kernel
def _solve(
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
    """The first start is `design`. `typical` are the system's own targets, which change under a budget."""
    lowest = np.inf
    if plan.far:
        fill_table(system, problem, problem.start, plan.coarse_m[:0], tables.far)
    else:
        fill_table(system, problem, problem.start, plan.coarse_m, tables.coarse)
    for attempt in range(plan.starts + plan.polishes):
        if attempt < plan.starts:
            if attempt:
                focused_start(system, problem, attempt, system.grid_step_m, design)
            # Under a budget, half of the starts try to serve everyone, and the rest whom their own channel favours.
            if attempt % 2:
                retarget(system, system.budget, problem, design, work.radio)
            else:
                _restore(system.budget, typical, system.targets)
            rival = lowest if lowest > 0 else np.inf  # minus a rate is no cost to hold a descent to
            cost = _from_start(system, problem, plan, tables, rival, design, work)
        else:
            copy_design(best, design)
            cost = _polish(system, problem, plan, tables, attempt > plan.starts, design, work)
        if cost < lowest:
            lowest = cost
            copy_design(design, best)
        history[attempt] = lowest


@allocating
def search(first: int, last: int, system: System, batch: Batch, plan: Plan, history: Array) -> None:
    """Solve frames first..last. `history` (B, starts + polishes) receives the best loss after each descent."""
    typical, coarse, fine = system.targets.copy(), len(plan.coarse_m), len(plan.fine_m)
    work = Work(holding(batch.start[0]), new_radio(system), new_surrogate(len(typical), max(plan.far, coarse, fine)))
    tables = Tables(
        new_table(system, plan.far, plan.passing),
        new_table(system, coarse, plan.passing),
        new_table(system, fine, plan.passing),
    )
    for i in range(first, last):
        problem, best = row_of(batch, i)
        design = holding(problem.start)
        copy_design(design, best)
        if can_separate(typical, len(design.x)):
            _solve(system, problem, plan, tables, typical, design, best, work, history[i])
            put_in_order(best.x, best.split)
            hold_unless_better(system, problem, best, work.radio)
