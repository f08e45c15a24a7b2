"""Beamformers for the largest rate under a power budget.

Every optimum steers along Hᴴ(HHᴴ + diag(ridge))⁻¹, as the least-power one does. So a solution is a ridge and a power
for each user: a ridge of 0 forces zeros, and one of `_OFF` leaves the user out.
"""

import math

import numpy as np

from pass_env.beamforming.duality import Beams, least_power, received, steer
from pass_env.compiled import Array, inlined, kernel
from pass_env.physics.linalg import fill_gram, invert_shifted, total_of

EXHAUSTIVE_SETS = 512
WMMSE_ITERATIONS = 200
_OFF = 1e40
_TARGETS, _MEMBERS, _BEST_MEMBERS, _BEST_RIDGE, _BEST_POWERS = range(5)  # rows of `Beams.spare`


@inlined
def rate_of(beams: Beams, fair: bool) -> float:
    """The least or the sum of log₂(1 + SINR_k)."""
    total, least = 0.0, np.inf
    for k in range(len(beams.powers)):
        signal, disturbance = received(beams, k)
        rate = math.log1p(signal / disturbance) / math.log(2)
        total, least = total + rate, min(least, rate)
    return least if fair else total


@kernel
def _spend(watts: float, beams: Beams) -> None:
    """Scale the powers to the budget."""
    total = 0.0
    for k in range(len(beams.powers)):
        total += beams.powers[k] * beams.norms[k]
    for k in range(len(beams.powers)):
        beams.powers[k] *= watts / total if total > 0 else 0.0


@kernel
def _steer(channel: Array, beams: Beams) -> bool:
    return steer(channel, channel.shape[0], channel.shape[1], beams)


@kernel
def regularised(channel: Array, watts: float, beams: Beams) -> None:
    """Regularised zero forcing with equal powers, which exists for any channel."""
    users = len(channel)
    for k in range(users):
        beams.ridge[k] = max(users / watts if watts > 0 else 1.0, 1e-12 * beams.gram[k, k].real)
    _steer(channel, beams)
    for k in range(users):
        beams.powers[k] = 1 / beams.norms[k] if beams.norms[k] > 0 else 0.0
    _spend(watts, beams)


@kernel
def max_min(channel: Array, watts: float, beams: Beams) -> None:
    """The largest common SINR: the one whose least power is the budget, by regula falsi on their logarithms."""
    users, targets, alone = len(channel), beams.spare[_TARGETS], 0.0
    fill_gram(channel, channel.shape, -1, beams.gram)
    for k in range(users):
        alone += 1 / beams.gram[k, k].real
    low, low_gap, high, high_gap, side = -np.inf, 0.0, np.inf, np.inf, 0
    level = math.log(watts / alone) if watts > 0 and alone < np.inf else -np.inf  # with no interference
    for _ in range(200 if level > -np.inf else 0):
        targets.fill(math.exp(level))
        gap = math.log(least_power(channel, targets, 4 * watts, beams) / watts)
        if abs(gap) < 1e-9 or (gap < 0 and high - level < 1e-10):
            _spend(watts, beams)
            return
        if gap < 0:  # halving the other end's gap keeps that end from sticking
            low, low_gap, high_gap, side = level, gap, high_gap / 2 if side < 0 else high_gap, -1
        else:
            high, high_gap, low_gap, side = level, gap, low_gap / 2 if side > 0 else low_gap, 1
        if low == -np.inf:
            level -= min(gap, 2.0)  # power grows at least as fast as the SINR
        elif high_gap == np.inf:
            level = min(low - low_gap, (low + high) / 2)
        else:
            level = low if high - low < 1e-10 else low - low_gap * (high - low) / (high_gap - low_gap)
    regularised(channel, watts, beams)  # there is no power, or some user hears nothing


@kernel
def _zero_forcing(watts: float, members: Array, beams: Beams) -> float:
    """The sum rate of zero forcing with water-filling among the members. Sets `powers`; −1 if they cannot be split."""
    users, gram, costs, size = len(members), beams.directions, beams.uplink, 0  # `directions` lends its room
    for k in range(users):
        size += members[k] > 0
    if size > gram.shape[1]:
        return -1.0
    row = 0
    for k in range(users):
        if members[k]:
            column = 0
            for j in range(users):
                if members[j]:
                    gram[row, column], column = beams.gram[k, j], column + 1
            beams.ridge[row], row = 0.0, row + 1
    if not invert_shifted(gram, beams.ridge, size, beams.inverse):
        return -1.0
    row = 0
    for k in range(users):
        costs[k] = beams.inverse[row, row].real if members[k] else np.inf  # watts for each unit of SINR
        row += members[k] > 0
    level = np.inf
    for _ in range(size):  # the water level falls as users drop out
        total, count = watts, 0
        for k in range(users):
            if costs[k] < level:
                total, count = total + costs[k], count + 1
        level = total / count if count else level
    rate = 0.0
    for k in range(users):
        beams.powers[k] = max(level / costs[k] - 1, 0.0)
        rate += math.log2(1 + beams.powers[k])
    return rate


@inlined
def _count_sets(users: int, most: int) -> float:
    total, sets = 0.0, 1.0
    for size in range(1, min(users, most) + 1):
        sets *= (users - size + 1) / size
        total += sets
    return total


@inlined
def _next_set(members: Array, most: int) -> bool:
    """Count up in binary to the next set of at most so many members. False after the last."""
    first = 0
    while True:
        while first < len(members) and members[first]:
            members[first], first = 0, first + 1
        if first == len(members):
            return False
        members[first] = 1
        if total_of(members) <= most:
            return True


@kernel
def _keep_if_better(watts: float, highest: float, beams: Beams) -> float:
    rate = _zero_forcing(watts, beams.spare[_MEMBERS], beams)
    if rate > highest:
        _copy(beams.spare[_MEMBERS], beams.spare[_BEST_MEMBERS])
    return max(rate, highest)


@kernel
def _grow_and_swap(watts: float, most: int, beams: Beams) -> float:
    """Grow a set greedily, then add, drop or swap one user at a time for as long as that helps."""
    members, best, highest = beams.spare[_MEMBERS], beams.spare[_BEST_MEMBERS], 0.0
    for _ in range(min(len(members), most)):
        pick, top = -1, 0.0
        for k in range(len(members)):
            if not members[k]:
                members[k] = 1
                rate = _zero_forcing(watts, members, beams)
                if rate > top:
                    pick, top = k, rate
                members[k] = 0
        if pick < 0:
            break
        members[pick] = 1
        highest = _keep_if_better(watts, highest, beams)
    earlier = 0.0
    while highest > earlier * (1 + 1e-9):
        earlier = highest
        for k in range(len(members)):
            for j in range(k + 1):
                if j == k or best[j] != best[k]:
                    _copy(best, members)
                    members[j], members[k] = 1 - best[j], 1 - best[k]
                    highest = _keep_if_better(watts, highest, beams)
    return highest


@kernel
def best_zero_forcing(channel: Array, watts: float, beams: Beams) -> bool:
    """Zero forcing on the best set of users, or among too many sets on a good one. False if no user can be served."""
    (users, most), members, best, highest = channel.shape, beams.spare[_MEMBERS], beams.spare[_BEST_MEMBERS], 0.0
    members.fill(0.0)
    if _count_sets(users, most) > EXHAUSTIVE_SETS:
        highest = _grow_and_swap(watts, most, beams)
    else:
        while _next_set(members, most):
            highest = _keep_if_better(watts, highest, beams)
    if highest == 0:
        return False
    _zero_forcing(watts, best, beams)
    for k in range(users):
        beams.ridge[k] = 0.0 if best[k] else _OFF
    return _steer(channel, beams)


@kernel
def force_zeros(channel: Array, watts: float, beams: Beams) -> None:
    """Zero forcing with water-filling among all users, or where they cannot be separated, among the best set."""
    fill_gram(channel, channel.shape, -1, beams.gram)
    beams.spare[_MEMBERS].fill(1.0)
    is_solved = _zero_forcing(watts, beams.spare[_MEMBERS], beams) > 0 and _steer(channel, beams)
    if is_solved or best_zero_forcing(channel, watts, beams):
        _spend(watts, beams)
    else:  # there is no power, or nobody hears anything
        regularised(channel, watts, beams)


@inlined
def _copy(source: Array, target: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@kernel
def wmmse_step(channel: Array, watts: float, beams: Beams) -> bool:
    """One round of WMMSE in its form for a sum-power budget, which never lowers the sum rate.

    With signal S and total received power T, the receiver has |u|² = S/T² and the weight is ω = T/(T − S). The new
    beam is the direction for ridge_k = Σ_j ω_j|u_j|² / (P·ω_k|u_k|²), at the power 1/|u_k|², all scaled to the budget.
    """
    users, weights, powers, total = len(channel), beams.uplink, beams.spare[_TARGETS], 0.0
    for k in range(users):
        signal, disturbance = received(beams, k)
        is_on = signal > 1e-14 * disturbance
        weights[k] = signal / ((signal + disturbance) * disturbance) if is_on else 0.0
        powers[k] = (signal + disturbance) ** 2 / signal if is_on else 0.0
        total += weights[k]
    for k in range(users):
        beams.ridge[k], beams.powers[k] = total / (watts * weights[k]) if weights[k] > 0 else _OFF, powers[k]
    if not _steer(channel, beams):
        return False
    _spend(watts, beams)
    return True


@kernel
def max_sum(channel: Array, watts: float, beams: Beams) -> None:
    """The better of two WMMSE runs: from the best zero forcing, and from regularised zero forcing of all users."""
    fill_gram(channel, channel.shape, -1, beams.gram)
    ridge, powers, highest = beams.spare[_BEST_RIDGE], beams.spare[_BEST_POWERS], -1.0
    for start in range(2):
        if start == 0:
            regularised(channel, watts, beams)
        elif not (watts > 0 and best_zero_forcing(channel, watts, beams)):
            break
        _spend(watts, beams)
        earlier = -1.0
        for _ in range(WMMSE_ITERATIONS):
            rate = rate_of(beams, False)
            if rate > highest:
                highest = rate
                _copy(beams.ridge, ridge)
                _copy(beams.powers, powers)
            if not (rate - earlier > 1e-6 * rate > 0 and wmmse_step(channel, watts, beams)):
                break
            earlier = rate
    _copy(ridge, beams.ridge)
    _copy(powers, beams.powers)
    _steer(channel, beams)
