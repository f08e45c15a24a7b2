"""A user's SB3 model as a policy for PASS-v0: it acts as in its own loop, or is refused with the cause."""

import copy
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.optimize import minimize_scalar
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from agents.policies.experience import check_sizes, warn_outside
from agents.policies.playing import agent_of
from agents.sb3.graph_policy import GraphPolicy
from agents.sb3.interfaces import OWN_POLICY, control_of_model
from agents.sb3.policies import Network
from experts.controlled import ControlAgent
from pass_env import Control, InputError, Policy, Scenario, load_scenario, scenario_of
from pass_env.controls.extended import kind_of, steering
from pass_env.envs.common import FAMILY_TAG, SCENARIO_TAG
from pass_env.envs.stacks import changes_spaces, layers
from pass_env.support.arrays import Array


@dataclass
class Trained:
    """A model, and what the last observations that it kept tell about its training."""

    model: Any
    name: str
    env: Any = None  # where it is to act; by default, in the scenario that it trained in

    def __post_init__(self) -> None:
        self.home = _home_of(self.model)  # unknown for the first release's models
        self.follows, self.env = self.env is None, self.home if self.env is None else self.env
        self.scenario = scenario_of(self.env)
        self.last_obs: Array | None = getattr(self.model, "_last_obs", None)
        spaces = self.model.observation_space, self.model.action_space
        is_wrapped = isinstance(self.env, gym.Env) and changes_spaces(self.env)
        self.as_it_is = is_wrapped and spaces == (self.env.observation_space, self.env.action_space)
        if self.as_it_is:  # nothing is known of its observations but their bounds
            self.controls = [Control(self.scenario)]
            self.controls[0].observation_space = self.env.observation_space
            return
        kind = control_of_model(self.model, self.scenario, self.name)
        check_sizes(self.name, kind, vars(self.home or self.scenario), self.scenario)  # others can give the same spaces
        self.controls = [steering(kind, scenario) for scenario in (self.home, self.scenario) if scenario]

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
        return hasattr(self.model, "n_delta")

    def plausible(self, obs: Array) -> bool:
        return bool(self.controls[0].could_be_observed(obs).all())

    def recognises(self, obs: Array) -> bool:
        """Whether most of these are observations of its scenario. Clipping may have spoilt a few."""
        return any(np.mean(control.is_observed(obs[:16])) >= 0.5 for control in self.controls)

    def fits_some_geometry(self, obs: Array) -> bool:
        """Whether they come from its scenario at some other height, area or carrier.

        A saved model names only its first scenario, though it may have been trained further on another.
        """

        def error(log_height: float, control: Control) -> float:
            moved = steering(
                kind_of(control),
                control.scenario.replace(height_m=np.exp(log_height), waveguide_height_m=None, user_height_m=0),
            )
            return float(np.median(moved.misfit(obs[:4], phases=False)))

        heights = np.linspace(np.log(0.05), np.log(1000), 30)
        for control in self.controls if self.plausible(obs) else ():
            best = int(np.argmin([error(height, control) for height in heights]).clip(1, len(heights) - 2))
            if minimize_scalar(error, bounds=heights[[best - 1, best + 1]], args=(control,)).fun < 1:
                return True
        return False

    def policy(self, normalizer: VecNormalize | None) -> Policy:
        if normalizer is not None and not normalizer.norm_obs:
            normalizer = None
        plain = self.last_obs if normalizer is None else getattr(self.model, "_last_original_obs", None)
        is_drawn = hasattr(self.model.observation_space, FAMILY_TAG)  # so its last scenario is not known
        if plain is not None and not is_drawn and not self.recognises(plain) and not self.fits_some_geometry(plain):
            doubt = f"The last observation that {self.name} saw is not one that its scenario gives"
            if self.home or not self.plausible(plain):
                moved = "it was trained further on another channel, and must be loaded with that environment, or "
                causes = f"{moved * self.plausible(plain)}it was trained behind an observation wrapper"
                raise InputError(f"{doubt}, so {causes}. {OWN_POLICY}")
            warnings.warn(f"{doubt}. If a wrapper changed it, the model's results here are wrong.", stacklevel=3)
        network = Network(getattr(self.model, "policy", self.model), normalizer and _frozen(normalizer))
        trained = [self.home] if self.home and not is_drawn else []
        warn_outside(self.name, trained, self.scenario)
        if self.as_it_is:
            return network
        agent = ControlAgent(self.env, kind_of(self.controls[0]), network)
        agent.weights_sha256 = network.weights_sha256
        steps = getattr(self.model, "num_timesteps", None)
        agent.training_frames = steps and steps // agent.control.steps_per_frame
        agent._maker = partial(_remade, agent.control, self.name, trained, network)
        if self.follows:
            agent._follow(agent._maker)
        return agent


def _remade(control: Control, name: str, trained: list[Scenario], network: Policy, scenario: Scenario) -> Policy:
    check_sizes(name, kind_of(control), vars(control.scenario), scenario)
    warn_outside(name, trained, scenario)
    return ControlAgent(scenario, kind_of(control), network)


def _home_of(model: Any) -> Scenario | None:
    """The scenario of the environment that a model holds, or else the one with which its spaces were made."""
    env = getattr(model, "env", None)
    if env is not None and not getattr(env.unwrapped, "closed", False) and env.has_attr("scenario"):
        return scenario_of(env)
    tag = getattr(model.observation_space, SCENARIO_TAG, None)
    return load_scenario(tag) if tag else None


def _frozen(normalizer: VecNormalize) -> VecNormalize:
    """A copy without the environment, which further training leaves alone and a worker can be sent."""
    frozen = object.__new__(type(normalizer))
    # SB3 drops these when saving, and needs them in order to pickle the object again.
    vars(frozen).update(vars(normalizer), venv=None, class_attributes={}, returns=None)
    frozen.obs_rms = copy.deepcopy(normalizer.obs_rms)
    return frozen


def is_graph_model(model: Any) -> bool:
    return isinstance(getattr(model, "policy", model), GraphPolicy)


def from_graph_model(model: Any, name: str, env: Any, statistics: Any) -> Policy:
    """Its network becomes one of ours, which plays any size without torch."""
    wrappers = layers(getattr(model, "env", None))
    is_scaled = any(isinstance(one, VecNormalize) and one.norm_obs for one in wrappers)
    last, original = getattr(model, "_last_obs", None), getattr(model, "_last_original_obs", None)
    is_scaled |= bool(last and original and not np.array_equal(last["system"], original["system"]))
    if statistics or is_scaled or any(isinstance(one, gym.ObservationWrapper | gym.ActionWrapper) for one in wrappers):
        raise InputError(f"{name} was trained on changed observations or actions. GraphPolicy needs norm_obs=False.")
    checkpoint = getattr(model, "policy", model).checkpoint()
    checkpoint.about.update(training_frames=getattr(model, "num_timesteps", None), sha256=checkpoint._digest())
    return agent_of(checkpoint, name, env)


def from_object(model: Any, env: Any, normalizer: VecNormalize | None = None) -> Policy:
    """An SB3 algorithm with the environment that it holds, or a bare SB3 policy."""
    if is_graph_model(model):
        return from_graph_model(model, f"This {type(model).__name__} model", env, normalizer)
    trained = Trained(model, f"This {type(model).__name__} model", env)
    wrappers = layers(getattr(model, "env", None))
    for one in wrappers:
        changes = isinstance(one, gym.ObservationWrapper | gym.ActionWrapper | VecFrameStack)
        is_there = trained.as_it_is and type(one) in map(type, layers(env))
        if changes and not is_there and not isinstance(one, gym.wrappers.ClipAction | gym.wrappers.FlattenObservation):
            raise InputError(f"{trained.name} was trained behind {type(one).__name__}. {OWN_POLICY}")
    normalizer = normalizer or next((one for one in wrappers if isinstance(one, VecNormalize)), None)
    if normalizer is None and trained.normalised:
        raise InputError(
            f"{trained.name} was trained under VecNormalize, but no longer holds it. Load it with that environment, "
            "or pass its statistics: agents.load(model, env, vecnormalize=PATH)."
        )
    return trained.policy(normalizer)
