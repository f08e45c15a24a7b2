"""Users' own SB3 models act as in their own loop, or are refused with the cause."""

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
from gymnasium import wrappers
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import agents
import experts
from agents.comparison import compare
from agents.sb3 import PassVecEnv
from pass_env import InputError, rollout
from pass_env.envs.rollout import fitted

SHORT = {"episode_frames": 3}


def learned(env, algorithm=PPO, seed=0, **learning):
    settings = {"learning_starts": 40} if algorithm is SAC else {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
    return algorithm("MlpPolicy", env, seed=seed, **settings).learn(32, **learning)


def normalised(env_id="PASS-v0", **settings):
    return VecNormalize(PassVecEnv(env_id, 2, **SHORT), **settings)


def assert_acts_as(agent, model, normalizer=None):
    env = gym.make_vec("PASS-v0", 4)
    agent = fitted(agent, env)
    obs = env.reset(seed=9)[0]
    expected = model.predict(normalizer.normalize_obs(obs) if normalizer else obs, deterministic=True)[0]
    np.testing.assert_array_equal(agent.predict(obs)[0], expected)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("renamed", [False, True])
def test_each_checkpoint_finds_the_statistics_saved_with_it(tmp_path, algorithm, renamed):
    learned(normalised(), algorithm, callback=CheckpointCallback(5, tmp_path, "v1.5", save_vecnormalize=True))
    for steps in (10, 30):
        statistics = tmp_path / f"v1.5_vecnormalize_{steps}_steps.pkl"
        statistics = statistics.rename(tmp_path / f"stats{steps}") if renamed else statistics
        path = tmp_path / f"v1.5_{steps}_steps.zip"
        assert_acts_as(agents.load(path), algorithm.load(path), VecNormalize.load(statistics, PassVecEnv()))


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_another_models_statistics_are_never_applied(tmp_path, algorithm):
    models = {
        "plain": learned(PassVecEnv("PASS-v0", 2), algorithm),
        "rewards_only": learned(normalised(norm_obs=False), algorithm),
        "orphan": learned(normalised(), algorithm, seed=1),
        "owner": learned(normalised(), algorithm, seed=2),
    }
    for name, model in models.items():
        model.save(tmp_path / name)
    models["owner"].env.save(tmp_path / "vecnormalize.pkl")
    assert_acts_as(agents.load(tmp_path / "owner"), models["owner"], models["owner"].env)
    for name in ("plain", "rewards_only"):
        assert_acts_as(agents.load(tmp_path / name), models[name])
    with pytest.raises(InputError, match=r"vecnormalize\.pkl do not match"):
        agents.load(tmp_path / "orphan")
    with pytest.raises(InputError, match="not its own"):
        agents.load(tmp_path / "plain", vecnormalize=tmp_path / "vecnormalize.pkl")
    with pytest.raises(InputError, match="no longer holds it"):
        agents.load(algorithm.load(tmp_path / "orphan"))


def test_an_earlier_model_of_the_same_run_gets_the_final_statistics_only_by_name(tmp_path):
    model = learned(normalised(), callback=CheckpointCallback(5, tmp_path))
    model.save(tmp_path / "final")
    model.env.save(tmp_path / "vecnormalize.pkl")
    with pytest.raises(InputError, match=r"vecnormalize\.pkl do not match it"):
        agents.load(tmp_path / "rl_model_10_steps")
    agent = agents.load(tmp_path / "rl_model_10_steps", vecnormalize=tmp_path / "vecnormalize.pkl")
    assert_acts_as(agent, PPO.load(tmp_path / "rl_model_10_steps"), model.env)


def test_a_zoo_folder(tmp_path):
    model = learned(normalised())
    settings = tmp_path / "PASS-v0"
    settings.mkdir()
    config = "!!python/object/apply:collections.OrderedDict\n- - - batch_size\n    - 8\n  - - normalize\n    - true\n"
    (settings / "config.yml").write_text(config)
    (settings / "args.yml").touch()
    model.env.save(settings / "vecnormalize.pkl")
    for name in ("PASS-v0.zip", "best_model.zip"):
        model.save(tmp_path / name)
        assert_acts_as(agents.load(tmp_path / name.removesuffix(".zip")), model, model.env)
    with pytest.raises(InputError, match=r"Name one of them.*best_model\.zip"):
        agents.load(tmp_path)
    (settings / "config.yml").write_text(
        f"{config}  - - env_wrapper\n    - - rl_zoo3.wrappers.ActionSmoothingWrapper\n"
    )
    with pytest.raises(InputError, match="ActionSmoothingWrapper"):
        agents.load(tmp_path / "best_model")


def test_a_name_with_a_dot(tmp_path):
    model = learned(PassVecEnv())
    model.save(tmp_path / "lr_0.001")
    assert_acts_as(agents.load(tmp_path / "lr_0.001"), model)


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)), "action wrapper"),
        (wrappers.NormalizeObservation, "observation wrapper"),
        (
            lambda env: wrappers.TransformObservation(env, lambda obs: obs / 2, env.observation_space),
            "wrapper|Transform",
        ),
        (wrappers.TimeAwareObservation, "such as the time"),
        (lambda env: wrappers.FrameStackObservation(env, 2), "frame stack"),
        (lambda env: VecFrameStack(make_vec_env(lambda: env), 3), "frame stack"),
    ],
)
def test_wrappers_are_refused_by_name(tmp_path, wrap, cause):
    model = learned(wrap(gym.make("PASS-v0", height_m=3)))
    model.save(tmp_path / "mine")
    for source in (model, tmp_path / "mine.zip"):
        with pytest.raises(InputError, match=cause):
            compare({"mine": source}, tmp_path / "out")


@pytest.mark.filterwarnings("error")
def test_a_model_from_another_geometry_is_not_mistaken_for_a_wrapped_one(tmp_path):
    model = learned(PassVecEnv(height_m=3))
    model.save(tmp_path / "mine")
    with pytest.warns(UserWarning, match="trained on, and may do badly: height_m = 5.0, not 3"):
        assert_acts_as(agents.load(tmp_path / "mine", gym.make("PASS-v0")), model)


@pytest.mark.parametrize("env_id", ["PASS-v0", "PASSPerAntenna-v0"])
@pytest.mark.parametrize("recurrent", [False, True])
def test_compare_gives_what_the_models_own_loop_gives(tmp_path, env_id, recurrent):
    algorithm, policy = (sb3_contrib.RecurrentPPO, "MlpLstmPolicy") if recurrent else (PPO, "MlpPolicy")
    model = algorithm(policy, normalised(env_id), n_steps=40, batch_size=80, n_epochs=1, seed=0).learn(80)
    model.save(tmp_path / "mine")
    model.env.save(tmp_path / "any name")
    model.env.training = False
    model.env.norm_reward = False
    model.env.seed(4)
    expected = evaluate_policy(model, model.env, 2, return_episode_rewards=True)[0]
    compare({"object": model, "zip": tmp_path / "mine.zip"}, tmp_path / "out", SHORT, episodes=2, seed=4)
    for index in (0, 1):
        powers = [np.load(tmp_path / "out" / "frames" / f"{index}-{seed}.npz")["power_w"] for seed in (4, 5)]
        np.testing.assert_allclose(-10 * np.log10(1e3 * np.array(powers)).sum(axis=1), expected, rtol=1e-4)


@pytest.mark.parametrize("name", ["TQC", "TRPO", "CrossQ", "ARS"])
def test_sb3_contrib_models(tmp_path, name):
    model = getattr(sb3_contrib, name)(
        "MlpPolicy", gym.make("PASS-v0"), **({"zero_policy": False} if name == "ARS" else {})
    )
    model.save(tmp_path / "mine")
    assert_acts_as(agents.load(tmp_path / "mine"), model)


def test_an_expert_sees_through_vec_normalize_and_names_other_wrappers():
    levels = []
    for env in (PassVecEnv("PASS-v0", 2, **SHORT), normalised(clip_obs=1.0)):
        env.seed(0)
        levels.append(evaluate_policy(experts.make("search", env), env, 4))
    assert levels[0] == levels[1]
    for env in (
        wrappers.NormalizeObservation(gym.make("PASS-v0")),
        wrappers.RescaleAction(gym.make("PASS-v0"), np.float32(0), np.float32(1)),
    ):
        with pytest.raises(InputError, match=type(env).__name__):
            rollout(env, experts.make("search", env), 0)
