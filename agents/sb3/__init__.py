"""Everything that touches Stable-Baselines3."""

from agents.sb3.graph_policy import GraphPolicy
from agents.sb3.team_vec_env import TeamVecEnv
from agents.sb3.vec_env import PassVecEnv

__all__ = ["GraphPolicy", "PassVecEnv", "TeamVecEnv"]
