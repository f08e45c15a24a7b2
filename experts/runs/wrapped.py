"""What a policy must undo, or cannot, when the environment that it was made on has wrappers."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from pass_env import InputError, Scenario
from pass_env.controls import Control, Raw
from pass_env.controls.extended import control_for
from pass_env.envs.stacks import layers
from pass_env.support.arrays import Array

_HARMLESS = (gym.wrappers.ClipAction,)


class Wrapping:
    """Turns the observations of a wrapped environment back into the plain ones, or says why it cannot."""

    def __init__(self, env: Any, scenario: Scenario) -> None:
        self._scenario = scenario
        wrappers = layers(env)
        self._normalizer: Any = next((layer for layer in wrappers if hasattr(layer, "unnormalize_obs")), None)
        self._observation_wrappers = _named(wrappers, gym.ObservationWrapper, gym.vector.VectorObservationWrapper)
        if wrappers and np.isinf(getattr(env.observation_space, "high", 0)).any():  # perhaps in another process
            self._observation_wrappers = self._observation_wrappers or "an observation wrapper"
        self._action_wrappers = _named(wrappers, gym.ActionWrapper, gym.vector.VectorActionWrapper)

    @cached_property
    def raw(self) -> Control:
        """Made at its first use, when the objective's code is known."""
        return control_for(Raw, self._scenario)

    @property
    def is_translated(self) -> bool:
        """Whether wrappers change the observations or the actions."""
        return bool(self._observation_wrappers or self._action_wrappers)

    def for_scenario(self, scenario: Scenario) -> "Wrapping":
        """Return the same wrappers around another scenario."""
        other = copy.copy(self)
        other._scenario = scenario
        other._normalizer = self._normalizer
        vars(other).pop("raw", None)
        return other

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_normalizer": None}  # a worker plays single environments, which have none

    def plain(self, obs: Array) -> Array:
        """Return observations (B, size) as the environment itself gave them."""
        if self._action_wrappers:
            raise InputError(
                f"This policy was made on an environment whose {self._action_wrappers} would change its actions. "
                "Make and play it on the environment without that."
            )
        if not (self._normalizer or self._observation_wrappers) or obs.shape[1:] != self.raw.observation_space.shape:
            return obs
        obs = self.unnormalised(obs, self.raw.could_be_observed)
        if self._observation_wrappers and not self.raw.is_observed(obs).all():
            raise InputError(
                f"This policy needs the observations as the environment gives them, and {self._observation_wrappers} "
                "has changed them. Play it on the environment without that."
            )
        return obs

    def refuse_any(self) -> None:
        """Refuse any translating wrapper, for a control whose observations cannot be turned back."""
        normalising = "VecNormalize" * getattr(self._normalizer, "norm_obs", False)
        if names := self._action_wrappers or self._observation_wrappers or normalising:
            raise InputError(f"This policy cannot undo {names} on this control. Play it without that.")

    def unnormalised(self, obs: Any, is_plain: Callable[[Array], Array]) -> Array:
        """Return observations of any control as they were before VecNormalize. Plain ones are left alone."""
        if not hasattr(self._normalizer, "old_obs") or np.shape(obs)[-1:] != self._normalizer.observation_space.shape:
            return obs
        rows = np.atleast_2d(obs)
        original = self._normalizer.get_original_obs()
        given = [row.tobytes() for row in rows.astype(float)]
        kept = {row.tobytes(): i for i, row in enumerate(self._normalizer.normalize_obs(original).astype(float))}
        if all(row in kept for row in given):  # clipping loses what the phases need, so the kept originals come first
            return original[[kept[row] for row in given]].reshape(np.shape(obs))
        return obs if is_plain(rows).all() else self._normalizer.unnormalize_obs(obs)


def _named(wrappers: list[Any], *kinds: type) -> str:
    return " and ".join(
        type(layer).__name__ for layer in wrappers if isinstance(layer, kinds) and not isinstance(layer, _HARMLESS)
    )
