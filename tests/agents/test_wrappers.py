"""Behind a wrapper, `compare` and `collect` give what the user's own loop gives."""

import csv
import random

import gymnasium as gym
import numpy as np
import pytest

import agents
import experts
import pass_env
from agents.comparison import Comparison, compare
from agents.training import train
from experts.collect import collect
from experts.jobs import Workers
from pass_env import InputError, rollout
from tests.agents.test_given_environments import Battery, Halved
from tests.helpers import DATA, played, python

SHORT = {"episode_frames": 4}


def plain(**values):
    return gym.make("PASS-v0", **SHORT | values)


def by_episode(folder, key="power_w", policy="hold"):
    rows = csv.DictReader((folder / "episodes.csv").read_text().splitlines())
    return [float(row[key]) for row in rows if row["policy"] == policy]


def test_a_reward_wrapper_and_an_early_end_leave_a_trace(tmp_path):
    env = Halved(Battery(plain()))
    result = compare(["hold", "mimo"], tmp_path, env, episodes=2)
    rewards = np.concatenate([rollout(env, experts.make("hold"), seed)["rewards"] for seed in (0, 1)])
    hold, mimo = result.summary["policies"].values()
    assert (hold["reward"], hold["frames"]) == (pytest.approx(rewards.mean()), 1.5) and -25 < rewards.mean() < -15
    assert (mimo["reward"], mimo["frames"]) == (None, 1.5) and by_episode(tmp_path, "frames") == [1, 2]
    assert f"<td>{rewards.mean():.4g}</td><td>1.5</td>" in result.report.read_text()
    assert "reward" not in str(Comparison.load(DATA / "stored" / "v1" / "report"))


def test_rewards_of_different_controls_are_told_apart(tmp_path):
    class Still:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return np.zeros(15), state

    result = compare({"mine": Still(), "hold": "hold"}, tmp_path, plain(control="aim"), episodes=1)
    assert "mine on aim, hold on raw" in str(result)


class Dropping(gym.Wrapper):
    """Draws the users from a generator of its own, or takes the next of a list."""

    def __init__(self, env, source):
        super().__init__(env)
        self.source = source
        self.count = 0

    def reset(self, *, seed=None, options=None):
        self.count += 1
        x = [self.source.uniform(0, 40) if self.source else self.count + 9 * k for k in range(3)]
        return super().reset(seed=seed, options={"users": np.column_stack([x, [-9, 0, 9]])})


@pytest.mark.parametrize(
    ("source", "jobs"), [(np.random.default_rng, 1), (np.random.default_rng, 2), (random.Random, 1), (None, 1)]
)
def test_a_wrapper_that_draws_its_own_users(tmp_path, source, jobs):
    env = Dropping(plain(mobility="static"), source and source(7))
    compare({"hold": "hold", "again": "hold"}, tmp_path, env, episodes=4, seed=3, workers=Workers(jobs))
    own = [rollout(env, experts.make("hold"), seed)["power_w"].mean() for seed in range(3, 7)]
    assert by_episode(tmp_path) == by_episode(tmp_path, policy="again") == pytest.approx(own) and len(set(own)) == 4


def test_noise_that_a_wrapper_draws_in_its_steps_is_new_in_each_episode_and_the_same_for_each_policy(tmp_path):
    rng = np.random.default_rng(0)
    env = gym.wrappers.TransformReward(plain(), lambda reward: rng.random())
    compare({"hold": "hold", "again": "hold"}, tmp_path, env, episodes=3)
    assert by_episode(tmp_path, "reward") == by_episode(tmp_path, "reward", "again")
    assert len(set(by_episode(tmp_path, "reward"))) == 3 and rng.random() == np.random.default_rng(0).random()


def test_episodes_that_are_all_the_same_are_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="same users"):
        compare(["hold"], tmp_path, Battery(plain(mobility="static", episode_frames=1)), episodes=2)


class Twice(gym.Wrapper):
    extra_w = 0

    def step(self, action):
        first = super().step(action)[1]
        obs, reward, terminated, truncated, info = super().step(action)
        return obs, first + reward, terminated, truncated, info | {"power_w": info["power_w"] + self.extra_w}


def test_a_repeated_action_loses_no_frame(tmp_path):
    names = ["hold", "bound", "mimo"]
    twice, once = (
        compare(names, tmp_path / str(i), env, episodes=2).summary["policies"]
        for i, env in enumerate([Twice(plain()), plain()])
    )
    for name in names:
        assert (twice[name]["power_w"], twice[name]["frames"]) == (once[name]["power_w"], 4)
    assert twice["hold"]["reward"] == pytest.approx(2 * once["hold"]["reward"])
    demos = collect("random", Twice(plain()), tmp_path / "demos", 1)
    frames = rollout(Twice(plain()), experts.make("random"), demos.about["seeds"][0])
    infos = demos.dataset[0].infos
    np.testing.assert_allclose(infos["power_w"][1:], frames["power_w"].reshape(2, 2).mean(axis=1))
    np.testing.assert_allclose(infos["motion_energy_j"][1:], frames["motion_energy_j"].reshape(2, 2).sum(axis=1))
    np.testing.assert_array_equal(frames["start_x_m"][1:], frames["antenna_x_m"][:-1])
    (edited := Twice(plain())).extra_w = 1
    with pytest.warns(UserWarning, match="several frames in one step and changes power_w"):
        rollout(edited, experts.make("hold"), 0)


SHARING = """
import gymnasium as gym, numpy as np
STATE = {"weight": 1.0, "inner": {"factor": 1.0}}
def weighted(p):
    return np.full(len(p), STATE["weight"] * STATE["inner"]["factor"])
class Raising(gym.Wrapper):
    def __init__(self, env, inner):
        super().__init__(env)
        self.inner = inner
    def step(self, action):
        STATE["weight"] += 1
        self.inner["factor"] = 2.0
        return super().step(action)
"""
COMPARING = """
import pass_env
from agents.comparison import compare
from experts.jobs import Workers
pass_env.register_objective("weighted", weighted)
STATE["weight"] = 10.0
env = Raising(gym.make("PASS-v0", objective="weighted", episode_frames=4), STATE["inner"])
for jobs in (1, 1, 2):
    print(compare(["hold"], str(jobs), env, episodes=3, workers=Workers(jobs)).summary["policies"]["hold"]["value"])
print(STATE["weight"])
"""


@pytest.mark.parametrize("head", [SHARING, "from mine import *"], ids=["script", "module"])
def test_a_wrapper_keeps_the_dict_that_it_shares_with_the_objective(tmp_path, head):
    (tmp_path / "mine.py").write_text(SHARING)
    assert python(head + COMPARING, cwd=tmp_path).split() == ["25.0"] * 3 + ["10.0"]  # 2 × the mean of 11 to 14


def test_an_objective_that_reads_the_wrapper_itself_is_refused(tmp_path):
    pass_env.register_objective("left", lambda p: np.full(len(p), getattr(env, "left", 0)))
    env = Battery(plain(objective="left"))
    with pytest.raises(InputError, match="reads the wrapper Battery itself"):
        compare(["hold"], tmp_path, env)


class Easier(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        self.unwrapped.set_scenario(sinr_db=10, transmit_time_s=0.4)
        return super().reset(seed=seed, options=options)


@pytest.mark.filterwarnings("error::UserWarning")
def test_every_row_follows_the_scenario_that_a_wrapper_sets(tmp_path):
    names = ["search", "bound", "mimo"]
    easy = plain(sinr_db=10, transmit_time_s=0.4)
    wrapped, direct = (
        compare(names, tmp_path / str(i), env, episodes=2) for i, env in enumerate([Easier(plain()), easy])
    )
    for name in names:
        for key in ("power_w", "transmit_w"):
            assert wrapped.summary["policies"][name][key] == pytest.approx(direct.summary["policies"][name][key])
    assert "A wrapper set sinr_db to 10.0" in str(wrapped)


def test_a_loaded_agent_is_collected_and_its_demonstrations_are_trained_on(tmp_path):
    demos = collect(agents.load("pretrained:default"), SHORT, tmp_path / "demos", 2)
    own = rollout(SHORT, agents.load("pretrained:default"), demos.about["seeds"][1])
    np.testing.assert_array_equal(demos[1][1], own["actions"])
    run = train("bc", tmp_path / "bc", demos=demos, options={"steps": 40, "eval_episodes": 1})
    assert agents.load(run).scenario == demos.scenario
    with pytest.raises(InputError, match="init as a path or name, not a ScorerAgent"):
        train("bc", tmp_path / "other", demos=demos, init=agents.load(run))
    with pytest.raises(InputError, match=r"agents\.load"):
        collect("pretrained:default", SHORT, tmp_path / "named")


def test_the_planner_is_collected_on_the_travel_control(tmp_path):
    env = gym.make("PASS-v0", config="walking", control="travel", episode_frames=60)
    demos = collect("planner", env, tmp_path, 2, workers=Workers(2))
    seeds = demos.about["seeds"]
    episode = demos.dataset[1]
    np.testing.assert_array_equal(env.reset(seed=seeds[1])[0], episode.observations[0])
    assert [env.step(action)[1] for action in episode.actions] == pytest.approx(episode.rewards)
    recorded = np.mean([one.infos["rate_bps_hz"][1:].sum(axis=1) for one in demos.dataset])
    own = np.mean([rollout(demos.scenario, experts.make("planner"), seed)["rewards"] for seed in seeds])
    assert recorded > own - 0.3 > played(demos.scenario, "travel:rule=zero") + 1
