"""Stock SB3 on every control, saved, loaded and compared: a model acts as in its own loop, or we say why not."""

import base64
import json
import os
import pickle
import zipfile

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import TRPO
from stable_baselines3 import PPO
from stable_baselines3.common.distributions import kl_divergence
from stable_baselines3.common.vec_env import VecNormalize

import agents
import experts
import tests.problems  # noqa: F401  (registers the objectives)
from agents.comparison import compare
from agents.loading import model_file
from agents.sb3 import GraphPolicy, PassVecEnv
from experts.runs.episode_store import EpisodeStore
from pass_env import Family, InputError, rollout
from pass_env.envs.single import PassEnv

SMALL = {"n_waveguides": 2, "n_antennas": 2, "n_users": 3, "sinr_db": 0, "episode_frames": 3}
FAMILY = Family(SMALL, {"n_users": {"low": 1, "high": 3}, "area_m": {"low": 20, "high": 40}})
SOURCES = [(control, {"config": SMALL}) for control in ("raw", "aim", "travel", "per_antenna", "graph")]
SOURCES += [(control, {"config": SMALL | {"objective": "everything"}}) for control in ("raw", "aim", "travel", "graph")]
SOURCES += [("dispatch", {"config": SMALL | {"objective": "delay"}}), ("graph", {"family": FAMILY})]
SOURCES += [("aim", {"family": Family(SMALL, {"height_m": {"low": 3, "high": 6}})})]
NORMALISING = {"plain": None, "both": {}, "rewards": {"norm_obs": False}}


def learned(env, policy=GraphPolicy, algorithm=PPO, **keywords):
    return algorithm(policy, env, n_steps=8, batch_size=8, seed=0, learning_rate=0.01, **keywords).learn(16)


def own_loop(model, env, seed, normalizer=None):
    """Each frame's value, as a user's own evaluation would get them."""
    obs = env.reset(seed=seed)[0]
    frames = []
    is_over = False
    while not is_over:
        action = model.predict(normalizer.normalize_obs(obs) if normalizer else obs, deterministic=True)[0]
        obs, _, terminated, truncated, info = env.step(action)
        is_over = terminated or truncated
        frames += [info.get("value", info.get("power_w"))] if info else []
    return frames


def assert_compared_as_in_its_loop(sources, model, keywords, folder, normalizer=None):
    source = keywords.get("family") or keywords["config"]
    compare({str(i): one for i, one in enumerate(sources)}, folder, source, episodes=2)
    for i in range(len(sources)):
        for seed in (0, 1):
            episode = EpisodeStore(folder / "frames").read(i, seed)
            wanted = own_loop(model, gym.make("PASS-v0", **keywords), seed, normalizer)
            np.testing.assert_allclose(episode.get("value", episode.get("power_w")), wanted, rtol=1e-3)


@pytest.mark.parametrize("normalising", NORMALISING)
@pytest.mark.parametrize(("control", "source"), SOURCES)
def test_a_model_acts_as_in_its_own_loop(control, source, normalising, tmp_path):
    keywords = source | {"control": control}
    env = PassVecEnv("PASS-v0", 2, **keywords)
    normalizer = None if NORMALISING[normalising] is None else VecNormalize(env, **NORMALISING[normalising])
    if control == "graph" and normalising == "both":
        with pytest.raises(InputError, match="norm_obs=False"):
            learned(normalizer)
        return
    model = learned(normalizer or env, GraphPolicy if control == "graph" else "MlpPolicy")
    model.save(tmp_path / "mine")
    sources = [model, str(tmp_path / "mine.zip")]
    if normalizer:
        normalizer.save(tmp_path / "mine_vecnormalize.pkl")
        sources.append(f"{tmp_path / 'mine.zip'}:vecnormalize={tmp_path / 'mine_vecnormalize.pkl'}")
    assert_compared_as_in_its_loop(sources, model, keywords, tmp_path / "out", normalizer)


@pytest.mark.parametrize("key", ["users", "antennas", "pairs", "system", "user_mask", "antenna_mask"])
@pytest.mark.parametrize(("rows", "source"), [(1, {"config": SMALL}), (4, {"family": FAMILY})])
def test_any_scaled_part_of_a_graph_is_refused_before_training(key, rows, source):
    env = VecNormalize(PassVecEnv("PASS-v0", rows, control="graph", **source), norm_obs_keys=[key])
    model = PPO(GraphPolicy, env, n_steps=8, batch_size=8)
    with pytest.raises(InputError, match=f"{key!r} has been scaled"):
        model.learn(16)
    assert model._n_updates == 0


class Leftwards(GraphPolicy):
    def _predict(self, observation, deterministic=False):
        return super()._predict(observation, deterministic) - 0.5


def test_a_subclass_plays_by_its_own_methods(tmp_path):
    keywords = {"family": FAMILY, "control": "graph"}
    model = learned(PassVecEnv("PASS-v0", 2, **keywords), Leftwards)
    assert_compared_as_in_its_loop([model], model, keywords, tmp_path)
    with pytest.raises(InputError, match="methods of its own"):
        agents.load(model, SMALL | {"n_users": 4})


def test_a_graph_zip_needs_no_start_and_names_it(tmp_path):
    keywords = {"config": SMALL, "control": "graph"}
    start = tmp_path / "start.safetensors"
    start.write_bytes(model_file(type(start)("pretrained:gnn")).read_bytes())
    model = learned(gym.make("PASS-v0", **keywords), policy_kwargs={"init": str(start)})
    model.save(tmp_path / "mine")
    start.unlink()
    assert_compared_as_in_its_loop([str(tmp_path / "mine.zip")], model, keywords, tmp_path / "out")
    assert "(from start.safetensors)" in (tmp_path / "out" / "table.tex").read_text()
    assert agents.load(tmp_path / "mine.zip").training_frames == agents.load("pretrained:gnn").training_frames + 16
    PPO.load(tmp_path / "mine", gym.make("PASS-v0", **keywords)).learn(8)
    with pytest.raises(InputError, match="no checkpoint there"):
        learned(gym.make("PASS-v0", **keywords), policy_kwargs={"init": str(start)})


def test_trpo_trains_the_graph_network_within_its_trust_region():
    env = gym.make("PASS-v0", family=FAMILY, control="graph")
    model = TRPO(GraphPolicy, env, n_steps=64, batch_size=64, seed=0, n_critic_updates=0)
    obs = model.policy.obs_to_tensor(env.reset(seed=0)[0])[0]
    with torch.no_grad():
        before = model.policy.get_distribution(obs)
    weights = model.policy.network.checkpoint().tensors
    model.learn(64)
    assert any(
        not np.array_equal(now, weights[name]) for name, now in model.policy.network.checkpoint().tensors.items()
    )
    with torch.no_grad():
        after = model.policy.get_distribution(obs)
        actions = [after.sample() for _ in range(1500)]
        ratios = torch.cat([after.log_prob(action) - before.log_prob(action) for action in actions])
        sampled = (ratios.neg().exp() - 1 + ratios).mean()  # an estimate of the divergence with little variance
        assert kl_divergence(after, before).item() == pytest.approx(sampled.item(), rel=0.3)


def test_the_graph_network_keeps_to_its_device():
    """A tensor that is made without a device lands on `meta` here, as it would on the CPU beside a GPU's."""
    env = gym.make("PASS-v0", **SMALL, control="graph")
    policy = PPO(GraphPolicy, env).policy
    obs = policy.obs_to_tensor(env.reset(seed=0)[0])[0]
    with torch.device("meta"):
        actions, values, log_densities = policy(obs)
        entropy = policy.evaluate_actions(obs, actions)[2]
    assert {part.device.type for part in (actions, values, log_densities, entropy)} == {"cpu"}


class Doubled(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Box(-0.5, 0.5, env.action_space.shape)

    def action(self, action):
        return 2 * action


class Shifted(gym.RewardWrapper):
    def reward(self, reward):
        return reward + 100


def test_experts_stand_in_one_table_with_a_model_behind_an_action_wrapper(tmp_path):
    env = Shifted(Doubled(gym.make("PASS-v0", **SMALL)))
    model = learned(env, "MlpPolicy")
    policies = {"mine": model, "search": "search", "object": experts.make("search", env), "agent": "pretrained:gnn"}
    report = compare(policies, tmp_path, env, episodes=2)
    found = report.summary["policies"]
    plain = [rollout(SMALL, experts.make("search"), seed) for seed in (0, 1)]
    assert found["mine"]["power_w"] == pytest.approx(np.mean([own_loop(model, env, seed) for seed in (0, 1)]))
    assert found["object"]["power_w"] == found["search"]["power_w"]
    assert found["search"]["reward"] == pytest.approx(np.mean([episode["rewards"] for episode in plain]) + 100)
    assert "search needs the plain observations and actions, so it played without Doubled" in str(report)


class Trap:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return os.mkdir, (str(self.marker),)


def with_entry(source, target, key, content):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            data = old.read(name)
            if name == "data":
                data = json.dumps(json.loads(data) | {key: {":serialized:": base64.b64encode(content).decode()}})
            new.writestr(name, data)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("zip") / "model.zip"
    PPO("MlpPolicy", PassEnv(SMALL), learning_rate=lambda left: 1e-3 * left, n_steps=8, batch_size=8).learn(8).save(
        path
    )
    return path


@pytest.mark.parametrize("key", ["extra", "policy_class", "lr_schedule", "observation_space", "_last_obs", "weights"])
@pytest.mark.parametrize(("file", "named"), [("a.zip", "a.zip"), ("a.bin", "a.bin"), ("run.zip", "run")])
def test_no_code_in_a_zip_runs(saved, tmp_path, key, file, named):
    (tmp_path / "run").mkdir()
    with_entry(saved, tmp_path / file, key, pickle.dumps(Trap(tmp_path / "ran")))
    with pytest.raises(InputError, match=r"\.mkdir.*trust=True"):
        agents.load(tmp_path / named)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "reference", ["stable_baselines3.common.utils os.mkdir", "stable_baselines3.common.save_util load_from_pkl"]
)
def test_a_listed_package_opens_no_way_to_other_functions(saved, tmp_path, reference):
    module, name = (part.encode() for part in reference.split())
    text = b"".join(b"\x8c" + bytes([len(part)]) + part for part in (module, name))
    with_entry(saved, tmp_path / "a.zip", "extra", b"\x80\x04" + text + b"\x93.")
    with pytest.raises(InputError, match=name.decode()):
        agents.load(tmp_path / "a.zip")


def test_statistics_run_no_code_and_trust_opens_anything(saved, tmp_path):
    (tmp_path / "stats.pkl").write_bytes(pickle.dumps(Trap(tmp_path / "ran")))
    with pytest.raises(InputError, match="mkdir"):
        agents.load(saved, vecnormalize=tmp_path / "stats.pkl")
    assert not (tmp_path / "ran").exists()
    with_entry(saved, tmp_path / "a.zip", "extra", pickle.dumps(Trap(tmp_path / "ran")))
    found = compare([f"mine={tmp_path / 'a.zip'}:trust=true", f"plain={saved}"], tmp_path / "out", SMALL, episodes=1)
    assert (tmp_path / "ran").exists()
    assert found.summary["policies"]["mine"]["power_w"] == found.summary["policies"]["plain"]["power_w"]
