"""A batch's state, and the kernels that play one frame of it."""

import math
from typing import NamedTuple

import numpy as np

from pass_env.actions import apply_action
from pass_env.compiled import LANES, Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import on_stack, prefetch
from pass_env.compiled.sharing import take_rows
from pass_env.mobility.paths import SEEN_XY, TRUE_XY, VELOCITY
from pass_env.observations import observe
from pass_env.physics.channel import Scene, fill_channel, fill_links, fill_observed_links
from pass_env.physics.motion import motion_energy
from pass_env.physics.numerics import mixed
from pass_env.physics.power import (
    Radio,
    frame_power,
    is_three_user_power,
    loss_of,
    new_radio,
    over_transmit_time,
    served_power,
    within_cap,
)
from pass_env.physics.system import System
from pass_env.physics.three_users import least_powers

ROWS_PER_THREAD = 128  # fewer do not repay waking a thread


class World(NamedTuple):
    frame: Array  # (B,)
    antennas: Array  # (B, M, N)
    users: Array  # (B, frames + 1, 3, K, 2), indexed by TRUE_XY, SEEN_XY and VELOCITY
    seeds: Array  # (B,), from which each frame's channel seed follows
    speed_unit: float
    reward_in_db: bool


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


@inlined
def reward_of(system: System, power_w: float, in_db: bool, radio: Radio) -> float:
    loss = loss_of(system.budget, power_w, radio.beams)
    return -10 * math.log10(loss) - 30 if in_db else -loss


@inlined
def truth_of(world: World, i: int, radio: Radio) -> Scene:
    """Episode i's present channel."""
    return Scene(world.users[i, world.frame[i], TRUE_XY], radio.anchors[:0], mixed(world.seeds[i], world.frame[i]))


@inlined
def sense(system: System, world: World, i: int, radio: Radio) -> None:
    """Put the links that episode i's observation shows into `radio`."""
    seen = world.users[i, world.frame[i], SEEN_XY]
    fill_observed_links(system, system.impairments, truth_of(world, i, radio), seen, world.antennas[i], radio.links)


@kernel
def _close_frame(system: System, world: World, i: int, transmit: float, out: Served) -> None:
    """Fill in episode i's `info` for this transmit power, which is inf in an outage, and go on to the next frame."""
    users, x = world.users[i, world.frame[i], TRUE_XY], out.antenna_x_m[i]
    out.motion_energy_j[i] = motion_energy(system, world.antennas[i], x)
    out.power_w[i] = frame_power(system, transmit, out.motion_energy_j[i])
    out.transmit_power_w[i], out.outage[i] = min(transmit, system.cap_w), transmit == np.inf
    for k in range(len(users)):
        out.users_xy_m[i, k, 0], out.users_xy_m[i, k, 1] = users[k, 0], users[k, 1]
    for m in range(x.shape[0]):
        for n in range(x.shape[1]):
            world.antennas[i, m, n] = x[m, n]
    world.frame[i] += 1


@inlined
def serve(system: System, world: World, i: int, out: Served, radio: Radio) -> float:
    """Play episode i's frame with the positions and split already in `out`. Returns the reward."""
    x = out.antenna_x_m[i]
    motion_w = over_transmit_time(system, motion_energy(system, world.antennas[i], x))
    transmit = served_power(system, truth_of(world, i, radio), x, out.radiation[i], motion_w, radio, out.sinr_db[i])
    _close_frame(system, world, i, transmit, out)
    return reward_of(system, out.power_w[i], world.reward_in_db, radio)


@inlined
def _serve_side_by_side(system: System, world: World, first: int, active: Array, step: Step, radio: Radio) -> None:
    """`serve` for LANES episodes at the paper's size. Any with a nearly singular channel is left unserved."""
    out, count = step.info, min(LANES, len(active) - first)
    channels, sinrs = on_stack((LANES, 3, 3), np.complex128), on_stack((LANES, 3), np.float64)
    powers = on_stack(LANES, np.float64)
    for i in range(first, first + count):
        if active[i]:
            fill_links(system, truth_of(world, i, radio), out.antenna_x_m[i], radio.links)
            fill_channel(radio.links, out.radiation[i], channels[i - first])
    least_powers(channels, system.targets, powers, sinrs)
    for i in range(first, first + count):
        if powers[i - first] < np.inf:
            _close_frame(system, world, i, within_cap(system, powers[i - first], sinrs[i - first], out.sinr_db[i]), out)
            step.reward[i], step.served[i] = reward_of(system, out.power_w[i], world.reward_in_db, radio), True


@kernel
def _play(first: int, system: System, world: World, actions: Array, active: Array, step: Step, radio: Radio) -> None:
    """Step LANES episodes from `first` on."""
    out, last, frame_size = step.info, min(first + LANES, len(active)), world.users[0, 0].size
    for i in range(first, last):
        # Each episode's users lie far from the last one's in memory, so they are fetched well ahead.
        ahead = ((i + LANES) * world.users.shape[1] + world.frame[i]) * frame_size
        for offset in range(0, min(2 * frame_size + 7, 64), 8):
            prefetch(world.users, ahead + offset)
        step.served[i] = False
        if active[i]:
            apply_action(system, actions[i], world.antennas[i], out.antenna_x_m[i], out.radiation[i])
    if is_three_user_power(system):
        _serve_side_by_side(system, world, first, active, step, radio)
    for i in range(first, last):
        if active[i] and not step.served[i]:
            step.reward[i], step.served[i] = serve(system, world, i, out, radio), True
        t = world.frame[i]
        step.truncated[i] = t == world.users.shape[1] - 1
        sense(system, world, i, radio)
        seen, velocity = world.users[i, t, SEEN_XY], world.users[i, t, VELOCITY]
        observe(system, world.speed_unit, seen, velocity, world.antennas[i], radio.links, step.obs[i])


@allocating
def advance(
    counters: Array, leads: bool, system: System, world: World, actions: Array, active: Array, step: Step
) -> None:
    """Step the `active` episodes and observe them all, with any other threads that share `counters`."""
    radio, rows = new_radio(system), take_rows(counters, len(active), 4 * LANES, 0, leads)
    while rows[0] < rows[1]:
        for first in range(rows[0], rows[1], LANES):
            _play(first, system, world, actions, active, step, radio)
        rows = take_rows(counters, len(active), 4 * LANES, rows[1] - rows[0], leads)
