import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize

import agents
import experts
from agents.sb3 import PassVecEnv
from agents.training import train
from agents.training.recipe_files import load_recipe
from experts.runs.run_folder import read_record
from pass_env import Scenario, load_scenario, rollout
from tests.helpers import DATA, played

SHORT = Scenario(episode_frames=10)


@pytest.mark.slow
def test_stock_ppo_learns_and_plays_pass_v0_exactly_as_at_home(tmp_path):
    envs = make_vec_env(lambda: gym.make("PASS-v0", control="aim"), 32, seed=100)
    model = PPO("MlpPolicy", envs, n_steps=64, batch_size=256, n_epochs=4, gamma=0, seed=0)
    untrained = played(SHORT, agents.load(model), 20)
    model.learn(80_000).save(tmp_path / "mine")
    agent = agents.load(tmp_path / "mine")
    home = gym.make("PASS-v0", control="aim")
    assert played(SHORT, agent, 20) < played(SHORT, experts.make("search"), 20) + 1.2 < untrained - 8
    expected = rollout(home, model, 3)["power_w"]
    for env in (home, gym.make("PASS-v0")):
        np.testing.assert_array_equal(rollout(env, agent, 3)["power_w"], expected)


def test_a_normalised_model_finds_its_statistics(tmp_path):
    env = VecNormalize(PassVecEnv("PASS-v0", 2, control="aim", config=SHORT), norm_reward=False)
    model = PPO("MlpPolicy", env, n_steps=32, seed=0).learn(256)
    model.save(tmp_path / "mine")
    env.training = False
    env.step(np.zeros((2, 15)))
    env.save(tmp_path / "stats.pkl")
    scores = []
    for policy in (model, agents.load(tmp_path / "mine", env)):
        env.seed(0)
        scores.append(evaluate_policy(policy, env, 2))
    assert scores[0] == scores[1]


@pytest.mark.parametrize("method", ["sac", "td3", "ddpg"])
@pytest.mark.slow
def test_off_policy_recipes_learn_and_resume(tmp_path, method):
    for steps in (6000, 8000):
        options = {"steps": steps, "eval_every": 6000, "eval_episodes": 2, "n_envs": 8, "sb3.learning_starts": 2000}
        train(method, tmp_path, SHORT, options=options, resume=True)
    assert played(SHORT, agents.load(tmp_path), 10) < played(SHORT, experts.make("hold"), 10) - 10


@pytest.mark.slow
def test_rl_learns_to_travel(tmp_path):
    hotspot = load_scenario("hotspot")
    options = {"steps": 150_000, "eval_every": 150_000, "eval_episodes": 1}
    agent = agents.load(train("ppo", tmp_path, hotspot, recipe="ppo_hotspot", options=options))
    assert played(hotspot, agent, 2) < played(hotspot, experts.make("search", hotspot), 2) - 0.3


def test_the_reference_points():
    zero, random, rule = (played(SHORT, experts.make("aim", rule=name), 10) for name in ("zero", "random", "rank"))
    assert zero == pytest.approx(played(SHORT, experts.make("hold"), 10)) and rule < min(zero, random) - 10
    users = [[7, -5], [26, 2], [19, 12]]
    assert experts.make("aim").solve(users).power_w < 2 * experts.make("search").solve(users).power_w


def test_a_recipe_of_version_1_keeps_its_meaning_and_one_without_a_version_is_todays(tmp_path):
    for method, first in (("ppo", "ppo_per_antenna"), ("sac", "sac_flat")):
        (tmp_path / "old.toml").write_text(f'format_version = 1\nmethod = "{method}"\nsteps = 9')
        assert load_recipe(method, tmp_path / "old.toml") == load_recipe(method, first, {"steps": 9})
        (tmp_path / "new.toml").write_text("steps = 9")
        assert load_recipe(method, tmp_path / "new.toml").control == "aim"
    assert load_recipe("ppo", options={"env": "PASSPerAntenna-v0"}) == load_recipe("ppo", "ppo_per_antenna")
    (tmp_path / "taught.toml").write_text('format_version = 2\nstudent = "scorer"')
    assert load_recipe("dagger", tmp_path / "taught.toml") == load_recipe("dagger")
    stored = read_record(DATA / "stored" / "v1" / "sac")["settings"]["recipe"]
    assert load_recipe("sac", options=stored) == load_recipe("sac", "sac_flat", stored)
    assert load_recipe("sac", options=stored).sb3 == stored["sb3"]
