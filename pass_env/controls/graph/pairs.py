"""Work out the features that change from frame to frame. `features.py` says what each one is."""

import math
from typing import NamedTuple

from pass_env.compiled import LANES, Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import empty
from pass_env.compiled.lanes import get_lane, in_every_lane, set_lane
from pass_env.controls.graph.features import column
from pass_env.physics.path_gains import assign, path_gain
from pass_env.physics.system import GUIDE_Y, HIGH, LOW, STRIDE, System

SHORT_LOOPS = True
_SIGHTS, _LATER_FRAMES = 8, 2.0
_HORIZON = 6.0  # in hops or heights, whichever is longer; further pairs count for less and less
_SAME_X = 0.75  # of the height
_COMPANY_M = 0.25
_NOW, _LATER, _HERE, _BESIDE = (column("pairs", name) for name in ("hop_back", "later_hop_back", "here", "beside_user"))
_GEOMETRY, _RANKING, _MOTION, _SURROUNDINGS = (
    column("pairs", name) for name in ("log_here", "lead", "leaving", "rank")
)


class Sight(NamedTuple):
    """B frames."""

    users: Array  # (B, K, 2), midway through the transmission
    velocity: Array  # (B, K, 2), in units of the fastest
    loads: Array  # (B, K)
    x: Array  # (B, M, N)


class Lengths(NamedTuple):
    hop_m: float
    frame_m: float  # how far a user at a velocity of 1 gets in a frame
    region_x_m: float  # the middle of the users' region


class Ranking(NamedTuple):
    """Work space: how the waveguides compare for each user."""

    strongest: Array  # (K, M), the largest path gain, in units of that right below an antenna
    beside: Array  # (K, M), the same from beside the user
    assigned: Array  # (max(K, M),), each waveguide's user
    matched: Array


@inlined
def _level(length: float, unit: float) -> float:
    """Rises as length/unit, and levels off at ±1."""
    return length / (abs(length) + unit)


@inlined
def _signed_log(value: float) -> float:
    return math.copysign(math.log(1 + abs(value) / 2), value)


@kernel
def _describe_users(system: System, users: Array, velocity: Array, loads: Array, out: Array) -> None:
    for k in range(len(users)):
        crowd = 0.0
        for j in range(len(users)):
            if j != k and abs(users[j, 0] - users[k, 0]) < _SAME_X * system.height_m:
                crowd += loads[j]
        y = 2 * users[k, 1] / system.width_m
        out[k, 0], out[k, 1] = 2 * users[k, 0] / system.length_m - 1, y
        out[k, 2], out[k, 3] = velocity[k, 0], velocity[k, 1]
        out[k, 4], out[k, 5] = abs(y), velocity[k, 1] if y > 0 else -velocity[k, 1]
        out[k, 6], out[k, 7] = _signed_log(loads[k]), min(max(loads[k] / 7, -1.0), 1.0)
        out[k, 8] = _signed_log(crowd)


@kernel
def look(
    system: System, m: int, x: float, step: float, beside: float, users: Array, k: int, packs: Array, out: Array
) -> None:
    """The amplitudes from five places around x, `step` apart, and from three around the user, `beside` apart."""
    for first in range(0, _SIGHTS, LANES):
        for lane in range(LANES):
            sight = first + lane
            place = x + (sight - 2) * step if sight < 5 else users[k, 0] + (sight - 6) * beside
            set_lane(packs, 0, lane, min(max(place, system.guides[LOW, m, 0]), system.guides[HIGH, m, 0]))
        packs[1] = math.sqrt(path_gain(system, m, packs[0], users, k)) * system.height_m
        for lane in range(min(LANES, _SIGHTS - first)):
            out[first + lane] = get_lane(packs, 1, lane)


@inlined
def _describe_geometry(system: System, hop_m: float, m: int, gap: float, user_y: float, out: Array) -> None:
    """`gap` runs along x from the antenna to the user."""
    height, hops, stride = system.height_m, abs(gap) / hop_m, system.guides[STRIDE, m, 0]
    out[1] = min(max(gap / stride, -1.0), 1.0) if stride > 0 else 0.0
    out[2] = 0.5 / (1 + (gap / (_HORIZON * max(hop_m, height))) ** 2)
    own = out[_GEOMETRY:]
    own[0], own[1] = math.log(out[_HERE] + 1e-3) / 1.5 + 1, math.log(out[_BESIDE] + 1e-3) / 1.5 + 1
    own[2], own[3], own[4] = min(hops, 1.0), min(hops, 3.0) - 1.5, 4 * _level(hops, _HORIZON) - 2
    own[5], own[6] = 2 * _level(abs(gap), height) - 1, 4 * _level(abs(gap), 4 * height) - 2
    own[7] = 2 * _level(abs(user_y - system.guides[GUIDE_Y, m, 0]), 2 * height)


@inlined
def _describe_ranking(
    unit_m: float, user_x: float, x: Array, k: int, m: int, n: int, ranking: Ranking, out: Array
) -> None:
    rival, neighbour, best, served = 24 * unit_m, 24 * unit_m, 1e-12, 0.0
    for j in range(x.shape[0]):
        best = max(best, ranking.strongest[k, j])
        served += ranking.strongest[k, j] if ranking.assigned[j] == k else 0.0
        for i in range(x.shape[1]):
            if j != m:
                rival = min(rival, abs(user_x - x[j, i]))
            elif i != n:
                neighbour = min(neighbour, abs(user_x - x[j, i]))
    own, gap, gain = out[_RANKING:], abs(user_x - x[m, n]), out[_HERE] * out[_HERE]
    own[0], own[1] = _level(min(rival, neighbour) - gap, 2 * unit_m), _level(neighbour - gap, 2 * unit_m)
    own[2], own[3] = gain / max(ranking.strongest[k, m], 1e-12), gain / best
    own[4] = 1.0 if ranking.assigned[m] == k else 0.0
    own[5], own[6] = own[4] * own[2], 1.0 if ranking.matched[m] == k else 0.0
    own[7] = math.log(served + 1e-3) / 2 + 1


@inlined
def _describe_motion(
    system: System, frame_m: float, m: int, x: float, user: Array, velocity: Array, out: Array
) -> None:
    own, side, height, half = out[_MOTION:], out[0], system.height_m, system.length_m / 2
    own[0] = side * velocity[0]
    own[1] = velocity[1] if user[1] > system.guides[GUIDE_Y, m, 0] else -velocity[1]
    own[2] = 3 * _level(side * velocity[0] * frame_m, height)
    own[3] = 2 * _level(half - side * (user[0] - half), 5 * height) - 1
    own[4] = 2 * _level(half + side * (x - half), 5 * height) - 1
    to_side_m = system.width_m / 2 - (user[1] if velocity[1] > 0 else -user[1])
    own[5] = _level(to_side_m * abs(velocity[0]), height * (10 * abs(velocity[1]) + 1e-3))


@inlined
def _describe_surroundings(
    system: System, region_x_m: float, users: Array, k: int, x: Array, n: int, out: Array
) -> None:
    """`x` are the antennas of the pair's waveguide."""
    own, side, rank, middle = out[_SURROUNDINGS:], out[0], 0.0, 0.0
    for j in range(len(users)):
        rank += 1.0 if users[j, 0] < users[k, 0] else 0.5 if users[j, 0] == users[k, 0] else 0.0
        middle += users[j, 0]
    own[0] = 2 * side * (rank / len(users) - (n + 0.5) / len(x))
    own[1] = 2 * _level(side * (middle / len(users) - users[k, 0]), 3 * system.height_m)
    own[2] = 4 * side * (region_x_m - x[n]) / system.length_m
    has_company = (n > 0 and x[n] - x[n - 1] < _COMPANY_M) or (n + 1 < len(x) and x[n + 1] - x[n] < _COMPANY_M)
    own[3] = 1.0 if has_company else 0.0


@allocating
def describe(
    first: int, last: int, system: System, lengths: Lengths, sight: Sight, by_user: Array, pairs: Array
) -> None:
    """Fill `pairs` (B, M·N, K, ·), and the first columns of `by_user` (B, K, ·)."""
    count, (waveguides, antennas), hop_m = sight.users.shape[1], sight.x.shape[1:], lengths.hop_m
    later, packs = empty((count, 2), 0.0), empty(2, in_every_lane(0.0))
    gains, users_of = empty((2, count, waveguides), 0.0), empty((2, max(count, waveguides)), 0)
    ranking = Ranking(gains[0], gains[1], users_of[0], users_of[1])
    for i in range(first, last):
        users, velocity, x, half = sight.users[i], sight.velocity[i], sight.x[i], system.width_m / 2
        _describe_users(system, users, velocity, sight.loads[i], by_user[i])
        for k in range(count):
            walk_m = _LATER_FRAMES * lengths.frame_m
            later[k, 0] = min(max(users[k, 0] + walk_m * velocity[k, 0], 0.0), system.length_m)
            later[k, 1] = min(max(users[k, 1] + walk_m * velocity[k, 1], -half), half)
            for m in range(waveguides):
                ranking.strongest[k, m] = 0.0
                for n in range(antennas):
                    out, gap = pairs[i, m * antennas + n, k], users[k, 0] - x[m, n]
                    out[0] = 1.0 if gap > -1e-3 else -1.0
                    step = out[0] * hop_m
                    look(system, m, x[m, n], step / 2, step / 2, users, k, packs, out[_NOW:])
                    look(system, m, x[m, n], step, step / 2, later, k, packs, out[_LATER:])
                    ranking.strongest[k, m] = max(ranking.strongest[k, m], out[_HERE] * out[_HERE])
                    ranking.beside[k, m] = out[_BESIDE] * out[_BESIDE]
                    _describe_geometry(system, hop_m, m, gap, users[k, 1], out)
                    _describe_motion(system, lengths.frame_m, m, x[m, n], users[k], velocity[k], out)
                    _describe_surroundings(system, lengths.region_x_m, users, k, x[m], n, out)
        assign(ranking.strongest, ranking.assigned)
        assign(ranking.beside, ranking.matched)
        for m in range(waveguides):
            for n in range(antennas):
                for k in range(count):
                    out = pairs[i, m * antennas + n, k]
                    _describe_ranking(max(hop_m, system.height_m), users[k, 0], x, k, m, n, ranking, out)
