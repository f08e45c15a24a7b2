"""The exact least-power beamformer, by uplink-downlink duality.

    minimise Σ‖w_k‖²  subject to  |H_k w_k|² ≥ Γ_k (Σ_{j≠k} |H_k w_j|² + 1)

Given uplink powers λ, the best directions are the MMSE ones, Hᴴ(HHᴴ + diag(1/λ))⁻¹. Given directions,
the powers solve a K×K linear system. Alternating the two is Newton's method on a concave map, so from
any directions that can meet the targets it descends to the optimum.
"""

import math
from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.physics.linalg import abs2, fill_gram, invert_shifted, invert_z_matrix, total_of

TOLERANCE = 1e-6  # on the last decrease; the remaining error is about its square
NEWTON_STEPS = 200
_HIGHEST_SNR = 1e13  # past this, float64 cannot tell a nearly singular channel from a singular one


class Beams(NamedTuple):
    """Work space of `least_power`, and its solution: w_k = √powers[k] · directions[k]."""

    gram: Array  # (K, K), HHᴴ
    ridge: Array  # (K,), 1/λ
    inverse: Array  # (K, K), (gram + diag(ridge))⁻¹
    directions: Array  # (K, M)
    norms: Array  # (K,), ‖direction‖²
    coupling: Array  # (K, K), gain of beam k at user j
    balance: Array  # (K, K)
    uplink: Array  # (K,), λ
    powers: Array  # (K,)
    spare: Array  # (5, K), for `pass_env.beamforming.rates`


@allocating
def new_beams(users: int, columns: int) -> Beams:
    return Beams(
        np.empty((users, users), np.complex128),
        np.empty(users),
        np.empty((users, users), np.complex128),
        np.empty((users, columns), np.complex128),
        np.empty(users),
        np.empty((users, users)),
        np.empty((users, users)),
        np.empty(users),
        np.empty(users),
        np.empty((5, users)),
    )


@inlined
def steer(channel: Array, users: int, columns: int, beams: Beams) -> bool:
    """Set the MMSE directions for the present ridge, and the gains they give."""
    inverse, directions = beams.inverse, beams.directions
    if not invert_shifted(beams.gram, beams.ridge, users, inverse):
        return False
    for k in range(users):
        norm = 0.0
        for m in range(columns):
            total = 0j
            for j in range(users):
                total += channel[j, m].conjugate() * inverse[j, k]
            directions[k, m] = total
            norm += abs2(total)
        beams.norms[k] = norm
        for j in range(users):
            total = 0j
            for m in range(columns):
                total += channel[j, m] * directions[k, m]
            beams.coupling[k, j] = abs2(total)
    return True


@inlined
def _allocate(targets: Array, users: int, beams: Beams) -> float:
    """Set the powers that meet every target along the present directions; their sum, or inf if none do."""
    balance = beams.balance
    for k in range(users):
        for j in range(users):
            balance[k, j] = -beams.coupling[k, j]
        balance[k, k] = beams.coupling[k, k] / targets[k]
    if not invert_z_matrix(balance, users):
        return np.inf
    total = 0.0
    for k in range(users):
        up, down = 0.0, 0.0
        for j in range(users):
            up += balance[k, j] * beams.norms[j]
            down += balance[j, k]
        beams.uplink[k], beams.powers[k] = up, down
        total += up
    return total


@kernel
def _newton_step(channel: Array, targets: Array, beams: Beams) -> float:
    """Steer by the present ridge, then allocate. The total power: inf if none will do, NaN if singular."""
    users, columns = channel.shape
    if users == 3 and columns == 3:  # the paper's size, unrolled
        return _allocate(targets, 3, beams) if steer(channel, 3, 3, beams) else np.nan
    return _allocate(targets, users, beams) if steer(channel, users, columns, beams) else np.nan


@kernel
def _find_start(channel: Array, targets: Array, cap: float, beams: Beams) -> float:
    """Look for workable directions where zero forcing has none, by balancing SINRs at a growing budget.

    If at the cap every user still needs more uplink power than it has, λ is dual feasible, which
    proves that the optimum exceeds the cap.
    """
    users, uplink = len(targets), beams.uplink
    for k in range(users):
        uplink[k] = targets[k] / beams.gram[k, k].real
        cap = min(cap, _HIGHEST_SNR * users / beams.gram[k, k].real)
    budget = total_of(uplink)
    for _ in range(1000):
        budget = min(2 * budget, cap)
        factor = budget / total_of(uplink)
        for k in range(users):
            uplink[k] *= factor
            beams.ridge[k] = 1 / uplink[k]
        total = _newton_step(channel, targets, beams)
        if total != np.inf:
            return total
        all_short = True
        for k in range(users):
            disturbance = beams.norms[k]
            for j in range(users):
                if j != k:
                    disturbance += beams.coupling[k, j] / beams.ridge[j]
            needed = targets[k] * disturbance / beams.coupling[k, k]
            all_short &= needed >= uplink[k]
            uplink[k] = math.sqrt(uplink[k] * needed)  # the plain update oscillates
        if all_short and budget == cap:
            break
    return np.inf


@inlined
def can_separate(targets: Array, columns: int) -> bool:
    """Σ Γ/(1 + Γ) < M, without which no channel has a beamformer."""
    load = 0.0
    for k in range(len(targets)):
        load += targets[k] / (1 + targets[k])
    return load < columns


@kernel
def least_power(channel: Array, targets: Array, cap: float, beams: Beams) -> float:
    """The least Σ‖w_k‖² for channel (K, M) and targets (K,), or inf if it exceeds `cap` or does not exist."""
    users, columns = channel.shape
    if not can_separate(targets, columns):
        return np.inf
    fill_gram(channel, (users, columns), -1, beams.gram)
    for k in range(users):
        if not beams.gram[k, k].real > 0:
            return np.inf
        beams.ridge[k] = 0.0
    total = _newton_step(channel, targets, beams) if users <= columns else np.inf  # zero forcing
    if not total < np.inf:
        total = _find_start(channel, targets, cap, beams)
    for _ in range(NEWTON_STEPS):
        if not total < np.inf:
            return np.inf
        for k in range(users):
            beams.ridge[k] = 1 / beams.uplink[k]
        previous, total = total, _newton_step(channel, targets, beams)
        if previous - total <= TOLERANCE * previous:
            break
    return total if total <= cap else np.inf


@inlined
def received(beams: Beams, k: int) -> tuple[float, float]:
    """User k's signal, and its interference plus noise, from the solved beams."""
    disturbance = 1.0
    for j in range(len(beams.powers)):
        if j != k:
            disturbance += beams.powers[j] * beams.coupling[j, k]
    return beams.powers[k] * beams.coupling[k, k], disturbance


@inlined
def fill_sinr_db(beams: Beams, sinr_db: Array) -> None:
    for k in range(len(sinr_db)):
        signal, disturbance = received(beams, k)
        sinr_db[k] = 10 * math.log10(signal / disturbance) if signal > 0 else -np.inf


@kernel
def fill_gradient(beams: Beams, gradient: Array) -> None:
    """∂P/∂Re H + j ∂P/∂Im H (K, M) of the least power P at the solved channel, from its dual variables."""
    users, columns = gradient.shape
    for k in range(users):
        for m in range(columns):
            total = 0j
            for j in range(users):
                total += beams.inverse[k, j] * beams.directions[j, m].conjugate() * beams.powers[j]
            gradient[k, m] = -2 * total


@inlined
def fill_beamformers(beams: Beams, out: Array) -> None:
    """The solved W (M, K), one column per user."""
    for m, k in np.ndindex(out.shape):
        out[m, k] = beams.directions[k, m] * math.sqrt(beams.powers[k])
