"""The spaces of `control="aim"`, as functions of PASS-v0's observation. So it can use nothing else."""

import math

import numpy as np
from gymnasium import spaces

from pass_env.compiled import allocating, inlined, kernel
from pass_env.compiled.sharing import take_rows
from pass_env.compiled.threads import SharedRows, over_rows
from pass_env.controls.aim.step import AimAction, aim, fill_strength
from pass_env.controls.base import Control
from pass_env.controls.phases import moves_m, new_work, write_action
from pass_env.controls.scale import sampled_scale
from pass_env.frames.frame import Frame
from pass_env.frames.misfit import is_checkable
from pass_env.frames.observations import encode_observation, in_metres, read_scene, sections
from pass_env.objectives import objective_of, physics_of
from pass_env.objectives.kernels import new_radio
from pass_env.physics.system import System
from pass_env.scenario import Scenario
from pass_env.simulator.simulator import Simulator
from pass_env.simulator.stepping import Step
from pass_env.support.arrays import Array, checked

DIALS = 2  # after a waveguide's weights: clearance and travel
GAIN_BOUND = 4.0
SHORT_LOOPS = True
_ROWS_AT_ONCE = 4


@kernel
def _rank(users: Array, axis: int, order: Array) -> None:
    """Fill `order` with the users' indices by rising y, or by rising x where the waveguides are segments."""
    for k in range(len(users)):
        rank = 0
        for j in range(len(users)):
            rank += users[j, axis] < users[k, axis] or (users[j, axis] == users[k, axis] and j < k)
        order[rank] = k


@allocating
def _observe(first: int, last: int, system: System, unit: Array, raw: Array, obs: Array) -> None:
    """Fill rows `first` to `last` of `obs`: the sorted users, each waveguide's strength at each, and the antennas."""
    k = len(system.targets)
    m = len(system.home_x_m)
    n = system.home_x_m.shape[1]
    users = np.empty((k, 2))
    x = np.empty((m, n))
    order = np.empty(k, np.int64)
    radio = new_radio(system)
    strength = np.empty((k, m))
    for i in range(first, last):
        read_scene(system, raw[i], users, x, radio)
        _rank(users, system.order_axis, order)
        fill_strength(system, radio.links, strength)
        for rank in range(k):
            user = order[rank]
            obs[i, 2 * rank] = raw[i, 2 * user]
            obs[i, 2 * rank + 1] = raw[i, 2 * user + 1]
            for j in range(m):
                level = 2 * math.log10(strength[user, j] * unit[user])
                obs[i, 2 * k + rank * m + j] = min(max(level, -GAIN_BOUND), GAIN_BOUND)
        for j in range(m * n):
            obs[i, k * (2 + m) + j] = raw[i, sections(k, m * n)[1] + j]


@inlined
def _read_action(action: Array, order: Array, weights: Array, dials: Array) -> None:
    """Clip an action, and give its weights (M, K) to the users in their own order."""
    users = len(order)
    for m in range(len(dials)):
        for entry in range(users + DIALS):
            value = min(max(action[m * (users + DIALS) + entry], -1.0), 1.0)
            if entry < users:
                weights[m, order[entry]] = value
            else:
                dials[m, entry - users] = value


@allocating
def _act(counters: Array, leads: bool, system: System, moves: Array, raw: Array, actions: Array, out: Array) -> None:
    """Fill `out` with the raw actions for `actions`. Threads share the rows through `counters`."""
    k = len(system.targets)
    m = len(system.home_x_m)
    n = system.home_x_m.shape[1]
    users = np.empty((k, 2))
    start = np.empty((m, n))
    order = np.empty(k, np.int64)
    work = new_work(system)
    radio = new_radio(system)
    wishes = AimAction(np.empty((m, k)), np.empty((m, DIALS)), np.empty((k, m)))
    first, last = take_rows(counters, len(raw), _ROWS_AT_ONCE, 0, leads)
    while first < last:
        for i in range(first, last):
            scene = read_scene(system, raw[i], users, start, radio)
            _rank(users, system.order_axis, order)
            _read_action(actions[i], order, wishes.weights, wishes.dials)
            aim(system, scene, start, moves, wishes, work)
            write_action(system, start, work, out[i])
        first, last = take_rows(counters, len(raw), _ROWS_AT_ONCE, last - first, leads)


class Aim(Control):
    """The policy says whom each waveguide serves, and a fixed step lines up the phases.

    Args:
        scenario: The scenario that it is to steer in.
    """

    name = "aim"
    scales_reward = True

    def __init__(self, scenario: Scenario) -> None:
        k = scenario.n_users
        m = scenario.n_waveguides
        n = scenario.n_antennas
        bounds = np.ones(k * (2 + m) + m * n, np.float32)
        bounds[2 * k : k * (2 + m)] = GAIN_BOUND
        self.observation_space = spaces.Box(-bounds, bounds)
        self.action_space = spaces.Box(-1, 1, (m * (k + DIALS),), np.float32)
        self._system = system = physics_of(scenario)
        self.scenario = scenario
        self._act = SharedRows(_act, 16)
        self._scale = objective_of(scenario).reward_scale(scenario, system)
        self._moves = moves_m(system)
        self._raw_size = 2 * m * n
        # A gain of zero is that of antennas at a typical distance, for a user whose target and noise are typical.
        need = system.targets / system.gains**2
        distance2 = system.height_m**2 + scenario.typical_distance_m**2
        self._unit = np.exp(np.log(need).mean()) / system.targets * distance2 / n

    def observe(self, raw: Array) -> Array:
        obs = np.empty((len(raw), *self.observation_space.shape), np.float32)
        over_rows(_observe, len(raw), 256, self._system, self._unit, raw, obs)
        return obs

    def user_order(self, raw: Array) -> Array:
        """Return the users (B, K) of `raw` observations in order of y, or of x for segments."""
        places = raw[:, self._system.order_axis : 2 * self.scenario.n_users : 2]
        return places.argsort(axis=1, kind="stable")

    def act(self, raw: Array, actions: Array) -> Array:
        out = np.empty((len(raw), self._raw_size), np.float32)
        actions = checked(actions, (len(raw), *self.action_space.shape), "The action")
        raw = np.array(raw, np.float32, order="C")
        self._act(len(raw), self._system, self._moves, raw, actions, out)
        return out

    def reward(self, raw: Array) -> Array:
        centre, spread = self._scale or (0.0, 1.0)
        return (raw - centre) / spread

    def step(self, simulator: Simulator, actions: Array, active: Array, reused: Step | None = None) -> Step:
        self._scale = self._scale or sampled_scale(self)
        return super().step(simulator, actions, active)

    def could_be_observed(self, obs: Array) -> Array:
        y = obs[:, self._system.order_axis : 2 * len(self._unit) : 2]
        x = self._antennas(obs)
        in_order = (np.diff(y) > -1e-4).all(axis=1) & (np.diff(x) > -1e-6).all(axis=(1, 2))
        return np.all([super().could_be_observed(obs), in_order, obs.any(axis=1)], axis=0)

    def misfit(self, obs: Array, phases: bool = True) -> Array:
        if not is_checkable(self.scenario):
            return np.zeros(len(obs))
        k = len(self._unit)
        x = self._antennas(obs)
        half = self.scenario.area_m / 2
        frames = map(Frame, in_metres(self.scenario, obs[:, : 2 * k].reshape(-1, k, 2)), (x + 1) * half)
        raw = np.array([encode_observation(self.scenario, frame) for frame in frames])
        gaps = (self.observe(raw) - obs)[:, 2 * k : 2 * k + k * x.shape[1]].reshape(len(obs), k, -1)
        error = np.ptp(gaps, axis=2) if np.ptp(self._unit * self._system.gains**2) else np.abs(gaps).max(axis=2)
        return error.max(axis=1) / 1e-3

    def _antennas(self, obs: Array) -> Array:
        return obs[:, -self._raw_size // 2 :].reshape(len(obs), len(self._system.home_x_m), -1)
