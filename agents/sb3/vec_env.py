"""The batched environments as an SB3 `VecEnv`."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from pass_env import InputError
from pass_env.envs.common import row_of
from pass_env.envs.single import PassEnv
from pass_env.support.arrays import Array


class PassVecEnv(VecEnv):
    """A compiled batch that behaves as SB3's `make_vec_env` of such environments does.

    Args:
        env_id: One of pass-gym's ids.
        num_envs: The number of environments.
        **kwargs: `config` or `family`, `control`, and fields of `Scenario`.
    """

    def __init__(self, env_id: str = "PASS-v0", num_envs: int = 1, **kwargs: Any) -> None:
        if kwargs.get("render_mode") is not None:
            raise InputError(
                f"PassVecEnv does not render. Use SB3's make_vec_env({env_id!r}, {num_envs}, "
                f"env_kwargs={{'render_mode': {kwargs['render_mode']!r}}}) for that."
            )
        self.batch: Any = gym.make_vec(env_id, num_envs, autoreset_mode=AutoresetMode.DISABLED, **kwargs)
        super().__init__(num_envs, self.batch.single_observation_space, self.batch.single_action_space)
        self._returns = np.zeros(num_envs)
        self._lengths = np.zeros(num_envs, int)
        self._began = time.time()

    def reset(self) -> Array:
        """Start every episode, and return the observations (num_envs, size)."""
        if any(self._options):
            groups = getattr(self.batch, "groups", [self.batch])
            if any(group.num_envs > 1 and (group._next_simulator or group.family) for group in groups):
                self._reset(self._seeds, {})  # a new scenario starts only with all the rows that share it
            for i, options in enumerate(self._options):
                mask = np.arange(self.num_envs) == i
                obs = self._reset(self._seeds, options | {"reset_mask": mask})
        else:
            obs = self._reset(self._seeds, {})
        self._reset_seeds()
        self._reset_options()
        return obs

    def _reset(self, seeds: Any, options: dict[str, Any]) -> Array:
        obs, info = self.batch.reset(seed=seeds, options=options)
        restarted = options.get("reset_mask", slice(None))
        self._returns[restarted] = 0
        self._lengths[restarted] = 0
        self.reset_infos = [new or old for new, old in zip(self._rows(info), self.reset_infos, strict=True)]
        return obs

    def _rows(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        """Split a batch's `info` into a dict for each environment."""
        rows: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key, values in info.items():
            if not key.startswith("_"):
                items = (
                    self._rows(values) if isinstance(values, dict) else values.tolist() if values.ndim == 1 else values
                )
                for i in np.flatnonzero(info[f"_{key}"]).tolist():
                    rows[i][key] = items[i]
        return rows

    def step_async(self, actions: Array) -> None:
        """Take note of the `actions` (num_envs, size)."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Return observations, rewards, dones and a list of `info`. An episode that ends restarts at once."""
        obs, rewards, terminated, truncated, info = self.batch.step(self._actions)
        rows = self._rows(info)
        dones = terminated | truncated
        for row, is_cut in zip(rows, (truncated & ~terminated).tolist(), strict=True):
            row["TimeLimit.truncated"] = is_cut
        self._returns += rewards
        self._lengths += 1
        if dones.any():
            seconds = round(time.time() - self._began, 6)
            for i in np.flatnonzero(dones):
                rows[i]["episode"] = {"r": round(self._returns.item(i), 6), "l": self._lengths.item(i), "t": seconds}
                rows[i]["terminal_observation"] = row_of(obs, i)
            obs = self._reset(None, {"reset_mask": dones})
        return obs, rewards.astype(np.float32), dones, rows

    def close(self) -> None:
        self.batch.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return the attribute `attr_name` of the environments at `indices`, or of all."""
        values = self.batch.get_attr(attr_name)
        return [values[i] for i in self._get_indices(indices)]

    def has_attr(self, attr_name: str) -> bool:
        """Return whether the environments have the attribute or method `attr_name`."""
        return hasattr(self.batch, attr_name) or hasattr(PassEnv, attr_name)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set the scenario to `value`. `attr_name` must be "scenario", and `indices` all environments."""
        if attr_name != "scenario":
            raise InputError(f"Only the scenario of a batch can be set, not {attr_name}; use a DummyVecEnv for that.")
        self.env_method("set_scenario", value, indices=indices)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Call `set_scenario`, the only `method_name`, with `indices` for all environments. Returns None for each."""
        if method_name != "set_scenario":
            raise InputError(f"A batch has no single environments to call {method_name} on; use a DummyVecEnv.")
        if len(set(self._get_indices(indices))) < self.num_envs:
            raise InputError("The environments of a batch share one scenario; change it for all of them.")
        return [self.batch.set_scenario(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        """Return for the environments at `indices` whether `wrapper_class` is `Monitor`, whose statistics they keep."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]  # it keeps Monitor's statistics
