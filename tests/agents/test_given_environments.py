"""A policy and its environment must agree, and the environment that is given is the one that is played."""

import json
import warnings
import zipfile

import gymnasium as gym
import minari
import numpy as np
import pytest
import sb3_contrib
import torch
from gymnasium import wrappers
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

import agents
import experts
from agents.comparison import compare
from agents.networks.checkpoint import Checkpoint
from agents.sb3 import PassVecEnv
from agents.sb3.checkpoints import rebuilt
from agents.studies import study
from agents.training import train
from experts.collect import collect
from experts.jobs import Workers
from pass_env import InputError, rollout
from tests.agents.test_own_models import assert_acts_as, learned

SHORT = {"episode_frames": 3}
SMALL = SHORT | {"area_m": 30, "height_m": 3.5}
MAKERS = {
    "search": lambda env=None: experts.make("search", env),
    "aim": lambda env=None: experts.make("aim", env, falloff=0.5),
    "pretrained": lambda env=None: agents.load("pretrained:default", env),
}


def watts(env, policy, seed=0):
    return rollout(env, policy, seed)["power_w"].mean()


def compared(policy, out, env, **more):
    return compare({"it": policy}, out, env, episodes=1, **more).summary["policies"]["it"]["power_w"]


@pytest.mark.filterwarnings("error::UserWarning", "ignore:.*outside what it was trained on")
@pytest.mark.parametrize("name", MAKERS)
def test_a_policy_made_alone_takes_each_scenario_that_plays_it(name, tmp_path):
    alone = MAKERS[name]()
    for values in (SMALL, SHORT, SMALL | {"n_users": 2}):
        assert watts(values, alone) == watts(gym.make("PASS-v0", **values), MAKERS[name](values))
    assert compared(alone, tmp_path, SMALL) == pytest.approx(watts(SMALL, MAKERS[name](SMALL)))


def test_what_was_set_on_it_goes_along():
    expert = experts.make("search")
    expert.options = expert.options.model_copy(update={"equal_split": True})
    np.testing.assert_allclose(rollout(SMALL, expert, 0)["radiation"], 0.5, atol=1e-6)
    counting = experts.make("admm", starts=1, iterations=2)
    rollout(SMALL, counting, 0)
    assert counting.statuses.total() == 3


@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.parametrize("values", [SMALL, {"n_eff": 1.5}])
def test_a_policy_decides_for_no_other_scenario_unless_asked(name, values):
    env = gym.make("PASS-v0", **values | SHORT)
    obs = env.reset(seed=0)[0]
    alone = MAKERS[name]()
    rollout(gym.make("PASS-v0", **SHORT), alone, 0)  # which lends it that environment, and no more
    with pytest.raises(InputError, match="without an environment"):
        alone.predict(obs)
    other = MAKERS[name]("default")
    for _ in range(2):
        with pytest.raises(InputError, match="cannot have given"):
            other.predict(obs)
    with pytest.raises(InputError, match=r"another scenario.*it has (area_m|n_eff)"):
        watts(env, other)
    other.allows_mismatch = True
    assert watts(env, other) > 2 * watts(env, MAKERS[name](env))


@pytest.mark.parametrize("control", ["aim", "raw"])
@pytest.mark.parametrize("values", [{"n_eff": 1.5}, {"height_m": 3.5}])
def test_a_model_that_was_trained_further_elsewhere(tmp_path, control, values):
    model = learned(gym.make("PASS-v0", control=control))
    env = gym.make("PASS-v0", control=control, **values, **SHORT)
    model.set_env(env)
    model.learn(16).save(tmp_path / "mine")
    assert agents.load(model).scenario == env.unwrapped.scenario
    for source in (model, tmp_path / "mine"):
        assert watts(values | SHORT, agents.load(source)) == pytest.approx(watts(env, model), rel=1e-6)


class Halved(gym.RewardWrapper):
    def reward(self, reward):
        return reward / 2


def test_worker_processes_are_asked_for_their_scenario_and_wrappers(tmp_path):
    def build():
        return wrappers.TransformReward(gym.make("pass_env:PASS-v0", control="aim", episode_frames=3), abs)

    envs = make_vec_env(build, 1, vec_env_cls=SubprocVecEnv)
    envs.env_method("set_scenario", height_m=3.5)
    model = learned(envs)
    assert agents.load(model).scenario.height_m == 3.5
    with pytest.raises(InputError, match="TransformReward cannot be taken"):
        compare(["hold"], tmp_path, envs)
    envs.close()
    assert agents.load(model).scenario.n_users == 3


class OwnAim:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        assert observation.shape == (27,)
        return np.eye(3, 5).ravel(), state


class Battery(gym.Wrapper):
    """Places the users, and ends an episode after a number of frames that depends on its seed."""

    def reset(self, *, seed=None, options=None):
        self.left = 1 + seed % 2
        return super().reset(seed=seed, options={"users": [[7, -5], [26, 2], [19, 12]]})

    def step(self, action):
        obs, reward, _, truncated, info = super().step(action)
        self.left -= 1
        return obs, reward, not self.left, truncated, info


@pytest.mark.parametrize("jobs", [1, 2])
def test_compare_plays_the_control_and_wrappers_that_it_is_given(tmp_path, jobs):
    env = Battery(gym.make("PASS-v0", control="aim", **SHORT))
    policies = {"mine": OwnAim(), "search": "search"}
    result = compare(policies | {"mimo": "mimo"}, tmp_path, env, episodes=2, workers=Workers(jobs))
    found = result.summary["policies"]
    raw = Battery(gym.make("PASS-v0", **SHORT))
    assert found["mine"]["power_w"] == pytest.approx(np.mean([watts(env, OwnAim(), seed) for seed in (0, 1)]))
    assert found["search"]["power_w"] == pytest.approx(np.mean([watts(raw, experts.make("search"), s) for s in (0, 1)]))
    assert "Battery" in result.report.read_text()
    with pytest.raises(InputError, match="differs in wrappers"):
        compare(policies | {"mimo": "mimo"}, tmp_path, env.env, episodes=2)


def test_a_model_is_compared_behind_the_wrapper_that_it_trained_behind(tmp_path):
    env = wrappers.TimeAwareObservation(gym.make("PASS-v0", **SHORT))
    model = learned(env)
    model.save(tmp_path / "mine")
    for i, source in enumerate([model, tmp_path / "mine.zip"]):
        assert compared(source, tmp_path / str(i), env) == pytest.approx(watts(env, model))
    assert compared("search", tmp_path / "search", env) == compared("search", tmp_path / "plain", SHORT)


def test_wrappers_reach_the_dataset(tmp_path):
    env = Halved(Battery(gym.make("PASS-v0", **SHORT)))
    dataset = collect("hold", env, tmp_path / "a", 2, workers=Workers(2)).dataset
    for episode in dataset:
        np.testing.assert_allclose(episode.rewards, -5 * np.log10(1e3 * episode.infos["power_w"][1:]))
        assert episode.terminations[-1] and not episode.truncations.any()
    with pytest.raises(ValueError, match="Battery"):
        dataset.recover_environment()
    aimed = collect("aim", gym.make("PASS-v0", control="aim", **SHORT), tmp_path / "b", 1)
    assert isinstance(aimed.dataset, minari.MinariDataset) and aimed[0][1].shape == (3, 15)
    assert aimed.dataset.recover_environment().action_space.shape == (15,)
    with pytest.raises(InputError, match="needs raw ones"):
        train("bc", tmp_path / "bc", demos=aimed.path)


def test_what_cannot_be_played_is_refused_by_name(tmp_path):
    aim = gym.make("PASS-v0", control="aim")
    wrapped = Halved(gym.make("PASS-v0"))
    for cause, call in [
        ("control='aim'", lambda: collect("search", aim, tmp_path)),
        ("control='aim'", lambda: rollout(aim, experts.make("search"), 0)),
        ("control='aim'", lambda: train("dagger", tmp_path, aim)),
        ("control='aim'", lambda: train("ppo", tmp_path, aim, recipe="ppo_flat")),
        ("Halved", lambda: train("ppo", tmp_path, wrapped)),
        ("Halved", lambda: study("paper", tmp_path, wrapped)),
        ("VecNormalize", lambda: collect("search", VecNormalize(PassVecEnv()), tmp_path)),
        ("VecNormalize", lambda: compare({"mine": OwnAim()}, tmp_path, VecNormalize(PassVecEnv()))),
        ("max_episode_steps", lambda: compare(["hold"], tmp_path, gym.make_vec("PASS-v0", 2, max_episode_steps=5))),
        ("make_vec_env", lambda: PassVecEnv(render_mode="rgb_array")),
    ]:
        with pytest.raises(InputError, match=cause):
            call()
    assert not list(tmp_path.iterdir())


def test_train_takes_the_environments_control(tmp_path):
    options = {"steps": 8, "eval_episodes": 1, "n_envs": 2, "batch_size": 8, "sb3.n_steps": 4}
    with warnings.catch_warnings(action="ignore"):
        run = train("ppo", tmp_path, gym.make("PASSPerAntenna-v0", **SHORT), options=options)
    assert Checkpoint.load(run).about["env"] == "PASSPerAntenna-v0"


def test_interfaces_of_one_size_are_told_apart():
    values = {"n_antennas": 9, "episode_frames": 1}
    home = gym.make("PASSPerAntenna-v0", **values)
    whole = gym.make("PASS-v0", **values)
    model = PPO("MlpPolicy", home, seed=0)
    assert home.observation_space.shape == whole.observation_space.shape
    assert watts(home, agents.load(model, home)) == watts(home, model)
    assert rollout(whole, agents.load(model, whole), 0)["actions"].shape == (1, 54)
    with pytest.raises(InputError, match="it has n_waveguides = 3, the scenario 4"):
        agents.load(PPO("MlpPolicy", gym.make("PASS-v0")), {"n_waveguides": 4, "n_antennas": 3})


def test_an_ars_zip_keeps_its_statistics(tmp_path):
    env = VecNormalize(PassVecEnv("PASS-v0", 1, **SHORT))
    model = sb3_contrib.ARS("MlpPolicy", env, n_delta=2, zero_policy=False, seed=0).learn(20)
    model.save(tmp_path / "mine")
    with pytest.raises(InputError, match="not beside it"):
        agents.load(tmp_path / "mine")
    env.save(tmp_path / "vecnormalize.pkl")
    with pytest.raises(InputError, match="nothing shows"):
        agents.load(tmp_path / "mine")
    assert_acts_as(agents.load(tmp_path / "mine", vecnormalize=tmp_path / "vecnormalize.pkl"), model, env)


def test_a_gsde_checkpoint_samples_at_its_own_scale():
    settings = {"net_arch": [16], "log_std_init": -4}
    model = PPO("MlpPolicy", gym.make("PASS-v0"), use_sde=True, policy_kwargs=settings, seed=0)
    about = {"kind": "ppo", "env": "PASS-v0", "use_sde": True, "net_arch": [16], "activation": "tanh"}
    policy = rebuilt(Checkpoint(about, {k: v.numpy() for k, v in model.policy.state_dict().items()}), None)
    assert torch.std(policy.model.action_dist.exploration_mat).item() == pytest.approx(np.exp(-4), rel=0.2)


def test_other_libraries_models_are_told_what_to_do(tmp_path):
    class Offline:
        def predict(self, x):
            return x

    (tmp_path / "model.d3").write_bytes(b"\x80\x04 a pickle")
    with zipfile.ZipFile(tmp_path / "jax.zip", "w") as archive:
        archive.writestr("data", json.dumps({"policy_class": {"__module__": "sbx.ppo.policies"}, "clip_range": 0.2}))
    for cause, call in [
        ("Wrap a model", lambda: rollout(SHORT, Offline(), 0)),
        ("Wrap a model", lambda: compare({"cql": Offline()}, tmp_path / "out")),
        ("Wrap a model", lambda: agents.load(Offline())),
        ("Wrap a model", lambda: agents.load(tmp_path / "model.d3")),
        (r"sbx\.PPO\.load", lambda: agents.load(tmp_path / "jax.zip")),
    ]:
        with pytest.raises(InputError, match=cause):
            call()


def test_wrappers_that_keep_the_spaces_are_played_by_an_expert():
    plain = gym.make("PASS-v0", **SHORT)
    expert = experts.make("search")
    assert watts(wrappers.ClipAction(plain), expert) == watts(plain, expert)
    assert watts(wrappers.TransformAction(plain, lambda action: 0 * action, None), expert) == watts(
        plain, experts.make("hold")
    )
    with pytest.raises(InputError, match="RescaleAction"):
        watts(wrappers.RescaleAction(plain, np.float32(0), np.float32(1)), expert)
