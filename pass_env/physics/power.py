"""The one rule that scores a frame, under any objective."""

import math
from typing import NamedTuple

import numpy as np

from pass_env.compiled import LANES, Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import on_stack
from pass_env.physics.beamforming import Beams, fill_sinr_db, least_power, new_beams
from pass_env.physics.channel import ANCHOR_SIZE, Scene, fill_channel, fill_links
from pass_env.physics.rates import max_min, max_sum, rate_of
from pass_env.physics.system import Budget, System
from pass_env.physics.three_users import least_powers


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


@inlined
def beamform(system: System, budget: Budget | None, channel: Array, motion_w: float, cap: float, beams: Beams) -> float:
    """Solve the objective's beamformer, and return its transmit power: inf if the targets need more than `cap`.

    `motion_w` is the motion's energy over T2, which a budget has to pay.
    """
    if budget is None:
        return least_power(channel, system.targets, cap, beams)
    watts = max(budget.watts - motion_w, 0.0)
    if budget.fair:
        max_min(channel, watts, beams)
    else:
        max_sum(channel, watts, beams)
    return watts


@inlined
def transmit_power(
    system: System, scene: Scene, x: Array, split: Array, motion_w: float, cap: float, radio: Radio
) -> float:
    """`beamform` for positions and a split (M, N)."""
    fill_links(system, scene, x, radio.links)
    fill_channel(radio.links, split, radio.channel)
    return beamform(system, system.budget, radio.channel, motion_w, cap, radio.beams)


@inlined
def is_three_user_power(system: System) -> bool:
    """Whether frames are scored by `three_users`, which leaves no beams behind."""
    return system.budget is None and len(system.targets) == 3 and len(system.waveguide_y_m) == 3


@inlined
def within_cap(system: System, power: float, sinrs: Array, sinr_db: Array) -> float:
    """A least power, or inf if it is over the cap. Fills `sinr_db` to match."""
    for k in range(len(sinr_db)):
        sinr_db[k] = 10 * math.log10(sinrs[k]) if power <= system.cap_w else -np.inf
    return power if power <= system.cap_w else np.inf


@kernel
def served_power(
    system: System, scene: Scene, x: Array, split: Array, motion_w: float, radio: Radio, sinr_db: Array
) -> float:
    """The capped `transmit_power` and the SINRs that a frame is scored by: to the last bit, what a batch gets."""
    fill_links(system, scene, x, radio.links)
    fill_channel(radio.links, split, radio.channel)
    if is_three_user_power(system):
        channels, sinrs = on_stack((LANES, 3, 3), np.complex128), on_stack((LANES, 3), np.float64)
        powers = on_stack(LANES, np.float64)
        fill_channel(radio.links, split, channels[0])
        least_powers(channels, system.targets, powers, sinrs)
        if powers[0] < np.inf:
            return within_cap(system, powers[0], sinrs[0], sinr_db)
    transmit = beamform(system, system.budget, radio.channel, motion_w, system.cap_w, radio.beams)
    for k in range(len(sinr_db)):
        sinr_db[k] = -np.inf
    if transmit < np.inf:
        fill_sinr_db(radio.beams, sinr_db)
    return transmit


@inlined
def over_transmit_time(system: System, energy_j: float) -> float:
    return energy_j / (system.frame_s * system.duty)


@inlined
def loss_of(budget: Budget | None, power_w: float, beams: Beams) -> float:
    """What the objective minimises: the power given, or minus the rate of the solved beams."""
    if budget is None:
        return power_w
    return -rate_of(beams, budget.fair)


@inlined
def frame_power(system: System, transmit_w: float, energy_j: float) -> float:
    """(T2·transmit + energy) / (T1 + T2), where an outage is charged the cap."""
    return system.duty * min(transmit_w, system.cap_w) + energy_j / system.frame_s
