"""The α-update of the default ADMM and BCD: descend on the least transmit power itself."""

import math
from typing import NamedTuple

import numpy as np

from pass_env.beamforming.duality import fill_gradient, least_power
from pass_env.compiled import Array, allocating, kernel
from pass_env.objectives.kernels import Radio
from pass_env.physics.channel import fill_channel
from pass_env.physics.system import System


class Slopes(NamedTuple):
    """The gradients of the least power, and work space."""

    channel: Array  # (K, M), complex
    split: Array  # (M, N)
    earlier: Array  # (M, N), the split before a trial step


@allocating
def new_slopes(radio: Radio) -> Slopes:
    return Slopes(np.empty_like(radio.channel), np.empty(radio.links.shape[1:]), np.empty(radio.links.shape[1:]))


@kernel
def power_of(system: System, split: Array, radio: Radio) -> float:
    """Return the w-update: the least power, with no cap, for the links in `radio`."""
    fill_channel(radio.links, split, radio.channel)
    return least_power(radio.channel, system.targets, np.inf, radio.beams)


@kernel
def fill_split_gradient(radio: Radio, slopes: Slopes) -> None:
    """Fill `slopes.split` with ∂P/∂α at the solved `radio`."""
    fill_gradient(radio.channel, radio.beams, slopes.channel)
    for m in range(slopes.split.shape[0]):
        for n in range(slopes.split.shape[1]):
            total = 0.0
            for k in range(len(slopes.channel)):
                total += (slopes.channel[k, m].conjugate() * radio.links[k, m, n]).real
            slopes.split[m, n] = total


@kernel
def update_split(system: System, power: float, steps: int, split: Array, radio: Radio, slopes: Slopes) -> float:
    """Take projected gradient steps on log P over non-negative unit vectors, from a solved `radio`. Return P."""
    rate = 0.5
    for _ in range(steps):
        fill_split_gradient(radio, slopes)
        for m in range(split.shape[0]):
            for n in range(split.shape[1]):
                slopes.earlier[m, n] = split[m, n]
        while True:
            for m in range(split.shape[0]):
                total = 0.0
                for n in range(split.shape[1]):
                    split[m, n] = max(slopes.earlier[m, n] - rate * slopes.split[m, n] / power, 0.0)
                    total += split[m, n] ** 2
                for n in range(split.shape[1]):
                    split[m, n] = split[m, n] / math.sqrt(total) if total > 0 else slopes.earlier[m, n]
            trial = power_of(system, split, radio)
            if rate == 0:
                return trial
            if trial <= power:
                break
            rate = rate / 4 if rate > 1e-5 else 0.0
        power = trial
        rate = 2 * rate
    return power
