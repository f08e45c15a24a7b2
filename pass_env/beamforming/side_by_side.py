"""The beamformers of many channels, a pack at a time.

One small solve is a long chain of dependent steps, which leaves most of the processor idle. A pack takes about as long.
"""

import math
from typing import NamedTuple

import numpy as np

from pass_env.beamforming import duality, rates
from pass_env.beamforming.duality import Beams, beams_like, direction, sinr_of, steer
from pass_env.beamforming.rates import BEST_POWERS, BEST_RIDGE, WMMSE_ITERATIONS, begin_run, wmmse_round
from pass_env.compiled import LANES, Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import empty, on_stack
from pass_env.compiled.lanes import any_of, get_lane, in_every_lane, in_lane, negated, set_lane
from pass_env.physics.linalg import copy_values, fill_gram, scaled

SHORT_LOOPS = True


class Jobs(NamedTuple):
    """J channels to solve, and their results."""

    channels: Array  # (J, K, M)
    watts: Array  # (J,), the budgets that are given, or the least powers that are found
    sinr: Array  # (J, K)
    best: Array  # (J, 2·K + 1), for WMMSE: the best ridge and powers so far, then their rate


class PackSolver(NamedTuple):
    """Work space for one pack of channels."""

    channel: Array  # (K, M), of packs
    beams: Beams  # of packs


@allocating
def new_jobs(count: int, users: int, columns: int) -> Jobs:
    channels = empty((count, users, columns), 0j)
    best = empty((count, 2 * users + 1), 0.0)
    return Jobs(channels, empty(count, 0.0), empty((count, users), 0.0), best)


@allocating
def new_solver(users: int, columns: int) -> PackSolver:
    zero = in_every_lane(0.0)
    return PackSolver(empty((users, columns), complex(zero, zero)), beams_like(zero, users, columns))


@inlined
def _into_lane(values: Array, packs: Array, lane: int) -> None:
    flat = values.flat
    for i in range(values.size):
        set_lane(packs, i, lane, flat[i])


@inlined
def _load(jobs: Jobs, first: int, count: int, channel: Array) -> None:
    """Load a pack of channels. Spare lanes repeat the last, so that they hold nothing that is slow to solve."""
    for lane in range(LANES):
        _into_lane(jobs.channels[min(first + lane, count - 1)], channel, lane)


@kernel
def _unload(solver: PackSolver, first: int, count: int, jobs: Jobs, beamformers: Array | None) -> None:
    """Store a solved pack's SINRs, and its beamformers if they are wanted."""
    channel, beams = solver
    lanes = min(LANES, count - first)
    for k in range(len(channel)):
        sinr = sinr_of(beams, k)
        for lane in range(lanes):
            jobs.sinr[first + lane, k] = in_lane(sinr, lane)
    if beamformers is not None and len(beamformers):
        for m, k in np.ndindex(beamformers.shape[1:]):
            beams.beam[m] = scaled(direction(channel, beams, k, m), math.sqrt(beams.powers[k]))
            for lane in range(lanes):
                beamformers[first + lane, m, k] = get_lane(beams.beam, m, lane)


@kernel
def least_power(
    jobs: Jobs, count: int, targets: Array, cap: float, solver: PackSolver, beamformers: Array | None
) -> None:
    """Solve the least power of the first `count` jobs, and fill `beamformers` (count, M, K) unless empty or None."""
    channel, beams = solver
    copy_values(targets, beams.spare[0])
    for first in range(0, count, LANES):
        _load(jobs, first, count, channel)
        total = duality.least_power(channel, beams.spare[0], in_every_lane(cap), beams)
        _unload(solver, first, count, jobs, beamformers)
        for lane in range(min(LANES, count - first)):
            jobs.watts[first + lane] = in_lane(total, lane)


@kernel
def max_min(jobs: Jobs, count: int, solver: PackSolver, beamformers: Array | None) -> None:
    """Solve the largest common SINR of the first `count` jobs."""
    channel, beams = solver
    watts = on_stack(1, in_every_lane(0.0))
    for first in range(0, count, LANES):
        _load(jobs, first, count, channel)
        for lane in range(LANES):
            set_lane(watts, 0, lane, jobs.watts[min(first + lane, count - 1)])
        rates.max_min(channel, watts[0], beams)
        _unload(solver, first, count, jobs, beamformers)


_WATTS, _RATE, _HIGHEST, _ROUNDS_LEFT = range(4)  # a lane's state in WMMSE


@kernel
def _take_run(jobs: Jobs, job: int, run: int, lane: int, state: Array, solver: PackSolver, alone: Beams) -> bool:
    """Start one WMMSE run of a job in a lane. Return False if that run has no start."""
    channel = jobs.channels[job]
    watts = jobs.watts[job]
    fill_gram(channel, channel.shape, -1, alone.gram)
    if not begin_run(run, watts, alone):
        return False
    _into_lane(channel, solver.channel, lane)
    _into_lane(alone.gram, solver.beams.gram, lane)
    _into_lane(alone.ridge, solver.beams.ridge, lane)
    _into_lane(alone.powers, solver.beams.powers, lane)
    for i, value in enumerate((watts, -1.0, -np.inf, float(WMMSE_ITERATIONS))):
        set_lane(state, i, lane, value)
    return True


@inlined
def _keep_if_best(beams: Beams, lane: int, rate: float, run: int, best: Array) -> None:
    """Keep a lane's result as its job's best, if it is. Run 0 wins a tie, whichever of the two ends first."""
    users = len(beams.ridge)
    if rate > best[-1] or (rate == best[-1] and run == 0):
        best[-1] = rate
        for k in range(users):
            best[k] = get_lane(beams.spare, BEST_RIDGE * users + k, lane)
            best[users + k] = get_lane(beams.spare, BEST_POWERS * users + k, lane)


@kernel
def _climb(jobs: Jobs, count: int, solver: PackSolver, alone: Beams) -> None:
    """Do both WMMSE runs of every job. Their lengths differ widely, so a lane that is done takes the next run."""
    state = on_stack(4, in_every_lane(0.0))
    held = on_stack(LANES, np.int64)  # each lane's run, counted from 1; 0 for none
    taken = 0
    busy = 0
    is_going = state[_RATE] > 0
    for lane in range(LANES):  # what a lane works on until it has a run must not be slow
        _take_run(jobs, 0, 0, lane, state, solver, alone)
    while True:
        if any_of(negated(is_going)):
            for lane in range(LANES):
                if held[lane] and not in_lane(is_going, lane):
                    run, job = divmod(held[lane] - 1, count)
                    _keep_if_best(solver.beams, lane, get_lane(state, _HIGHEST, lane), run, jobs.best[job])
                    held[lane] = 0
                    busy -= 1
                while not held[lane] and taken < 2 * count:
                    run, job = divmod(taken, count)
                    taken += 1
                    if _take_run(jobs, job, run, lane, state, solver, alone):
                        held[lane] = taken
                        busy += 1
        if not busy:
            return
        rate, is_rising = wmmse_round(solver.channel, state[_WATTS], state[_RATE], state[_HIGHEST], solver.beams, None)
        state[_HIGHEST] = max(state[_HIGHEST], rate)
        state[_RATE] = rate
        state[_ROUNDS_LEFT] -= 1
        is_going = is_rising & (state[_ROUNDS_LEFT] > 0)


@kernel
def max_sum(jobs: Jobs, count: int, solver: PackSolver, alone: Beams, beamformers: Array | None) -> None:
    """Solve the sum rate of the first `count` jobs. `alone` is work space for one channel."""
    channel, beams = solver
    users = jobs.sinr.shape[1]
    for job in range(count):
        jobs.best[job, -1] = -np.inf
    if count:
        _climb(jobs, count, solver, alone)
    for first in range(0, count, LANES):
        _load(jobs, first, count, channel)
        for lane in range(LANES):
            best = jobs.best[min(first + lane, count - 1)]
            _into_lane(best[:users], beams.ridge, lane)
            _into_lane(best[users : 2 * users], beams.powers, lane)
        fill_gram(channel, channel.shape, -1, beams.gram)
        steer(channel, beams)
        _unload(solver, first, count, jobs, beamformers)
