"""The dispatch control: each antenna ranks the five users whose queues it is likeliest to serve.

Its observation is a function of the raw one. It has these values for each such pair, and then the antennas' positions:

    index         half the logarithm of √queue/(3 + trip), by which the five were chosen
    queue, crowd  log(1 + q)/2, for the user's queue and for the other queues within 0.75 heights of it along x
    trip          log(1 + the distance along x in reaches)
    clear         what shadows and losses leave of the path gain, from the waveguide's nearest point
    drift, pace   the user's speed away from the antenna, and its speed along x, scaled as in the raw observation
    lead          from 1, if every other antenna is much further from the user, to −1 if one is much nearer
    side          1 if the user is at a larger x, −1 if at a smaller one, and 0 if level
"""

import numpy as np
from gymnasium import spaces

from pass_env.compiled.threads import over_rows
from pass_env.controls.dispatch.step import FEATURES, INDEX, QUEUE, SHOWN, SIDE, TRIP, describe, drive
from pass_env.controls.extended import Extended, ReadsState
from pass_env.controls.queues import hall_of, order_and_split, require_queues, unit_m
from pass_env.controls.raw import Raw
from pass_env.frames.actions import decode_action, encode_action
from pass_env.frames.observations import decode_observation
from pass_env.objectives import physics_of
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, checked

_BOUND = 10.0
_REWARD_UNIT = 10.0  # of the objective's value, so that discounted sums of delays are of order ten


class Dispatch(ReadsState):
    """Each antenna is shown its five likeliest users, and the policy gives each of them a priority.

    Args:
        scenario: The scenario that it is to steer in. Its objective must keep a queue for each user.
    """

    name = "dispatch"

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._system = physics_of(scenario)
        antennas = scenario.n_waveguides * scenario.n_antennas
        self._plain = Extended(Raw(scenario), require_queues(scenario, "control='dispatch'"))
        self.observation_space = spaces.Box(-_BOUND, _BOUND, (antennas * (SHOWN * FEATURES + 1),), np.float32)
        self.action_space = spaces.Box(-1, 1, (antennas * SHOWN,), np.float32)

    def observe(self, raw: Array) -> Array:
        hall = hall_of(self.scenario, decode_observation(self.scenario, raw))
        features = np.empty((*hall.x.shape, SHOWN, FEATURES), np.float32)
        over_rows(describe, len(raw), 128, self._system, hall, features)
        places = hall.x.reshape(len(raw), -1) / (self.scenario.area_m / 2) - 1
        return np.hstack([features.reshape(len(raw), -1), places], dtype=np.float32).clip(-_BOUND, _BOUND)

    def pair_features(self, obs: Array) -> Array:
        """Return the features (FEATURES, B, M·N·SHOWN) in observations `obs` (B, size), in the action's order."""
        return np.moveaxis(obs[:, : self.action_space.shape[0] * FEATURES].reshape(len(obs), -1, FEATURES), 2, 0)

    def act(self, raw: Array, actions: Array) -> Array:
        hall = hall_of(self.scenario, decode_observation(self.scenario, raw))
        priorities = checked(actions, (len(raw), *self.action_space.shape), "The action").clip(-1, 1)
        moves = np.empty((2, len(raw), hall.x[0].size))
        over_rows(drive, len(raw), 128, self._system, hall, priorities.reshape(len(raw), -1, SHOWN), *moves)
        return encode_action(self.scenario, hall.x, *order_and_split(*moves.reshape(2, *hall.x.shape)))

    def plain_action(self) -> Array:
        """Return the action in which every antenna ranks its users as they are shown."""
        return np.resize(np.linspace(1, -1, SHOWN, dtype=np.float32), self.action_space.shape)

    def nearest(self, raw: Array, raw_actions: Array) -> Array:
        """Return priorities by how like each antenna's move the drive to each user is, and then by the user's index."""
        features = self.pair_features(self.observe(raw))
        start = decode_observation(self.scenario, raw).antenna_x_m
        moves = (
            (decode_action(self.scenario, start, raw_actions)[0] - start).reshape(len(raw), -1).repeat(SHOWN, axis=1)
        )
        drives = features[SIDE] * np.expm1(features[TRIP]).clip(max=1)
        misses = np.abs(drives - (moves / unit_m.py_func(self._system)).clip(-1, 1))  # type: ignore[attr-defined]
        return (0.9 - 0.9 * misses + 0.1 * np.tanh(features[INDEX])).astype(np.float32)

    def reward(self, raw: Array) -> Array:
        return raw / _REWARD_UNIT

    def could_be_observed(self, obs: Array) -> Array:
        is_sound = (self.pair_features(obs)[[QUEUE, TRIP]] >= -1e-6).all(axis=(0, 2))
        return super().could_be_observed(obs) & is_sound & obs.any(axis=1)
