"""A model with `GraphPolicy` as one of our policies."""

from dataclasses import dataclass
from typing import Any

import gymnasium as gym
from stable_baselines3.common.vec_env import VecNormalize

from agents.networks.gnn.policy import graph_control_of
from agents.networks.origin import STARTED_FROM, Origin
from agents.networks.playing import agent_of
from agents.sb3.graph_policy import GraphPolicy
from agents.sb3.policies import Sb3Network
from experts.controlled import ControlAgent
from pass_env import InputError, Policy, scenario_of
from pass_env.controls.graph.layout import Layout
from pass_env.controls.graph.scaling import scaled_parts
from pass_env.controls.registry import VERSION_KEY
from pass_env.envs.stacks import layers
from pass_env.scenario.stored import restored_scenario


def is_graph_model(model: Any) -> bool:
    return isinstance(getattr(model, "policy", model), GraphPolicy)


def from_graph_model(model: Any, name: str, env: Any, normalizer: VecNormalize | None) -> Policy:
    """Return its network as one of ours, which plays any size without torch. A subclass plays by its own methods."""
    _refuse_changed_inputs(model, name, normalizer)
    policy = getattr(model, "policy", model)
    checkpoint = policy.checkpoint()
    steps = getattr(model, "num_timesteps", None)
    frames = None if steps is None or policy.start.frames is None else steps + policy.start.frames
    checkpoint.about.update(steps=steps, training_frames=frames, sha256=checkpoint._digest())
    checkpoint.about[STARTED_FROM] = policy.start.names
    if not _has_own_methods(type(policy)):
        return agent_of(checkpoint, name, env)
    maker = _SubclassMaker(name, Sb3Network(policy), policy.layout, checkpoint.about)
    agent = maker(restored_scenario(checkpoint.about["scenario"]) if env is None else env)
    if env is None:
        agent._unbind(maker)
    return agent


def _refuse_changed_inputs(model: Any, name: str, normalizer: VecNormalize | None) -> None:
    wrappers = layers(getattr(model, "env", None))
    for wrapper in wrappers:
        if isinstance(wrapper, gym.ObservationWrapper | gym.ActionWrapper):
            raise InputError(f"{name} was trained behind {type(wrapper).__name__}, which GraphPolicy does not take.")
    is_normalised = any(isinstance(wrapper, VecNormalize) and wrapper.norm_obs for wrapper in (*wrappers, normalizer))
    last_obs = getattr(model, "_last_obs", None)
    if is_normalised or (last_obs and scaled_parts(last_obs)):
        raise InputError(f"{name} was trained on scaled observations. GraphPolicy needs norm_obs=False.")


def _has_own_methods(kind: type) -> bool:
    """Return whether a subclass may decide otherwise than the weights of its graph network alone would."""
    added = [base for base in kind.__mro__ if base not in GraphPolicy.__mro__]
    return any(name != "__init__" and hasattr(value, "__get__") for base in added for name, value in vars(base).items())


@dataclass
class _SubclassMaker:
    """Makes the policy of a subclass, which sees every scenario padded to the sizes that it trained with."""

    name: str
    network: Sb3Network
    layout: Layout
    about: dict[str, Any]

    def __call__(self, env: Any) -> ControlAgent:
        scenario = scenario_of(env)
        sizes = self.layout.n_waveguides, self.layout.n_antennas, self.layout.n_users
        kind = graph_control_of({VERSION_KEY: self.layout.version})
        agent = ControlAgent(env, kind, self.network)
        control = kind(scenario, sizes)
        needed = scenario.n_waveguides, scenario.n_antennas, scenario.n_users
        if control.layout != self.layout or any(map(int.__gt__, needed, sizes)):
            raise InputError(
                f"{self.name} has methods of its own, so it plays only its objective, up to M, N, K = {sizes}."
            )
        agent.control = control
        agent.weights_sha256 = self.network.weights_sha256
        agent.training_frames = self.about["training_frames"]
        agent.origin = Origin.of(self.about)
        agent._set_maker(self)
        return agent
