"""Zero forcing with water-filling, and the set of users on which it gives the largest sum rate."""

import numpy as np

from pass_env.beamforming.duality import Beams, total_rate
from pass_env.compiled import Array, inlined, kernel
from pass_env.physics.linalg import copy_values, invert_shifted, total_of

SHORT_LOOPS = True
EXHAUSTIVE_SETS = 512
OFF = 1e40  # the ridge of a user who is left out
_SINGULAR = 1e14  # times its cost alone, from which a user counts as inseparable from the others
_MEMBERS, _BEST_MEMBERS = range(3, 5)  # rows of `Beams.spare`


@kernel
def water_fill(watts: float, members: Array, beams: Beams) -> float:
    """Return the sum rate of zero forcing with water-filling among the members.

    Sets `powers`; −1 if they cannot be split.
    """
    users = len(members)
    gram = beams.part
    costs = beams.uplink
    size = 0
    for k in range(users):
        if members[k]:
            column = 0
            for j in range(k + 1):
                if members[j]:
                    gram[column, size] = beams.gram[j, k]
                    column = column + 1
            beams.ridge[size] = 0.0
            size = size + 1
    if size > len(beams.beam) or not invert_shifted(gram, beams.ridge, size, beams.inverse):
        return -1.0
    for i in range(size):  # rounding can leave a singular matrix a last pivot that passes
        if beams.inverse[i, i].real * gram[i, i].real > _SINGULAR:
            return -1.0
    row = 0
    for k in range(users):
        costs[k] = beams.inverse[row, row].real if members[k] else np.inf  # watts for each unit of SINR
        row += members[k] > 0
    level = np.inf
    served = size + 1
    while True:  # the water level falls as users drop out
        total = watts
        count = 0
        for k in range(users):
            if costs[k] < level:
                total = total + costs[k]
                count = count + 1
        if not 0 < count < served:
            break
        level = total / count
        served = count
    for k in range(users):
        beams.powers[k] = level / costs[k] - 1 if costs[k] < level else 0.0
    return total_rate(beams.powers)


@inlined
def _count_sets(users: int, most: int) -> float:
    total = 0.0
    sets = 1.0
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
            members[first] = 0
            first = first + 1
        if first == len(members):
            return False
        members[first] = 1
        if total_of(members) <= most:
            return True


@inlined
def _keep_if_better(watts: float, highest: float, beams: Beams) -> float:
    rate = water_fill(watts, beams.spare[_MEMBERS], beams)
    if rate > highest:
        copy_values(beams.spare[_MEMBERS], beams.spare[_BEST_MEMBERS])
    return max(rate, highest)


@kernel
def _grow_and_swap(watts: float, most: int, beams: Beams) -> float:
    """Grow a set greedily, then add, drop or swap one user at a time for as long as that helps."""
    members = beams.spare[_MEMBERS]
    best = beams.spare[_BEST_MEMBERS]
    highest = 0.0
    for _ in range(min(len(members), most)):
        pick = -1
        top = 0.0
        for k in range(len(members)):
            if not members[k]:
                members[k] = 1
                rate = water_fill(watts, members, beams)
                if rate > top:
                    pick = k
                    top = rate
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
                    copy_values(best, members)
                    members[j] = 1 - best[j]
                    members[k] = 1 - best[k]
                    highest = _keep_if_better(watts, highest, beams)
    return highest


@kernel
def choose_users(watts: float, beams: Beams) -> bool:
    """Return set the ridge and powers of zero forcing on the best set of users, or among too many sets on a good one.

    It needs `beams.gram`. False if no user can be served.
    """
    users = len(beams.ridge)
    most = len(beams.beam)
    highest = 0.0
    members = beams.spare[_MEMBERS]
    best = beams.spare[_BEST_MEMBERS]
    members.fill(0.0)
    if _count_sets(users, most) > EXHAUSTIVE_SETS:
        highest = _grow_and_swap(watts, most, beams)
    else:
        while _next_set(members, most):
            highest = _keep_if_better(watts, highest, beams)
    if highest == 0:
        return False
    water_fill(watts, best, beams)
    for k in range(users):
        beams.ridge[k] = 0.0 if best[k] else OFF
    return True
