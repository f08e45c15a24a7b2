"""What a waveguide aims at when it lines up its phases. The action sets every number in it.

User k's *clear gain* is what is left of its channel h_k once the others are avoided, each j as hard as its ridge r_j is
small:

    e_k = h_k (I + Σ_{j≠k} h_jᴴh_j/r_j)⁻¹ h_kᴴ = 1/[(HHᴴ + R)⁻¹]_kk − r_k.

The aim is the logarithm of a weighted power mean of those gains, (Σ_k c_k·e_k^−α)^(−1/α). Large ridges leave the plain
gains ‖h_k‖², small ones make the users' channels orthogonal, and c_k = 0 with a small ridge nulls user k. The fairness
α is −1 for the gains' sum, 0 for their product, and large for the least of them.

With B the inverse without one waveguide's column h, the inverse's diagonal is B_kk − |(Bh)_k|²/(1 + hᴴBh). Linearising
that ratio gives the Hermitian form that `pass_env.controls.phases` takes.
"""

import math
from typing import NamedTuple

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import empty
from pass_env.physics.linalg import abs2, fill_gram, inner, invert_shifted, scaled

SHORT_LOOPS = True
_LEAST_CLEAR = 1e-9  # of a user's ridge, which is the rounding of its clear gain


class Criterion(NamedTuple):
    """The work space of the aim for one waveguide, in the symbols of this file's first lines."""

    ridge: Array  # (K,), r
    gram: Array  # (K, K)
    inverse: Array  # (K, K), B
    leaks: Array  # (K,), |(Bh)_k|²/(1 + hᴴBh)
    slopes: Array  # (K,), of log e_k along that ratio's numerator
    logs: Array  # (K,), log e_k
    weights: Array  # (K,), of each log e_k in the aim's slope


@allocating
def new_criterion(users: int) -> Criterion:
    matrices = empty((2, users, users), 0j)
    rows = empty((5, users), 0.0)
    return Criterion(rows[0], matrices[0], matrices[1], rows[1], rows[2], rows[3], rows[4])


@inlined
def leave_out(channel: Array, m: int, criterion: Criterion) -> None:
    """Set B for waveguide m, from the ridge."""
    fill_gram(channel, channel.shape, m, criterion.gram)
    invert_shifted(criterion.gram, criterion.ridge, len(channel), criterion.inverse)


@kernel
def measure(channel: Array, m: int, serve: Array, fairness: float, memory: float, criterion: Criterion) -> float:
    """Return the aim for column m as it is. `weights` keep the part `memory` of what they were."""
    users = len(channel)
    inverse = criterion.inverse
    load = 1.0
    for k in range(users):
        image = 0j
        for j in range(users):
            image += inverse[k, j] * channel[j, m]
        criterion.leaks[k] = abs2(image)
        load += inner(channel[k, m], image)
    mean = 0.0
    served = 0.0
    for k in range(users):
        ridge = criterion.ridge[k]
        criterion.leaks[k] /= load
        diagonal = max(inverse[k, k].real - criterion.leaks[k], _LEAST_CLEAR * inverse[k, k].real)
        clear = max(1 / diagonal - ridge, _LEAST_CLEAR * ridge)
        criterion.slopes[k] = 1 / (clear * diagonal * diagonal * load)
        criterion.logs[k] = math.log(clear)
        mean += serve[k] * criterion.logs[k]
        served += serve[k]
    mean /= served
    total = 0.0
    for k in range(users):
        criterion.logs[k] = serve[k] * math.exp(min(fairness * (mean - criterion.logs[k]), 200.0))
        total += criterion.logs[k]
    for k in range(users):
        kept = memory * criterion.weights[k] if memory else 0.0
        criterion.weights[k] = kept + (1 - memory) * criterion.logs[k] / total
    return mean - math.log(total / served) / fairness if abs(fairness) > 1e-6 else mean


@kernel
def fill_form(criterion: Criterion, form: Array) -> None:
    """Fill `form` with Q = Σ_k weight_k·slope_k·(B e_k e_kᴴ B − leak_k·B), at the column that was measured last."""
    users = len(form)
    inverse = criterion.inverse
    leak = 0.0
    for k in range(users):
        leak += criterion.weights[k] * criterion.slopes[k] * criterion.leaks[k]
    for i in range(users):
        for j in range(i + 1):
            entry = scaled(inverse[i, j], -leak)
            for k in range(users):
                entry += scaled(inverse[i, k] * inverse[k, j], criterion.weights[k] * criterion.slopes[k])
            form[j, i] = entry.conjugate()
            form[i, j] = entry
