"""Score all candidate positions of one antenna at once, each with its best share of power.

Near a solved channel, the least power changes as Σ_k p_k [(HHᴴ + diag(1/λ))⁻¹]_kk does, where λ and p
are the uplink and downlink powers. This has the exact gradient, tends to the zero-forcing cost at high
SINR, and stays defined for K > M. With A that inverse without waveguide m, and h the waveguide's column,

    cost = constant − (Ah)ᴴ diag(p) (Ah) / (1 + hᴴAh).

For h = a·rest + b·candidate with a² + b² = 1, the last term is a 2×2 generalised Rayleigh quotient.
"""

import math
from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.physics.linalg import abs2, fill_gram, invert_shifted
from pass_env.physics.power import Radio
from pass_env.physics.system import System


class Surrogate(NamedTuple):
    gram: Array  # (K, K)
    inverse: Array  # (K, K), A
    ridge: Array  # (K,)
    weights: Array  # (K,), p
    rest: Array  # (K,), the waveguide's other antennas at unit total power
    shaped_rest: Array  # (K,), A · rest
    sums: Array  # (6, C)


@allocating
def new_surrogate(users: int, candidates: int) -> Surrogate:
    return Surrogate(
        np.empty((users, users), np.complex128),
        np.empty((users, users), np.complex128),
        np.empty(users),
        np.empty(users),
        np.empty(users, np.complex128),
        np.empty(users, np.complex128),
        np.empty((6, candidates)),
    )


@kernel
def expand(system: System, radio: Radio, solved: bool, m: int, surrogate: Surrogate) -> bool:
    """Build the surrogate for waveguide m. With no solution to expand about, guess λ and p from path loss."""
    for k in range(len(system.targets)):
        if solved:
            surrogate.ridge[k], surrogate.weights[k] = radio.beams.ridge[k], radio.beams.powers[k]
        else:
            strength = 0.0
            for row in range(radio.links.shape[1]):
                for n in range(radio.links.shape[2]):
                    strength += abs2(radio.links[k, row, n])
            surrogate.ridge[k] = 0.1 * strength / system.targets[k]
            surrogate.weights[k] = system.targets[k]
    fill_gram(radio.channel, radio.channel.shape, m, surrogate.gram)
    return invert_shifted(surrogate.gram, surrogate.ridge, len(system.targets), surrogate.inverse)


@inlined
def _forms(surrogate: Surrogate) -> tuple[float, float]:
    """The quotient's numerator and denominator for h = rest. Also sets `shaped_rest`."""
    top, bottom = 0.0, 1.0
    for k in range(len(surrogate.rest)):
        total = 0j
        for j in range(len(surrogate.rest)):
            total += surrogate.inverse[k, j] * surrogate.rest[j]
        surrogate.shaped_rest[k] = total
        top += surrogate.weights[k] * abs2(total)
        bottom += (surrogate.rest[k].conjugate() * total).real
    return top, bottom


@kernel
def present_gain(channel: Array, m: int, surrogate: Surrogate) -> float:
    """The quotient for waveguide m as it stands."""
    for k in range(len(surrogate.rest)):
        surrogate.rest[k] = channel[k, m]
    top, bottom = _forms(surrogate)
    return top / bottom


@inlined
def _best_mix(a: float, b: float, c: float, d: float, e: float, f: float) -> tuple[float, float, float]:
    """The largest quotient of [[a, b], [b, c]] over [[d, e], [e, f]] at a vector with no negative entry.

    Returns the quotient, then that vector's entries for the rest and for the candidate.
    """
    determinant, middle = d * f - e * e, a * f + c * d - 2 * b * e
    top = middle + math.sqrt(max(middle * middle - 4 * determinant * (a * c - b * b), 0.0))
    bottom = 2 * determinant
    old, new = b * bottom - top * e, top * d - a * bottom
    alone, inside = c * d > a * f, old > 0
    quotient = (top if inside else c if alone else a) / (bottom if inside else f if alone else d)
    return quotient, old if inside else 1.0 - alone, new if inside else 1.0 * alone


@kernel
def scan(surrogate: Surrogate, links: Array, fixed_share: float, gain: Array) -> None:
    """The quotient for each candidate in links (2, K, C), at its best share b², or at `fixed_share` if above 0."""
    a, d = _forms(surrogate)
    users, count = links.shape[1:]
    b, c, e, f = surrogate.sums[0], surrogate.sums[1], surrogate.sums[2], surrogate.sums[3]
    real, imag = surrogate.sums[4], surrogate.sums[5]
    for i in range(count):
        b[i], c[i], e[i], f[i] = 0.0, 0.0, 0.0, 1.0
    for k in range(users):
        for i in range(count):
            real[i], imag[i] = 0.0, 0.0
        for j in range(users):
            entry = surrogate.inverse[k, j]
            for i in range(count):
                link_real, link_imag = links[0, j, i], links[1, j, i]
                real[i] += entry.real * link_real - entry.imag * link_imag
                imag[i] += entry.real * link_imag + entry.imag * link_real
        weight, rest, shaped = surrogate.weights[k], surrogate.rest[k], surrogate.shaped_rest[k]
        for i in range(count):  # two loops, since one over so many arrays would not vectorise
            b[i] += weight * (shaped.real * real[i] + shaped.imag * imag[i])
            c[i] += weight * (real[i] * real[i] + imag[i] * imag[i])
        for i in range(count):
            e[i] += rest.real * real[i] + rest.imag * imag[i]
            f[i] += links[0, k, i] * real[i] + links[1, k, i] * imag[i]
    if fixed_share > 0:
        keep, cross = 1 - fixed_share, 2 * math.sqrt(fixed_share * (1 - fixed_share))
        for i in range(count):
            gain[i] = (keep * a + cross * b[i] + fixed_share * c[i]) / (keep * d + cross * e[i] + fixed_share * f[i])
    else:
        for i in range(count):
            gain[i] = _best_mix(a, b[i], c[i], d, e[i], f[i])[0]


@kernel
def best_amplitude(surrogate: Surrogate, i: int) -> float:
    """The amplitude b behind candidate i's quotient in the last scan."""
    a, d = _forms(surrogate)
    sums = surrogate.sums
    _, old, new = _best_mix(a, sums[0, i], sums[1, i], d, sums[2, i], sums[3, i])
    return abs(new) / math.hypot(old, new)
