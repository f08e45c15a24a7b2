"""Potential-based shaping by path loss, which lets a short-sighted learner see what travel is worth."""

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from pass_env import Scenario
from pass_env.objectives import physics_of
from pass_env.physics.path_gains import total_path_gains
from pass_env.physics.system import System
from pass_env.support.arrays import Array
from pass_env.support.units import DOUBLING_DB

_USERS = 48  # a sample of those in the batch


class TravelShaping(VecEnvWrapper):
    """Adds `frames` times the change of Φ(x) = −10·log₁₀ mean_u 1/Σ_mn |g(u, x_mn)|² to each reward.

    The mean is over users from all the batch's episodes, so chasing one episode's walkers earns nothing.
    """

    def __init__(self, venv: VecEnv, scenario: Scenario, frames: float) -> None:
        super().__init__(venv)
        self.system = physics_of(scenario)
        self.frames = frames

    def reset(self) -> Array:
        obs = np.asarray(self.venv.reset())
        self._start = np.array([info["antenna_x_m"] for info in self.venv.reset_infos])
        return obs

    def step_wait(self) -> VecEnvStepReturn:
        obs, rewards, dones, infos = self.venv.step_wait()
        x = np.array([info["antenna_x_m"] for info in infos])
        users = np.array([info["users_xy_m"] for info in infos[:_USERS]])
        gain_db = path_loss_gain_db(self.system, users, self._start, x)
        self._start = x
        for i in np.flatnonzero(dones):
            self._start[i] = self.venv.reset_infos[i]["antenna_x_m"]
        return obs, rewards + np.float32(self.frames / DOUBLING_DB) * gain_db.astype(np.float32), dones, infos


def path_loss_gain_db(system: System, users: Array, start: Array, x: Array) -> Array:
    """Return φ(x) − Φ(start) for layouts (B, M, N), over a sample of users (..., 2)."""
    sample = users.reshape(-1, 2)[:_USERS]
    before, after = ((1 / total_path_gains(system, layout, sample)).mean(axis=1) for layout in (start, x))
    return 10 * np.log10(before / after)
