"""The travel control: each user pulls on each waveguide's strongest antenna.

Its observation is a function of the raw one. With h for the waveguides' height, it holds in this order:

    K·M     the gap d along x from each user to each waveguide's strongest antenna, as log(1 + d/h)
    K·M     the speed at which the user moves away from that antenna, fading to 0 right beside it
    K·M     that antenna's path gain, as 1 + log(h/r) on the ideal channel
    2K, 2K  the users' positions and velocities, scaled as in the raw observation
    K       the distance d to the next antenna ahead of each user, as log(1 + d/h) − 1.5
    M·N     the antennas' positions
"""

import numpy as np
from gymnasium import spaces

from pass_env.compiled.threads import SharedRows
from pass_env.controls.assignment import Assignment, assign_users, midway
from pass_env.controls.base import Control
from pass_env.controls.phases import moves_m
from pass_env.controls.scale import sampled_scale
from pass_env.controls.travel.step import arrive
from pass_env.frames.actions import action_size, decode_action
from pass_env.frames.frame import Frame
from pass_env.frames.observations import VELOCITY_BOUND, decode_observation, speed_unit_mps
from pass_env.frames.scenes import scenes_of
from pass_env.objectives import objective_of, physics_of
from pass_env.scenario import Scenario
from pass_env.simulator.simulator import Simulator
from pass_env.simulator.stepping import Step
from pass_env.support.arrays import Array, checked

PAIR_FEATURES = 3  # gap, retreat and strength
_BOUND = VELOCITY_BOUND


class Travel(Control):
    """The policy says how hard each user pulls on each waveguide's strongest antenna, and a fixed step does the rest.

    Users are listed in the order of the waveguides that serve them.

    Args:
        scenario: The scenario that it is to steer in.
    """

    name = "travel"
    scales_reward = True

    def __init__(self, scenario: Scenario) -> None:
        k = scenario.n_users
        m = scenario.n_waveguides
        n = scenario.n_antennas
        self.scenario = scenario
        self._system = physics_of(scenario)
        self._arrive = SharedRows(arrive, 16)
        self.observation_space = spaces.Box(-_BOUND, _BOUND, (PAIR_FEATURES * k * m + 5 * k + m * n,), np.float32)
        self.action_space = spaces.Box(-1, 1, (k * m,), np.float32)
        self._moves = moves_m(self._system)
        self._scale = tuple[float, ...]()
        spare_m = 0.0 if scenario.has_walkers else scenario.wavelength_m  # for the last centimetres
        self.stride_m = max(scenario.reach_m - spare_m, scenario.reach_m / 2)

    def _pairs(self, raw: Array) -> tuple[Frame, Assignment, Array, Array]:
        """Return the frames, their assignment and velocities with the users in order, and each pair's gap along x."""
        frames = decode_observation(self.scenario, raw)
        pairs = assign_users(self._system, midway(self._system, frames), frames.antenna_x_m)
        rows = np.arange(len(raw))[:, None]
        k = self.scenario.n_users
        order = pairs.served[pairs.served < k].reshape(-1, k)
        pairs = Assignment(
            pairs.users[rows, order], pairs.gains[rows, order], pairs.antennas[rows, order], pairs.served
        )
        nearest = frames.antenna_x_m[rows[..., None], np.arange(self.scenario.n_waveguides), pairs.antennas]
        return frames, pairs, np.asarray(frames.velocity_mps)[rows, order], pairs.users[..., :1] - nearest

    def observe(self, raw: Array) -> Array:
        scenario = self.scenario
        frames, pairs, velocity, gaps = self._pairs(raw)
        velocity = velocity / speed_unit_mps(scenario)
        height = scenario.clearance_m
        heading = np.where(velocity[..., :1] < 0, -1.0, 1.0)
        ahead = (frames.antenna_x_m.reshape(len(raw), 1, -1) - pairs.users[..., :1]) * heading
        parts = (
            np.log1p(np.abs(gaps) / height),
            np.tanh(gaps * (4 / height)) * velocity[..., :1],
            np.log(pairs.gains * height**2 + 1e-300) / 2 + 1,
            pairs.users / (scenario.area_m / 2, scenario.width_m / 2) - (1, 0),
            velocity,
            np.log1p(np.where(ahead > height, ahead, np.inf).min(axis=2) / height).clip(max=3) - 1.5,
            frames.antenna_x_m / (scenario.area_m / 2) - 1,
        )
        return np.hstack([part.reshape(len(raw), -1) for part in parts], dtype=np.float32).clip(-_BOUND, _BOUND)

    def user_order(self, raw: Array) -> Array:
        """Return the users (B, K) of `raw` observations in the order of the waveguides that serve them."""
        frames = decode_observation(self.scenario, raw)
        served = assign_users(self._system, midway(self._system, frames), frames.antenna_x_m).served
        return served[served < self.scenario.n_users].reshape(-1, self.scenario.n_users)

    def pair_features(self, obs: Array) -> Array:
        """Return the gaps in metres, the retreats and the strengths (3, B, K, M) in observations `obs` (B, size)."""
        k = self.scenario.n_users
        m = self.scenario.n_waveguides
        gaps, *others = obs[:, : PAIR_FEATURES * k * m].reshape(-1, PAIR_FEATURES, k, m).swapaxes(0, 1)
        return np.array([np.expm1(gaps) * self._system.height_m, *others])

    def act(self, raw: Array, actions: Array) -> Array:
        frames, pairs, _, gaps = self._pairs(raw)
        pulls = checked(actions, (len(raw), *self.action_space.shape), "The action").reshape(gaps.shape).clip(0, 1)
        steps = np.copysign(np.minimum(pulls * self.stride_m, np.abs(gaps)), gaps)
        is_pulled = pairs.antennas[..., None] == np.arange(self.scenario.n_antennas)
        return self.arrive(frames, np.einsum("bkm,bkmn->bmn", steps, is_pulled))

    def plain_action(self) -> Array:
        """Return the action in which each user pulls on its own waveguide."""
        return np.eye(self.scenario.n_users, self.scenario.n_waveguides, dtype=np.float32).ravel()

    def nearest(self, raw: Array, raw_actions: Array) -> Array:
        """Return pulls that give each antenna's move, asked first of the nearest users who can pull it that way."""
        frames, pairs, _, gaps = self._pairs(raw)
        left = decode_action(self.scenario, frames.antenna_x_m, raw_actions)[0] - frames.antenna_x_m
        rows = np.arange(len(raw))[:, None]
        columns = np.arange(gaps.shape[2])
        lengths = np.zeros_like(gaps)
        for k in np.abs(gaps).argsort(axis=1).swapaxes(0, 1):
            gap = gaps[rows, k, columns]
            antenna = (rows, columns, pairs.antennas[rows, k, columns])
            lengths[rows, k, columns] = (left[antenna] * np.sign(gap)).clip(0, np.abs(gap).clip(max=self.stride_m))
            left[antenna] -= np.copysign(lengths[rows, k, columns], gap)
        return (lengths / (self.stride_m or 1)).reshape(len(raw), -1).astype(np.float32)

    def arrive(self, frames: Frame, moves_m: Array) -> Array:
        """Return the raw actions for B `frames` in which antennas travel by `moves_m` (B, M, N)."""
        system = self._system
        start = np.array(frames.antenna_x_m, float, order="C")
        wishes = start + moves_m.clip(-self.stride_m, self.stride_m)
        out = np.empty((len(start), action_size(self.scenario)), np.float32)
        self._arrive(
            len(start),
            system,
            self._moves,
            scenes_of(system, frames),
            midway(system, frames),
            start,
            np.ascontiguousarray(wishes),
            out,
        )
        return out

    def reward(self, raw: Array) -> Array:
        if not self._scale:
            centre, deviation = sampled_scale(self, largest_action=0.0)
            known = objective_of(self.scenario).reward_scale(self.scenario, self._system)
            self._scale = centre, known[1] if known else deviation
        return (raw - self._scale[0]) / self._scale[1]

    def step(self, simulator: Simulator, actions: Array, active: Array, reused: Step | None = None) -> Step:
        self.reward(np.empty(0))  # the first call tries the objective, which may fail, so it comes before any change
        return super().step(simulator, actions, active)

    def could_be_observed(self, obs: Array) -> Array:
        x = obs[:, -self._system.home_x_m.size :].reshape(len(obs), self.scenario.n_waveguides, -1)
        is_sound = (np.diff(x) > -1e-6).all(axis=(1, 2)) & (self.pair_features(obs)[0] >= -1e-6).all(axis=(1, 2))
        return super().could_be_observed(obs) & is_sound & obs.any(axis=1)
