"""What each antenna is shown of its likeliest users, and the fixed step that pairs them and drives there.

Pairs are made greedily, by priority. Users within 0.75 heights of each other along x get one antenna, and an antenna
whose five users are all taken stays. Once an antenna can see its user, it leans towards its best remaining choice, as
far as keeps half of the path gain. Of several antennas on a waveguide, the one with the largest queue times path gain
radiates alone.
"""

import math

import numpy as np

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import empty
from pass_env.controls.queues import NEAR, Hall, crowd_at, unit_m
from pass_env.physics.law import distance, spot_on, user_at
from pass_env.physics.path_gains import path_gain
from pass_env.physics.system import HIGH, LOW, System

SHORT_LOOPS = True
SHOWN = 5  # users for each antenna
INDEX, QUEUE, CROWD, TRIP, CLEAR, DRIFT, PACE, LEAD, SIDE = range(9)
FEATURES = 9
_INDEX_REACHES = 3.0
_IDLE = 1e-3  # counted as every queue's least, so that empty ones are ranked by their distance
_LEANS, _KEPT = 8, 0.5  # the places that leaning tries, and the part of the path gain that it must keep
_IN_SIGHT = 0.1  # of the path gain that nothing shades


@inlined
def stop_for(system: System, m: int, user_x: float) -> float:
    """The place on waveguide m that is nearest to a user."""
    return min(max(user_x, system.guides[LOW, m, 0]), system.guides[HIGH, m, 0])


@inlined
def _clearness(system: System, m: int, x: float, users: Array, k: int) -> float:
    """What shadows and losses leave of the path gain."""
    return path_gain(system, m, x, users, k) * distance(spot_on(system, m, x), user_at(system, users, k)) ** 2


@kernel
def _rank(system: System, users: Array, queues: Array, x: float, indices: Array, likeliest: Array) -> None:
    """By the index √queue/(3 reaches + distance). With fewer users than places, the last is repeated.

    The ranked users' `indices` are left negated.
    """
    for k in range(len(users)):
        indices[k] = math.sqrt(queues[k] + _IDLE) / (_INDEX_REACHES + abs(users[k, 0] - x) / unit_m(system))
    for place in range(SHOWN):
        best = likeliest[place - 1] if place else 0
        for k in range(len(users) if place < len(users) else 0):
            best = k if indices[k] > indices[best] else best
        likeliest[place], indices[best] = best, -abs(indices[best])


@inlined
def _describe(system: System, hall: Hall, i: int, m: int, n: int, k: int, index: float, out: Array) -> None:
    users, queues, x, unit = hall.users[i], hall.queues[i], hall.x[i], unit_m(system)
    gap, crowd, rival, stop = (
        users[k, 0] - x[m, n],
        crowd_at(system, users, queues, k),
        system.length_m,
        stop_for(system, m, users[k, 0]),
    )
    for j in range(x.size):
        rival = min(rival, abs(users[k, 0] - x.flat[j])) if j != m * x.shape[1] + n else rival
    side = 1.0 if gap > 1e-3 else -1.0 if gap < -1e-3 else 0.0
    out[INDEX], out[QUEUE], out[CROWD] = math.log(index) / 2, math.log1p(queues[k]) / 2, math.log1p(crowd) / 2
    out[TRIP], out[SIDE], out[LEAD] = math.log1p(abs(gap) / unit), side, math.tanh((rival - abs(gap)) / (3 * unit))
    out[CLEAR] = _clearness(system, m, stop, users, k)
    out[DRIFT], out[PACE] = side * hall.velocity[i, k, 0], abs(hall.velocity[i, k, 0])


@allocating
def describe(first: int, last: int, system: System, hall: Hall, features: Array) -> None:
    """Fill `features` (B, M, N, SHOWN, FEATURES)."""
    indices, likeliest = empty(hall.queues.shape[1], 0.0), empty(SHOWN, 0)
    for i in range(first, last):
        for m, n in np.ndindex(hall.x.shape[1:]):
            _rank(system, hall.users[i], hall.queues[i], hall.x[i, m, n], indices, likeliest)
            for place in range(SHOWN):
                k = likeliest[place]
                _describe(system, hall, i, m, n, k, -indices[k], features[i, m, n, place])


@inlined
def _best_pair(likeliest: Array, priorities: Array, is_free: Array, goals: Array, only: int) -> tuple[int, int]:
    """The antenna without a goal, or `only` that one, and the free user, with the highest priority; or −1."""
    highest, antenna, user = -np.inf, -1, -1
    for place in range(SHOWN):
        for a in range(len(goals)):
            is_asked = a == only or (only < 0 and goals[a] < 0)
            if is_asked and is_free[likeliest[a, place]] and priorities[a, place] > highest:
                highest, antenna, user = priorities[a, place], a, likeliest[a, place]
    return antenna, user


@inlined
def _within_reach(system: System, m: int, x: float, goal: float) -> float:
    return min(max(stop_for(system, m, goal), x - system.reach_m), x + system.reach_m)


@kernel
def _lean(system: System, m: int, users: Array, k: int, x: float, towards: float) -> float:
    """As far on the way to its next user as an antenna can go and still serve user k well."""
    here, there = _within_reach(system, m, x, users[k, 0]), _within_reach(system, m, x, towards)
    least = _KEPT * path_gain(system, m, stop_for(system, m, users[k, 0]), users, k)
    if _clearness(system, m, here, users, k) < _IN_SIGHT:
        return here
    for step in range(_LEANS if there != here else 0):
        place = there + (here - there) * step / _LEANS
        if path_gain(system, m, place, users, k) >= least:
            return place
    return here


@allocating
def drive(first: int, last: int, system: System, hall: Hall, priorities: Array, wishes: Array, worths: Array) -> None:
    """From `priorities` (B, M·N, SHOWN) to each antenna's place, and its user's queue times their path gain there."""
    count, (_, antennas) = hall.queues.shape[1], hall.x.shape[1:]
    indices, likeliest = empty(count, 0.0), empty(priorities.shape[1:], 0)
    is_free, goals = empty(count, 0), empty(priorities.shape[1], 0)
    for i in range(first, last):
        users, x = hall.users[i], hall.x[i].flat
        for a in range(len(goals)):
            _rank(system, users, hall.queues[i], x[a], indices, likeliest[a])
        is_free.fill(1)
        goals.fill(-1)
        for _ in range(len(goals)):
            a, k = _best_pair(likeliest, priorities[i], is_free, goals, -1)
            if a >= 0:
                goals[a] = k
                for j in range(count):
                    is_free[j] *= abs(users[j, 0] - users[k, 0]) >= NEAR * system.height_m
        for a in range(len(goals)):
            m, k, following = a // antennas, goals[a], _best_pair(likeliest, priorities[i], is_free, goals, a)[1]
            wishes[i, a], worths[i, a] = x[a], 0.0
            if k >= 0:
                wishes[i, a] = _lean(system, m, users, k, x[a], users[k if following < 0 else following, 0])
                worths[i, a] = (hall.queues[i, k] + _IDLE) * path_gain(system, m, wishes[i, a], users, k)
