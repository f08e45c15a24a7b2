"""A potential rule, with no channel model: each antenna climbs a discounted sum of the users' worth."""

import numpy as np
from pydantic import Field

from experts.base import Decision
from experts.rules.stepped import StepOptions, SteppedRule
from pass_env import Frame
from pass_env.controls.queues import hall_of
from pass_env.objectives.delay import has_backlogs
from pass_env.support.arrays import Array


class PotentialOptions(StepOptions):
    power: float = Field(default=0.5, ge=0, le=4)  # a user's worth is its queue to this power, or 1 without queues
    moving: float = Field(default=0.5, gt=0, le=4)  # a factor on that at full speed along x
    across: float = Field(default=0.95, gt=0, le=1)  # the same for each metre from the waveguide
    same_m: float = Field(default=1.0, gt=0)  # a stop is worth the sum of the users so near in x
    others: float = Field(default=1.0, ge=0, le=2)  # the weight in that sum of all but the user whom it is for
    discount: float = Field(default=0.8, gt=0, le=1)  # for each hop to the stop
    claim: float = Field(default=0.7, ge=0, le=1)  # the part of a stop's worth that an antenna takes from the others
    own_claim: float = Field(default=0.9, ge=0, le=1)  # the same, for those of its own waveguide
    busy: float = Field(default=1.0, ge=0, le=1)  # a factor on all stops, for each antenna that its waveguide has sent
    least: float = Field(default=0.01, ge=0)  # the worth below which an antenna stays
    lead_s: float = Field(default=0.5, ge=0, le=100)  # users count as being where they will be after so long
    near_m: float = Field(default=0.0, ge=0)  # the dead band
    pace: float = Field(default=1.0, gt=0, le=12)  # a hop, in moves that all antennas can afford at once


class Potential(SteppedRule):
    """Assigns stops greedily: the free antenna with the best discounted stop takes it, and claims its worth."""

    options_class = PotentialOptions

    def decide(self, frames: Frame) -> Decision:
        given = self.options
        start = frames.antenna_x_m
        count, waveguides, antennas = start.shape
        rows = np.arange(len(start))
        users, worth = self._users(frames)
        is_same = np.abs(users[..., :1] - users[:, None, :, 0]) < given.same_m
        sharing = np.where(np.eye(users.shape[1]), 1.0, is_same * given.others)
        hop_m = np.minimum(given.pace * self._stride_m, self.scenario.reach_m)
        gaps_m = users[:, None, :, 0] - start.reshape(count, -1, 1)
        discounts = given.discount ** (np.abs(gaps_m) / np.maximum(hop_m, 1e-9))
        ways_m = np.zeros((count, waveguides * antennas))
        is_free = np.ones((count, waveguides * antennas, 1))
        for _ in range(waveguides * antennas):
            scores = (worth @ sharing).repeat(antennas, axis=1) * discounts * is_free
            antenna, user = np.divmod(scores.reshape(count, -1).argmax(axis=1), users.shape[1])
            if not (goes := scores[rows, antenna, user] > np.ravel(given.least)).any():
                break
            ways_m[rows, antenna] += gaps_m[rows, antenna, user] * goes
            is_free[rows, antenna] = 0
            is_own = (np.arange(waveguides) == antenna[:, None] // antennas)[..., None]
            claims = np.where(is_own, given.own_claim, given.claim) * is_same[rows, user][:, None]
            worth = worth * (1 - claims) * np.where(is_own, given.busy, 1.0)
        ways_m = ways_m.reshape(start.shape)
        return self._towards(frames, start + np.sign(ways_m) * (np.abs(ways_m) - given.near_m).clip(0, hop_m))

    def _users(self, frames: Frame) -> tuple[Array, Array]:
        """Return where the users will be (B, K, 2), and their worth to each waveguide (B, M, K)."""
        given = self.options
        hall = hall_of(self.scenario, frames)
        users = hall.users + (0.0 if frames.velocity_mps is None else frames.velocity_mps * given.lead_s)
        queues = hall.queues if has_backlogs(self.declared, self.scenario) else np.ones(hall.users.shape[:2])
        across_m = np.abs(users[:, None, :, 1] - np.array(self.scenario.waveguide_y_m)[:, None])
        paces = np.abs(hall.velocity[:, None, :, 0])
        return users, queues[:, None] ** given.power * given.moving**paces * given.across**across_m
