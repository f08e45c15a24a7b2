"""Assign users to waveguides by path gain: which antenna reaches each user best, and whom each waveguide serves."""

from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating, inlined
from pass_env.frames.frame import Frame
from pass_env.physics.path_gains import assign, favourite, fill_strongest
from pass_env.physics.system import System


class Assignment(NamedTuple):
    """Each waveguide's strongest antenna for each user, and the user that it serves, in B frames."""

    users: Array  # (B, K, 2), where they are in the middle of the transmission
    gains: Array  # (B, K, M), the largest path gain
    antennas: Array  # (B, K, M), the antenna that has it
    served: Array  # (B, max(K, M)), as `assign` gives it


def midway(system: System, frames: Frame) -> Array:
    """Return where the users (B, K, 2) are in the middle of the transmission."""
    if frames.velocity_mps is None:
        return frames.users_xy_m
    return frames.users_xy_m + frames.velocity_mps * system.midway_s


def assign_users(system: System, users: Array, x: Array) -> Assignment:
    """Return the assignment for users (B, K, 2) and antennas (B, M, N)."""
    shape = (*users.shape[:2], x.shape[1])
    pairs = Assignment(users, np.empty(shape), np.empty(shape, np.int64), np.empty((len(x), max(shape[1:])), np.int64))
    _fill_pairs(system._replace(goal=None), x, pairs)
    return pairs


@allocating
def _fill_pairs(system: System, x: Array, pairs: Assignment) -> None:
    for i in range(len(x)):
        fill_strongest(system, pairs.users[i], x[i], pairs.gains[i], pairs.antennas[i])
        assign(pairs.gains[i], pairs.served[i])


@inlined
def favour(gains: Array, antennas: Array, served: Array, others: float, split: Array) -> None:
    """Give each waveguide's power to the antenna that is strongest at its user, but for the `others`' amplitude."""
    scale = 1 / np.sqrt(1 + (split.shape[1] - 1) * others * others)
    for m in range(len(split)):
        for n in range(split.shape[1]):
            split[m, n] = scale if n == antennas[favourite(gains, served, m), m] else scale * others
