"""The one rule that scores a frame, under any objective."""

from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating, inlined
from pass_env.physics.beamforming import Beams, least_power, new_beams
from pass_env.physics.channel import ANCHOR_SIZE, Scene, fill_channel, fill_links
from pass_env.physics.rates import max_min, max_sum, rate_of
from pass_env.physics.system import Budget, System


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
