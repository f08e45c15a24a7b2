"""Beamformers for the largest rate under a power budget.

Every optimum steers along Hᴴ(HHᴴ + diag(ridge))⁻¹, as the least-power one does. So a solution is a ridge and a power
for each user: a ridge of 0 forces zeros, and one of `OFF` leaves the user out. All but `force_zeros` and `max_sum`
also take packs.
"""

import math
from typing import Any

import numpy as np

from pass_env.beamforming.duality import Beams, least_power, received, steer, total_rate
from pass_env.beamforming.scheduling import OFF, choose_users, water_fill
from pass_env.compiled import Array, inlined, kernel
from pass_env.compiled.lanes import any_of, negated, where
from pass_env.physics.linalg import copy_values, fill_gram

SHORT_LOOPS = True
WMMSE_ITERATIONS = 200
WMMSE_TOLERANCE = 1e-6
EQUAL = -1.0  # in the place of a user's power, it asks `_spend` for equal ones
_SILENT = 1e-14  # an SINR at which a user is left out
_SCRATCH, BEST_RIDGE, BEST_POWERS = range(3)  # rows of `Beams.spare`


@inlined
def _spend(users: int, watts: Any, beams: Beams) -> None:
    """Scale the powers to the budget."""
    total = 0.0
    powers = beams.powers
    norms = beams.norms
    for k in range(users):
        if any_of(powers[k] == EQUAL):
            powers[k] = where(powers[k] == EQUAL, where(norms[k] > 0, 1 / norms[k], 0.0), powers[k])
        total += powers[k] * norms[k]
    factor = where(total > 0, watts / total, 0.0)
    for k in range(users):
        powers[k] *= factor


@inlined
def regularise(watts: Any, chosen: Any, beams: Beams) -> None:
    """In the chosen lanes, set the ridge and powers of regularised zero forcing, which exists for any channel."""
    users = len(beams.ridge)
    for k in range(users):
        ridge = max(where(watts > 0, users / watts, 1.0), 1e-12 * beams.gram[k, k].real)
        beams.ridge[k] = where(chosen, ridge, beams.ridge[k])
        beams.powers[k] = where(chosen, EQUAL, beams.powers[k])


@kernel
def max_min(channel: Array, watts: Any, beams: Beams) -> None:
    """Solve for the largest common SINR: the one whose least power is the budget, by regula falsi on logarithms."""
    users = len(channel)
    targets = beams.spare[_SCRATCH]
    alone = 0.0
    fill_gram(channel, channel.shape, -1, beams.gram)
    for k in range(users):
        alone += 1 / beams.gram[k, k].real
    low = -np.inf
    low_gap = 0.0
    high = np.inf
    high_gap = np.inf
    side = 0.0
    is_posed = (watts > 0) & (alone < np.inf)  # or else there is no power, or some user hears nothing
    level = where(is_posed, math.log(watts / alone), 0.0)  # the SINR's logarithm if there were no interference
    is_open = is_posed
    for _ in range(200):
        target = math.exp(level)
        for k in range(users):
            targets[k] = target
        gap = math.log(least_power(channel, targets, 4 * watts, beams) / watts)
        is_open &= negated((abs(gap) < 1e-9) | ((gap < 0) & (high - level < 1e-10)))
        if not any_of(is_open):
            break
        is_low = gap < 0  # halving the other end's gap keeps that end from sticking
        low_gap = where(is_low, gap, where(side > 0, low_gap / 2, low_gap))
        high_gap = where(is_low, where(side < 0, high_gap / 2, high_gap), gap)
        low = where(is_low, level, low)
        high = where(is_low, high, level)
        side = where(is_low, -1.0, 1.0)
        between = where(high - low < 1e-10, low, low - low_gap * (high - low) / (high_gap - low_gap))
        # Power grows at least as fast as the SINR, which bounds the steps while an end is unknown.
        following = where(high_gap == np.inf, min(low - low_gap, (low + high) / 2), between)
        level = where(is_open, where(low == -np.inf, level - min(gap, 2.0), following), level)
    if any_of(is_open | negated(is_posed)):
        regularise(watts, is_open | negated(is_posed), beams)
        steer(channel, beams)
    _spend(len(channel), watts, beams)


@kernel
def force_zeros(channel: Array, watts: float, beams: Beams) -> None:
    """Solve zero forcing with water-filling among all users, or among the best set if they cannot be separated."""
    fill_gram(channel, channel.shape, -1, beams.gram)
    beams.spare[_SCRATCH].fill(1.0)
    is_solved = water_fill(watts, beams.spare[_SCRATCH], beams) > 0 and steer(channel, beams)
    if not (is_solved or (choose_users(watts, beams) and steer(channel, beams))):
        regularise(watts, True, beams)  # there is no power, or nobody hears anything
        steer(channel, beams)
    _spend(len(channel), watts, beams)


@inlined
def _weighed(sinr: Array, heard: Array, weights: Array | None) -> Any:
    """Return the sum rate.

    Weights enter the next round through what each user has `heard`, and a weight of 0 silences.
    """
    if weights is None:
        return total_rate(sinr)
    rate = 0.0
    for k in range(len(sinr)):
        rate += weights[k] * math.log2(1 + sinr[k])
        sinr[k] = sinr[k] * (weights[k] > 0)
        heard[k] = heard[k] / weights[k]
    return rate


@inlined
def _power(weighted: Any, k: int, weights: Array | None) -> Any:
    """Return a beam's power with its user's weight taken back out."""
    if weights is None:
        return weighted
    return weighted * weights[k]


@inlined
def _wmmse_round(users: int, watts: Any, is_regular: Any, highest: Any, beams: Beams, weights: Array | None) -> Any:
    """Do one round of WMMSE, and return the rate before it.

    With signal S and total received power T, the receiver has |u|² = S/T² and the weight is ω = T/(T − S).

    The new beam is the direction for ridge_k = Σ_j ω_j|u_j|² / (P·ω_k|u_k|²), at the power 1/|u_k|², all scaled to the
    budget. This form of WMMSE never lowers the sum rate.
    """
    ridge = beams.ridge
    powers = beams.powers
    spare = beams.spare
    sinr = beams.uplink
    heard = beams.norms
    total = 0.0
    _spend(users, watts, beams)
    for k in range(users):
        signal, disturbance = received(users, beams, k)
        sinr[k] = where(signal > 0, signal / disturbance, 0.0)
        heard[k] = signal + disturbance
    rate = where(is_regular, _weighed(sinr[:users], heard, weights), -1.0)
    for k in range(users):
        spare[BEST_RIDGE, k] = where(rate > highest, ridge[k], spare[BEST_RIDGE, k])
        spare[BEST_POWERS, k] = where(rate > highest, powers[k], spare[BEST_POWERS, k])
        total += where(sinr[k] > _SILENT, sinr[k] / heard[k], 0.0)
    total /= watts
    for k in range(users):
        per_weight = heard[k] / sinr[k]
        ridge[k] = where(sinr[k] > _SILENT, total * per_weight, OFF)
        powers[k] = where(sinr[k] > _SILENT, _power(per_weight + heard[k], k, weights), 0.0)
    return rate


@kernel
def wmmse_round(
    channel: Array, watts: Any, earlier: Any, highest: Any, beams: Beams, weights: Array | None
) -> tuple[Any, Any]:
    """Serve by the present ridge and powers, keep them if their rate is the `highest`, and set the next ones.

    Returns that rate, and whether it rose enough over the `earlier` one for another round.
    """
    is_regular = steer(channel, beams)
    users = len(channel)
    if users == 3:
        rate = _wmmse_round(3, watts, is_regular, highest, beams, weights)
    else:
        rate = _wmmse_round(users, watts, is_regular, highest, beams, weights)
    return rate, (rate - earlier > WMMSE_TOLERANCE * rate) & (rate > 0)


@inlined
def begin_run(run: int, watts: float, beams: Beams) -> bool:
    """Set the ridge and powers that WMMSE's run 0 or 1 starts from, given `beams.gram`. False if it has none."""
    if run == 0:
        regularise(watts, True, beams)
        return True
    return watts > 0 and choose_users(watts, beams)


@inlined
def max_sum(channel: Array, watts: float, beams: Beams) -> None:
    """Solve for the sum rate by two WMMSE runs: from regularised zero forcing, and from the best zero forcing."""
    max_weighted_sum(channel, watts, beams, None)


@inlined
def _begin_weighted(run: int, watts: float, beams: Beams, weights: Array | None) -> bool:
    """Set a run's start, and return whether it has one.

    After the usual two runs come those that serve only the run − 1 users who would gain most alone.
    """
    if weights is None:
        return run < 2 and begin_run(run, watts, beams)
    if run < 2:
        return begin_run(run, watts, beams)
    regularise(watts, True, beams)
    for k in range(len(weights)):
        worth = weights[k] * math.log1p(watts * beams.gram[k, k].real)
        ahead = 0
        for j in range(len(weights)):
            other = weights[j] * math.log1p(watts * beams.gram[j, j].real)
            ahead += other > worth or (other == worth and j < k)
        if ahead > run - 2:
            beams.ridge[k] = OFF
            beams.powers[k] = 0.0
    return True


@kernel
def max_weighted_sum(channel: Array, watts: float, beams: Beams, weights: Array | None) -> None:
    """Solve for the weighted sum rate, by the best of several WMMSE runs."""
    fill_gram(channel, channel.shape, -1, beams.gram)
    highest = -np.inf
    for run in range(2 + min(channel.shape[0], channel.shape[1])):
        rate = -1.0
        if not _begin_weighted(run, watts, beams, weights):
            continue
        for _ in range(WMMSE_ITERATIONS):
            rate, is_rising = wmmse_round(channel, watts, rate, highest, beams, weights)
            highest = max(highest, rate)
            if not is_rising:
                break
    copy_values(beams.spare[BEST_RIDGE], beams.ridge)
    copy_values(beams.spare[BEST_POWERS], beams.powers)
    steer(channel, beams)
