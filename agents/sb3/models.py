"""A user's SB3 model as a policy for PASS-v0: it acts as in its own loop, or is refused with the cause."""

import copy
import warnings
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from agents.sb3.interfaces import OWN_POLICY, interface_of
from agents.sb3.policies import Network
from experts.wrapped import layers
from pass_env import InputError, Policy, Scenario, load_scenario, scenario_of
from pass_env.compiled import Array
from pass_env.envs.common import SCENARIO_TAG


@dataclass
class Trained:
    """A model, and what the last observations that it kept tell about its training."""

    model: Any
    name: str
    env: Any = None  # where it is to act; by default, in the scenario that it trained in

    def __post_init__(self) -> None:
        tag = getattr(self.model.observation_space, SCENARIO_TAG, None)
        self.home: Scenario | None = load_scenario(tag) if tag else None  # unknown for the first release's models
        self.env = self.home if self.env is None else self.env
        self.scenario = scenario_of(self.env)
        self.interface = interface_of(self.model, self.scenario, self.name)
        self.last_obs: Array | None = getattr(self.model, "_last_obs", None)

    @property
    def normalised(self) -> bool | None:
        """Whether VecNormalize scaled its observations; None if it holds no sign either way.

        SB3 sets `_last_original_obs` under VecNormalize, but also under one that leaves observations alone, and
        in every off-policy algorithm. Then only the observation that the network saw can tell.
        """
        original = getattr(self.model, "_last_original_obs", None)
        if self.last_obs is None:
            return None
        return original is not None and not self.plausible(self.last_obs)

    def plausible(self, obs: Array) -> bool:
        return bool(
            self.interface.plausible(self.home if self.home and self._fits(self.home) else self.scenario, obs).all()
        )

    def recognises(self, obs: Array) -> bool:
        """Whether most of these are observations of its scenario. Clipping may have spoilt a few."""
        homes = [self.scenario] + ([self.home] if self.home and self._fits(self.home) else [])
        return any(np.mean(self.interface.genuine(scenario, obs[:16])) >= 0.5 for scenario in homes)

    def _fits(self, scenario: Scenario) -> bool:
        return self.interface.spaces(scenario)[0].shape == self.model.observation_space.shape

    def policy(self, normalizer: VecNormalize | None) -> Policy:
        if normalizer is not None and not normalizer.norm_obs:
            normalizer = None
        plain = self.last_obs if normalizer is None else getattr(self.model, "_last_original_obs", None)
        if plain is not None and not self.recognises(plain):
            doubt = f"The last observation that {self.name} saw is not one that its scenario gives"
            if self.home or not self.plausible(plain):
                raise InputError(f"{doubt}, so it was trained behind an observation wrapper. {OWN_POLICY}")
            warnings.warn(f"{doubt}. If a wrapper changed it, the model's results here are wrong.", stacklevel=3)
        network = Network(getattr(self.model, "policy", self.model), normalizer and _frozen(normalizer))
        return self.interface.agent(self.env, network)


def _frozen(normalizer: VecNormalize) -> VecNormalize:
    """A copy without the environment, which further training leaves alone and a worker can be sent."""
    frozen = object.__new__(type(normalizer))
    # SB3 drops these when saving, and needs them in order to pickle the object again.
    vars(frozen).update(vars(normalizer), venv=None, class_attributes={}, returns=None)
    frozen.obs_rms = copy.deepcopy(normalizer.obs_rms)
    return frozen


def from_object(model: Any, env: Any, normalizer: VecNormalize | None = None) -> Policy:
    """An SB3 algorithm with the environment that it holds, or a bare SB3 policy."""
    trained = Trained(model, f"This {type(model).__name__} model", env)
    wrappers = layers(getattr(model, "env", None))
    for one in wrappers:
        changes = isinstance(one, gym.ObservationWrapper | gym.ActionWrapper | VecFrameStack)
        if changes and not isinstance(one, gym.wrappers.ClipAction | gym.wrappers.FlattenObservation):
            raise InputError(f"{trained.name} was trained behind {type(one).__name__}. {OWN_POLICY}")
    normalizer = normalizer or next((one for one in wrappers if isinstance(one, VecNormalize)), None)
    if normalizer is None and trained.normalised:
        raise InputError(
            f"{trained.name} was trained under VecNormalize, but no longer holds it. Load it with that environment, "
            "or pass its statistics: agents.load(model, env, vecnormalize=PATH)."
        )
    return trained.policy(normalizer)
