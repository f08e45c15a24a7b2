"""A control defined in one place outside the package."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import agents
import pass_env
from agents.comparison import compare
from agents.training import train
from experts.jobs import Workers
from pass_env import InputError, rollout

ALONE = {"n_waveguides": 1, "n_users": 1, "episode_frames": 8, "mobility": "independent"}


class Spotlight(pass_env.Control):
    """Sees the user's x. The action is a place along the waveguide, and only the antenna nearest to it radiates."""

    def __init__(self, scenario):
        super().__init__(scenario)
        self.observation_space = self.action_space = gym.spaces.Box(-1, 1, (1,), np.float32)

    def observe(self, raw):
        return raw[:, :1].copy()

    def act(self, raw, actions):
        x = pass_env.decode_observation(self.scenario, raw).antenna_x_m
        gaps = np.abs(x - (actions[:, :, None] + 1) * self.scenario.area_m / 2)
        return pass_env.encode_action(self.scenario, x, x, 1.0 * (gaps == gaps.min(axis=-1, keepdims=True)))

    def reward(self, raw):
        return raw / 3 + 8


class Mirrored(pass_env.Control):
    """It has the very spaces of the raw control."""

    def act(self, raw, actions):
        return -actions


pass_env.register_control("spotlight", Spotlight)
pass_env.register_control("mirrored", Mirrored)


class Follow:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return observation, state


def test_it_is_played_alone_and_in_a_batch():
    episode = rollout(gym.make("PASS-v0", control="spotlight", **ALONE), Follow(), 4)
    nearest = np.abs(episode["antenna_x_m"][:, 0] - episode["users_xy_m"][:, :, 0]).argmin(axis=1)
    np.testing.assert_array_equal(episode["radiation"][:, 0], np.eye(4)[nearest])
    np.testing.assert_allclose(episode["rewards"], 8 - 10 * np.log10(1e3 * episode["power_w"]) / 3)
    batch = gym.make_vec("PASS-v0", 2, control="spotlight", **ALONE)
    assert batch.step(batch.reset(seed=3)[0])[1][1] == episode["rewards"][0]


def test_it_is_trained_and_compared_in_workers(tmp_path):
    env = gym.make("PASS-v0", control="spotlight", **ALONE)
    run = train("ppo", tmp_path / "run", env, options={"steps": 20_000, "eval_every": 20_000, "n_envs": 32})
    policies = {"agent": run, "rule": Follow(), "hold": "hold"}
    found = compare(policies, tmp_path / "report", env, reference="rule", workers=Workers(2)).summary["policies"]
    assert found["agent"]["difference_db"] < 0.5 < 3 < found["hold"]["difference_db"]


def test_a_model_is_recognised_even_among_equal_spaces(tmp_path):
    home, raw = (gym.make("PASS-v0", control=name, **ALONE) for name in ("mirrored", "raw"))
    (model := PPO("MlpPolicy", home, seed=0)).save(tmp_path / "mine")
    for env in (home, raw):
        np.testing.assert_allclose(
            rollout(env, agents.load(tmp_path / "mine"), 0)["power_w"], rollout(home, model, 0)["power_w"], rtol=1e-3
        )
    with pytest.raises(InputError, match="subclass of Control"):
        pass_env.register_control("raw", Mirrored)
