"""L-BFGS on the least power, over all positions and amplitudes at once. Sweeps stall on ridges, which this follows.

The slope along the channel comes from the dual variables, and that of each link from one finite difference. For a rate
it lowers the power that the present SINRs need, as the sweeps do. SciPy's L-BFGS serves function objectives; here its
calls would take many times as long as the whole search.
"""

import math
from typing import NamedTuple

import numpy as np

from experts.problem import Design, Problem, aim_at_achieved, copy_design, cost_of, hold_unless_better, loss, row_of
from pass_env.beamforming.duality import fill_gradient
from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.objectives.kernels import Radio, new_radio
from pass_env.physics.channel import fill_links
from pass_env.physics.linalg import copy_values, inner
from pass_env.physics.motion import cut_overdraft, project, reachable
from pass_env.physics.split import make_legal
from pass_env.physics.system import System

SHORT_LOOPS = True
_MEMORY = 10
_MOST_STEPS = 300
_HALVINGS = 12
_STALLED = 3e-7  # of the cost; it stops after so many steps in a row that each gain less
_PATIENCE = 4
_DIFFERENCE = 1e-6  # in wavelengths


class Work(NamedTuple):
    """A point is a row of D = 2·M·N: the positions in radians of guided phase, and then the amplitudes."""

    radio: Radio
    trial: Design
    wishes: Array  # (M, N)
    shifted: Array  # (K, M, N), the links a little further along
    channel_slope: Array  # (K, M)
    slope: Array  # (D,), zero for whatever cannot change
    direction: Array  # (D,)
    moves: Array  # (memory, D), the last steps
    changes: Array  # (memory, D), what each did to the slope
    factors: Array  # (2, memory)


@inlined
def _radian_m(system: System) -> float:
    return system.wavelength_m / (2 * np.pi * system.n_eff)


@inlined
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inlined
def _add(factor: float, source: Array, target: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@inlined
def _allowed_slope(system: System, problem: Problem, m: int, n: int, x: float, smooth: float) -> float:
    """Return the cost's slope along one antenna's x, which has a kink where it stood, and ends with its reach."""
    move = x - problem.start[m, n]
    smooth -= problem.pull[m, n]
    slope = (
        smooth + math.copysign(problem.price, move)
        if move
        else smooth - min(max(smooth, -problem.price), problem.price)
    )
    low, high = reachable(system, m, problem.start[m, n])
    is_held = system.grid_step_m > 0 or (x <= low and slope > 0) or (x >= high and slope < 0)
    return 0.0 if is_held else slope


@kernel
def _fill_slope(system: System, problem: Problem, design: Design, work: Work) -> None:
    """Fill in the cost's slope at `design`, which `cost_of` has just solved."""
    waveguides, antennas = design.x.shape
    links = work.radio.links
    step_m = _DIFFERENCE * system.wavelength_m
    fill_gradient(work.radio.channel, work.radio.beams, work.channel_slope)
    for m in range(waveguides):
        for n in range(antennas):
            work.wishes[m, n] = design.x[m, n] + step_m
    fill_links(system, problem.scene, work.wishes, work.shifted)
    for m in range(waveguides):
        outward = 0.0  # the amplitudes have unit norm
        for k in range(len(links)):
            outward += inner(work.channel_slope[k, m], work.radio.channel[k, m])
        for n in range(antennas):
            amplitude = design.split[m, n]
            along_x = 0.0
            along_split = -outward * amplitude
            for k in range(len(links)):
                along_x += inner(work.channel_slope[k, m], work.shifted[k, m, n] - links[k, m, n])
                along_split += inner(work.channel_slope[k, m], links[k, m, n])
            along_x = _allowed_slope(system, problem, m, n, design.x[m, n], amplitude * along_x / step_m)
            is_held = problem.equal_split or (amplitude <= 0 and along_split > 0)
            work.slope[m * antennas + n] = along_x * _radian_m(system)
            work.slope[(waveguides + m) * antennas + n] = 0.0 if is_held else along_split


@kernel
def _fill_direction(known: int, scale: float, work: Work) -> None:
    """Fill in the inverse Hessian times the slope, by the two loops over the last of the `known` steps."""
    direction = work.direction
    curvatures = work.factors[0]
    parts = work.factors[1]
    oldest = max(known - _MEMORY, 0)
    copy_values(work.slope, direction)
    for step in range(known - 1, oldest - 1, -1):
        i = step % _MEMORY
        parts[i] = _dot(work.moves[i], direction) / curvatures[i]
        _add(-parts[i], work.changes[i], direction)
    _add(scale - 1, direction, direction)
    for step in range(oldest, known):
        i = step % _MEMORY
        _add(parts[i] - _dot(work.changes[i], direction) / curvatures[i], work.moves[i], direction)
    for j in range(len(direction)):
        direction[j] = direction[j] if work.slope[j] else 0.0


@kernel
def _fill_trial(system: System, problem: Problem, design: Design, length: float, work: Work) -> None:
    """Fill in the legal design that lies so far against the direction. Where moving costs, none passes its start."""
    waveguides, antennas = design.x.shape
    for m in range(waveguides):
        for n in range(antennas):
            start = problem.start[m, n]
            wish = design.x[m, n] - length * _radian_m(system) * work.direction[m * antennas + n]
            passes = problem.price > 0 and (wish - start) * (design.x[m, n] - start) < 0
            work.wishes[m, n] = start if passes else wish
            change = length * work.direction[(waveguides + m) * antennas + n]
            work.trial.split[m, n] = max(design.split[m, n] - change, 0.0)
    project(system, problem.start, work.wishes, work.trial.x)
    cut_overdraft(system, problem.start, work.trial.x)
    if not problem.equal_split:
        make_legal(system, work.trial.split)


@kernel
def _line_search(system: System, problem: Problem, design: Design, cost: float, work: Work) -> float:
    """Halve the step until it lowers the cost, and return the cost of the last trial."""
    length = 1.0
    trial_cost = cost
    for _ in range(_HALVINGS):
        _fill_trial(system, problem, design, length, work)
        trial_cost = cost_of(system, problem, work.trial, work.radio)
        if trial_cost < cost:
            break
        length /= 2
    return trial_cost


@kernel
def _take_trial(system: System, problem: Problem, design: Design, i: int, work: Work) -> float:
    """Go to the trial, note that step in place i, and return its curvature."""
    waveguides, antennas = design.x.shape
    for m in range(waveguides):
        for n in range(antennas):
            work.moves[i, m * antennas + n] = (work.trial.x[m, n] - design.x[m, n]) / _radian_m(system)
            work.moves[i, (waveguides + m) * antennas + n] = work.trial.split[m, n] - design.split[m, n]
    copy_design(work.trial, design)
    copy_values(work.slope, work.changes[i])
    _fill_slope(system, problem, design, work)
    for j in range(len(work.slope)):
        work.changes[i, j] = work.slope[j] - work.changes[i, j]
    work.factors[0, i] = _dot(work.moves[i], work.changes[i])
    return work.factors[0, i]


@kernel
def _descend(system: System, problem: Problem, design: Design, work: Work) -> None:
    """Lower the cost at the system's targets. Where a step fails or bends the wrong way, it forgets the others."""
    cost = cost_of(system, problem, design, work.radio)
    if not 0 < cost < np.inf:
        return
    _fill_slope(system, problem, design, work)
    scale = 1 / cost
    known = 0
    idle = 0
    for _ in range(_MOST_STEPS):
        _fill_direction(known, scale, work)
        lower = _line_search(system, problem, design, cost, work)
        idle = 0 if cost - lower > _STALLED * abs(cost) else idle + 1
        if idle > _PATIENCE or not (lower < cost or known):
            return
        i = known % _MEMORY
        curvature = _take_trial(system, problem, design, i, work) if lower < cost else 0.0
        cost = min(cost, lower)
        known = known + 1 if curvature > 0 else 0
        scale = curvature / _dot(work.changes[i], work.changes[i]) if known else scale


@allocating
def polish(
    first: int, last: int, system: System, problems: Problem, designs: Design, rounds: int, losses: Array
) -> None:
    """Polish frames first..last in place, with so many changes of a rate's targets, and fill in their `losses`."""
    radio = new_radio(system)
    size = 2 * designs.x[0].size
    work = Work(
        radio,
        Design(designs.x[0].copy(), designs.x[0].copy()),
        designs.x[0].copy(),
        radio.links.copy(),
        radio.channel.copy(),
        np.empty(size),
        np.empty(size),
        np.empty((_MEMORY, size)),
        np.empty((_MEMORY, size)),
        np.empty((2, _MEMORY)),
    )
    design = Design(designs.x[0].copy(), designs.x[0].copy())
    for i in range(first, last):
        problem, best = row_of(problems, designs, i)
        copy_design(best, design)
        lowest = loss(system, problem, best, np.inf, radio)
        for _ in range(rounds):
            aim_at_achieved(system, problem, design, radio)
            _descend(system, problem, design, work)
            gain = lowest - loss(system, problem, design, np.inf, radio)
            if gain > 0:
                copy_design(design, best)
                lowest -= gain
            if not gain > _STALLED * abs(lowest):
                break
        hold_unless_better(system, problem, best, radio)
        losses[i] = lowest
