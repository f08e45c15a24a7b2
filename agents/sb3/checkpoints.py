"""SB3's stock networks in our own checkpoints."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy

from agents.networks.checkpoint import Checkpoint
from agents.sb3.policies import Sb3Network
from pass_env import Policy, scenario_of
from pass_env.controls import stored_control
from pass_env.controls.extended import control_for


def policy_kwargs(net_arch: list[int], activation: str) -> dict[str, Any]:
    return {"net_arch": net_arch, "activation_fn": {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}[activation]}


def rebuilt(checkpoint: Checkpoint, env: Any) -> Policy:
    """Return a stock `MlpPolicy` from the weights in one of our checkpoints."""
    about = checkpoint.about
    control = control_for(stored_control(about), scenario_of(env))
    policy_class: Any = {"ppo": ActorCriticPolicy, "dqn": DQNPolicy, "sac": SACPolicy}.get(about["kind"], TD3Policy)
    settings = policy_kwargs(about["net_arch"], about["activation"])
    settings |= {"use_sde": True} if about.get("use_sde") else {"n_critics": 1} if about["kind"] == "ddpg" else {}
    policy = policy_class(*control.policy_spaces(), lambda _: 0.0, **settings)
    policy.load_state_dict({name: torch.tensor(value) for name, value in checkpoint.tensors.items()})
    if about.get("use_sde"):  # its noise was drawn before the weights that scale it were loaded
        policy.reset_noise()
    return Sb3Network(policy)
