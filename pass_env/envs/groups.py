"""A batch on a family: groups of environments, each of which is a compiled batch that shares one drawn scenario."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from pass_env.scenario.seeds import whole
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError

Info = dict[str, Any]
_USUAL_GROUPS = 8


class Groups(VectorEnv):
    """A group plays the scenario that its first environment would have alone. `make(size, **keywords)` builds one."""

    def __init__(self, num_envs: int, make: Callable[..., Any], group_size: int | None = None, **keywords: Any) -> None:
        size = -(-num_envs // _USUAL_GROUPS) if group_size is None else whole(group_size, "group_size")
        if min(size, num_envs) < 1:
            raise InputError(f"num_envs and group_size must be at least 1, not {num_envs} and {size}.")
        self.num_envs = num_envs
        self._rows = [slice(first, min(first + size, num_envs)) for first in range(0, num_envs, size)]
        self.groups = [make(rows.stop - rows.start, **keywords) for rows in self._rows]
        first = self.groups[0]
        self.family, self.metadata, self.autoreset_mode = first.family, first.metadata, first.autoreset_mode
        self.single_observation_space = first.single_observation_space
        self.single_action_space = first.single_action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Info]:
        seeds = range(int(seed), int(seed) + self.num_envs) if isinstance(seed, int | np.integer) else seed
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or (seeds is not None and len(seeds) != self.num_envs):
            raise InputError(f"reset_mask and a list of seeds must have an entry for each of {self.num_envs} rows.")
        results = [
            group.reset(seed=seeds and seeds[rows], options={**(options or {}), "reset_mask": mask[rows]})
            for group, rows in zip(self.groups, self._rows, strict=True)
        ]
        observations, infos = zip(*results, strict=True)
        return _joined(observations), self._merged(infos)

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, Info]:
        actions = self.groups[0].simulator.control.checked_actions(actions, (self.num_envs,))
        results = [group.step(actions[rows]) for group, rows in zip(self.groups, self._rows, strict=True)]
        observations, rewards, terminated, truncated, infos = zip(*results, strict=True)
        return _joined(observations), _joined(rewards), _joined(terminated), _joined(truncated), self._merged(infos)

    def _merged(self, infos: Sequence[Info]) -> Info:
        """Where the groups' sizes differ, real numbers are padded with NaN."""
        merged: Info = {}
        for key in dict.fromkeys(key for info in infos for key in info):
            parts = [(rows, info[key]) for rows, info in zip(self._rows, infos, strict=True) if key in info]
            if isinstance(first := parts[0][1], dict):
                merged[key] = self._merged([info.get(key, {}) for info in infos])
                continue
            shape = map(max, zip(*(values.shape[1:] for _, values in parts), strict=True))
            blank = {"f": np.nan, "O": None}.get(first.dtype.kind, 0)
            merged[key] = np.full((self.num_envs, *shape), blank, first.dtype)
            for rows, values in parts:
                merged[key][rows, *map(slice, values.shape[1:])] = values
        return merged

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        return tuple(value for group in self.groups for value in group.call(name, *args, **kwargs))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        self.groups[0].set_attr(name, values)  # which refuses

    def set_scenario(self, *args: Any, **kwargs: Any) -> None:
        self.groups[0].set_scenario(*args, **kwargs)  # which refuses


def _joined(parts: Sequence[Any]) -> Any:
    if isinstance(parts[0], dict):
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return np.concatenate(parts)
