"""A batch's state, and the kernels that play one frame of it."""

from typing import NamedTuple

import numpy as np

from pass_env.compiled import LANES, Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import on_stack, prefetch
from pass_env.compiled.sharing import take_rows
from pass_env.frames.actions import apply_action
from pass_env.frames.observations import observe
from pass_env.mobility.paths import SEEN_XY, TRUE_XY, VELOCITY
from pass_env.objectives.kernels import (
    ENERGY,
    LOSS,
    POWER,
    TRANSMIT,
    Lanes,
    Radio,
    copy_channel,
    load_lane,
    new_lanes,
    new_radio,
    reward_of,
    score_lanes,
)
from pass_env.physics.channel import Scene, fill_observed_links
from pass_env.physics.numerics import mixed
from pass_env.physics.system import System

ROWS_PER_THREAD = 128  # fewer do not repay waking a thread


class World(NamedTuple):
    frame: Array  # (B,)
    antennas: Array  # (B, M, N)
    users: Array  # (B, frames + 1, 3, K, 2), indexed by TRUE_XY, SEEN_XY and VELOCITY
    seeds: Array  # (B,), from which each frame's channel seed follows
    speed_unit: float


class Served(NamedTuple):
    """A frame's `info`, with a row per episode."""

    power_w: Array
    transmit_power_w: Array
    motion_energy_j: Array
    outage: Array
    sinr_db: Array
    antenna_x_m: Array
    radiation: Array
    users_xy_m: Array


class Step(NamedTuple):
    obs: Array
    reward: Array
    truncated: Array
    info: Served
    served: Array  # the rows that finished a frame; only they have an `info`
    channels: Array  # (B, K, M) for a function objective, and else empty


@inlined
def truth_of(world: World, i: int, radio: Radio) -> Scene:
    """Episode i's present channel."""
    return Scene(world.users[i, world.frame[i], TRUE_XY], radio.anchors[:0], mixed(world.seeds[i], world.frame[i]))


@inlined
def sense(system: System, world: World, i: int, radio: Radio) -> None:
    """Put the links that episode i's observation shows into `radio`."""
    seen = world.users[i, world.frame[i], SEEN_XY]
    fill_observed_links(system, system.impairments, truth_of(world, i, radio), seen, world.antennas[i], radio.links)


@inlined
def _close_frame(system: System, world: World, i: int, lane: int, lanes: Lanes, step: Step) -> None:
    """Fill in episode i's reward and `info` from its scored lane, and go on to the next frame."""
    out, figures = step.info, lanes.figures
    users, x, transmit = world.users[i, world.frame[i], TRUE_XY], out.antenna_x_m[i], figures[TRANSMIT, lane]
    out.motion_energy_j[i], out.power_w[i] = figures[ENERGY, lane], figures[POWER, lane]
    out.transmit_power_w[i], out.outage[i] = min(transmit, system.cap_w), transmit == np.inf
    for k in range(lanes.sinr_db.shape[1]):
        out.users_xy_m[i, k, 0], out.users_xy_m[i, k, 1] = users[k, 0], users[k, 1]
        out.sinr_db[i, k] = lanes.sinr_db[lane, k]
    for m in range(x.shape[0]):
        for n in range(x.shape[1]):
            world.antennas[i, m, n] = x[m, n]
    copy_channel(lanes, lane, step.channels, i)
    step.reward[i] = reward_of(system, figures[LOSS, lane])
    world.frame[i] += 1


@kernel
def serve(system: System, world: World, first: int, last: int, step: Step, lanes: Lanes, radio: Radio) -> None:
    """Play a frame of those of at most LANES episodes that are marked `served`, as their `info` places the antennas."""
    if lanes.channels.shape[1:] == (3, 3):  # the same stages, with sizes that the compiler knows
        channels, sinr_db = on_stack((LANES, 3, 3), np.complex128), on_stack((LANES, 3), np.float64)
        _serve(system, world, first, last, step, Lanes(channels, on_stack((4, LANES), np.float64), sinr_db), radio)
    else:
        _serve(system, world, first, last, step, lanes, radio)


@inlined
def _serve(system: System, world: World, first: int, last: int, step: Step, lanes: Lanes, radio: Radio) -> None:
    out, count = step.info, 0
    for i in range(first, last):
        if step.served[i]:
            truth = truth_of(world, i, radio)
            load_lane(system, truth, world.antennas[i], out.antenna_x_m[i], out.radiation[i], count, lanes, radio)
            count += 1
    score_lanes(system, count, lanes, radio.beams, lanes.channels[:0])
    lane = 0
    for i in range(first, last):
        if step.served[i]:
            _close_frame(system, world, i, lane, lanes, step)
            lane += 1
        step.truncated[i] = world.frame[i] == world.users.shape[1] - 1


@kernel
def _play(
    first: int, system: System, world: World, actions: Array, active: Array, step: Step, lanes: Lanes, radio: Radio
) -> None:
    """Step LANES episodes from `first` on."""
    out, last, frame_size = step.info, min(first + LANES, len(active)), world.users[0, 0].size
    for i in range(first, last):
        # Each episode's users lie far from the last one's in memory, so they are fetched well ahead.
        ahead = ((i + LANES) * world.users.shape[1] + world.frame[i]) * frame_size
        for offset in range(0, min(2 * frame_size + 7, 64), 8):
            prefetch(world.users, ahead + offset)
        step.served[i] = active[i]
        if active[i]:
            apply_action(system, actions[i], world.antennas[i], out.antenna_x_m[i], out.radiation[i])
    serve(system, world, first, last, step, lanes, radio)
    for i in range(first, last):
        sense(system, world, i, radio)
        seen, velocity = world.users[i, world.frame[i], SEEN_XY], world.users[i, world.frame[i], VELOCITY]
        observe(system, world.speed_unit, seen, velocity, world.antennas[i], radio.links, step.obs[i])


@allocating
def advance(
    counters: Array, leads: bool, system: System, world: World, actions: Array, active: Array, step: Step
) -> None:
    """Step the `active` episodes and observe them all, with any other threads that share `counters`."""
    radio, lanes, rows = new_radio(system), new_lanes(system), take_rows(counters, len(active), 4 * LANES, 0, leads)
    while rows[0] < rows[1]:
        for first in range(rows[0], rows[1], LANES):
            _play(first, system, world, actions, active, step, lanes, radio)
        rows = take_rows(counters, len(active), 4 * LANES, rows[1] - rows[0], leads)
