"""Stock SB3 on the team control: it learns, and its models play any size as they do in their own loop."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize
from typer.testing import CliRunner

import agents
import experts
import pass_env
from agents.benchmark import benchmark
from agents.comparison import compare
from agents.networks.checkpoint import Checkpoint
from agents.sb3 import TeamVecEnv
from agents.sb3.checkpoints import rebuilt
from agents.training import train
from experts.collect import collect
from experts.runs.episode_store import EpisodeStore
from pass_cli.app import app
from pass_env import Family, InputError, Objective, load_family, register_objective, rollout

pytestmark = pytest.mark.filterwarnings("ignore:.*outside what it was", "ignore:No checkpoint scored")
HALLS = load_family("halls", episode_frames=6)
LARGE = load_family("halls_large", episode_frames=6)
MAKERS = {
    "ppo": lambda env: PPO("MlpPolicy", env, n_steps=8, batch_size=env.num_envs, n_epochs=1, seed=0),
    "dqn": lambda env: DQN("MlpPolicy", env, buffer_size=999, learning_starts=20, seed=0),
    "sac": lambda env: SAC("MlpPolicy", env, buffer_size=999, learning_starts=20, batch_size=16, seed=0),
}


def own_loop(model, seed, normalizer=None):
    env = pass_env.parallel_env(family=LARGE, continuous_actions=isinstance(model, SAC))
    obs = env.reset(seed=seed)[0]
    places = []
    while env.agents:
        rows = np.array(list(obs.values()))
        actions = model.predict(normalizer.normalize_obs(rows) if normalizer else rows, deterministic=True)[0]
        obs, *_, infos = env.step(dict(zip(obs, actions, strict=True)))
        places.append(infos["antenna_0"]["antenna_x_m"])
    return np.array(places)


@pytest.mark.parametrize("is_normalised", [False, True])
@pytest.mark.parametrize("name", MAKERS)
def test_a_model_plays_larger_halls_as_in_its_own_loop(name, is_normalised, tmp_path):
    rows = TeamVecEnv(3, family=HALLS, continuous_actions=name == "sac")
    normalizer = VecNormalize(rows) if is_normalised else None
    model = MAKERS[name](normalizer or rows).learn(8 * rows.num_envs)
    if name == "sac":
        model.actor.mu.bias.data += 0.5  # out of the dead zone, where nothing moves
    model.save(tmp_path / "mine")
    if normalizer:
        with pytest.raises(InputError, match="VecNormalize"):
            agents.load(tmp_path / "mine.zip")
        normalizer.save(tmp_path / "mine_vecnormalize.pkl")
    wanted = own_loop(model, 1, normalizer)
    compare({"model": model, "zip": tmp_path / "mine.zip"}, tmp_path / "out", LARGE, episodes=2)
    for i in range(2):
        np.testing.assert_allclose(
            EpisodeStore(tmp_path / "out" / "frames").read(i, 1)["antenna_x_m"], wanted, atol=1e-4
        )
    env = gym.make("PASS-v0", family=LARGE, control="team", continuous_actions=name == "sac")
    np.testing.assert_allclose(rollout(env, agents.load(tmp_path / "mine.zip"), 1)["antenna_x_m"], wanted, atol=1e-4)
    assert np.ptp(wanted, axis=0).max() > 0.01 and agents.load(tmp_path / "mine.zip").training_frames == 8 * 3


def test_a_model_whose_spaces_lost_their_tags_is_known_by_them(tmp_path):
    model = MAKERS["ppo"](TeamVecEnv(2, family=HALLS)).learn(1)
    space = model.observation_space
    model.observation_space = gym.spaces.Box(space.low, space.high)
    model.save(tmp_path / "mine")
    model.env = SimpleNamespace(unwrapped=object())  # as SuperSuit's batch, which answers no questions
    assert agents.load(model).training_frames is None
    places = rollout(LARGE, agents.load(tmp_path / "mine.zip"), 1)["antenna_x_m"]
    np.testing.assert_allclose(places, own_loop(model, 1), atol=1e-4)
    ranking = benchmark({"mine": tmp_path / "mine.zip"}, tmp_path / "entry", tasks=["racks"], episodes=2)
    assert ranking.summary["policies"]["mine"]["tasks"]["racks"]["score"] < 0


def test_models_that_would_act_otherwise_are_refused():
    model = RecurrentPPO("MlpLstmPolicy", TeamVecEnv(1, "corridor"), n_steps=4, batch_size=48, n_epochs=1).learn(1)
    with pytest.raises(InputError, match="has a memory"):
        rollout("corridor", agents.load(model), 0)
    with pytest.raises(InputError, match="TeamVecEnv"):
        agents.load(PPO("MlpPolicy", gym.make("PASS-v0", config="corridor", control="team")))


def test_rows_restart_with_new_draws_and_repeat_with_their_seed():
    def played(seed):
        rows = TeamVecEnv(8, family=HALLS)
        rows.seed(seed)
        rows.reset()
        met = set(rows.get_attr("scenario"))
        steps = [rows.step(np.full(rows.num_envs, 5)) for _ in range(12)]
        return steps, met | set(rows.get_attr("scenario"))

    steps, met = played(0)
    assert [dones.all() for _, _, dones, _ in steps] == [*[False] * 5, True] * 2
    assert len(met) == 12 and {draw.n_waveguides for draw in met} == {3, 4, 5, 6}
    obs, _, _, infos = steps[5]
    assert infos[0]["episode"]["r"] == pytest.approx(sum(step[3][0]["true_reward"] for step in steps[:6]))
    assert infos[0]["TimeLimit.truncated"] and not np.array_equal(infos[0]["terminal_observation"], obs[0])
    assert np.array_equal(played(0)[0][-1][0], steps[-1][0]) and not np.array_equal(played(1)[0][-1][0], steps[-1][0])


@pytest.mark.parametrize("is_family", [False, True])
def test_rows_end_with_their_own_episode(is_family):
    def until_dark(p):
        return {"value": p.budget_w, "is_dark": p.inputs["luck"] < 0.3}

    def luck(scenario, rng):
        return {"luck": rng.random(scenario.episode_frames)}

    register_objective("until_dark", Objective(until_dark, inputs=luck, ends="is_dark"))
    values = {"objective": "until_dark", "episode_frames": 50}
    source = {"family": Family(values, {"height_m": {"low": 3, "high": 5}})} if is_family else values
    rows = TeamVecEnv(4, **source)
    rows.seed(0)
    rows.reset()
    steps = [rows.step(np.full(rows.num_envs, 3)) for _ in range(10)]
    dones = np.array([step[2] for step in steps]).reshape(10, 4, 12)
    assert (dones == dones[..., :1]).all() and (dones.any(axis=(1, 2)) & ~dones.all(axis=(1, 2))).any()
    assert not any(info.get("TimeLimit.truncated") for step in steps for info in step[3])


@pytest.mark.parametrize("method", ["ppo", "dqn", "sac", "td3"])
def test_train_gives_an_mlp_checkpoint_that_plays_any_size(method, tmp_path):
    options = ["n_envs=2", "eval_episodes=1", "batch_size=16"] + ["sb3.learning_starts=10"] * (method != "ppo")
    words = f"train {method} --control team --family halls --set episode_frames=6 --steps 200 --out {tmp_path}".split()
    result = CliRunner().invoke(app, [*words, *(f"--option={option}" for option in options)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    checkpoint = Checkpoint.load(tmp_path)
    assert checkpoint.about["training_frames"] <= checkpoint.about["steps"] / 3
    env = gym.make("PASS-v0", config=LARGE.draw(0), control=checkpoint.about["control"])
    rows = env.reset(seed=0)[0]
    wanted = rebuilt(checkpoint, env).predict(rows)[0]
    np.testing.assert_allclose(agents.load(tmp_path, env).predict(rows)[0], wanted, atol=1e-5)


def test_dqn_needs_one_discrete_action(tmp_path):
    with pytest.raises(InputError, match="DQN needs one discrete action"):
        train("dqn", tmp_path, options={"control": "aim"})


def test_collect_records_an_experts_nearest_paces(tmp_path):
    env = gym.make("PASS-v0", family=load_family("halls", episode_frames=40), control="team", continuous_actions=True)
    demos = collect("intercept", env, tmp_path, episodes=2)
    seed = demos.about["seeds"][1]
    scenario = env.unwrapped.family.draw(seed)
    wanted = rollout(scenario, experts.make("intercept", scenario), seed)["rewards"]
    np.testing.assert_allclose(demos.dataset[1].rewards[:10], wanted[:10], atol=1e-3)
    env.reset(seed=seed)
    np.testing.assert_allclose([env.step(action)[1] for action in demos[1][1]], demos.dataset[1].rewards, atol=1e-6)


@pytest.mark.slow
def test_stock_ppo_passes_the_best_simple_policy_in_the_halls(tmp_path):
    run = train("ppo", tmp_path / "run", "halls", options={"control": "team", "steps": 1_000_000, "eval_episodes": 4})
    found = compare({"team": run, "rule": "dispatch"}, tmp_path / "out", "halls", episodes=12).summary["policies"]
    assert found["team"]["value"] < found["rule"]["value"]
