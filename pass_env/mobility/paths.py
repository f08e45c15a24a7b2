"""What a mobility model returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, checked
from pass_env.support.errors import InputError

# The parts of a frame in a simulator's tracks. The last is there only where users walk on during a frame.
TRUE_XY, SEEN_XY, VELOCITY, NEXT_XY = range(4)


class Paths(NamedTuple):
    """The users' movement through an episode. The last row is the final observation's.

    Args:
        xy_m: Positions (episode_frames + 1, K, 2), in metres.
        velocity_mps: Velocities of the same shape, in metres per second.
    """

    xy_m: Array
    velocity_mps: Array


class RecordedPaths(Paths):
    """Paths on which one recorded user takes over from another."""

    joins: Array  # (episode_frames + 1, K): whether the user in this place is new in this frame


# Called with the scenario, a seeded generator, and the starting positions (K, 2) if `reset` was given any.
Model = Callable[[Scenario, np.random.Generator, Array | None], Paths | Array]


def velocities(xy: Array, frame_s: float) -> Array:
    """Return backward differences, so that a velocity never gives the next position away."""
    return np.diff(xy, axis=0, prepend=xy[:1]) / frame_s


@dataclass(frozen=True)
class CheckedModel:
    """A user's own model, with its output validated."""

    name: str
    model: Model

    def __call__(self, scenario: Scenario, rng: np.random.Generator, start: Array | None) -> Paths:
        drawn = self.model(scenario, rng, start)
        shape = (scenario.episode_frames + 1, scenario.n_users, 2)
        source = f"mobility model {self.name!r}"
        xy = checked(drawn.xy_m if isinstance(drawn, Paths) else drawn, shape, f"The positions from {source}")
        if scenario.outside(xy, 1e-9).any():
            raise InputError(f"The {source} put a user outside the service area: {scenario.bounds_text}.")
        if isinstance(drawn, Paths):
            return Paths(xy, checked(drawn.velocity_mps, shape, f"The velocities from {source}"))
        return Paths(xy, velocities(xy, scenario.frame_s))
