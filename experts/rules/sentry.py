"""A rule for users between racks: each gets a waveguide, on which one antenna keeps it in sight and one waits ahead."""

from typing import Any, NamedTuple

import numpy as np
from pydantic import Field
from scipy.optimize import linear_sum_assignment

from experts import needs
from experts.base import Decision
from experts.rules.racks import Racks, seen_through
from experts.rules.stepped import StepOptions, SteppedRule
from pass_env import Frame
from pass_env.frames.frame import velocities_mps
from pass_env.support.arrays import Array

_FRAMES_AHEAD = np.arange(10)
_WALL_MARGIN_M = 0.03  # which the fixed step may use to line up phases
_USUAL_JOULES_PER_M = 0.0025
_OTHER_MOUTH = 1.2  # aisle widths; a stretch that begins further off than this belongs to another aisle


class SentryOptions(StepOptions):
    """A pair of a user and a waveguide costs 1 for each coming frame in which no antenna can see the user."""

    discount: float = Field(default=0.5883, gt=0, le=1)  # of that cost, for each frame ahead
    first_frame: float = Field(default=0.4588, ge=0)  # a factor on the present frame's
    far: float = Field(default=0.1789, ge=0)  # adds this times log(1 + the metres by which an antenna falls short)
    across: float = Field(default=0.284, ge=0)  # and this for each metre from the waveguide to the user
    across_frames: float = Field(default=2.1423, ge=0, le=100)  # where it will be after so many frames
    pace_m: float = Field(default=0.6991, ge=0)  # a move that is not urgent, at 2.5 mJ a metre
    thrift: float = Field(default=2.4175, ge=0, le=10)  # that pace falls with this power of the energy for a metre
    slack_m: float = Field(default=1.3622, ge=0)  # by which the waiting antenna sets off early
    hug: float = Field(default=0.0307, ge=0, le=1)  # the part of its way to the user that an antenna in sight goes


class Stretches(NamedTuple):
    """The part of a waveguide that sees a user, for any leading axes and then each frame ahead."""

    low: Array
    high: Array
    is_seen: Array  # if not, both ends are the place beside the user


class Sentry(SteppedRule):
    """Keeps each user in sight of one waveguide. It knows the floor plan, and no gain, power or phase."""

    options_class = SentryOptions

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__("warehouse" if env is None else env, **options)
        needs.require(self.scenario, "sentry", needs.AISLES)
        self._racks = Racks(self.scenario)

    def decide(self, frames: Frame) -> Decision:
        start = frames.antenna_x_m
        users = frames.users_xy_m
        walks = velocities_mps(frames) * self.scenario.frame_s
        stretches = self._stretches(users, walks)
        misses = self._misses(stretches, start)
        watched, is_assigned = _assigned(self._costs(misses, users, walks))

        pairs = np.arange(len(start))[:, None], watched, np.arange(start.shape[1])
        is_lost: Any = ((misses[pairs][..., 0] > 0) & is_assigned).any(axis=1)
        watching = Stretches(*(part[pairs] for part in stretches))
        goals, steps_m = self._moves(watching, start, users[pairs[:2]][..., :1], is_assigned, is_lost)
        return self._towards(frames, start + (goals - start).clip(-steps_m, steps_m))

    def _stretches(self, users: Array, walks: Array) -> Stretches:
        """Return the stretches (B, K, M, frames ahead), through the aisle that is nearest to each user then."""
        racks = self._racks
        x = users[..., 0, None, None] + walks[..., 0, None, None] * _FRAMES_AHEAD
        y = (users[..., 1, None, None] + walks[..., 1, None, None] * _FRAMES_AHEAD).clip(*racks.lanes_m)
        walls = racks.walls_m[np.abs(x[..., None] - racks.middles_m).argmin(axis=-1)]
        left = walls[..., 0] + _WALL_MARGIN_M
        right = walls[..., 1] - _WALL_MARGIN_M

        share = racks.mouth_share(y, np.array(self.scenario.waveguide_y_m)[:, None])
        mouth_low, mouth_high = seen_through(left, right, x, share)
        top_low, top_high = seen_through(left, right, x, racks.above)
        is_in_lane = racks.beyond_m(y) > 0.01
        low = np.where(is_in_lane, np.maximum(mouth_low, top_low), left)
        high = np.where(is_in_lane, np.minimum(mouth_high, top_high), right)
        is_seen = low <= high
        return Stretches(np.where(is_seen, low, x), np.where(is_seen, high, x), is_seen)

    def _misses(self, stretches: Stretches, start: Array) -> Array:
        """Return the cost (B, K, M, frames ahead) of each frame in which no antenna can be on its stretch in time."""
        gaps_m = _outside_m(stretches.low[..., None], stretches.high[..., None], start[:, None, :, None])
        shortfall_m = gaps_m.min(axis=-1) - self.scenario.reach_m * (_FRAMES_AHEAD + 1)
        return ((shortfall_m > 0) | ~stretches.is_seen) + self.options.far * np.log1p(shortfall_m.clip(0))

    def _costs(self, misses: Array, users: Array, walks: Array) -> Array:
        """Return the cost (B, K, M) of giving each user each waveguide."""
        given = self.options
        weights = given.discount**_FRAMES_AHEAD * np.where(_FRAMES_AHEAD, 1, given.first_frame)
        y = users[..., 1:] + given.across_frames * walks[..., 1:]
        return misses @ weights + given.across * np.abs(y - self.scenario.waveguide_y_m)

    def _moves(
        self, watching: Stretches, start: Array, user_x: Array, is_assigned: Array, is_lost: Array
    ) -> tuple[Array, Array]:
        """Return each antenna's goal and its longest step (B, M, N), for the stretches (B, M, frames ahead)."""
        given = self.options
        reach_m = self.scenario.reach_m
        low, high, is_seen = (part[..., :1] for part in watching)
        goals = (start + given.hug * (user_x - start)).clip(low, high)
        # A frame with a hidden user takes so much power that moving costs next to nothing in decibels.
        thrift = (_USUAL_JOULES_PER_M / max(self.scenario.joules_per_m, 1e-12)) ** given.thrift
        steps_m = np.where(is_lost[:, None, None], reach_m, min(reach_m, given.pace_m * thrift))
        gaps_m = _outside_m(low, high, start)
        is_keeper = _is_least(gaps_m)
        steps_m = np.maximum(steps_m, gaps_m.clip(max=reach_m) * (is_keeper & is_assigned[..., None]))

        is_elsewhere = np.abs(watching.low - low) > _OTHER_MOUTH * np.ptp(self._racks.walls_m, axis=1).min()
        is_next = watching.is_seen & (is_elsewhere | ~is_seen)
        when = is_next.argmax(axis=-1, keepdims=True)
        next_low, next_high = (np.take_along_axis(part, when, axis=-1) for part in watching[:2])
        is_busy = is_keeper & is_seen
        trips_m = np.where(is_busy, np.inf, _outside_m(next_low, next_high, start))
        is_due = is_next.any(axis=-1, keepdims=True) & (trips_m + given.slack_m > reach_m * when)
        leaves = _is_least(trips_m) & is_due & ~is_busy
        return np.where(leaves, start.clip(next_low, next_high), goals), np.where(leaves, reach_m, steps_m)


def _outside_m(low: Array, high: Array, x: Array) -> Array:
    """Return how far `x` is outside a stretch; inside, it is negative."""
    return np.maximum(low - x, x - high)


def _is_least(values: Array) -> Array:
    """Return a mask of the first least value along the last axis."""
    return np.arange(values.shape[-1]) == values.argmin(axis=-1, keepdims=True)


def _assigned(costs: Array) -> tuple[Array, Array]:
    """Return each waveguide's user (B, M), and whether the assignment gave it one. If not, it takes its cheapest."""
    watched = costs.argmin(axis=1)
    is_assigned = np.zeros(watched.shape, bool)
    for i, frame_costs in enumerate(costs):
        users, waveguides = linear_sum_assignment(frame_costs)
        watched[i, waveguides] = users
        is_assigned[i, waveguides] = True
    return watched, is_assigned
