"""The exact least-power beamformer, by uplink-downlink duality.

    minimise Σ‖w_k‖²  subject to  |H_k w_k|² ≥ Γ_k (Σ_{j≠k} |H_k w_j|² + 1)

Given uplink powers λ, the best directions are the MMSE ones, Hᴴ(HHᴴ + diag(1/λ))⁻¹. Given directions,
the powers solve a K×K linear system. Alternating the two is Newton's method on a concave map, so from
any directions that can meet the targets it descends to the optimum.

These kernels take one channel, or a pack of them with `Beams` of packs. A lane that has finished keeps its ridge, so
further steps repeat its result exactly, and no lane depends on another.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import empty
from pass_env.compiled.lanes import any_of, negated, where
from pass_env.physics.linalg import abs2, conjugate, fill_gram, inner, invert_shifted, invert_z_matrix, scaled, total_of

SHORT_LOOPS = True
TOLERANCE = 1e-6  # on the last decrease; the remaining error is about its square
NEWTON_STEPS = 200
_LEAST_REMAINDER = 1e-6  # of the terms that a difference is made of
_HIGHEST_SNR = 1e13  # past this, float64 cannot tell a nearly singular channel from a singular one


class Beams(NamedTuple):
    """Work space of `least_power`, and its solution: w_k = √powers[k] · `direction`."""

    gram: Array  # (K, K), HHᴴ
    ridge: Array  # (K,), 1/λ
    inverse: Array  # (K, K), (gram + diag(ridge))⁻¹
    part: Array  # (K, K), of `gram`
    beam: Array  # (M,)
    norms: Array  # (K,), ‖direction‖²
    coupling: Array  # (K, K), gain of beam k at user j
    balance: Array  # (K, K)
    uplink: Array  # (K,), λ
    powers: Array  # (K,)
    spare: Array  # (6, K): a row for `_find_start`, and the rest for `pass_env.beamforming.rates`


@allocating
def beams_like(real: Any, users: int, columns: int) -> Beams:
    """Return work space for values of this kind, a number or a pack, in few allocations: a step pays for each."""
    both = empty((3, users, users), complex(real, real))
    beam = empty(columns, complex(real, real))
    squares = empty((2, users, users), real)
    rows = empty((10, users), real)
    return Beams(both[0], rows[0], both[1], both[2], beam, rows[1], squares[0], squares[1], rows[2], rows[3], rows[4:])


@allocating
def new_beams(users: int, columns: int) -> Beams:
    return beams_like(0.0, users, columns)


@inlined
def _steer(users: int, beams: Beams) -> tuple[Any, Any]:
    """Set the directions' gains from the inverse A alone, as HHᴴA = I − diag(ridge)·A.

    Returns whether A exists, and whether rounding has made those gains inexact.
    """
    gram = beams.gram
    ridge = beams.ridge
    inverse = beams.inverse
    is_regular = invert_shifted(gram, ridge, users, inverse)
    is_inexact = False
    for k in range(users):
        diagonal = inverse[k, k].real
        signal = 0.0
        leaked = 0.0
        for j in range(users):
            signal += inner(gram[j, k], inverse[j, k])
            if j != k:
                leak = ridge[j] * abs2(inverse[j, k])
                beams.coupling[k, j] = ridge[j] * leak
                leaked = leaked + leak
        beams.coupling[k, k] = signal * signal
        beams.norms[k] = diagonal * signal - leaked
        is_inexact |= beams.norms[k] < _LEAST_REMAINDER * gram[k, k].real * diagonal * diagonal
    return is_regular, is_inexact


@inlined
def direction(channel: Array, beams: Beams, k: int, m: int) -> Any:
    """Return entry m of user k's MMSE direction."""
    total = 0j
    for j in range(len(channel)):
        total += conjugate(channel[j, m]) * beams.inverse[j, k]
    return total


@kernel
def _measure(channel: Array, chosen: Any, beams: Beams) -> None:
    """In the chosen lanes, take the gains from the directions themselves. They then hold however inexact those are."""
    users, columns = channel.shape
    for k in range(users):
        norm = 0.0
        for m in range(columns):
            beams.beam[m] = direction(channel, beams, k, m)
            norm += abs2(beams.beam[m])
        beams.norms[k] = where(chosen, norm, beams.norms[k])
        for j in range(users):
            total = 0j
            for m in range(columns):
                total += channel[j, m] * beams.beam[m]
            beams.coupling[k, j] = where(chosen, abs2(total), beams.coupling[k, j])


@kernel
def steer(channel: Array, beams: Beams) -> Any:
    """Set the gains of the MMSE directions for the present ridge. False if those do not exist."""
    users = len(channel)
    is_regular, is_inexact = _steer(3, beams) if users == 3 else _steer(users, beams)  # the paper's size, unrolled
    if any_of(is_regular & is_inexact):
        _measure(channel, is_inexact, beams)
    return is_regular


@inlined
def _allocate(targets: Array, users: int, beams: Beams) -> Any:
    """Set the powers that meet every target along the present directions; their sum, or inf if none do."""
    balance = beams.balance
    for k in range(users):
        for j in range(users):
            balance[k, j] = -beams.coupling[k, j]
        balance[k, k] = beams.coupling[k, k] / targets[k]
    is_feasible = invert_z_matrix(balance, users)
    total = 0.0
    for k in range(users):
        up = 0.0
        down = 0.0
        for j in range(users):
            up += balance[k, j] * beams.norms[j]
            down += balance[j, k]
        beams.uplink[k] = up
        beams.powers[k] = down
        total += up
    return where(is_feasible, total, np.inf)


@kernel
def _newton_step(channel: Array, targets: Array, beams: Beams) -> Any:
    """Steer by the present ridge, then allocate. The total power: inf if none will do, NaN if singular."""
    is_regular = steer(channel, beams)
    users = len(targets)
    return where(is_regular, _allocate(targets, 3, beams) if users == 3 else _allocate(targets, users, beams), np.nan)


@kernel
def _find_start(channel: Array, targets: Array, cap: Any, looking: Any, beams: Beams) -> Any:
    """Look for workable directions where zero forcing has none, by balancing SINRs at a growing budget.

    If at the cap every user still needs more uplink power than it has, λ is dual feasible, which
    proves that the optimum exceeds the cap.
    """
    users = len(targets)
    uplink = beams.spare[-1]
    for k in range(users):
        uplink[k] = targets[k] / beams.gram[k, k].real
        cap = min(cap, _HIGHEST_SNR * users / beams.gram[k, k].real)
    budget = total_of(uplink)
    for _ in range(1000):
        budget = min(2 * budget, cap)
        factor = budget / total_of(uplink)
        for k in range(users):
            uplink[k] *= factor
            beams.ridge[k] = where(looking, 1 / uplink[k], beams.ridge[k])
        total = _newton_step(channel, targets, beams)
        all_short = budget == cap
        for k in range(users):
            disturbance = beams.norms[k]
            for j in range(users):
                if j != k:
                    disturbance += beams.coupling[k, j] / beams.ridge[j]
            needed = targets[k] * disturbance / beams.coupling[k, k]
            all_short &= needed >= uplink[k]
            uplink[k] = math.sqrt(uplink[k] * needed)  # the plain update oscillates
        looking &= (total == np.inf) & negated(all_short)
        if not any_of(looking):
            break
    return total


@inlined
def can_separate(targets: Array, columns: int) -> Any:
    """Return whether Σ Γ/(1 + Γ) < M, without which no channel has a beamformer."""
    load = 0.0
    for k in range(len(targets)):
        load += targets[k] / (1 + targets[k])
    return load < columns


@kernel
def least_power(channel: Array, targets: Array, cap: Any, beams: Beams) -> Any:
    """Return the least Σ‖w_k‖² for channel (K, M) and targets (K,), or inf if it exceeds `cap` or does not exist."""
    users, columns = channel.shape
    fill_gram(channel, (users, columns), -1, beams.gram)
    is_hopeful = can_separate(targets, columns)
    for k in range(users):
        is_hopeful &= beams.gram[k, k].real > 0
        beams.ridge[k] = 0.0
    total = _newton_step(channel, targets, beams) if users <= columns else np.inf  # zero forcing
    is_lost = is_hopeful & negated(total < np.inf)
    if any_of(is_lost):
        total = _find_start(channel, targets, cap, is_lost, beams)
    falling = is_hopeful & (total < np.inf)
    for _ in range(NEWTON_STEPS):
        if not any_of(falling):
            break
        for k in range(users):
            beams.ridge[k] = where(falling, 1 / beams.uplink[k], beams.ridge[k])
        previous = total
        total = _newton_step(channel, targets, beams)
        falling &= previous - total > TOLERANCE * previous
    return where(is_hopeful & (total <= cap), total, np.inf)


@inlined
def received(users: int, beams: Beams, k: int) -> tuple[Any, Any]:
    """Return user k's signal, and its interference plus noise, from the solved beams."""
    disturbance = 1.0
    for j in range(users):
        if j != k:
            disturbance += beams.powers[j] * beams.coupling[j, k]
    return beams.powers[k] * beams.coupling[k, k], disturbance


@inlined
def sinr_of(beams: Beams, k: int) -> Any:
    signal, disturbance = received(len(beams.powers), beams, k)
    return where(signal > 0, signal / disturbance, 0.0)


@inlined
def total_rate(sinr: Array) -> Any:
    """Return σ log₂(1 + SINR_k). Logarithms are slow, so one serves up to eight users."""
    total = 0.0
    excess = 0.0
    for k in range(len(sinr)):
        excess += sinr[k] + excess * sinr[k]
        if k % 8 == 7 or k == len(sinr) - 1:
            total += where(excess < 1e-5, excess - excess * excess / 2, math.log(1 + excess))
            excess = 0.0
    return total * (1 / math.log(2))


@kernel
def fill_gradient(channel: Array, beams: Beams, gradient: Array) -> None:
    """Fill `gradient` (K, M) with ∂P/∂Re H + j ∂P/∂Im H of the least power P, from the solved dual variables."""
    users, columns = gradient.shape
    gradient.fill(0.0)
    for j in range(users):
        for m in range(columns):
            sent = scaled(conjugate(direction(channel, beams, j, m)), -2 * beams.powers[j])
            for k in range(users):
                gradient[k, m] += beams.inverse[k, j] * sent
