"""A user's SB3 model as a policy for PASS-v0: it acts as in its own loop, or is refused with the cause."""

import copy
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.optimize import minimize_scalar
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from agents.networks.experience import check_sizes, warn_outside
from agents.networks.origin import Origin
from agents.sb3.graph_models import from_graph_model, is_graph_model
from agents.sb3.interfaces import OWN_POLICY, control_of_model
from agents.sb3.policies import Sb3Network
from experts.controlled import ControlAgent
from pass_env import Control, InputError, Policy, Scenario, scenario_of
from pass_env.controls.extended import control_for, kind_of
from pass_env.envs.common import AGENTS_TAG, CODE_TAG, CONTROL_TAG, FAMILY_TAG, SCENARIO_TAG
from pass_env.envs.stacks import layers, translators_of
from pass_env.scenario.stored import migrated_scenario, restored_scenario, with_paths_of
from pass_env.support.arrays import Array


@dataclass
class TrainedModel:
    """A model, and what the last observations that it kept tell about its training."""

    model: Any
    name: str
    env: Any = None  # where it is to act; by default, in the scenario that it trained in

    def __post_init__(self) -> None:
        self.home = _home_of(self.model, self.env)  # unknown for the first release's models
        self.follows = self.env is None
        self.env = self.home if self.env is None else self.env
        self.scenario = scenario_of(self.env)
        self.last_obs: Array | None = getattr(self.model, "_last_obs", None)
        spaces = self.model.observation_space, self.model.action_space
        is_wrapped = isinstance(self.env, gym.Env) and bool(translators_of(self.env))
        self.as_it_is = is_wrapped and spaces == (self.env.observation_space, self.env.action_space)
        if self.as_it_is:  # nothing is known of its observations but their bounds
            self.controls = [Control(self.scenario)]
            self.controls[0].observation_space = self.env.observation_space
            return
        kind = control_of_model(self.model, self.scenario, self.name)
        check_sizes(self.name, kind, vars(self.home or self.scenario), self.scenario)  # others can give the same spaces
        self.controls = [control_for(kind, scenario) for scenario in (self.home, self.scenario) if scenario]

    @property
    def normalised(self) -> bool | None:
        """Whether VecNormalize scaled its observations; None if it holds no sign either way.

        SB3 sets `_last_original_obs` under VecNormalize, but also under one that leaves observations alone, and
        in every off-policy algorithm. Then only the observation that the network saw can tell.
        """
        original = getattr(self.model, "_last_original_obs", None)
        if self.last_obs is None:
            return None
        if original is None or not self.plausible(self.last_obs):
            return original is not None
        # ARS keeps only its first observation, which fresh statistics shrink without disordering it.
        return self.is_first_only and not np.array_equal(original, self.last_obs)

    @property
    def is_first_only(self) -> bool:
        """Whether it kept only its first observation, as ARS does."""
        return hasattr(self.model, "n_delta")

    def plausible(self, obs: Array) -> bool:
        """Return whether these could be observations of its control at all."""
        return bool(self.controls[0].could_be_observed(obs).all())

    def recognises(self, obs: Array) -> bool:
        """Whether most of these are observations of its scenario. Clipping may have spoilt a few."""
        return any(np.mean(control.is_observed(obs[:16])) >= 0.5 for control in self.controls)

    def fits_some_geometry(self, obs: Array) -> bool:
        """Whether they come from its scenario at some other height, area or carrier.

        A saved model names only its first scenario, though it may have been trained further on another.
        """

        def error(log_height: float, control: Control) -> float:
            moved = control_for(
                kind_of(control),
                control.scenario.replace(height_m=np.exp(log_height), waveguide_height_m=None, user_height_m=0),
            )
            return float(np.median(moved.misfit(obs[:4], phases=False)))

        heights = np.linspace(np.log(0.05), np.log(1000), 30)
        if not self.plausible(obs):
            return False
        for control in self.controls:
            best = int(np.argmin([error(height, control) for height in heights]).clip(1, len(heights) - 2))
            if minimize_scalar(error, bounds=heights[[best - 1, best + 1]], args=(control,)).fun < 1:
                return True
        return False

    def policy(self, normalizer: VecNormalize | None) -> Policy:
        """Return the model as a policy, behind any statistics."""
        if normalizer is not None and not normalizer.norm_obs:
            normalizer = None
        plain = self.last_obs if normalizer is None else getattr(self.model, "_last_original_obs", None)
        is_drawn = hasattr(self.model.observation_space, FAMILY_TAG)  # so its last scenario is not known
        if plain is not None and not is_drawn and not self.recognises(plain) and not self.fits_some_geometry(plain):
            moved = "it was trained further on another channel, and must be loaded with that environment, or "
            raise InputError(
                f"The last observation that {self.name} saw is not one that its scenario gives, so "
                f"{moved * self.plausible(plain)}it was trained behind an observation wrapper. {OWN_POLICY}"
            )
        network = Sb3Network(getattr(self.model, "policy", self.model), normalizer and _frozen_copy(normalizer))
        steps = getattr(self.model, "num_timesteps", None)
        network.origin = Origin(has_learned=steps != 0, scenarios=[self.home] if self.home else [])
        trained = [self.home] if self.home and not is_drawn else []
        if self.as_it_is:
            warn_outside(self.name, trained, self.scenario)
            return network
        frames = steps and steps // self.controls[0].steps_per_frame
        if frames and self.controls[0].has_agents:  # SB3 has counted rows
            rows_per_frame = getattr(self.model.observation_space, AGENTS_TAG, None)
            frames = rows_per_frame and round(frames / rows_per_frame)
        maker = _AgentMaker(self.name, network, kind_of(self.controls[0]), self.home or self.scenario, trained, frames)
        agent = maker(self.env)
        if self.follows:
            agent._unbind(maker)
        return agent


@dataclass
class _AgentMaker:
    """Makes the policy of a model's network, for any environment or scenario of its sizes."""

    name: str
    network: Sb3Network
    control: type[Control]
    home: Scenario
    trained: list[Scenario]
    training_frames: int | None

    def __call__(self, env: Any) -> ControlAgent:
        check_sizes(self.name, self.control, vars(self.home), scenario_of(env))
        warn_outside(self.name, self.trained, scenario_of(env))
        agent = ControlAgent(env, self.control, self.network, self.home.variable_order)
        agent.weights_sha256 = self.network.weights_sha256
        agent.training_frames = self.training_frames
        agent.origin = self.network.origin
        agent._set_maker(self)
        return agent


def _home_of(model: Any, played: Any) -> Scenario | None:
    """Return the scenario of the environment that a model holds, or else the one with which its spaces were made.

    `played` is any environment that it is to act in, which tells where the files of that scenario lie.
    """
    env = getattr(model, "env", None)
    core = getattr(env, "unwrapped", None)
    can_be_asked = hasattr(core, "has_attr") and not getattr(core, "closed", False)  # SuperSuit's batch cannot
    if env is not None and can_be_asked and env.has_attr("scenario"):
        return scenario_of(env)
    tags = vars(model.observation_space)
    if not tags.get(SCENARIO_TAG):
        return None
    values = migrated_scenario(tags[SCENARIO_TAG], None if CODE_TAG in tags else tags.get(CONTROL_TAG))
    return restored_scenario(values if played is None else with_paths_of(scenario_of(played), values))


def _frozen_copy(normalizer: VecNormalize) -> VecNormalize:
    """Return a copy without the environment, which further training leaves alone and a worker can be sent."""
    frozen = object.__new__(type(normalizer))
    # SB3 drops these when saving, and needs them in order to pickle the object again.
    vars(frozen).update(vars(normalizer), venv=None, class_attributes={}, returns=None)
    frozen.obs_rms = copy.deepcopy(normalizer.obs_rms)
    return frozen


def from_object(model: Any, env: Any, normalizer: VecNormalize | None = None) -> Policy:
    """Return the policy of an SB3 algorithm with the environment that it holds, or of a bare SB3 policy."""
    if is_graph_model(model):
        return from_graph_model(model, f"This {type(model).__name__} model", env, normalizer)
    trained = TrainedModel(model, f"This {type(model).__name__} model", env)
    wrappers = layers(getattr(model, "env", None))
    for wrapper in wrappers:
        changes = isinstance(wrapper, gym.ObservationWrapper | gym.ActionWrapper | VecFrameStack)
        is_there = trained.as_it_is and type(wrapper) in map(type, layers(env))
        if (
            changes
            and not is_there
            and not isinstance(wrapper, gym.wrappers.ClipAction | gym.wrappers.FlattenObservation)
        ):
            raise InputError(f"{trained.name} was trained behind {type(wrapper).__name__}. {OWN_POLICY}")
    normalizer = normalizer or next((wrapper for wrapper in wrappers if isinstance(wrapper, VecNormalize)), None)
    if normalizer is None and trained.normalised:
        raise InputError(
            f"{trained.name} was trained under VecNormalize, but no longer holds it. Load it with that environment, "
            "or pass its statistics: agents.load(model, env, vecnormalize=PATH)."
        )
    return trained.policy(normalizer)
