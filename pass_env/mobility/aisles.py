"""Robots in a warehouse. Each drives to a pick in a random aisle, pauses there, and drives on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array, inlined, kernel
from pass_env.compiled.threads import over_rows
from pass_env.mobility.paths import SEEN_XY, TRUE_XY, VELOCITY
from pass_env.mobility.synthetic import Synthetic
from pass_env.scenario import Scenario
from pass_env.support.errors import InputError

SHORT_LOOPS = True
_PAUSE_S = (5.0, 20.0)
_WARM_UP_S = 100.0
_BARE_AISLE_M = 6.0  # the aisles' spacing where there are no racks
_BARE_DEPTH = 0.75  # and their part of the width
_AISLE, _PICK, _SPEED, _PAUSE = range(4)  # a trip's draws


class Floor(NamedTuple):
    """Where robots may drive."""

    aisles_m: Array  # their x
    picks_m: tuple[float, float]  # the range of y in an aisle
    lanes_m: tuple[float, float]  # their y


def aisles_of(scenario: Scenario) -> Array:
    """Return both walls (A, 2) of each gap along x between boxes."""
    if not scenario.boxes:
        return np.empty((0, 2))
    lefts, rights = np.array(sorted(box[:2] for box in scenario.boxes)).T
    walls = np.column_stack([np.maximum.accumulate(rights)[:-1], lefts[1:]])
    return walls[walls[:, 0] < walls[:, 1]]


def floor_of(scenario: Scenario) -> Floor:
    """Return the floor: an aisle down the middle of each gap between boxes, and a lane beyond their two ends."""
    x0, x1, y0, y1 = scenario.user_region_m
    if scenario.boxes:
        aisles = aisles_of(scenario).mean(axis=1)
        low = float(min(box[2] for box in scenario.boxes))
        high = float(max(box[3] for box in scenario.boxes))
    else:
        count = max(int((x1 - x0) / _BARE_AISLE_M), 1)
        margin = (y1 - y0) * (1 - _BARE_DEPTH) / 2
        aisles = x0 + (np.arange(count) + 0.5) * (x1 - x0) / count
        low = y0 + margin
        high = y1 - margin
    if not len(aisles := aisles[(x0 <= aisles) & (aisles <= x1)]) or (scenario.boxes and not y0 < low <= high < y1):
        raise InputError(
            "mobility = 'aisles' takes the boxes for racks. Within user_region_m they must leave a gap along x for "
            "an aisle, and room at both their ends in y for the lanes."
        )
    return Floor(aisles, (low, high), ((y0 + low) / 2, (high + y1) / 2))


@dataclass(frozen=True)
class Aisles(Synthetic):
    kind: int = -1

    def fill(
        self, scenario: Scenario, rngs: Sequence[np.random.Generator], start: Array | None, rows: Array, tracks: Array
    ) -> None:
        """Write an episode for each generator. Robots that are given a `start` set off at once, with no warm-up."""
        floor = floor_of(scenario)
        frames = scenario.episode_frames
        trips = int(min(frames * scenario.frame_s, 20 * frames) + _WARM_UP_S) // int(_PAUSE_S[0]) + 3
        draws = np.empty((len(rngs), scenario.n_users, trips, 4))
        for rng, episode_draws in zip(rngs, draws, strict=True):
            rng.random(out=episode_draws)
        given = np.empty((0, 2)) if start is None else np.array(start, float)
        over_rows(_fill, len(rows), 64, floor, scenario.user_speed_mps, scenario.frame_s, draws, given, rows, tracks)


aisles = Aisles()


@inlined
def _between(ends: tuple, draw: float) -> float:
    return ends[0] + draw * (ends[1] - ends[0])


@inlined
def _pick(floor: Floor, trip: Array) -> tuple[float, float]:
    return floor.aisles_m[int(trip[_AISLE] * len(floor.aisles_m))], _between(floor.picks_m, trip[_PICK])


@inlined
def _lane(floor: Floor, y: float, goal_y: float) -> float:
    low, high = floor.lanes_m
    return low if abs(y - low) + abs(goal_y - low) < abs(y - high) + abs(goal_y - high) else high


@kernel
def _drive(
    floor: Floor, speeds: tuple, frame_s: float, trips: Array, x: float, y: float, now: float, track: Array
) -> None:
    """Fill one robot's track (frames + 1, parts, 2), from where it is at the time `now`."""
    frame = 0
    number = 0
    while frame < len(track):
        number += 1
        trip = trips[number % len(trips)]
        goal_x, goal_y = _pick(floor, trip)
        speed = _between(speeds, trip[_SPEED])
        lane = y if goal_x == x else _lane(floor, y, goal_y)
        for leg in range(4):  # to the lane, along it, down the aisle, and the pause
            to_x = goal_x if leg else x
            to_y = lane if leg < 2 else goal_y
            length = abs(to_x - x) + abs(to_y - y)
            lasts = _between(_PAUSE_S, trip[_PAUSE]) if leg == 3 else length / speed if length else 0.0
            while frame < len(track) and frame * frame_s < now + lasts:
                vx = (to_x - x) / lasts
                vy = (to_y - y) / lasts
                since = frame * frame_s - now
                track[frame, TRUE_XY, 0] = track[frame, SEEN_XY, 0] = x + vx * since
                track[frame, TRUE_XY, 1] = track[frame, SEEN_XY, 1] = y + vy * since
                track[frame, VELOCITY, 0] = vx
                track[frame, VELOCITY, 1] = vy
                frame += 1
            x = to_x
            y = to_y
            now = now + lasts
            if now == math.inf:
                return


@kernel
def _fill(
    first: int,
    last: int,
    floor: Floor,
    speeds: tuple,
    frame_s: float,
    draws: Array,
    start: Array,
    rows: Array,
    tracks: Array,
) -> None:
    for i in range(first, last):
        for k in range(draws.shape[1]):
            x, y = (start[k, 0], start[k, 1]) if len(start) else _pick(floor, draws[i, k, 0])
            now = 0.0 if len(start) else -_WARM_UP_S
            _drive(floor, speeds, frame_s, draws[i, k], x, y, now, tracks[rows[i], :, :, k])
