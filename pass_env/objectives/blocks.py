"""The one rule that scores a frame, for a block of frames at once. Environments and `evaluate` both go through it."""

import math
from typing import NamedTuple

import numpy as np

from pass_env.beamforming import side_by_side
from pass_env.beamforming.duality import Beams
from pass_env.beamforming.side_by_side import Jobs, PackSolver, new_jobs, new_solver
from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import empty
from pass_env.objectives.kernels import MAX_MIN, WMMSE, Budget, budget_left, loss_of, over_transmit_time
from pass_env.physics.channel import Scene, fill_channel, fill_links
from pass_env.physics.motion import motion_energy
from pass_env.physics.system import System
from pass_env.physics.walking import fill_moved

SHORT_LOOPS = True
CHANNELS = 64  # in a block; WMMSE needs many to keep its lanes busy
ENERGY, TRANSMIT, POWER, LOSS, OUTAGE = range(5)
FIGURES = 5


class FrameBlock(NamedTuple):
    """F frames: the channels of their instants and the motion's energy go in, and the figures come out."""

    jobs: Jobs  # F·n of them
    solver: PackSolver
    figures: Array  # (F, FIGURES), by the indices above
    sinr: Array  # (F, K); over several instants, the SINR that gives the mean rate
    moved: Array  # (K, 2), the users at an instant


@inlined
def frames_at_once(system: System) -> int:
    return max(CHANNELS // system.samples, 1)


@allocating
def new_block(system: System, frames: int) -> FrameBlock:
    k = len(system.targets)
    m = len(system.home_x_m)
    jobs = new_jobs(frames * system.samples, k, m)
    figures = empty((frames, FIGURES), 0.0)
    return FrameBlock(jobs, new_solver(k, m), figures, empty((frames, k), 0.0), empty((k, 2), 0.0))


@inlined
def _walk(system: System, variants: bool | None, scene: Scene, s: int, users: Array) -> None:
    if variants is not None and system.instants:
        fill_moved(system, scene, s, users)


@inlined
def load_frame(
    system: System, scene: Scene, start: Array, x: Array, split: Array, f: int, block: FrameBlock, links: Array
) -> None:
    """Make a decision, for antennas that stood at `start`, the block's frame f. `links` is work space."""
    count = system.samples
    users = block.moved if system.instants else scene.users
    for s in range(count):
        _walk(system, system.variants, scene, s, users)
        fill_links(system, Scene(users, scene.anchors, scene.seed, users), x, links)
        fill_channel(links, split, block.jobs.channels[f * count + s])
    block.figures[f, ENERGY] = motion_energy(system, start, x)


@inlined
def copy_channels(system: System, block: FrameBlock, f: int, channels: Array, i: int) -> None:
    """Keep frame f's channels for a function objective, as frame i of `channels` (B·n, K, M) unless that is empty."""
    source = block.jobs.channels.flat
    target = channels.flat
    size = system.samples * block.solver.channel.size
    if len(channels):
        for j in range(size):
            target[i * size + j] = source[f * size + j]


@inlined
def _solve(
    system: System, goal: Budget | None, frames: int, block: FrameBlock, alone: Beams, beamformers: Array | None
) -> None:
    """Solve the beams of the block's channels, by the objective's method."""
    jobs = block.jobs
    count = frames * system.samples
    if goal is None:
        side_by_side.least_power(jobs, count, system.targets, system.cap_w, block.solver, beamformers)
        return
    for j in range(count):
        jobs.watts[j] = budget_left(goal, over_transmit_time(system, block.figures[j // system.samples, ENERGY]))
        jobs.sinr[j].fill(0.0)  # as it stays where a function will score the channel
    _spend_budget(goal.beams, count, block, alone, beamformers)


@inlined
def _spend_budget(method: int | None, count: int, block: FrameBlock, alone: Beams, beamformers: Array | None) -> None:
    if method is None:
        return
    if method == MAX_MIN:
        side_by_side.max_min(block.jobs, count, block.solver, beamformers)
    elif method == WMMSE:
        side_by_side.max_sum(block.jobs, count, block.solver, alone, beamformers)


@kernel
def score_block(system: System, frames: int, block: FrameBlock, alone: Beams, beamformers: Array | None) -> None:
    """Score the first so many frames, and fill `beamformers` (F·n, M, K) unless it is empty or None.

    An instant in outage is charged the cap, and its beamformers mean nothing. `alone` is work space.
    """
    _solve(system, system.goal, frames, block, alone, beamformers)
    jobs = block.jobs
    count = system.samples
    for f in range(frames):
        figures = block.figures[f]
        sinr = block.sinr[f]
        sent = 0.0
        is_out = False
        for j in range(f * count, (f + 1) * count):
            sent = sent + min(jobs.watts[j], system.cap_w)
            is_out = is_out or jobs.watts[j] == np.inf
        for k in range(len(sinr)):
            sinr[k] = 0.0 if is_out else jobs.sinr[f, k] if count == 1 else _effective(jobs.sinr, f * count, count, k)
        figures[TRANSMIT] = sent / count
        figures[OUTAGE] = is_out
        figures[POWER] = system.duty * figures[TRANSMIT] + figures[ENERGY] / system.frame_s
        figures[LOSS] = loss_of(system.goal, figures[POWER], sinr)


@inlined
def _effective(sinr: Array, first: int, count: int, k: int) -> float:
    """Return the SINR that gives user k's mean rate over `count` instants."""
    total = 0.0
    for j in range(first, first + count):
        total += math.log1p(sinr[j, k])
    return math.expm1(total / count)


@inlined
def fill_sinr_db(block: FrameBlock, f: int, sinr_db: Array) -> None:
    for k in range(len(sinr_db)):
        sinr_db[k] = 10 * math.log10(block.sinr[f, k])
