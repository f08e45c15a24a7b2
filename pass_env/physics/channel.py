"""The in-waveguide and spherical-wave channel.

A link is the gain from a waveguide's feed, through one antenna, to one user, over that user's noise
amplitude: (β/σ_k) · exp(−j2π(r + n_eff·x)/λ) / r. Raw gains sit below solver tolerances; these do not.
"""

import math

import numpy as np

from pass_env.compiled import Array, inlined, kernel
from pass_env.physics.system import System

_SINE = tuple((-1) ** i / math.factorial(2 * i + 1) for i in range(9, -1, -1))
_COSINE = tuple((-1) ** i / math.factorial(2 * i) for i in range(9, -1, -1))


@inlined
def rotation(turns: float) -> tuple[float, float]:
    """cos and sin of 2π·turns to 1e-14, from the half angle's series. Unlike libm's, this vectorises."""
    half = np.pi * (turns - np.rint(turns))
    square = half * half
    sine, cosine = 0.0, 0.0
    for i in range(10):
        sine = sine * square + _SINE[i]
        cosine = cosine * square + _COSINE[i]
    sine *= half
    return cosine * cosine - sine * sine, 2 * sine * cosine


@inlined
def link(x: float, user_x: float, offset2: float, gain: float, n_eff: float, per_m: float) -> tuple[float, float]:
    """Real and imaginary part of one link. `offset2` is from `squared_offset`, and `per_m` is 1/λ."""
    r = math.sqrt((x - user_x) ** 2 + offset2)
    cosine, sine = rotation((r + n_eff * x) * per_m)
    size = gain / r
    return size * cosine, -size * sine


@inlined
def squared_offset(system: System, m: int, user_y: float) -> float:
    """The squared distance from a user to the line of waveguide m."""
    return (system.waveguide_y_m[m] - user_y) ** 2 + system.height_m**2


@kernel
def fill_links(system: System, users: Array, x: Array, links: Array) -> None:
    """users (K, 2), x (M, N) -> links (K, M, N)."""
    per_m, n_eff, height2, y = 1 / system.wavelength_m, system.n_eff, system.height_m**2, system.antenna_y_m
    flat_x, flat_links = x.flat, links.flat  # one loop over all antennas is long enough to vectorise
    for k in range(users.shape[0]):
        user_x, user_y, gain = users[k, 0], users[k, 1], system.gains[k]
        for i in range(len(y)):
            real, imag = link(flat_x[i], user_x, (y[i] - user_y) ** 2 + height2, gain, n_eff, per_m)
            flat_links[k * len(y) + i] = complex(real, imag)


@kernel
def fill_candidate_links(system: System, users: Array, m: int, x: Array, out: Array) -> None:
    """Links of C positions x (C,) on waveguide m -> out (2, K, C), real and imaginary parts apart."""
    per_m, n_eff = 1 / system.wavelength_m, system.n_eff
    for k in range(users.shape[0]):
        user_x, gain = users[k, 0], system.gains[k]
        offset2 = squared_offset(system, m, users[k, 1])
        for c in range(x.shape[0]):
            out[0, k, c], out[1, k, c] = link(x[c], user_x, offset2, gain, n_eff, per_m)


@inlined
def fill_column(links: Array, split: Array, m: int, channel: Array) -> None:
    """Waveguide m's column of the channel: H[k, m] = Σ_n α[m, n] · links[k, m, n]."""
    for k in range(links.shape[0]):
        real, imag = 0.0, 0.0
        for n in range(links.shape[2]):
            real += split[m, n] * links[k, m, n].real
            imag += split[m, n] * links[k, m, n].imag
        channel[k, m] = complex(real, imag)


@kernel
def fill_channel(links: Array, split: Array, channel: Array) -> None:
    """links (K, M, N), split (M, N) -> channel (K, M)."""
    for m in range(links.shape[1]):
        fill_column(links, split, m, channel)
