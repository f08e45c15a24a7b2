"""Work out the features that change from frame to frame. `features.py` says what each one is."""

import math
from collections import namedtuple
from typing import Any, NamedTuple

from pass_env.compiled import LANES, Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import empty
from pass_env.compiled.lanes import load_pack, store_pack, where
from pass_env.controls.graph.features import PAIRS, USERS
from pass_env.physics.numerics import saturate
from pass_env.physics.path_gains import assign, path_gain
from pass_env.physics.system import GUIDE_Y, HIGH, LOW, STRIDE, System

SHORT_LOOPS = True
_SIGHTS = 8
_LATER_FRAMES = 2.0
_HORIZON = 6.0  # in hops or heights, whichever is longer; further pairs count for less and less
_SAME_X = 0.75  # of the height
_COMPANY_M = 0.25
# Each feature's column by its name, in a form that kernels can read.
_USER: Any = namedtuple("_USER", list(USERS))(*range(len(USERS)))  # type: ignore[misc]
_PAIR: Any = namedtuple("_PAIR", list(PAIRS))(*range(len(PAIRS)))  # type: ignore[misc]


class GraphInputs(NamedTuple):
    """What the features are computed from, for B frames."""

    users: Array  # (B, K, 2), midway through the transmission
    velocity: Array  # (B, K, 2), in units of the fastest
    loads: Array  # (B, K)
    x: Array  # (B, M, N)


class Lengths(NamedTuple):
    """The lengths in which a scenario's features are measured."""

    hop_m: float
    frame_m: float  # how far a user at a velocity of 1 gets in a frame
    region_x_m: float  # the middle of the users' region


class Standings(NamedTuple):
    """Work space: how the waveguides compare for each user."""

    strongest: Array  # (K, M), the largest path gain, in units of that right below an antenna
    beside: Array  # (K, M), the same from beside the user
    assigned: Array  # (max(K, M),), each waveguide's user
    matched: Array


@inlined
def _signed_log(value: float) -> float:
    return math.copysign(math.log(1 + abs(value) / 2), value)


@kernel
def _describe_users(system: System, users: Array, velocity: Array, loads: Array, out: Array) -> None:
    """Fill in the users' features that change from frame to frame."""
    for k in range(len(users)):
        crowd = 0.0
        for j in range(len(users)):
            if j != k and abs(users[j, 0] - users[k, 0]) < _SAME_X * system.height_m:
                crowd += loads[j]
        y = 2 * users[k, 1] / system.width_m
        out[k, _USER.x] = 2 * users[k, 0] / system.length_m - 1
        out[k, _USER.y] = y
        out[k, _USER.velocity_x] = velocity[k, 0]
        out[k, _USER.velocity_y] = velocity[k, 1]
        out[k, _USER.off_centre] = abs(y)
        out[k, _USER.outward] = velocity[k, 1] if y > 0 else -velocity[k, 1]
        out[k, _USER.load] = _signed_log(loads[k])
        out[k, _USER.small_load] = min(max(loads[k] / 7, -1.0), 1.0)
        out[k, _USER.crowd] = _signed_log(crowd)


@kernel
def fill_sight_amplitudes(
    system: System, m: int, x: float, step: float, beside: float, users: Array, k: int, lanes: Any, out: Array
) -> None:
    """Fill `out` with user k's amplitudes from five places around x, `step` apart, and three around the user."""
    for first in range(0, _SIGHTS, LANES):
        sight = first + lanes
        place = where(sight < 5, x + (sight - 2) * step, users[k, 0] + (sight - 6) * beside)
        place = min(max(place, system.guides[LOW, m, 0]), system.guides[HIGH, m, 0])
        store_pack(out, first, math.sqrt(path_gain(system, m, place, users, k)) * system.height_m)


@allocating
def lane_numbers() -> Any:
    """Return a pack with 0, 1, 2 and so on."""
    numbers = empty(LANES, 0.0)
    for lane in range(LANES):
        numbers[lane] = lane
    return load_pack(numbers, 0)


@inlined
def _describe_geometry(system: System, hop_m: float, m: int, gap: float, user_y: float, out: Array) -> None:
    """Fill in a pair's distances and log amplitudes. `gap` runs along x from the antenna to the user."""
    height = system.height_m
    hops = abs(gap) / hop_m
    stride = system.guides[STRIDE, m, 0]
    out[_PAIR.goal] = min(max(gap / stride, -1.0), 1.0) if stride > 0 else 0.0
    out[_PAIR.nearness] = 0.5 / (1 + (gap / (_HORIZON * max(hop_m, height))) ** 2)
    out[_PAIR.log_here] = math.log(out[_PAIR.here] + 1e-3) / 1.5 + 1
    out[_PAIR.log_beside] = math.log(out[_PAIR.beside_user] + 1e-3) / 1.5 + 1
    out[_PAIR.first_hop] = min(hops, 1.0)
    out[_PAIR.hops] = min(hops, 3.0) - 1.5
    out[_PAIR.far_hops] = 4 * saturate(hops, _HORIZON) - 2
    out[_PAIR.gap] = 2 * saturate(abs(gap), height) - 1
    out[_PAIR.far_gap] = 4 * saturate(abs(gap), 4 * height) - 2
    out[_PAIR.across] = 2 * saturate(abs(user_y - system.guides[GUIDE_Y, m, 0]), 2 * height)


@inlined
def _describe_ranking(
    unit_m: float, user_x: float, x: Array, k: int, m: int, n: int, ranking: Standings, out: Array
) -> None:
    """Fill in how antenna (m, n) compares with the others for user k."""
    rival = 24 * unit_m
    neighbour = 24 * unit_m
    best = 1e-12
    served = 0.0
    for j in range(x.shape[0]):
        best = max(best, ranking.strongest[k, j])
        served += ranking.strongest[k, j] if ranking.assigned[j] == k else 0.0
        for i in range(x.shape[1]):
            if j != m:
                rival = min(rival, abs(user_x - x[j, i]))
            elif i != n:
                neighbour = min(neighbour, abs(user_x - x[j, i]))
    gap = abs(user_x - x[m, n])
    gain = out[_PAIR.here] * out[_PAIR.here]
    out[_PAIR.lead] = saturate(min(rival, neighbour) - gap, 2 * unit_m)
    out[_PAIR.waveguide_lead] = saturate(neighbour - gap, 2 * unit_m)
    out[_PAIR.of_waveguide] = gain / max(ranking.strongest[k, m], 1e-12)
    out[_PAIR.of_all] = gain / best
    out[_PAIR.assigned] = 1.0 if ranking.assigned[m] == k else 0.0
    out[_PAIR.serving] = out[_PAIR.assigned] * out[_PAIR.of_waveguide]
    out[_PAIR.matched] = 1.0 if ranking.matched[m] == k else 0.0
    out[_PAIR.log_served] = math.log(served + 1e-3) / 2 + 1


@inlined
def _describe_motion(
    system: System, frame_m: float, m: int, x: float, user: Array, velocity: Array, out: Array
) -> None:
    """Fill in how a pair's user moves, and how much room it and the antenna have."""
    side = out[_PAIR.side]
    height = system.height_m
    half = system.length_m / 2
    out[_PAIR.leaving] = side * velocity[0]
    out[_PAIR.drifting] = velocity[1] if user[1] > system.guides[GUIDE_Y, m, 0] else -velocity[1]
    out[_PAIR.stride] = 3 * saturate(side * velocity[0] * frame_m, height)
    out[_PAIR.room_ahead] = 2 * saturate(half - side * (user[0] - half), 5 * height) - 1
    out[_PAIR.room_behind] = 2 * saturate(half + side * (x - half), 5 * height) - 1
    to_side_m = system.width_m / 2 - (user[1] if velocity[1] > 0 else -user[1])
    out[_PAIR.course] = saturate(to_side_m * abs(velocity[0]), height * (10 * abs(velocity[1]) + 1e-3))


@inlined
def _describe_surroundings(
    system: System, region_x_m: float, users: Array, k: int, x: Array, n: int, out: Array
) -> None:
    """Fill in where a pair stands among the other users, and among the antennas `x` of its waveguide."""
    side = out[_PAIR.side]
    rank = 0.0
    middle = 0.0
    for j in range(len(users)):
        rank += 1.0 if users[j, 0] < users[k, 0] else 0.5 if users[j, 0] == users[k, 0] else 0.0
        middle += users[j, 0]
    out[_PAIR.rank] = 2 * side * (rank / len(users) - (n + 0.5) / len(x))
    out[_PAIR.to_users] = 2 * saturate(side * (middle / len(users) - users[k, 0]), 3 * system.height_m)
    out[_PAIR.to_region] = 4 * side * (region_x_m - x[n]) / system.length_m
    has_company = (n > 0 and x[n] - x[n - 1] < _COMPANY_M) or (n + 1 < len(x) and x[n + 1] - x[n] < _COMPANY_M)
    out[_PAIR.company] = 1.0 if has_company else 0.0


@allocating
def fill_pair_features(
    first: int, last: int, system: System, lengths: Lengths, sight: GraphInputs, by_user: Array, pairs: Array
) -> None:
    """Fill `pairs` (B, M, N, K, ·), and the first columns of `by_user` (B, K, ·). Both may be padded."""
    count = sight.users.shape[1]
    waveguides, antennas = sight.x.shape[1:]
    hop_m = lengths.hop_m
    later = empty((count, 2), 0.0)
    lanes = lane_numbers()
    gains = empty((2, count, waveguides), 0.0)
    users_of = empty((2, max(count, waveguides)), 0)
    ranking = Standings(gains[0], gains[1], users_of[0], users_of[1])
    for i in range(first, last):
        users = sight.users[i]
        velocity = sight.velocity[i]
        x = sight.x[i]
        half = system.width_m / 2
        _describe_users(system, users, velocity, sight.loads[i], by_user[i])
        for k in range(count):
            walk_m = _LATER_FRAMES * lengths.frame_m
            later[k, 0] = min(max(users[k, 0] + walk_m * velocity[k, 0], 0.0), system.length_m)
            later[k, 1] = min(max(users[k, 1] + walk_m * velocity[k, 1], -half), half)
            for m in range(waveguides):
                ranking.strongest[k, m] = 0.0
                for n in range(antennas):
                    out = pairs[i, m, n, k]
                    gap = users[k, 0] - x[m, n]
                    out[_PAIR.side] = 1.0 if gap > -1e-3 else -1.0
                    step = out[_PAIR.side] * hop_m
                    fill_sight_amplitudes(
                        system, m, x[m, n], step / 2, step / 2, users, k, lanes, out[_PAIR.hop_back :]
                    )
                    fill_sight_amplitudes(
                        system, m, x[m, n], step, step / 2, later, k, lanes, out[_PAIR.later_hop_back :]
                    )
                    ranking.strongest[k, m] = max(ranking.strongest[k, m], out[_PAIR.here] * out[_PAIR.here])
                    ranking.beside[k, m] = out[_PAIR.beside_user] * out[_PAIR.beside_user]
                    _describe_geometry(system, hop_m, m, gap, users[k, 1], out)
                    _describe_motion(system, lengths.frame_m, m, x[m, n], users[k], velocity[k], out)
                    _describe_surroundings(system, lengths.region_x_m, users, k, x[m], n, out)
        assign(ranking.strongest, ranking.assigned)
        assign(ranking.beside, ranking.matched)
        for m in range(waveguides):
            for n in range(antennas):
                for k in range(count):
                    out = pairs[i, m, n, k]
                    _describe_ranking(max(hop_m, system.height_m), users[k, 0], x, k, m, n, ranking, out)
