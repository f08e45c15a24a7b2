"""A parked layout: antennas go to fixed places, alone or in groups, and then stay or creep after the users."""

from typing import Any

import numpy as np
from pydantic import Field

from experts.base import Decision
from experts.rules.stepped import StepOptions, SteppedRule
from pass_env import Frame
from pass_env.controls.assignment import assign_users, midway
from pass_env.frames.frame import preinstalled, velocities_mps
from pass_env.mobility.aisles import aisles_of
from pass_env.support.arrays import Array

_ARRIVED_M = 0.3


class ParkedOptions(StepOptions):
    group: int = Field(default=1, ge=1)  # neighbours that park together, and so stay in phase
    spread: float = Field(default=0.8, ge=0, le=1)  # the part of the waveguide over which the groups lie evenly
    stagger: float = Field(default=1.0, ge=0, le=1)  # at 1, the waveguides' groups interleave evenly
    pull: float = Field(default=1.0, ge=0, le=1)  # from where a group starts, at 0, to that layout
    pace: float = Field(default=0.3, gt=0, le=4)  # on the way there, in moves that all can afford at once
    creep: float = Field(default=0.0, ge=0, le=12)  # the same afterwards, towards the waveguide's user
    near_m: float = Field(default=0.5, ge=0)  # the dead band of that
    retreat_mps: float = -1e3  # it creeps only after a user who moves away faster than this


class Parked(SteppedRule):
    """Parks the antennas. `state` says which have arrived. Between racks, a place is the middle of an aisle."""

    options_class = ParkedOptions

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        self._groups = np.arange(self.scenario.n_antennas) // self.options.group
        self._together = (self._groups[:, None] == self._groups).astype(float)
        self._aisles_m = aisles_of(self.scenario).mean(axis=1)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        frames = self._frames(observation, episode_start)
        has_arrived = np.zeros(frames.antenna_x_m.shape, bool) if state is None else state
        if episode_start is not None:
            has_arrived = has_arrived & ~np.reshape(episode_start, (-1, 1, 1)).astype(bool)
        decision, has_arrived = self._move(frames, has_arrived)
        return self._actions(frames, decision, np.shape(observation)[:-1]), has_arrived

    def decide(self, frames: Frame) -> Decision:
        return self._move(frames, np.zeros(frames.antenna_x_m.shape, bool))[0]

    def _move(self, frames: Frame, has_arrived: Array) -> tuple[Decision, Array]:
        """Return the decision, and which antennas have arrived."""
        given = self.options
        start = frames.antenna_x_m
        ways_m = self._places() - start
        is_away = (np.abs(ways_m) > _ARRIVED_M) @ self._together > 0
        has_arrived = has_arrived | ~is_away
        going_m = ways_m.clip(-given.pace * self._stride_m, given.pace * self._stride_m)
        creeping_m = self._creeping(frames) + self._middles(start) - start
        return self._towards(frames, start + np.where(has_arrived, creeping_m, going_m)), has_arrived

    def _middles(self, x: Array) -> Array:
        """Return for each antenna the middle of its group."""
        return x @ self._together / self._together.sum(axis=0)

    def _places(self) -> Array:
        """Return where each antenna parks (M, N)."""
        given = self.options
        low, high = self.scenario.spans_m.T[..., None]
        count = self.scenario.n_waveguides
        shifts = given.stagger * ((np.arange(count)[:, None] + 0.5) / count - 0.5)
        parts = (self._groups + 0.5 + shifts) / (self._groups[-1] + 1)
        layout = low + (high - low) * (0.5 + given.spread * (parts - 0.5))
        places = given.pull * layout + (1 - given.pull) * self._middles(preinstalled(self.scenario))
        if not len(self._aisles_m):
            return places
        return self._aisles_m[np.abs(places[..., None] - self._aisles_m).argmin(axis=-1)].clip(low, high)

    def _creeping(self, frames: Frame) -> Array:
        """Return the steps (B, M, N) by which each waveguide's strongest group follows that waveguide's user."""
        given = self.options
        start = np.array(frames.antenna_x_m, float, order="C")
        pairs = assign_users(self.system, np.array(midway(self.system, frames), float, order="C"), start)
        served = pairs.served[:, : start.shape[1]]
        users = np.where(served < self.scenario.n_users, served, pairs.gains.argmax(axis=1))
        leaders = np.take_along_axis(pairs.antennas, users[:, None], axis=1)[:, 0]
        gaps_m = np.take_along_axis(pairs.users[..., 0], users, axis=1)[..., None] - self._middles(start)
        steps_m = (np.abs(gaps_m) - given.near_m).clip(0, given.creep * self._stride_m)
        velocity = velocities_mps(frames)
        retreats_mps = np.take_along_axis(velocity[..., 0], users, axis=1)[..., None] * np.sign(gaps_m)
        return np.sign(gaps_m) * steps_m * (retreats_mps > given.retreat_mps) * self._together[leaders]
