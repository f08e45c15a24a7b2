"""Train the stock learners of the results page, each on one core. Finished runs are kept."""

from pathlib import Path

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from pass_env.scenario.seeds import episode_seeds

SEEDS = (0, 1, 2)
FRAMES = 300_000
_ENVS = 32


def stock_ppo(folder: Path, control: str, seed: int) -> Path:
    """SB3's MlpPolicy on the default scenario."""
    if not (path := folder / f"ppo-{control}-{seed}.zip").exists():
        torch.set_num_threads(1)
        envs = make_vec_env(lambda: gym.make("pass_env:PASS-v0", control=control), _ENVS)
        model = PPO("MlpPolicy", envs, n_steps=64, batch_size=256, n_epochs=4, gamma=0, seed=seed)
        envs.seed(episode_seeds("training", seed, _ENVS)[0])  # SB3's own seed would replay the test episodes
        model.learn(FRAMES).save(path)
    return path


def seconds_of(run: Path) -> float:
    """How long a run of `train` took."""
    return float((run / "curve.csv").read_text().splitlines()[-1].split(",")[1])
