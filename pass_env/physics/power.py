"""The one rule that scores a frame."""

from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating, inlined
from pass_env.physics.beamforming import Beams, least_power, new_beams
from pass_env.physics.channel import ANCHOR_SIZE, Scene, fill_channel, fill_links
from pass_env.physics.system import System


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
def transmit_power(system: System, scene: Scene, x: Array, split: Array, cap: float, radio: Radio) -> float:
    """The least transmit power for positions and split (M, N); inf if none is within `cap`."""
    fill_links(system, scene, x, radio.links)
    fill_channel(radio.links, split, radio.channel)
    return least_power(radio.channel, system.targets, cap, radio.beams)


@inlined
def frame_power(system: System, transmit_w: float, energy_j: float) -> float:
    """(T2·transmit + energy) / (T1 + T2), where an outage is charged the cap."""
    return system.duty * min(transmit_w, system.cap_w) + energy_j / system.frame_s
