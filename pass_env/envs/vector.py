"""Many environments in one compiled call, behind `gym.make_vec`."""

from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from pass_env.compiled import Array
from pass_env.config import Config
from pass_env.envs.common import Simulated, for_rate, on_grid
from pass_env.envs.per_antenna import PerAntennaSimulator
from pass_env.envs.simulator import Simulator
from pass_env.errors import InputError
from pass_env.seeds import whole

Info = dict[str, Any]


class PassVectorEnv(Simulated, VectorEnv):
    """Gives the same episodes as single environments seeded `seed`, `seed + 1`, ..., in any autoreset mode."""

    def __init__(
        self,
        num_envs: int = 1,
        config: Config = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        *,
        control: str = "raw",
        max_episode_steps: int | None = None,
        **overrides: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError("The batched environment does not render; pass vectorization_mode='sync' for that.")
        self.num_envs = num_envs = whole(num_envs, "num_envs")
        self._build(num_envs, config, control, overrides)
        # Gymnasium passes it on from a single environment's spec.
        if max_episode_steps not in (None, self.simulator.episode_steps) and "episode_frames" not in overrides:
            raise InputError("A batch takes its episodes' length from episode_frames, not from max_episode_steps.")
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self.single_observation_space = self.simulator.observation_space
        self.single_action_space = self.simulator.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.generators: dict[int, np.random.Generator] = {}
        self._ended = np.zeros(num_envs, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, Info]:
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be a boolean array of shape ({self.num_envs},).")
        if isinstance(seed, int | np.integer):
            seed = range(int(seed), int(seed) + self.num_envs)
        if seed is not None and len(seed) != self.num_envs:
            raise InputError(f"Got {len(seed)} seeds for {self.num_envs} environments.")
        users, antennas = (self._next_simulator or self.simulator).checked_options(options)
        self._check_in_step(mask)
        for i in np.flatnonzero(mask).tolist():
            own_seed = None if seed is None else seed[i]
            if own_seed is not None or i not in self.generators:
                self.generators[i] = seeding.np_random(None if own_seed is None else whole(own_seed, "A seed"))[0]
        self._restart(mask, users, antennas)
        return self.simulator.observe(), _masked(self.simulator.named(self.simulator.at_rest()), mask)

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        actions = self.simulator.checked_actions(actions, (self.num_envs,))
        restarted = self._ended.copy()
        if len(self.generators) < self.num_envs or (self.autoreset_mode == AutoresetMode.DISABLED and restarted.any()):
            raise gym.error.ResetNeeded("An environment has no running episode: call reset() first.")
        self._restart(restarted)
        obs, reward, truncated, served_info, served = self.simulator.step(actions, ~restarted)
        self._ended = truncated.copy()
        final = Info()
        if self.autoreset_mode == AutoresetMode.SAME_STEP and truncated.any():
            final_obs = np.full(self.num_envs, None)
            for i in np.flatnonzero(truncated):
                final_obs[i] = obs[i]
            final_info = _masked(
                {key: value.copy() for key, value in self.simulator.named(served_info).items()}, truncated
            )
            final = _masked({"final_obs": final_obs, "final_info": final_info}, truncated)
            restarted = truncated
            self._restart(restarted)
            obs = self.simulator.observe()
        if restarted.any():
            for value, resting in zip(served_info, self.simulator.at_rest(), strict=True):
                value[restarted] = resting[restarted]
        info = _masked(self.simulator.named(served_info), served | restarted) | final
        return obs, reward, np.zeros(self.num_envs, bool), truncated, info

    def _check_in_step(self, mask: Array) -> None:
        if self._next_simulator and mask.any() and not mask.all():
            raise InputError(
                "A batch shares one scenario, so the new one needs all its episodes to restart together. Call reset()."
            )

    def _restart(self, mask: Array, users: Array | None = None, antennas: Array | None = None) -> None:
        if self._next_simulator and mask.any():
            self._check_in_step(mask)
            self._take_over()
        if len(rows := np.flatnonzero(mask)):
            self.simulator.reset(rows, [self.generators[i] for i in rows.tolist()], users, antennas)
            self._ended[mask] = False


def _masked(values: Info, mask: Array) -> Info:
    """Gymnasium's batched `info`: beside each key, `_key` marks the environments that have it."""
    return values | {f"_{key}": mask.copy() for key in values} if mask.any() else {}


class DiscreteVectorEnv(PassVectorEnv):
    resolve = staticmethod(on_grid)


class RateVectorEnv(PassVectorEnv):
    resolve = staticmethod(for_rate)


class PerAntennaVectorEnv(PassVectorEnv):
    controls: ClassVar[dict[str, type[Simulator]]] = {"raw": PerAntennaSimulator}
