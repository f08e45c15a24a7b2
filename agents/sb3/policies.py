"""SB3 networks as policies for PASS-v0."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.sac.policies import SACPolicy

from agents.checkpoint import Checkpoint
from experts.base import Decision, FramePolicy
from pass_env import Frame, Policy, Scenario
from pass_env.compiled import Array
from pass_env.envs.simulator import whole_frame_spaces
from pass_env.envs.turns import Drafter, per_antenna_spaces, steps_per_frame
from pass_env.threads import in_worker, thread_count


class Network:
    """An SB3 model or policy, behind the observation statistics it was trained with, if any."""

    def __init__(self, model: Policy, normalizer: Any = None) -> None:
        self.model, self.normalizer = model, normalizer

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        if in_worker():  # torch's thread pool hangs after a fork, and would oversubscribe after a spawn
            torch.set_num_threads(thread_count())
        if self.normalizer is not None:
            observation = self.normalizer.normalize_obs(np.asarray(observation))
        return self.model.predict(observation, state, episode_start, deterministic)


class PerAntennaAgent(FramePolicy):
    """Lets a policy for PASSPerAntenna-v0 take all its turns, and returns the draft as one action."""

    def __init__(self, env: Any, policy: Policy) -> None:
        super().__init__(env)
        self.policy = policy

    def decide(self, frames: Frame) -> Decision:
        drafter = Drafter(self.system, frames.users_xy_m, frames.antenna_x_m)
        for _ in range(steps_per_frame(self.scenario)):
            drafter.take(self.policy.predict(drafter.obs, deterministic=True)[0])
        return Decision(drafter.drafts.x, drafter.drafts.split)


def policy_kwargs(net_arch: list[int], activation: str) -> dict[str, Any]:
    return {"net_arch": net_arch, "activation_fn": {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}[activation]}


def rebuilt(checkpoint: Checkpoint, scenario: Scenario) -> Policy:
    """A stock `MlpPolicy` from the weights in one of our checkpoints."""
    about = checkpoint.about
    per_antenna = about["env"] != "PASS-v0"
    spaces = per_antenna_spaces() if per_antenna else whole_frame_spaces(scenario)
    policy_class: Any = SACPolicy if about["kind"] == "sac" else ActorCriticPolicy
    policy = policy_class(*spaces, lambda _: 0.0, **policy_kwargs(about["net_arch"], about["activation"]))
    policy.load_state_dict({name: torch.tensor(value) for name, value in checkpoint.tensors.items()})
    return PerAntennaAgent(scenario, Network(policy)) if per_antenna else Network(policy)
