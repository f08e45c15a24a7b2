"""Our scorer as the actor of an SB3 policy on PASSPerAntenna-v0, for fine-tuning with PPO."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn

from agents.networks.scorer.network import ScorerNetwork
from pass_env.controls.per_antenna.control import PerAntenna
from pass_env.controls.per_antenna.draft import FEATURES
from pass_env.controls.per_antenna.turns import CANDIDATES, OBSERVATION_SIZE, SCORER_INPUTS, SHARE_ANGLES, SHARES

_ANGLE_SPREAD = 0.1  # radians of exploration about the scorer's amplitude
_CRITIC_WIDTH = 64


class _Heads(nn.Module):
    latent_dim_pi = CANDIDATES + SHARES
    latent_dim_vf = _CRITIC_WIDTH

    def __init__(self) -> None:
        super().__init__()
        self.scorer = ScorerNetwork()
        self.critic = nn.Sequential(
            nn.Linear(OBSERVATION_SIZE, _CRITIC_WIDTH), nn.ReLU(), nn.Linear(_CRITIC_WIDTH, _CRITIC_WIDTH), nn.ReLU()
        )

    def forward_actor(self, obs: Tensor) -> Tensor:
        cut = FEATURES * CANDIDATES
        scores, angles = self.scorer(obs[:, :cut].reshape(-1, FEATURES, CANDIDATES), obs[:, cut:SCORER_INPUTS])
        angle = angles.gather(1, scores.argmax(1, keepdim=True))
        return torch.cat([scores, -0.5 * ((obs.new_tensor(SHARE_ANGLES) - angle) / _ANGLE_SPREAD) ** 2], 1)

    def forward_critic(self, obs: Tensor) -> Tensor:
        return self.critic(obs)

    def forward(self, obs: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(obs), self.forward_critic(obs)


class ScorerPolicy(ActorCriticPolicy):
    control = PerAntenna  # whose candidates the scorer rates

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor: Any = _Heads()

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        self.action_net = nn.Identity()  # the scores are the logits
