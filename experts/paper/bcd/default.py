"""Algorithm 2 with the repairs that tie its relaxation to the real channel.

Symbols are the source paper's. It departs from the paper so:

- Perspective cones ‖q‖² ≤ z·s replace the LMI. They tie q to z, are exact for binary z, and grow linearly with Ñ.
- The {w, Z} block takes one antenna at a time, by Frank-Wolfe steps, since small blocks relax less.
- ζ doubles until z is binary, and a move is kept only if the exact power falls. A fixed ζ may leave z fractional.
- The α block descends on the power, solving w again, so that C1 always holds.
- It has 16 starts.
"""

from typing import NamedTuple

import numpy as np

from experts.paper.bcd.selection import SelectionBlock, minimise, new_block, penalty_slope
from experts.paper.steps.radiation import Slopes, new_slopes, power_of, update_split
from experts.problem import (
    INFEASIBLE,
    ITERATION_LIMIT,
    OK,
    Design,
    Log,
    Problem,
    copy_design,
    cost_of,
    hold_unless_better,
    holding,
    move_cost,
    row_of,
    total_move_cost,
)
from experts.starts import focused_start
from pass_env.compiled import Array, allocating, kernel
from pass_env.objectives.kernels import Radio, new_radio
from pass_env.physics.channel import fill_candidate_links, fill_links
from pass_env.physics.linalg import fill_gram
from pass_env.physics.motion import SLACK_M, free_interval
from pass_env.physics.system import System

COLUMNS = ("power_w", "objective_w")


class BcdSchedule(NamedTuple):
    """The settings of the iteration, as a kernel takes them."""

    starts: int
    penalty: float  # ζ at the first SCA step, as a fraction of the transmit power
    tolerance: float
    step_m: float
    moves_m: Array  # the stops, from where an antenna stands


class Stops(NamedTuple):
    """One antenna's C stops, with their links and the cost of moving there."""

    x: Array  # (C,)
    links: Array  # (2, K, C)
    move_costs: Array  # (C,)


@kernel
def pose_block(
    system: System,
    problem: Problem,
    design: Design,
    m: int,
    n: int,
    moves: Array,
    radio: Radio,
    stops: Stops,
    block: SelectionBlock,
) -> None:
    """Set up antenna (m, n)'s block, with z on the stop where it stands."""
    low, high = free_interval(system, problem.start, design.x, m, n)
    here = 0
    for c in range(len(moves)):
        x = stops.x[c] = problem.start[m, n] + moves[c]
        stops.move_costs[c] = move_cost(problem, m, n, x) if low - SLACK_M <= x <= high + SLACK_M else np.inf
        block.z[c] = 0.0
        block.costs[c] = stops.move_costs[c]
        if abs(x - design.x[m, n]) < abs(stops.x[here] - design.x[m, n]):
            here = c
    block.z[here] = 1.0
    fill_candidate_links(system, problem.scene, m, n, stops.x, stops.links)
    fill_gram(radio.channel, radio.channel.shape, m, block.others)
    for k in range(len(system.targets)):
        for c in range(len(moves)):
            change = complex(stops.links[0, k, c], stops.links[1, k, c]) - radio.links[k, m, n]
            block.columns[c, k] = radio.channel[k, m] + design.split[m, n] * change


@kernel
def _select(system: System, penalty: float, tolerance: float, stops: Stops, block: SelectionBlock) -> int:
    """Return the stop that SCA on the binary penalty chooses, doubling ζ until z is binary.

    Like the paper, it begins with no preference.
    """
    z = block.z
    leader = 0
    for _ in range(20):
        minimise(system.targets, tolerance, 10, block)
        for c in range(len(z)):
            if z[c] > z[leader]:
                leader = c
        if z[leader] > 0.99:
            break
        for c in range(len(z)):
            block.costs[c] = stops.move_costs[c] + penalty * penalty_slope(z[c])
        penalty *= 2
    return leader


@kernel
def _iterate(
    system: System,
    problem: Problem,
    schedule: BcdSchedule,
    design: Design,
    radio: Radio,
    stops: Stops,
    block: SelectionBlock,
    slopes: Slopes,
    history: Array,
) -> tuple[float, int, int]:
    """Run BCD from `design`, which it improves. Return the cost, the iterations and a status."""
    x, split = design
    cost = cost_of(system, problem, design, radio)
    if cost == np.inf:
        return cost, 0, INFEASIBLE
    power = cost - total_move_cost(problem, x)
    for i in range(len(history)):
        for m, n in np.ndindex(x.shape):
            pose_block(system, problem, design, m, n, schedule.moves_m, radio, stops, block)
            stop = stops.x[_select(system, schedule.penalty * power, 1e-3 * power, stops, block)]
            if abs(stop - x[m, n]) > SLACK_M:
                before = x[m, n]
                x[m, n] = stop
                trial = _power_at(system, problem, design, radio)
                if trial + move_cost(problem, m, n, stop) >= power + move_cost(problem, m, n, float(before)):
                    x[m, n] = before
                    trial = _power_at(system, problem, design, radio)
                power = trial
        power = update_split(system, power, 5, split, radio, slopes)
        earlier = cost
        cost = power + total_move_cost(problem, x)
        history[i, 0] = history[i, 1] = system.duty * cost
        if earlier - cost <= schedule.tolerance * earlier:
            return cost, i + 1, OK
    return cost, len(history), ITERATION_LIMIT


@kernel
def _power_at(system: System, problem: Problem, design: Design, radio: Radio) -> float:
    fill_links(system, problem.scene, design.x, radio.links)
    return power_of(system, design.split, radio)


@allocating
def bcd(
    first: int, last: int, system: System, problems: Problem, designs: Design, schedule: BcdSchedule, log: Log
) -> None:
    """Solve frames first..last, logging each one's best start."""
    users = len(system.targets)
    count = len(schedule.moves_m)
    radio = new_radio(system)
    block = new_block(users, count)
    history = np.empty_like(log.history[0])
    stops = Stops(np.empty(count), np.empty((2, users, count)), np.empty(count))
    slopes = new_slopes(radio)
    for i in range(first, last):
        problem, best = row_of(problems, designs, i)
        design = holding(system, problem.start)
        lowest = np.inf
        copy_design(design, best)
        for attempt in range(schedule.starts):
            if attempt:
                focused_start(system, problem, attempt, schedule.step_m, design)
            cost, length, status = _iterate(system, problem, schedule, design, radio, stops, block, slopes, history)
            if cost < lowest:
                lowest = cost
                log.history[i] = history
                log.lengths[i] = length
                log.statuses[i] = status
                copy_design(design, best)
        hold_unless_better(system, problem, best, radio)
