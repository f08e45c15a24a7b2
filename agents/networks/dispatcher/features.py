"""What the dispatcher is shown of each pair of an antenna and a user. Every pair is mirrored to face along x."""

import math
from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating
from pass_env.compiled.intrinsics import empty
from pass_env.compiled.lanes import in_every_lane
from pass_env.compiled.threads import over_rows
from pass_env.controls.graph.pairs import look
from pass_env.controls.queues import Hall, crowd_at, unit_m
from pass_env.physics.system import GUIDE_Y, System

SHORT_LOOPS = True
PACES = np.array([-1, -0.5, 0, 0.5, 1])  # the moves on offer, in reaches
# A user is looked at from the ends of those moves and from three places beside it: now, and so many frames later.
_SIGHTS, _LATER_FRAMES = 8, 2.0
FEATURES = 2 * _SIGHTS + 12
_HORIZON = 6.0  # in reaches; further pairs count for less and less


class Pairs(NamedTuple):
    """The network's inputs, for B frames and A = M·N antennas."""

    features: Array  # (B, A, K, FEATURES)
    sides: Array  # (B, A, K, 2), 1 on the antenna's side that the user is on: left, then right
    nearness: Array  # (B, A, K, 1), the pair's weight in every sum


def pairs_of(system: System, frame_m: float, hall: Hall) -> Pairs:
    """`frame_m` is how far a user at a velocity of 1 gets in a frame."""
    shape = len(hall.x), hall.x[0].size, hall.queues.shape[1]
    pairs = Pairs(*(np.empty((*shape, size), np.float32) for size in (FEATURES, 2, 1)))
    over_rows(_fill, len(hall.x), 64, system, frame_m, hall, pairs)
    return pairs


def amplitudes(pairs: Pairs, choices: Array) -> Array:
    """Each pair's path amplitude (B, A, K) after the moves `choices` (B, A)."""
    facing = np.where(pairs.sides[..., 1] > 0, choices[..., None], len(PACES) - 1 - choices[..., None])
    return np.take_along_axis(pairs.features, facing[..., None], axis=3)[..., 0]


@allocating
def _fill(first: int, last: int, system: System, frame_m: float, hall: Hall, pairs: Pairs) -> None:
    count, antennas, unit, half = hall.queues.shape[1], hall.x.shape[2], unit_m(system), system.width_m / 2
    later, logs, packs = empty((count, 2), 0.0), empty((count, 2), 0.0), empty(2, in_every_lane(0.0))
    for i in range(first, last):
        users, velocity, queues, x = hall.users[i], hall.velocity[i], hall.queues[i], hall.x[i].flat
        for k in range(count):
            crowd = crowd_at(system, users, queues, k)
            logs[k, 0], logs[k, 1] = math.log1p(queues[k] / 2), math.log1p(crowd / 2)
            later[k, 0] = min(max(users[k, 0] + _LATER_FRAMES * frame_m * velocity[k, 0], 0.0), system.length_m)
            later[k, 1] = min(max(users[k, 1] + _LATER_FRAMES * frame_m * velocity[k, 1], -half), half)
        for a, k in np.ndindex(pairs.features.shape[1:3]):
            m, out, trip, rival = a // antennas, pairs.features[i, a, k], abs(users[k, 0] - x[a]) / unit, 4 * _HORIZON
            side = 1.0 if users[k, 0] > x[a] - 1e-3 else -1.0
            look(system, m, x[a], side * unit / 2, side * unit / 2, users, k, packs, out)
            look(system, m, x[a], side * unit, side * unit / 2, later, k, packs, out[_SIGHTS:])
            for b in range(pairs.features.shape[1]):
                rival = min(rival, abs(users[k, 0] - x[b]) / unit) if b != a else rival
            own = out[2 * _SIGHTS :]  # the queues, the trip, the lead over other antennas, the velocity and the place
            own[0], own[1], own[2] = logs[k, 0], logs[k, 1], min(queues[k], 7.0) / 7
            own[3], own[4], own[5] = min(trip, 1.0), min(trip, 3.0) - 1.5, 4 * trip / (trip + _HORIZON) - 2
            own[6], own[7] = (rival - trip) / (abs(rival - trip) + 2), side * velocity[k, 0]
            own[8], own[9] = velocity[k, 1] * (1.0 if users[k, 1] > 0 else -1.0), abs(users[k, 1]) / half
            own[10] = abs(users[k, 1] - system.guides[GUIDE_Y, m, 0]) / half
            own[11] = min((system.length_m / 2 - side * (users[k, 0] - system.length_m / 2)) / (_HORIZON * unit), 1.0)
            pairs.sides[i, a, k, 0], pairs.sides[i, a, k, 1] = side < 0, side > 0
            pairs.nearness[i, a, k, 0] = 0.5 / (1 + (trip / _HORIZON) ** 2)
