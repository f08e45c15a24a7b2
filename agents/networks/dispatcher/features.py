"""What the dispatcher is shown of each pair of an antenna and a user. Every pair is mirrored to face along x."""

import math
from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating
from pass_env.compiled.intrinsics import empty
from pass_env.compiled.threads import over_rows
from pass_env.controls.graph.pairs import fill_sight_amplitudes, lane_numbers
from pass_env.controls.queues import Hall, crowd_at, unit_m
from pass_env.physics.system import GUIDE_Y, System

SHORT_LOOPS = True
PACES = np.array([-1, -0.5, 0, 0.5, 1])  # the moves on offer, in reaches
# A user is looked at from the ends of those moves and from three places beside it: now, and so many frames later.
_SIGHTS = 8
_LATER_FRAMES = 2.0
FEATURES = 2 * _SIGHTS + 12
_HORIZON = 6.0  # in reaches; further pairs count for less and less


class PairInputs(NamedTuple):
    """The network's inputs, for B frames and A = M·N antennas."""

    features: Array  # (B, A, K, FEATURES)
    sides: Array  # (B, A, K, 2), 1 on the antenna's side that the user is on: left, then right
    nearness: Array  # (B, A, K, 1), the pair's weight in every sum


def pairs_of(system: System, frame_m: float, hall: Hall) -> PairInputs:
    """Return the network's inputs. `frame_m` is how far a user at a velocity of 1 gets in a frame."""
    shape = len(hall.x), hall.x[0].size, hall.queues.shape[1]
    pairs = PairInputs(*(np.empty((*shape, size), np.float32) for size in (FEATURES, 2, 1)))
    over_rows(_fill, len(hall.x), 64, system, frame_m, hall, pairs)
    return pairs


def amplitudes(pairs: PairInputs, choices: Array) -> Array:
    """Return each pair's path amplitude (B, A, K) after the moves `choices` (B, A)."""
    facing = np.where(pairs.sides[..., 1] > 0, choices[..., None], len(PACES) - 1 - choices[..., None])
    return np.take_along_axis(pairs.features, facing[..., None], axis=3)[..., 0]


@allocating
def _fill(first: int, last: int, system: System, frame_m: float, hall: Hall, pairs: PairInputs) -> None:
    count = hall.queues.shape[1]
    antennas = hall.x.shape[2]
    unit = unit_m(system)
    half = system.width_m / 2
    later = empty((count, 2), 0.0)
    logs = empty((count, 2), 0.0)
    lanes = lane_numbers()
    for i in range(first, last):
        users = hall.users[i]
        velocity = hall.velocity[i]
        queues = hall.queues[i]
        x = hall.x[i].flat
        for k in range(count):
            crowd = crowd_at(system, users, queues, k)
            logs[k, 0] = math.log1p(queues[k] / 2)
            logs[k, 1] = math.log1p(crowd / 2)
            later[k, 0] = min(max(users[k, 0] + _LATER_FRAMES * frame_m * velocity[k, 0], 0.0), system.length_m)
            later[k, 1] = min(max(users[k, 1] + _LATER_FRAMES * frame_m * velocity[k, 1], -half), half)
        for a, k in np.ndindex(pairs.features.shape[1:3]):
            m = a // antennas
            out = pairs.features[i, a, k]
            trip = abs(users[k, 0] - x[a]) / unit
            rival = 4 * _HORIZON
            side = 1.0 if users[k, 0] > x[a] - 1e-3 else -1.0
            fill_sight_amplitudes(system, m, x[a], side * unit / 2, side * unit / 2, users, k, lanes, out)
            fill_sight_amplitudes(system, m, x[a], side * unit, side * unit / 2, later, k, lanes, out[_SIGHTS:])
            for b in range(pairs.features.shape[1]):
                rival = min(rival, abs(users[k, 0] - x[b]) / unit) if b != a else rival
            scalars = out[
                2 * _SIGHTS :
            ]  # the queues, the trip, the lead over other antennas, the velocity and the place
            scalars[0] = logs[k, 0]
            scalars[1] = logs[k, 1]
            scalars[2] = min(queues[k], 7.0) / 7
            scalars[3] = min(trip, 1.0)
            scalars[4] = min(trip, 3.0) - 1.5
            scalars[5] = 4 * trip / (trip + _HORIZON) - 2
            scalars[6] = (rival - trip) / (abs(rival - trip) + 2)
            scalars[7] = side * velocity[k, 0]
            scalars[8] = velocity[k, 1] * (1.0 if users[k, 1] > 0 else -1.0)
            scalars[9] = abs(users[k, 1]) / half
            scalars[10] = abs(users[k, 1] - system.guides[GUIDE_Y, m, 0]) / half
            scalars[11] = min(
                (system.length_m / 2 - side * (users[k, 0] - system.length_m / 2)) / (_HORIZON * unit), 1.0
            )
            pairs.sides[i, a, k, 0] = side < 0
            pairs.sides[i, a, k, 1] = side > 0
            pairs.nearness[i, a, k, 0] = 0.5 / (1 + (trip / _HORIZON) ** 2)
