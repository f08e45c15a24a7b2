"""Frames in which each user has a queue, as the controls, rules and planners for queues read them."""

from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array, inlined
from pass_env.frames.frame import Frame, velocities_mps
from pass_env.frames.observations import speed_unit_mps
from pass_env.objectives import objective_of
from pass_env.objectives.declared import Declared
from pass_env.objectives.delay import ARRIVALS, BACKLOG, has_backlogs
from pass_env.physics.system import System
from pass_env.scenario import Scenario
from pass_env.support.errors import InputError

SHORT_LOOPS = True
NEAR = 0.75  # of the height: users so close along x are at one stop, which gets one antenna


class Hall(NamedTuple):
    """The users, queues and antennas of B frames."""

    users: Array  # (B, K, 2)
    velocity: Array  # (B, K, 2), in units of the fastest
    x: Array  # (B, M, N)
    queues: Array  # (B, K), the backlog with this frame's arrivals


def require_queues(scenario: Scenario, who: str) -> Declared:
    """Return what the objective declares, refused unless that is a queue for each user."""
    declared = objective_of(scenario).declared(scenario)
    each = (scenario.n_users,)
    if not has_backlogs(declared, scenario) or declared.inputs.shapes.get(ARRIVALS, each) != each:
        raise InputError(
            f"{who} needs a queue for each user, and cannot serve objective = {scenario.objective!r}. Use 'delay', "
            f"or an objective of your own with the state {BACKLOG!r} of shape (K,)."
        )
    if declared.variables.size:
        raise InputError(f"{who} sets no variables, and {scenario.objective!r} declares {list(declared.kinds)}.")
    return declared


def hall_of(scenario: Scenario, frames: Frame) -> Hall:
    users = frames.users_xy_m
    velocity = velocities_mps(frames) / speed_unit_mps(scenario)
    queues = np.zeros(users.shape[:2]) + (frames.state or {}).get(BACKLOG, 0) + (frames.inputs or {}).get(ARRIVALS, 0)
    return Hall(*(np.array(part, float, order="C") for part in (users, velocity, frames.antenna_x_m, queues.clip(0))))


def order_and_split(wishes: Array, worths: Array) -> tuple[Array, Array]:
    """Return positions and a split (B, M, N), in which the antenna of most worth on each waveguide radiates alone.

    Antennas that would pass swap roles.
    """
    order = wishes.argsort(axis=2, kind="stable")
    best = np.take_along_axis(worths, order, axis=2).argmax(axis=2)
    return np.take_along_axis(wishes, order, axis=2), (np.arange(wishes.shape[2]) == best[..., None]).astype(float)


@inlined
def unit_m(system: System) -> float:
    """Return the length in which trips are counted."""
    return system.reach_m if 0 < system.reach_m < system.span_m else system.height_m


@inlined
def crowd_at(system: System, users: Array, queues: Array, k: int) -> float:
    """Return the other users' queues at user k's stop."""
    crowd = 0.0
    for j in range(len(users)):
        crowd += queues[j] if j != k and abs(users[j, 0] - users[k, 0]) < NEAR * system.height_m else 0.0
    return crowd
