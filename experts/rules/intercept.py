"""A rule for queues between racks: antennas go to the aisles with the best index of queue against time.

A user in a lane can be served only while it passes an aisle's mouth, so antennas meet it there.
"""

from typing import Any

import numpy as np
from pydantic import Field

from experts import needs
from experts.base import Decision
from experts.rules.racks import Racks, seen_through
from experts.rules.stepped import StepOptions, SteppedRule
from pass_env import Frame
from pass_env.controls.queues import hall_of, require_queues
from pass_env.frames.frame import velocities_mps
from pass_env.support.arrays import Array

_IN_LANE_M = 0.1  # beyond the racks' ends
_GONE_M = 2.0  # a user who would be this far beyond them on arrival has left its aisle
_STANDING_M = 0.05  # along x in a frame
_HORIZON_FRAMES = 12
_WALL_MARGIN_M = 0.02


class InterceptOptions(StepOptions):
    """A user's index is (queue + queue_offset)^queue_power/(frames until it is met + time_offset)^time_power."""

    queue_power: float = Field(default=1.3785, ge=0, le=10)
    queue_offset: float = Field(default=0.7552, ge=0)  # bit/Hz, like the next
    queue_cap: float = Field(default=17.547, gt=0)  # a longer queue counts as this
    time_offset: float = Field(default=1.8504, gt=0)
    time_power: float = Field(default=1.2431, ge=0, le=10)
    whole_frames: float = Field(default=0.6316, ge=0, le=1)  # at 1, a trip is rounded up to whole frames
    edge_m: float = Field(default=0.0265, ge=0)  # a trip ends so far before the aisle's wall
    lane: float = Field(default=0.9473, ge=0)  # a factor on the index of a user in a lane
    lane_fade: float = Field(default=0.0657, ge=0)  # which falls at this rate with each frame
    mouth_margin_m: float = Field(default=0.0197, ge=0)  # widens the part of a lane that a mouth shows
    across: float = Field(default=0.0243, ge=0)  # the part of an index lost for each metre from the waveguide
    others: float = Field(default=0.614, ge=0)  # an aisle's index is its best user's, plus this much of the others'
    on_the_way: float = Field(default=0.7348, ge=0)  # plus this much of all the aisles on the same side
    staying: float = Field(default=0.4994, ge=0)  # or for the antenna's own aisle, this part of that on its better side
    rivals: float = Field(default=1.5857, ge=0)  # an aisle on the way counts less this times another antenna's index
    claim: float = Field(default=0.9977, ge=0, le=1)  # the part of its best user's worth that an antenna takes away
    claim_others: float = Field(default=0.6557, ge=0, le=1)  # a factor on that for the aisle's other users
    claim_fade: float = Field(default=0.011, ge=0)  # the rate at which a claim falls with each frame of waiting
    lean_m: float = Field(default=9.0907, ge=0)  # how far within its aisle an antenna leans towards the remaining work


class Intercept(SteppedRule):
    """Sends antennas to aisles greedily. It knows the floor plan and the queues, and no gain, power or phase."""

    options_class = InterceptOptions

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__("warehouse" if env is None else env, **options)
        require_queues(self.scenario, "intercept")
        needs.require(self.scenario, "intercept", needs.AISLES)
        self._racks = Racks(self.scenario)
        self._half_widths_m = np.ptp(self._racks.walls_m, axis=1) / 2
        self._antenna_y_m = np.repeat(self.scenario.waveguide_y_m, self.scenario.n_antennas)

    def decide(self, frames: Frame) -> Decision:
        hall = hall_of(self.scenario, frames)
        walks = velocities_mps(frames) * self.scenario.frame_s
        start = hall.x.reshape(len(walks), -1)
        goals = np.array([self._goals(*frame) for frame in zip(start, hall.users, walks, hall.queues, strict=True)])
        moves_m = (goals - start).clip(-self.scenario.reach_m, self.scenario.reach_m)
        return self._towards(frames, hall.x + moves_m.reshape(hall.x.shape))

    def _goals(self, x: Array, users: Array, walks: Array, queues: Array) -> Array:
        """Return the goals of one frame's antennas at x (M·N,). Each in turn takes an aisle, and claims its users."""
        given = self.options
        ways_m = self._racks.middles_m - x[:, None]
        gaps_m = np.abs(ways_m) - self._half_widths_m - given.edge_m
        sides = np.sign(ways_m) * (gaps_m > 0)
        urgencies, waits = self._meetings(gaps_m, users, walks)
        worths = (queues.clip(max=given.queue_cap) + given.queue_offset) ** given.queue_power

        goals = x.copy()
        is_free = np.ones(len(x), bool)
        while is_free.any():
            indices = urgencies * worths * is_free[:, None, None]
            scores = self._aisle_scores(indices, sides)
            antenna, aisle = np.unravel_index(scores.argmax(), scores.shape)
            if scores[antenna, aisle] <= 0:
                break
            is_free[antenna] = False
            user = indices[antenna, aisle].argmax()
            claims = given.claim * np.where(np.arange(len(users)) == user, 1, given.claim_others)
            claims *= np.exp(-given.claim_fade * waits[antenna, aisle]) * (urgencies[antenna, aisle] > 0)
            worths = worths * (1 - claims)

            pull = np.sign(np.arange(len(self._half_widths_m)) - aisle) @ urgencies[antenna] @ worths
            place = self._racks.middles_m[aisle] + given.lean_m * pull / scores[antenna, aisle]
            met_x = users[user, 0] + walks[user, 0] * np.ceil(waits[antenna, aisle, user] - 0.01)
            goals[antenna] = np.clip(place, *self._in_sight(aisle, self._antenna_y_m[antenna], met_x, users[user, 1]))
        return goals

    def _meetings(self, gaps_m: Array, users: Array, walks: Array) -> tuple[Array, Array]:
        """Return the index without the queue, and the frames until a user is met (antennas, aisles, K).

        `gaps_m` (antennas, aisles) is the way to each aisle. The index is 0 where the user cannot be met.
        """
        given = self.options
        racks = self._racks
        trips = (gaps_m[..., None] / max(self.scenario.reach_m, 1e-9) - 1).clip(0)
        trips += given.whole_frames * (np.ceil(trips) - trips)
        user_x, user_y = users.T
        antenna_y = self._antenna_y_m[:, None, None]
        half_widths_m = self._half_widths_m[:, None]
        ways_m = racks.middles_m[:, None] - user_x
        stays = (np.abs(ways_m) <= half_widths_m) & (racks.beyond_m(user_y + walks[:, 1] * trips) <= _GONE_M)

        speeds = np.abs(walks[:, 0]).clip(_STANDING_M)
        share = racks.mouth_share(user_y, antenna_y).clip(1e-3)
        shown_m = half_widths_m * (2 / share - 1) + given.mouth_margin_m  # to either side of the aisle's middle
        ahead_m = ways_m * np.sign(walks[:, 0])
        lane_waits = np.maximum(trips, (ahead_m - shown_m) / speeds)
        passes = lane_waits <= np.minimum((ahead_m + shown_m) / speeds, _HORIZON_FRAMES)

        is_in_lane = (racks.beyond_m(user_y) >= _IN_LANE_M) & (np.abs(walks[:, 0]) >= _STANDING_M)
        waits = np.where(is_in_lane, lane_waits, trips)
        chances = np.where(is_in_lane, passes * given.lane * np.exp(-given.lane_fade * waits), stays)
        nearness = (1 - given.across * np.abs(user_y - antenna_y)).clip(0.01)
        return chances * nearness / (waits + given.time_offset) ** given.time_power, waits

    def _aisle_scores(self, indices: Array, sides: Array) -> Array:
        """Return each antenna's score for each aisle. `sides` is −1 or 1, and 0 for the aisle that it is in."""
        given = self.options
        best = indices.max(axis=2)
        aisles = best + given.others * (indices.sum(axis=2) - best)
        rivals = (aisles * ~np.eye(len(aisles), dtype=bool)[..., None]).max(axis=1)
        uncontested = (aisles - given.rivals * rivals).clip(0)
        left = np.sum(uncontested * (sides < 0), axis=1, keepdims=True)
        right = np.sum(uncontested * (sides > 0), axis=1, keepdims=True)
        on_the_way = np.where(sides == 0, given.staying * np.maximum(left, right), np.where(sides < 0, left, right))
        return (aisles + given.on_the_way * on_the_way) * (aisles > 0)

    def _in_sight(self, aisle: np.intp, antenna_y: Array, user_x: Array, user_y: Array) -> Array:
        """Return the ends of the part of an aisle from which a user is seen."""
        left, right = walls = self._racks.walls_m[aisle]
        if self._racks.beyond_m(user_y) <= _IN_LANE_M:
            return walls
        share = self._racks.mouth_share(user_y, antenna_y)
        return np.clip(seen_through(left + _WALL_MARGIN_M, right - _WALL_MARGIN_M, user_x, share), left, right)
