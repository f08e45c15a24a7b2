"""A local model of the least power, as one waveguide's column changes.

Near a solved channel, the least power changes as Σ_k p_k [(HHᴴ + diag(1/λ))⁻¹]_kk does, where λ and p
are the uplink and downlink powers. This has the exact gradient, tends to the zero-forcing cost at high
SINR, and stays defined for K > M. With A that inverse without waveguide m, and h the waveguide's column,

    cost = constant − q(h),      q(h) = (Ah)ᴴ diag(p) (Ah) / (1 + hᴴAh).

For h = a·rest + b·candidate with a² + b² = 1, q is a 2×2 generalised Rayleigh quotient. It is about Γ times the power,
so single precision would lose its changes. The scan therefore works on the saving over the present column h₀,

    q(h) − q(h₀) = (hᴴSh − q(h₀)) / (1 + hᴴAh),      S = A diag(p) A − q(h₀)·A,

whose large terms have cancelled in double precision.
"""

import math
from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.objectives.kernels import Radio
from pass_env.physics.linalg import abs2, fill_gram, invert_shifted, scaled
from pass_env.physics.system import System

SHORT_LOOPS = True
UNIT, ORIGIN, BEND, REST_TOP, REST_BOTTOM = range(5)


class Surrogate(NamedTuple):
    """The local model of the least power for one waveguide, in the symbols of this file's first lines."""

    inverse: Array  # (K, K), A
    saving: Array  # (K, K), S over the unit
    duals: Array  # (2, K): 1/λ and p
    rest: Array  # (K,), the waveguide's other antennas at unit total power
    figures: Array  # (5,): the unit of cost in watts, q(h₀) in that unit, the bend, and the rest's two forms
    terms: Array  # (K, K + 1, 4), float32: the coefficients of both forms, laid out as in `pass_env.physics.forms`
    sums: Array  # (4, C), float32


@allocating
def new_surrogate(users: int, candidates: int) -> Surrogate:
    inverse = np.empty((users, users), np.complex128)
    saving = np.empty((users, users), np.complex128)
    rest = np.empty(users, np.complex128)
    sums = np.empty((4, candidates), np.float32)
    return Surrogate(
        inverse, saving, np.empty((2, users)), rest, np.empty(5), np.empty((users, users + 1, 4), np.float32), sums
    )


@kernel
def expand(system: System, radio: Radio, power: float, m: int, surrogate: Surrogate) -> bool:
    """Build the surrogate for waveguide m. With no finite `power` to expand about, guess λ and p from path loss."""
    users = len(system.targets)
    inverse = surrogate.inverse
    saving = surrogate.saving
    terms = surrogate.terms
    ridge = surrogate.duals[0]
    weights = surrogate.duals[1]
    mean_target = 0.0
    for k in range(users):
        mean_target += system.targets[k] / users
        if power < np.inf:
            ridge[k] = radio.beams.ridge[k]
            weights[k] = radio.beams.powers[k]
        else:
            strength = 0.0
            for row in range(radio.links.shape[1]):
                for n in range(radio.links.shape[2]):
                    strength += abs2(radio.links[k, row, n])
            ridge[k] = 0.1 * strength / system.targets[k]
            weights[k] = system.targets[k]
    fill_gram(radio.channel, radio.channel.shape, m, saving)
    if not invert_shifted(saving, ridge, users, inverse):
        return False
    top = 0.0
    bottom = 1.0
    scale = 0.0
    for k in range(users):
        shaped = 0j
        for j in range(users):
            shaped += inverse[k, j] * radio.channel[j, m]
        top = top + weights[k] * abs2(shaped)
        bottom = bottom + (radio.channel[k, m].conjugate() * shaped).real
        scale += weights[k] * inverse[k, k].real
    origin = top / bottom
    unit = power if power < np.inf else scale
    for k in range(users):
        for j in range(k + 1):
            total = scaled(inverse[k, j], -origin)
            for i in range(users):
                total += scaled(inverse[k, i] * inverse[i, j], weights[i])
            saving[j, k] = scaled(total.conjugate(), 1 / unit)
            saving[k, j] = scaled(total, 1 / unit)
            twice = 1.0 if j == k else 2.0
            terms[k, j, 0] = twice * saving[k, j].real
            terms[k, j, 1] = twice * saving[k, j].imag
            terms[k, j, 2] = twice * inverse[k, j].real
            terms[k, j, 3] = twice * inverse[k, j].imag
    surrogate.figures[UNIT] = unit
    surrogate.figures[ORIGIN] = origin / unit
    # At low SINR the surrogate overrates savings. This bend makes it exact for one user.
    surrogate.figures[BEND] = math.sqrt(users) / (1 + mean_target) if power < np.inf else 0.0
    return True


@inlined
def fill_rest_terms(users: int, surrogate: Surrogate) -> None:
    """Fill in the coefficients of a candidate's two forms with the rest, in column K, and the rest's own forms."""
    rest = surrogate.rest
    terms = surrogate.terms
    top = -surrogate.figures[ORIGIN]
    bottom = 1.0
    for k in range(users):
        upper = 0j
        lower = 0j
        for j in range(users):
            upper = upper + surrogate.saving[k, j] * rest[j]
            lower = lower + surrogate.inverse[k, j] * rest[j]
        terms[k, users, 0] = upper.real
        terms[k, users, 1] = upper.imag
        terms[k, users, 2] = lower.real
        terms[k, users, 3] = lower.imag
        top = top + (rest[k].conjugate() * upper).real
        bottom = bottom + (rest[k].conjugate() * lower).real
    surrogate.figures[REST_TOP] = top
    surrogate.figures[REST_BOTTOM] = bottom
