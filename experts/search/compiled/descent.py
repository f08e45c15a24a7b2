"""Coordinate descent over antennas from one start. A change is kept only if the exact cost falls."""

from typing import NamedTuple

import numpy as np

from experts.problem import Design, Problem, cost_of, move_cost, total_move_cost
from experts.search.compiled.candidates import CandidateTable, bar_illegal
from experts.search.compiled.scan import best_share, scan
from experts.search.compiled.surrogate import ORIGIN, UNIT, Surrogate, expand
from pass_env.beamforming.duality import least_power
from pass_env.compiled import kernel
from pass_env.objectives.kernels import Radio
from pass_env.physics.channel import fill_column
from pass_env.physics.numerics import argmin
from pass_env.physics.split import fill_rest, give_share, share_if_on
from pass_env.physics.system import ON_OFF, System

SHORT_LOOPS = True
_OFF = 1e-12  # a share of 0 would ask `scan` for the best one
_HOPE = 1.5  # how many times its last gain a descent may still expect


class DescentWork(NamedTuple):
    """The work space of a descent."""

    spare: Design
    radio: Radio
    surrogate: Surrogate


@kernel
def _best_switch(system: System, table: CandidateTable, m: int, n: int, design: Design, surrogate: Surrogate) -> float:
    """Return an on-off antenna's share: what it gets if it is on at its best candidate, or none if off is better."""
    lit = share_if_on(system, design.split, m, n)
    lowest = np.inf
    best = _OFF
    for is_on in range(2):
        share = max(lit * is_on, _OFF)
        scan(surrogate, table.links[m, n], table.move_cost[m, n], share, table.costs)
        bar_illegal(system, design, m, n, table)
        cost = float(table.costs[argmin(table.costs)])
        if cost < lowest:
            lowest = cost
            best = share
    return best


@kernel
def _move_antennas(
    system: System,
    problem: Problem,
    table: CandidateTable,
    m: int,
    antennas: tuple[int, int],
    power: float,
    tolerance: float,
    design: Design,
    radio: Radio,
    surrogate: Surrogate,
) -> bool:
    """Put each of these antennas in turn at its best candidate by the surrogate. True if any changed."""
    if not expand(system, radio, power, m, surrogate):
        return False
    per_unit = 1 / surrogate.figures[UNIT]
    changed = False
    standing = 0.0
    for n in range(antennas[0], antennas[1]):
        share = max(design.split[m, n] ** 2, _OFF) if problem.equal_split else 0.0
        if not fill_rest(radio.links, design.split, m, n, surrogate.rest, problem.equal_split):
            share = 1.0
        elif system.radiation == ON_OFF:
            share = _best_switch(system, table, m, n, design, surrogate)
        scan(surrogate, table.links[m, n], table.move_cost[m, n], share, table.costs)
        bar_illegal(system, design, m, n, table)
        best = argmin(table.costs)
        here = standing + move_cost(problem, m, n, design.x[m, n]) * per_unit
        if table.costs[best] < here - tolerance * min(surrogate.figures[ORIGIN], 1.0):
            changed = True
            standing = table.costs[best] - table.move_cost[m, n, best] * per_unit
            design.x[m, n] = table.x[m, n, best]
            if system.radiation == ON_OFF:
                give_share(design.split, m, n, share * (share > _OFF))
            elif not problem.equal_split:
                give_share(design.split, m, n, share if share else best_share(surrogate, table.links[m, n], best))
            for k in range(len(system.targets)):
                radio.links[k, m, n] = complex(table.links[m, n, 0, k, best], table.links[m, n, 1, k, best])
    fill_column(radio.links, design.split, m, radio.channel)
    return changed


@kernel
def _copy_waveguide(source: Design, target: Design, m: int) -> None:
    for n in range(source.x.shape[1]):
        target.x[m, n] = source.x[m, n]
        target.split[m, n] = source.split[m, n]


@kernel
def descend(
    system: System,
    problem: Problem,
    table: CandidateTable,
    sweeps: int,
    tolerance: float,
    rival: float,
    design: Design,
    work: DescentWork,
) -> float:
    """Sweep until little improves. A waveguide is changed as a whole, or failing that, antenna by antenna.

    A start is given up once its last sweep's gain, were it repeated `_HOPE` times, would not beat the cost `rival`.
    """
    waveguides, antennas = design.x.shape
    spare, radio, surrogate = work
    cost = cost_of(system, problem, design, radio)
    power = cost - total_move_cost(problem, design.x)
    for _ in range(sweeps):
        before = cost
        for m in range(waveguides):
            singles = antennas if antennas > 1 else 0
            for single in range(-1, singles):  # −1 stands for the whole waveguide
                _copy_waveguide(design, spare, m)
                block = (0, antennas) if single < 0 else (single, single + 1)
                refused = False
                if _move_antennas(system, problem, table, m, block, power, tolerance, design, radio, surrogate):
                    trial = least_power(radio.channel, system.targets, np.inf, radio.beams)
                    move_costs = total_move_cost(problem, design.x)
                    refused = trial + move_costs > cost
                    if refused:
                        _copy_waveguide(spare, design, m)
                        cost_of(system, problem, design, radio)
                    else:
                        cost = trial + move_costs
                        power = trial
                if single < 0 and not refused:
                    break
        if before - cost < 1e-3 * power or cost - _HOPE * (before - cost) > rival:
            break
    return cost
