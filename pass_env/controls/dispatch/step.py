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
_LEANS = 8  # the places that leaning tries
_KEPT = 0.5  # the part of the path gain that it must keep
_IN_SIGHT = 0.1  # of the path gain that nothing shades


@inlined
def stop_for(system: System, m: int, user_x: float) -> float:
    """Return the place on waveguide m that is nearest to a user."""
    return min(max(user_x, system.guides[LOW, m, 0]), system.guides[HIGH, m, 0])


@inlined
def _clearness(system: System, m: int, x: float, users: Array, k: int) -> float:
    """Return what shadows and losses leave of the path gain."""
    return path_gain(system, m, x, users, k) * distance(spot_on(system, m, x), user_at(system, users, k)) ** 2


@kernel
def _rank(system: System, users: Array, queues: Array, x: float, indices: Array, likeliest: Array) -> None:
    """Fill `likeliest` with the users of the highest index √queue/(3 reaches + distance).

    Where there are too few users, the last is repeated. The ranked users' `indices` are left negated.
    """
    for k in range(len(users)):
        indices[k] = math.sqrt(queues[k] + _IDLE) / (_INDEX_REACHES + abs(users[k, 0] - x) / unit_m(system))
    for place in range(SHOWN):
        best = likeliest[place - 1] if place else 0
        if place < len(users):
            for k in range(len(users)):
                best = k if indices[k] > indices[best] else best
        likeliest[place] = best
        indices[best] = -abs(indices[best])


@inlined
def _describe(system: System, hall: Hall, i: int, m: int, n: int, k: int, index: float, out: Array) -> None:
    """Fill `out` with the nine features of antenna (m, n) and user k in frame i."""
    users = hall.users[i]
    queues = hall.queues[i]
    x = hall.x[i]
    unit = unit_m(system)
    gap = users[k, 0] - x[m, n]
    crowd = crowd_at(system, users, queues, k)
    rival = system.length_m
    stop = stop_for(system, m, users[k, 0])
    for j in range(x.size):
        rival = min(rival, abs(users[k, 0] - x.flat[j])) if j != m * x.shape[1] + n else rival
    side = 1.0 if gap > 1e-3 else -1.0 if gap < -1e-3 else 0.0
    out[INDEX] = math.log(index) / 2
    out[QUEUE] = math.log1p(queues[k]) / 2
    out[CROWD] = math.log1p(crowd) / 2
    out[TRIP] = math.log1p(abs(gap) / unit)
    out[SIDE] = side
    out[LEAD] = math.tanh((rival - abs(gap)) / (3 * unit))
    out[CLEAR] = _clearness(system, m, stop, users, k)
    out[DRIFT] = side * hall.velocity[i, k, 0]
    out[PACE] = abs(hall.velocity[i, k, 0])


@allocating
def describe(first: int, last: int, system: System, hall: Hall, features: Array) -> None:
    """Fill `features` (B, M, N, SHOWN, FEATURES)."""
    indices = empty(hall.queues.shape[1], 0.0)
    likeliest = empty(SHOWN, 0)
    for i in range(first, last):
        for m, n in np.ndindex(hall.x.shape[1:]):
            _rank(system, hall.users[i], hall.queues[i], hall.x[i, m, n], indices, likeliest)
            for place in range(SHOWN):
                k = likeliest[place]
                _describe(system, hall, i, m, n, k, -indices[k], features[i, m, n, place])


@inlined
def _best_pair(likeliest: Array, priorities: Array, is_free: Array, goals: Array, only: int) -> tuple[int, int]:
    """Return the antenna without a goal, or `only` that one, and the free user with the highest priority; or −1."""
    highest = -np.inf
    antenna = -1
    user = -1
    for place in range(SHOWN):
        for a in range(len(goals)):
            is_asked = a == only or (only < 0 and goals[a] < 0)
            if is_asked and is_free[likeliest[a, place]] and priorities[a, place] > highest:
                highest = priorities[a, place]
                antenna = a
                user = likeliest[a, place]
    return antenna, user


@inlined
def _within_reach(system: System, m: int, x: float, goal: float) -> float:
    return min(max(stop_for(system, m, goal), x - system.reach_m), x + system.reach_m)


@kernel
def _lean(system: System, m: int, users: Array, k: int, x: float, towards: float) -> float:
    """Return the place furthest on the way to its next user from which an antenna still serves user k well."""
    here = _within_reach(system, m, x, users[k, 0])
    there = _within_reach(system, m, x, towards)
    least = _KEPT * path_gain(system, m, stop_for(system, m, users[k, 0]), users, k)
    if there == here or _clearness(system, m, here, users, k) < _IN_SIGHT:
        return here
    for step in range(_LEANS):
        place = there + (here - there) * step / _LEANS
        if path_gain(system, m, place, users, k) >= least:
            return place
    return here


@allocating
def drive(first: int, last: int, system: System, hall: Hall, priorities: Array, wishes: Array, worths: Array) -> None:
    """Pair antennas with users by `priorities` (B, M·N, SHOWN), and drive there.

    It fills `wishes` with each antenna's place, and `worths` with its user's queue times their path gain there.
    """
    count = hall.queues.shape[1]
    _, antennas = hall.x.shape[1:]
    indices = empty(count, 0.0)
    likeliest = empty(priorities.shape[1:], 0)
    is_free = empty(count, 0)
    goals = empty(priorities.shape[1], 0)
    for i in range(first, last):
        users = hall.users[i]
        x = hall.x[i].flat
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
            m = a // antennas
            k = goals[a]
            following = _best_pair(likeliest, priorities[i], is_free, goals, a)[1]
            wishes[i, a] = x[a]
            worths[i, a] = 0.0
            if k >= 0:
                wishes[i, a] = _lean(system, m, users, k, x[a], users[k if following < 0 else following, 0])
                worths[i, a] = (hall.queues[i, k] + _IDLE) * path_gain(system, m, wishes[i, a], users, k)
