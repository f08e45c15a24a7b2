"""Coordinate descent over antennas from several starts. A change is kept only if the exact cost falls."""

import math
from typing import NamedTuple

import numpy as np

from experts.objective import (
    Batch,
    Design,
    Problem,
    copy_design,
    cost_of,
    fee,
    hold_unless_better,
    holding,
    row_of,
    total_fee,
)
from experts.search.scan import Surrogate, best_amplitude, expand, new_surrogate, present_gain, scan
from experts.starts import focused_start
from pass_env.compiled import Array, allocating, kernel
from pass_env.physics.beamforming import can_separate, least_power
from pass_env.physics.channel import fill_candidate_links, fill_column
from pass_env.physics.motion import SLACK_M, free_interval, nearest_stop, reachable
from pass_env.physics.power import Radio, new_radio
from pass_env.physics.split import fill_rest, give_share
from pass_env.physics.system import System


class Plan(NamedTuple):
    starts: int
    sweeps: int  # at most, for each start
    polishes: int
    coarse_m: Array  # candidate moves from where each antenna stood
    fine_m: Array  # candidate moves from the best design so far


class Table(NamedTuple):
    """Every antenna's candidates."""

    x: Array  # (M, N, C)
    fee: Array  # (M, N, C)
    links: Array  # (M, N, 2, K, C)
    gain: Array  # (C,), work space


@allocating
def _new_table(users: int, waveguides: int, antennas: int, count: int) -> Table:
    shape = (waveguides, antennas, count)
    links = np.empty((waveguides, antennas, 2, users, count))
    return Table(np.empty(shape), np.empty(shape), links, np.empty(count))


@kernel
def _fill_table(system: System, problem: Problem, centre: Array, moves: Array, table: Table) -> None:
    for m in range(centre.shape[0]):
        for n in range(centre.shape[1]):
            low, high = reachable(system, problem.start[m, n])
            for c in range(len(moves)):
                x = nearest_stop(centre[m, n] + moves[c], low, high, system.home_x_m[n], system.grid_step_m)
                table.x[m, n, c], table.fee[m, n, c] = x, fee(problem, m, n, x)
            fill_candidate_links(system, problem.scene, m, n, table.x[m, n], table.links[m, n])


@kernel
def _move_antennas(
    system: System,
    problem: Problem,
    table: Table,
    m: int,
    antennas: tuple[int, int],
    power: float,
    design: Design,
    radio: Radio,
    surrogate: Surrogate,
) -> bool:
    """Put each of these antennas in turn at its best candidate by the surrogate. True if any changed."""
    if not expand(system, radio, power < np.inf, m, surrogate):
        return False
    origin, changed, standing = present_gain(radio.channel, m, surrogate), False, 0.0
    # At low SINR the surrogate overrates gains. This bend makes it exact for one user.
    bend = math.sqrt(len(system.targets)) / (power * (1 + system.targets.mean()))
    fixed_share = 1 / design.x.shape[1] if problem.equal_split else 0.0
    gain = table.gain
    for n in range(antennas[0], antennas[1]):
        share = fixed_share if fill_rest(radio.links, design.split, m, n, surrogate.rest) else 1.0
        scan(surrogate, table.links[m, n], share, gain)
        low, high = free_interval(system, problem.start, design.x, m, n)
        places, fees = table.x[m, n], table.fee[m, n]
        for c in range(len(gain)):
            change = origin - gain[c]
            cost = change / max(1 - bend * change, 1e-3) + fees[c]
            gain[c] = cost if (places[c] >= low - SLACK_M) & (places[c] <= high + SLACK_M) else np.inf
        best, lowest = -1, standing + fee(problem, m, n, design.x[m, n]) - 1e-5 * min(power, origin)
        for c in range(len(gain)):
            if gain[c] < lowest:
                best, lowest = c, gain[c]
        if best >= 0:
            changed, standing = True, lowest - table.fee[m, n, best]
            design.x[m, n] = table.x[m, n, best]
            give_share(design.split, m, n, math.sqrt(share) if share else best_amplitude(surrogate, best))
            for k in range(len(system.targets)):
                radio.links[k, m, n] = complex(table.links[m, n, 0, k, best], table.links[m, n, 1, k, best])
    fill_column(radio.links, design.split, m, radio.channel)
    return changed


@kernel
def _copy_waveguide(source: Design, target: Design, m: int) -> None:
    for n in range(source.x.shape[1]):
        target.x[m, n], target.split[m, n] = source.x[m, n], source.split[m, n]


@kernel
def _descend(
    system: System,
    problem: Problem,
    table: Table,
    sweeps: int,
    design: Design,
    spare: Design,
    radio: Radio,
    surrogate: Surrogate,
) -> float:
    """Sweep until little improves. A waveguide is changed as a whole, or failing that, antenna by antenna."""
    waveguides, antennas = design.x.shape
    cost = cost_of(system, problem, design, radio)
    power = cost - total_fee(problem, design.x)
    for _ in range(sweeps):
        before = cost
        for m in range(waveguides):
            for single in range(-1, antennas if antennas > 1 else 0):
                _copy_waveguide(design, spare, m)
                block = (0, antennas) if single < 0 else (single, single + 1)
                refused = False
                if _move_antennas(system, problem, table, m, block, power, design, radio, surrogate):
                    trial = least_power(radio.channel, system.targets, np.inf, radio.beams)
                    fees = total_fee(problem, design.x)
                    refused = trial + fees > cost
                    if refused:
                        _copy_waveguide(spare, design, m)
                        cost_of(system, problem, design, radio)
                    else:
                        cost, power = trial + fees, trial
                if single < 0 and not refused:
                    break
        if before - cost < 1e-3 * power:
            break
    return cost


@allocating
def search(first: int, last: int, system: System, batch: Batch, plan: Plan, history: Array) -> None:
    """Solve frames first..last. `history` (B, starts + polishes) receives the best cost after each descent."""
    users, (waveguides, antennas) = len(system.targets), batch.start.shape[1:]
    radio = new_radio(system)
    surrogate = new_surrogate(users, max(len(plan.coarse_m), len(plan.fine_m)))
    coarse = _new_table(users, waveguides, antennas, len(plan.coarse_m))
    fine = _new_table(users, waveguides, antennas, len(plan.fine_m))
    for i in range(first, last):
        problem, best = row_of(batch, i)
        design, spare, lowest = holding(problem.start), holding(problem.start), np.inf
        copy_design(design, best)
        if not can_separate(system.targets, waveguides):
            continue
        _fill_table(system, problem, problem.start, plan.coarse_m, coarse)
        for attempt in range(plan.starts):
            if attempt:
                focused_start(system, problem, attempt, system.grid_step_m, design)
            cost = _descend(system, problem, coarse, plan.sweeps, design, spare, radio, surrogate)
            if cost < lowest:
                lowest = cost
                copy_design(design, best)
            history[i, attempt] = lowest
        for polish in range(plan.polishes):
            if polish % 2 == 0:
                lowest = _descend(system, problem, coarse, 4 * plan.sweeps, best, spare, radio, surrogate)
            else:
                _fill_table(system, problem, best.x, plan.fine_m, fine)
                lowest = _descend(system, problem, fine, 4 * plan.sweeps, best, spare, radio, surrogate)
            history[i, plan.starts + polish] = lowest
        hold_unless_better(system, problem, best, radio)
