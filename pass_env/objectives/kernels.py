"""The compiled objectives: the one rule that scores a frame.

A system's `goal` is None for least power and a `Budget` for a rate. None is a type of its own, so a kernel that takes
the goal as an argument compiles only the branch that it needs.
"""

import math
from typing import NamedTuple

import numpy as np

from pass_env.beamforming.duality import Beams, fill_beamformers, fill_sinr_db, least_power, new_beams, received
from pass_env.beamforming.rates import max_min, max_sum, rate_of
from pass_env.beamforming.three_users import least_powers
from pass_env.compiled import LANES, Array, allocating, inlined, kernel
from pass_env.physics.channel import ANCHOR_SIZE, Scene, fill_channel, fill_links
from pass_env.physics.motion import motion_energy
from pass_env.physics.system import System

WMMSE, MAX_MIN, NO_BEAMS = range(3)
_SILENT_SINR = 1e-6


class Budget(NamedTuple):
    watts: float
    beams: int


class Radio(NamedTuple):
    """Work space holding the last channel that was built, and its beams."""

    links: Array  # (K, M, N)
    channel: Array  # (K, M)
    beams: Beams
    anchors: Array  # (K, M, N, ANCHOR_SIZE), for a belief


@allocating
def new_radio(system: System) -> Radio:
    k, m, n = len(system.targets), len(system.waveguide_y_m), len(system.home_x_m)
    links, channel = np.empty((k, m, n), np.complex128), np.empty((k, m), np.complex128)
    return Radio(links, channel, new_beams(k, m), np.empty((k, m, n, ANCHOR_SIZE)))


class Lanes(NamedTuple):
    """Up to LANES frames that are scored together: a channel and the motion's energy in, the figures out."""

    channels: Array  # (LANES, K, M)
    figures: Array  # (4, LANES), by the indices below
    sinr_db: Array  # (LANES, K)


ENERGY, TRANSMIT, POWER, LOSS = range(4)  # the transmit power is inf in an outage, and the frame's power then capped


@allocating
def new_lanes(system: System) -> Lanes:
    k, m = len(system.targets), len(system.waveguide_y_m)
    return Lanes(np.zeros((LANES, k, m), np.complex128), np.empty((4, LANES)), np.empty((LANES, k)))


@inlined
def beamform(system: System, goal: Budget | None, channel: Array, motion_w: float, cap: float, beams: Beams) -> float:
    """Solve the objective's beamformer, and return its transmit power: inf if the targets need more than `cap`.

    `motion_w` is the motion's energy over T2, which a budget has to pay.
    """
    if goal is None:
        return least_power(channel, system.targets, cap, beams)
    watts = max(goal.watts - motion_w, 0.0)
    if goal.beams == MAX_MIN:
        max_min(channel, watts, beams)
    elif goal.beams == WMMSE:
        max_sum(channel, watts, beams)
    else:  # a function will score the channel, so nobody is served here
        beams.powers.fill(0.0)
        beams.coupling.fill(0.0)
        beams.directions.fill(0.0)
    return watts


@inlined
def transmit_power(
    system: System, scene: Scene, x: Array, split: Array, motion_w: float, cap: float, radio: Radio
) -> float:
    """`beamform` for positions and a split (M, N)."""
    fill_links(system, scene, x, radio.links)
    fill_channel(radio.links, split, radio.channel)
    return beamform(system, system.goal, radio.channel, motion_w, cap, radio.beams)


@inlined
def loss_of(goal: Budget | None, power_w: float, beams: Beams) -> float:
    """What the objective minimises: the power given, or minus the rate of the solved beams."""
    if goal is None:
        return power_w
    return -rate_of(beams, goal.beams == MAX_MIN)


@inlined
def reward_of(system: System, loss: float) -> float:
    return -10 * math.log10(loss) - 30 if system.reward_in_db else -loss


@inlined
def over_transmit_time(system: System, energy_j: float) -> float:
    return energy_j / (system.frame_s * system.duty)


@inlined
def load_lane(
    system: System, scene: Scene, start: Array, x: Array, split: Array, lane: int, lanes: Lanes, radio: Radio
) -> None:
    """Put one frame's decision, for antennas that stood at `start`, into a lane."""
    fill_links(system, scene, x, radio.links)
    fill_channel(radio.links, split, lanes.channels[lane])
    lanes.figures[ENERGY, lane] = motion_energy(system, start, x)


@inlined
def copy_channel(lanes: Lanes, lane: int, channels: Array, i: int) -> None:
    """Keep a lane's channel for a function objective, in row i of `channels` unless that is empty."""
    for k in range(channels.shape[1] if len(channels) else 0):
        for m in range(channels.shape[2]):
            channels[i, k, m] = lanes.channels[lane, k, m]


@kernel
def score_lanes(system: System, count: int, lanes: Lanes, beams: Beams, beamformers: Array) -> None:
    """Score the first `count` lanes, and fill `beamformers` (count, M, K) unless it is empty."""
    figures, users = lanes.figures, lanes.sinr_db.shape[1]
    is_quick = _solve_side_by_side(system, system.goal, lanes)
    for lane in range(count):
        transmit, energy, sinr_db = figures[TRANSMIT, lane], figures[ENERGY, lane], lanes.sinr_db[lane]
        if is_quick and transmit < np.inf:
            transmit = transmit if transmit <= system.cap_w else np.inf
            for k in range(users):
                sinr_db[k] = 10 * math.log10(sinr_db[k])
            if len(beamformers):
                least_power(lanes.channels[lane], system.targets, np.inf, beams)
        else:
            motion_w = over_transmit_time(system, energy)
            transmit = beamform(system, system.goal, lanes.channels[lane], motion_w, system.cap_w, beams)
            fill_sinr_db(beams, sinr_db)
        for k in range(users if transmit == np.inf else 0):
            sinr_db[k] = -np.inf
        if len(beamformers) and transmit < np.inf:
            fill_beamformers(beams, beamformers[lane])
        power_w = system.duty * min(transmit, system.cap_w) + energy / system.frame_s
        figures[TRANSMIT, lane], figures[POWER, lane] = transmit, power_w
        figures[LOSS, lane] = loss_of(system.goal, power_w, beams)


@inlined
def _solve_side_by_side(system: System, goal: Budget | None, lanes: Lanes) -> bool:
    """At the paper's size, all lanes' least powers and linear SINRs at once. A nearly singular channel gets inf."""
    if goal is None and lanes.channels.shape[1:] == (3, 3):
        least_powers(lanes.channels, system.targets, lanes.figures[TRANSMIT], lanes.sinr_db)
        return True
    return False


@kernel
def retarget(
    system: System, goal: Budget | None, scene: Scene, x: Array, split: Array, motion_w: float, radio: Radio
) -> None:
    """Under a budget, make the SINRs that a decision achieves the system's targets.

    Any watt saved at those targets can be spent on more rate, so descending on the least power then raises the rate.
    """
    if goal is not None:
        transmit_power(system, scene, x, split, motion_w, np.inf, radio)
        for k in range(len(system.targets)):
            signal, disturbance = received(radio.beams, k)
            system.targets[k] = max(signal / disturbance, _SILENT_SINR)
