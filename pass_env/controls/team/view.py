"""Fill in each antenna's strip. `features.py` says what the columns mean."""

import math
from typing import Any, NamedTuple

import numpy as np

from pass_env.compiled import LANES, Array, allocating, inlined, kernel
from pass_env.compiled.lanes import load_pack, store_pack, where
from pass_env.controls.team.features import ARRIVALS, BOUND, SIGHTS, SOON, UNIT_BITS, column
from pass_env.physics.law import mean_power, point_of, spot_on
from pass_env.physics.numerics import saturate
from pass_env.physics.path_gains import assign, path_gain
from pass_env.physics.system import GUIDE_Y, HIGH, LOW, System

_CLAIMED = column("claimed")
_UNSERVED = column("unserved")
_IN_SIGHT = column("in_sight")
_DEMAND = column("demand")
_NEAREST_DEMAND = column("nearest_demand")
_NEAREST_USERS = column("nearest_users")
_ANTENNAS = column("antennas")
_SIBLINGS = column("siblings")
_MATCHED = column("matched")
_USER = column("user_offset_near")
_NEXT_USER = column("next_user_offset")
_WEAKEST = column("weakest_match")
_ROOM = column("room_ahead")
_HORIZON = 10.0  # strides; a user further off shows only at the knots
_NEXT_MATCH_FRAMES = 3.0


class Ruler(NamedTuple):
    """The scenario's measures, and the tables of `features.py`."""

    stride_m: float
    region_m: Array  # x0, x1, y0, y1, which users do not leave
    snr: Array  # (K,), for a path gain of 1 and an even share of the power
    places: Array
    frames_ahead: Array
    knots: Array


class TeamFrames(NamedTuple):
    """B frames, or without the first axis one, as the team's kernels read them."""

    users: Array  # (B, K, 2)
    walks: Array  # (B, K, 2), in metres a frame
    x: Array  # (B, M, N)
    facing: Array  # (B, M, N), ±1
    demands: Array  # (B, K), the queues in `UNIT_BITS`, or 1
    most_bits: Array  # (B, K), beyond which a rate is of no use


class Survey(NamedTuple):
    """Work space: what all antennas of a frame share."""

    gains: Array  # (K, M, N), the path gains now
    totals: Array  # (K, M), of each waveguide
    matched: Array  # (max(K, M),), each waveguide's user as `assign` gives it
    matched_next: Array  # the same a few frames on
    affinities: Array  # (K, M)
    sights: Array  # (SIGHTS,), one user's path gains
    qualities: Array  # (SIGHTS,)


@inlined
def _quality(system: System, gain: Any) -> Any:
    """Return a link's quality: 1 right below the antenna, and 0 from 40 dB below that. It is roughly logarithmic."""
    return max(math.sqrt(math.sqrt(gain * (system.height_m * system.height_m))) - 0.1, 0.0) * (1 / 0.9)


@inlined
def _spread(knots: Array, offset: float, weight: float, row: Array, first: int) -> None:
    """Share `weight` between the two knots around `offset`, in the profile that begins at `first`."""
    offset = min(max(offset, knots[0]), knots[-1])
    i = 0
    while knots[i + 1] < offset:
        i += 1
    part = (offset - knots[i]) / (knots[i + 1] - knots[i])
    row[first + i] += weight * (1 - part)
    row[first + i + 1] += weight * part


@kernel
def _match(system: System, ruler: Ruler, frame: TeamFrames, ahead: float, survey: Survey, matched: Array) -> None:
    """Give each waveguide a user with much demand, who stays near one of its antennas from `ahead` frames on."""
    for k in range(len(frame.users)):
        urgency = (frame.demands[k] + 0.05) ** 0.8
        for m in range(len(frame.x)):
            trips = 1.0
            for wait in (0.0, 2.0, 5.0):
                user_x = frame.users[k, 0] + (ahead + wait) * frame.walks[k, 0]
                gap_m = abs(user_x - frame.x[m, 0])
                for n in range(1, frame.x.shape[1]):
                    gap_m = min(gap_m, abs(user_x - frame.x[m, n]))
                trips *= 1.5 + gap_m / ruler.stride_m
            across = abs(frame.users[k, 1] - system.guides[GUIDE_Y, m, 0]) / ruler.stride_m
            in_sight = 1.0 if ahead else 1 + 0.5 * _quality(system, survey.totals[k, m])
            survey.affinities[k, m] = urgency * in_sight / (math.sqrt(trips) * (1 + 0.2 * across))
    assign(survey.affinities, matched)


@kernel
def _look(system: System, ruler: Ruler, frame: TeamFrames, m: int, n: int, k: int, survey: Survey) -> None:
    """Fill in the path gain and the quality from each of antenna (m, n)'s sights to user k."""
    x0, x1, y0, y1 = ruler.region_m[0], ruler.region_m[1], ruler.region_m[2], ruler.region_m[3]
    for first in range(0, SIGHTS, LANES):
        ahead = load_pack(ruler.frames_ahead, first)
        place = frame.x[m, n] + frame.facing[m, n] * ruler.stride_m * load_pack(ruler.places, first)
        user_x = min(max(frame.users[k, 0] + ahead * frame.walks[k, 0], x0), x1)
        user_y = min(max(frame.users[k, 1] + ahead * frame.walks[k, 1], y0), y1)
        gain = mean_power(system, spot_on(system, m, place), point_of(system, k, user_x, user_y))
        gain = where((place >= system.guides[LOW, m, 0]) & (place <= system.guides[HIGH, m, 0]), gain, 0.0)
        store_pack(survey.sights, first, gain)
        store_pack(survey.qualities, first, _quality(system, gain))


@kernel
def _add_antennas(ruler: Ruler, frame: TeamFrames, m: int, n: int, row: Array) -> None:
    for other_m in range(len(frame.x)):
        for other_n in range(frame.x.shape[1]):
            if other_m != m or other_n != n:
                offset = frame.facing[m, n] * (frame.x[other_m, other_n] - frame.x[m, n]) / ruler.stride_m
                _spread(ruler.knots, offset, 0.5, row, _SIBLINGS if other_m == m else _ANTENNAS)


@kernel
def _add_user(
    system: System, ruler: Ruler, frame: TeamFrames, m: int, n: int, k: int, survey: Survey, row: Array
) -> None:
    """Add user k to the profiles of antenna (m, n) that sum over the users."""
    offset = frame.facing[m, n] * (frame.users[k, 0] - frame.x[m, n]) / ruler.stride_m
    rival_trip = 99.0
    others_gain = 0.0
    for other_m in range(len(frame.x)):
        for other_n in range(frame.x.shape[1]):
            if other_m != m or other_n != n:
                rival_trip = min(rival_trip, abs(frame.users[k, 0] - frame.x[other_m, other_n]) / ruler.stride_m)
                others_gain += survey.gains[k, other_m, other_n]
    demand = frame.demands[k]
    nearest = 0.5 + 0.5 * saturate(rival_trip - abs(offset), 1.0)
    _spread(ruler.knots, offset, demand, row, _DEMAND)
    _spread(ruler.knots, offset, demand * nearest, row, _NEAREST_DEMAND)
    _spread(ruler.knots, offset, 0.4 * nearest, row, _NEAREST_USERS)
    if abs(offset) > _HORIZON:
        return

    _look(system, ruler, frame, m, n, k, survey)
    unserved = max(1 - _quality(system, others_gain), 0.0)
    for s in range(ARRIVALS):
        quality = survey.qualities[s]
        row[_UNSERVED + s] = max(row[_UNSERVED + s], min(demand, 1.5 * quality) * quality * unserved)
    for s in range(SIGHTS):
        lag = 1 + 0.5 * max(abs(ruler.places[s]) - rival_trip, 0.0)
        survey.qualities[s] /= lag * lag
        row[_CLAIMED + s] += demand * survey.qualities[s]
    for s in range(SOON):
        row[_IN_SIGHT + s] += 0.5 * survey.qualities[ARRIVALS + s]


@kernel
def _add_match(system: System, ruler: Ruler, frame: TeamFrames, m: int, n: int, survey: Survey, row: Array) -> None:
    """Describe the user of antenna (m, n)'s waveguide, and what the antenna could add to its rate."""
    k = survey.matched[m]
    if k >= len(frame.users):
        return
    gap_m = frame.users[k, 0] - frame.x[m, n]
    offset = frame.facing[m, n] * gap_m / ruler.stride_m
    siblings_gain = 0.0
    is_nearest = True
    for other in range(frame.x.shape[1]):
        if other != n:
            siblings_gain += survey.gains[k, m, other]
            is_nearest &= abs(gap_m) <= abs(frame.users[k, 0] - frame.x[m, other])
    row[_USER] = 2 * saturate(offset, 1.0)
    row[_USER + 1] = 2 * saturate(offset, 6.0)
    row[_USER + 2] = 2 * frame.facing[m, n] * frame.walks[k, 0] / ruler.stride_m
    row[_USER + 3] = 0.5 * abs(frame.users[k, 1] - system.guides[GUIDE_Y, m, 0]) / ruler.stride_m
    row[_USER + 4] = 1.0 if is_nearest else 0.5
    row[_USER + 5] = 2 * _quality(system, siblings_gain)

    _look(system, ruler, frame, m, n, k, survey)
    bits_without = min(math.log2(1 + ruler.snr[k] * siblings_gain), frame.most_bits[k])
    for s in range(ARRIVALS):
        bits = min(math.log2(1 + ruler.snr[k] * (siblings_gain + survey.sights[s])), frame.most_bits[k])
        row[_MATCHED + s] = (bits - bits_without) / UNIT_BITS


@kernel
def _add_next_match(
    system: System, ruler: Ruler, frame: TeamFrames, m: int, n: int, survey: Survey, row: Array
) -> None:
    """Describe the user that antenna (m, n)'s waveguide will have a few frames on."""
    k = survey.matched_next[m]
    if k >= len(frame.users):
        return
    gap_m = frame.users[k, 0] + _NEXT_MATCH_FRAMES * frame.walks[k, 0] - frame.x[m, n]
    row[_NEXT_USER] = 2 * saturate(frame.facing[m, n] * gap_m / ruler.stride_m, 4.0)
    _look(system, ruler, frame, m, n, k, survey)
    for s in range(ARRIVALS, SIGHTS):
        row[_MATCHED + s] = 2.5 * survey.qualities[s]


@kernel
def fill_gains(system: System, users: Array, x: Array, gains: Array, totals: Array) -> None:
    """Fill in the path gains (K, M, N) from the antennas at x, and each waveguide's `totals` (K, M)."""
    for k in range(len(users)):
        for m in range(len(x)):
            totals[k, m] = 0.0
            for n in range(x.shape[1]):
                gains[k, m, n] = path_gain(system, m, x[m, n], users, k)
                totals[k, m] += gains[k, m, n]


@kernel
def _fill_frame(system: System, ruler: Ruler, frame: TeamFrames, survey: Survey, rows: Array) -> None:
    """Fill the rows (M, N, features) of one frame, in which the features that vary are zero."""
    fill_gains(system, frame.users, frame.x, survey.gains, survey.totals)
    _match(system, ruler, frame, 0.0, survey, survey.matched)
    _match(system, ruler, frame, _NEXT_MATCH_FRAMES, survey, survey.matched_next)
    weakest = 1.0
    for m in range(len(frame.x)):
        if survey.matched[m] < len(frame.users):
            weakest = min(weakest, _quality(system, survey.totals[survey.matched[m], m]))

    for m in range(len(frame.x)):
        for n in range(frame.x.shape[1]):
            row = rows[m, n]
            _add_antennas(ruler, frame, m, n, row)
            for k in range(len(frame.users)):
                _add_user(system, ruler, frame, m, n, k, survey, row)
            for j in range(_MATCHED):  # sums over many long queues would dwarf the rest
                row[j] = 1.5 * math.sqrt(row[j])
            _add_match(system, ruler, frame, m, n, survey, row)
            _add_next_match(system, ruler, frame, m, n, survey, row)
            below = (frame.x[m, n] - system.guides[LOW, m, 0]) / ruler.stride_m
            above = (system.guides[HIGH, m, 0] - frame.x[m, n]) / ruler.stride_m
            row[_ROOM] = saturate(max(below, above), 7.5)
            row[_ROOM + 1] = saturate(min(below, above), 7.5)
            row[_WEAKEST] = 2 * weakest
            for j in range(len(row)):
                row[j] = min(max(row[j], -BOUND), BOUND)


@allocating
def fill_views(first: int, last: int, system: System, ruler: Ruler, frames: TeamFrames, out: Array) -> None:
    """Fill in the features that vary, in `out` (B, M, N, features), for frames `first` to `last`."""
    users = frames.users.shape[1]
    waveguides, antennas = frames.x.shape[1:]
    survey = Survey(
        np.empty((users, waveguides, antennas)),
        np.empty((users, waveguides)),
        np.empty(max(users, waveguides), np.int64),
        np.empty(max(users, waveguides), np.int64),
        np.empty((users, waveguides)),
        np.empty(SIGHTS),
        np.empty(SIGHTS),
    )
    for i in range(first, last):
        frame = TeamFrames(
            frames.users[i], frames.walks[i], frames.x[i], frames.facing[i], frames.demands[i], frames.most_bits[i]
        )
        _fill_frame(system, ruler, frame, survey, out[i])
