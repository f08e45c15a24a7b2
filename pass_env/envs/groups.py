"""A batch of groups, each of which is a compiled batch with one scenario, such as a family's draw."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from pass_env.envs.batch import Batch
from pass_env.envs.padding import Shapes, blank_array, largest_shapes, widen
from pass_env.scenario import limits
from pass_env.scenario.seeds import whole
from pass_env.simulator.memory import check_batch
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError

Info = dict[str, Any]
_USUAL_GROUPS = 8
_BESIDE_SCENARIO = ("autoreset_mode", "control", "continuous_actions", "max_episode_steps")


class Groups(Batch):
    """Groups that each play the scenario which their first environment would have alone.

    `make(size, **keywords)` builds one group.
    """

    def __init__(self, num_envs: int, make: Callable[..., Any], group_size: int | None = None, **keywords: Any) -> None:
        example = make(1, **keywords)
        self.num_envs = num_envs
        self.family = example.family
        self.metadata = example.metadata
        self.autoreset_mode = example.autoreset_mode
        self.single_observation_space = example.single_observation_space
        self.single_action_space = example.single_action_space

        size = _checked_group_size(num_envs, group_size, example)
        settings = {key: keywords[key] for key in _BESIDE_SCENARIO if key in keywords}
        settings |= {"family": self.family} if self.family else {"config": example.scenario}
        self._rows = [slice(first, min(first + size, num_envs)) for first in range(0, num_envs, size)]
        self.groups = [make(rows.stop - rows.start, **settings) for rows in self._rows]
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        shapes = largest_shapes(self.family) if self.family else {}
        self._info_shapes = shapes | {"final_info": copy.deepcopy(shapes)}

    @property
    def spec(self) -> Any:
        return self.groups[0].spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        for group in self.groups:
            group.spec = spec

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Info]:
        seeds = range(int(seed), int(seed) + self.num_envs) if isinstance(seed, int | np.integer) else seed
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or (seeds is not None and len(seeds) != self.num_envs):
            raise InputError(f"reset_mask and a list of seeds must have an entry for each of {self.num_envs} rows.")
        results = [
            group.reset(
                seed=None if seeds is None else seeds[rows], options={**(options or {}), "reset_mask": mask[rows]}
            )
            for group, rows in zip(self.groups, self._rows, strict=True)
        ]
        observations, infos = zip(*results, strict=True)
        return _joined(observations), self._merged(infos, self._info_shapes)

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, Info]:
        actions = self.groups[0].simulator.control.checked_actions(actions, (self.num_envs,))
        results = [group.step(actions[rows]) for group, rows in zip(self.groups, self._rows, strict=True)]
        observations, rewards, terminated, truncated, infos = zip(*results, strict=True)
        info = self._merged(infos, self._info_shapes)
        return _joined(observations), _joined(rewards), _joined(terminated), _joined(truncated), info

    def _merged(self, infos: Sequence[Info], shapes: Shapes) -> Info:
        """Stack the groups' `infos`, padded to `shapes` or to any larger draw that has been met."""
        merged: Info = {}
        for info in infos:
            widen(shapes, info)
        for key, shape in shapes.items():
            parts = [(rows, info[key]) for rows, info in zip(self._rows, infos, strict=True) if key in info]
            if parts and isinstance(shape, dict):
                merged[key] = self._merged([info.get(key, {}) for info in infos], shape)
            elif parts:
                merged[key] = blank_array((self.num_envs, *shape), parts[0][1].dtype)
                for rows, values in parts:
                    merged[key][rows, *map(slice, values.shape[1:])] = values
        return merged

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        return tuple(value for group in self.groups for value in group.call(name, *args, **kwargs))

    def set_attr(self, name: str, values: Any) -> None:
        for group in self.groups:
            group.set_attr(name, values)

    def set_scenario(self, *args: Any, **kwargs: Any) -> None:
        """Play another scenario in each group, from its next reset on."""
        self.call("set_scenario", *args, **kwargs)


def _checked_group_size(num_envs: int, asked: int | None, example: Any) -> int:
    """Return the size of the groups, or refuse the batch before any is built. `example` is a group of one."""
    ledger = example.simulator.ledger
    # A group draws again when all its episodes end together, which those that may end early never do.
    draws_alone = example.family and ledger and ledger.declared.ends
    usual = 1 if draws_alone else -(-num_envs // _USUAL_GROUPS)
    size = usual if asked is None else whole(asked, "group_size")
    if min(size, num_envs) < 1:
        raise InputError(f"num_envs and group_size must be at least 1, not {num_envs} and {size}.")
    if draws_alone and size > 1:
        raise InputError("This objective may end an episode early, so each one draws alone. Leave group_size out.")
    for scenario in example.family.largest_draws if example.family else [example.scenario]:
        check_batch(scenario, num_envs, spaces.flatdim(example.single_observation_space))
    if num_envs > size * limits.BATCH_GROUPS:
        raise InputError(f"{num_envs} environments in groups of {size} pass the limit of {limits.BATCH_GROUPS} groups.")
    return size


def _joined(parts: Sequence[Any]) -> Any:
    if isinstance(parts[0], dict):
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return np.concatenate(parts)
