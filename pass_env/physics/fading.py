"""A frame's random parts. Each is a function of the frame's seed, so it needs no storage and no order of draws."""

import math
from typing import Any

import numpy as np

from pass_env.compiled import LANES, Array, inlined, kernel
from pass_env.compiled.intrinsics import on_stack
from pass_env.compiled.lanes import in_every_lane, lanes_total, load_pack, set_lane, store_pack
from pass_env.physics.linalg import abs2, scaled
from pass_env.physics.numerics import mixed, rotation, uniform

SHORT_LOOPS = True
PATHS = 32
WAVE_PACKS = PATHS // LANES  # waves are held in (3, WAVE_PACKS) packs: their directions, their phases, and work space
_SCATTER, _PILOTS, _INSTANTS, _OWN, _BLOCKAGE = range(5)


@inlined
def _stream(seed: int, purpose: int, k: int, m: int) -> int:
    return mixed(mixed(mixed(mixed(seed, purpose), k), m), 0)


@kernel
def fill_waves(seed: int, k: int, m: int, user_x: float, user_y: float, n_eff: float, waves: Array) -> None:
    """Draw Clarke's waves from waveguide m to user k, who stands so many wavelengths from the origin.

    Each leaves at an angle drawn within a sector of its own, so that a single frame already has the correlation
    J₀(2πΔx/λ) along the waveguide. It arrives at a uniform angle, which gives a walking user the same correlation.
    The waves include the phase that the waveguide adds, exp(−j2π·n_eff·x/λ).
    """
    stream = _stream(seed, _SCATTER, k, m)
    is_placed = user_x != 0 or user_y != 0
    for path in range(PATHS):
        i = path // LANES
        lane = path % LANES
        set_lane(waves, i, lane, (path + uniform(stream, 2 * path)) / (2 * PATHS))
        set_lane(waves, WAVE_PACKS + i, lane, uniform(stream, 2 * path + 1))
        if is_placed:
            set_lane(waves, 2 * WAVE_PACKS + i, lane, uniform(stream, 2 * PATHS + path))
    for i in range(WAVE_PACKS):
        waves[0, i] = rotation(waves[0, i])[0] - n_eff
        if is_placed:
            cosine, sine = rotation(waves[2, i])
            waves[1, i] += user_x * cosine + user_y * sine


@kernel
def scatter_field(waves: Array, wavelengths: float) -> complex:
    """Return the waves' sum, of unit power, so many wavelengths along their waveguide."""
    real = 0.0
    imag = 0.0
    for i in range(WAVE_PACKS):
        cosine, sine = rotation(wavelengths * waves[0, i] + waves[1, i])
        real = real + cosine
        imag = imag + sine
    return complex(lanes_total(real) / math.sqrt(PATHS), lanes_total(imag) / math.sqrt(PATHS))


@inlined
def instant_draw(seed: int, s: int) -> float:
    """Return where in its part of the frame instant s falls, from 0 to 1."""
    return uniform(mixed(seed, _INSTANTS), s)


@inlined
def blockage_draw(seed: int, k: int, m: int) -> float:
    return uniform(mixed(mixed(seed, _BLOCKAGE), k), m)


@inlined
def gaussian(turns: Any, level: Any) -> Any:
    """Return a complex Gaussian number of unit power, from two uniform ones. They may be packs."""
    cosine, sine = rotation(turns)
    return scaled(complex(cosine, sine), math.sqrt(-math.log(1 - level)))


@kernel
def add_pilot_noise(seed: int, k: int, error: float, links: Array) -> None:
    """Add noise of this relative amplitude to user k's links (M, N)."""
    draws = on_stack(2, in_every_lane(0.0))
    m = 0
    n = 0
    stream = 0
    for first in range(0, links.size, LANES):
        for lane in range(min(LANES, links.size - first)):
            stream = stream if n else _stream(seed, _PILOTS, k, m)
            set_lane(draws, 0, lane, uniform(stream, 2 * n))
            set_lane(draws, 1, lane, uniform(stream, 2 * n + 1))
            m, n = (m, n + 1) if n + 1 < links.shape[1] else (m + 1, 0)
        link = load_pack(links, first)
        store_pack(links, first, link + scaled(gaussian(draws[0], draws[1]), error * math.sqrt(abs2(link))))


@kernel
def fill_own_noise(seeds: Array, noise: Array) -> None:
    """Fill `noise` (B, K, M, N) with unit complex Gaussian numbers, for a user's own fading in these frames."""
    for i, k, m in np.ndindex(noise.shape[:3]):
        stream = _stream(int(seeds[i]), _OWN, k, m)
        for n in range(noise.shape[3]):
            noise[i, k, m, n] = gaussian(uniform(stream, 2 * n), uniform(stream, 2 * n + 1))
