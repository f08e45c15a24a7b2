"""Score all candidate positions of one antenna at once, each with its best share of power.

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
from typing import Any, NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.objectives.kernels import Radio
from pass_env.physics.forms import outer
from pass_env.physics.linalg import abs2, fill_gram, invert_shifted, scaled
from pass_env.physics.system import System

_ZERO, _ONE, _TWO = np.float32(0), np.float32(1), np.float32(2)
UNIT, ORIGIN, BEND, REST_TOP, REST_BOTTOM = range(5)


class Surrogate(NamedTuple):
    inverse: Array  # (K, K), A
    saving: Array  # (K, K), S over the unit
    duals: Array  # (2, K): 1/λ and p
    rest: Array  # (K,), the waveguide's other antennas at unit total power
    figures: Array  # (5,): the unit of cost in watts, q(h₀) in that unit, the bend, and the rest's two forms
    terms: Array  # (K, K + 1, 4), float32
    sums: Array  # (4, C), float32


@allocating
def new_surrogate(users: int, candidates: int) -> Surrogate:
    inverse, saving = np.empty((users, users), np.complex128), np.empty((users, users), np.complex128)
    rest, sums = np.empty(users, np.complex128), np.empty((4, candidates), np.float32)
    return Surrogate(
        inverse, saving, np.empty((2, users)), rest, np.empty(5), np.empty((users, users + 1, 4), np.float32), sums
    )


@kernel
def expand(system: System, radio: Radio, power: float, m: int, surrogate: Surrogate) -> bool:
    """Build the surrogate for waveguide m. With no finite `power` to expand about, guess λ and p from path loss."""
    users, inverse, saving = len(system.targets), surrogate.inverse, surrogate.saving
    ridge, weights, mean_target = surrogate.duals[0], surrogate.duals[1], 0.0
    for k in range(users):
        mean_target += system.targets[k] / users
        if power < np.inf:
            ridge[k], weights[k] = radio.beams.ridge[k], radio.beams.powers[k]
        else:
            strength = 0.0
            for row in range(radio.links.shape[1]):
                for n in range(radio.links.shape[2]):
                    strength += abs2(radio.links[k, row, n])
            ridge[k], weights[k] = 0.1 * strength / system.targets[k], system.targets[k]
    fill_gram(radio.channel, radio.channel.shape, m, saving)
    if not invert_shifted(saving, ridge, users, inverse):
        return False
    top, bottom, scale = 0.0, 1.0, 0.0
    for k in range(users):
        shaped = 0j
        for j in range(users):
            shaped += inverse[k, j] * radio.channel[j, m]
        top, bottom = top + weights[k] * abs2(shaped), bottom + (radio.channel[k, m].conjugate() * shaped).real
        scale += weights[k] * inverse[k, k].real
    origin, unit = top / bottom, power if power < np.inf else scale
    for k in range(users):
        for j in range(k + 1):
            total = scaled(inverse[k, j], -origin)
            for i in range(users):
                total += scaled(inverse[k, i] * inverse[i, j], weights[i])
            saving[j, k] = scaled(total.conjugate(), 1 / unit)
            saving[k, j] = scaled(total, 1 / unit)
    surrogate.figures[UNIT], surrogate.figures[ORIGIN] = unit, origin / unit
    # At low SINR the surrogate overrates savings. This bend makes it exact for one user.
    surrogate.figures[BEND] = math.sqrt(users) / (1 + mean_target) if power < np.inf else 0.0
    return True


@inlined
def _best_mix(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> tuple[Any, Any, Any, Any]:
    """The largest quotient of [[a, b], [b, c]] over [[d, e], [e, f]] at a vector with no negative entry.

    Returns its numerator and denominator, then that vector's entries for the rest and for the candidate.
    """
    bottom, middle = _TWO * max(d * f - e * e, _ONE), a * f + c * d - _TWO * b * e
    top = middle + np.sqrt(max(middle * middle - _TWO * bottom * (a * c - b * b), _ZERO))
    old, new = b * bottom - top * e, top * d - a * bottom
    alone, inside = c * d > a * f, old > 0
    top, bottom = top if inside else c if alone else a, bottom if inside else f if alone else d
    return top, bottom, old if inside else _ZERO if alone else _ONE, new if inside else _ONE if alone else _ZERO


@inlined
def _cost(top: Any, bottom: Any, bend: Any) -> Any:
    """Minus the saving top/bottom, bent."""
    return -top / max(bottom + bend * top, np.float32(1e-3) * bottom)


# These four do for two forms in one pass what `pass_env.physics.forms` does for one. Most scans are short, and two
# passes make a frame 5 to 10% slower.
@inlined
def _fill_terms(surrogate: Surrogate) -> None:
    """The coefficients of a candidate's forms: with the rest in column K, and with itself below the diagonal."""
    users, rest, terms = len(surrogate.rest), surrogate.rest, surrogate.terms
    top, bottom = -surrogate.figures[ORIGIN], 1.0
    for k in range(users):
        upper, lower = 0j, 0j
        for j in range(users):
            saving, inverse, twice = surrogate.saving[k, j], surrogate.inverse[k, j], 1.0 if j == k else 2.0
            upper, lower = upper + saving * rest[j], lower + inverse * rest[j]
            terms[k, j, 0], terms[k, j, 1] = twice * saving.real, twice * saving.imag
            terms[k, j, 2], terms[k, j, 3] = twice * inverse.real, twice * inverse.imag
        terms[k, users, 0], terms[k, users, 1] = upper.real, upper.imag
        terms[k, users, 2], terms[k, users, 3] = lower.real, lower.imag
        top, bottom = top + (rest[k].conjugate() * upper).real, bottom + (rest[k].conjugate() * lower).real
    surrogate.figures[REST_TOP], surrogate.figures[REST_BOTTOM] = top, bottom


@inlined
def _pair(terms: Array, k: int, j: int, real: Any, imag: Any) -> tuple[Any, Any]:
    """One term's part in the numerator and in the denominator."""
    return terms[k, j, 0] * real + terms[k, j, 1] * imag, terms[k, j, 2] * real + terms[k, j, 3] * imag


@inlined
def _forms(terms: Array, links: Array, users: int, origin: Any, i: int) -> tuple[Any, Any, Any, Any]:
    """Candidate i's entries b, c, e and f of the two matrices in `_best_mix`."""
    b, c, e, f = _ZERO, -origin, _ZERO, _ONE
    for k in range(users):
        top, bottom = _pair(terms, k, users, links[0, k, i], links[1, k, i])
        b, e = b + top, e + bottom
        for j in range(users):
            if j <= k:
                real, imag = outer(links, k, j, i)
                top, bottom = _pair(terms, k, j, real, imag if j < k else _ZERO)
                c, f = c + top, f + bottom
    return b, c, e, f


@inlined
def _fill_forms(terms: Array, links: Array, origin: Any, sums: Array) -> None:
    """`_forms` for all candidates, with the loops turned inside out so that they vectorise for any K."""
    (users, count), b, c, e, f = links.shape[1:], sums[0], sums[1], sums[2], sums[3]
    for i in range(count):
        b[i], c[i], e[i], f[i] = _ZERO, -origin, _ZERO, _ONE
    for k in range(users):
        for i in range(count):
            top, bottom = _pair(terms, k, users, links[0, k, i], links[1, k, i])
            b[i], e[i] = b[i] + top, e[i] + bottom
        for j in range(k + 1):
            for i in range(count):
                real, imag = outer(links, k, j, i)
                top, bottom = _pair(terms, k, j, real, imag)
                c[i], f[i] = c[i] + top, f[i] + bottom


@kernel
def scan(surrogate: Surrogate, links: Array, moving: Array, fixed_share: float, costs: Array) -> None:
    """Each candidate's change of cost, in the surrogate's unit, at its best share b², or at `fixed_share` if above 0.

    `links` (2, K, C), `moving` (C,), which is the cost of each one's move in watts, and `costs` (C,) are float32.
    """
    _fill_terms(surrogate)
    figures, terms, sums = surrogate.figures, surrogate.terms, surrogate.sums
    a, d, origin = np.float32(figures[REST_TOP]), np.float32(figures[REST_BOTTOM]), np.float32(figures[ORIGIN])
    bend, per_unit = np.float32(figures[BEND]), np.float32(1 / figures[UNIT])
    if links.shape[1] == 3 and fixed_share == 0:  # the paper's size, unrolled into one loop
        for i in range(len(costs)):
            b, c, e, f = _forms(terms, links, 3, origin, i)
            top, bottom, _, _ = _best_mix(a, b, c, d, e, f)
            costs[i] = _cost(top, bottom, bend) + moving[i] * per_unit
        return
    _fill_forms(terms, links, origin, sums)
    if fixed_share == 0:
        for i in range(len(costs)):
            top, bottom, _, _ = _best_mix(a, sums[0, i], sums[1, i], d, sums[2, i], sums[3, i])
            costs[i] = _cost(top, bottom, bend) + moving[i] * per_unit
        return
    keep, share = np.float32(1 - fixed_share), np.float32(fixed_share)
    both = _TWO * np.sqrt(keep * share)
    for i in range(len(costs)):
        top, bottom = (
            keep * a + both * sums[0, i] + share * sums[1, i],
            keep * d + both * sums[2, i] + share * sums[3, i],
        )
        costs[i] = _cost(top, bottom, bend) + moving[i] * per_unit


@kernel
def best_amplitude(surrogate: Surrogate, links: Array, i: int) -> float:
    """The amplitude b behind candidate i's cost in the last scan."""
    figures = surrogate.figures
    b, c, e, f = _forms(surrogate.terms, links, links.shape[1], np.float32(figures[ORIGIN]), i)
    _, _, old, new = _best_mix(np.float32(figures[REST_TOP]), b, c, np.float32(figures[REST_BOTTOM]), e, f)
    return abs(new) / math.sqrt(np.float64(old) ** 2 + np.float64(new) ** 2)
