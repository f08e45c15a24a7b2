import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import agents
import experts
from agents.comparison import Comparison, compare
from agents.studies import study
from experts.collect import collect
from experts.jobs import Workers
from pass_env import Family, InputError, load_family, load_scenario, rollout

MOTORS = {"motor_power_w": {"low": 0.1, "high": 0.7, "log": True}}
SAME_SIZE = Family(vary={"area_m": {"low": 20, "high": 60}}, episode_frames=3)
ANY_SIZE = Family(vary={"n_users": {"choose": [1, 2]}, "n_waveguides": {"low": 2, "high": 4}}, episode_frames=3)


def test_draws_follow_their_ranges_and_the_seed_alone():
    family = Family("walking", vary=MOTORS | {"n_users": {"low": 2, "high": 4}}, overdraft="cut")
    draws = [family.draw(seed) for seed in range(300)]
    logs = np.log([one.motor_power_w for one in draws])
    assert stats.kstest(logs, stats.uniform(np.log(0.1), np.log(7)).cdf).pvalue > 0.01
    assert stats.chisquare(np.bincount([one.n_users for one in draws])[2:], [100] * 3).pvalue > 0.01
    assert {one.overdraft for one in draws} == {"cut"} and pickle.loads(pickle.dumps(family)).draw(7) == draws[7]


def test_the_shipped_families_keep_to_their_descriptions():
    halls, corridors, racks, rooms = (
        [load_family(name).draw(seed) for seed in range(40)] for name in ("halls", "corridors", "racks", "rooms")
    )
    assert all(40 <= s.area_m <= 96 and 3 <= s.n_waveguides <= 6 and 8 <= s.n_users <= 20 for s in halls)
    assert all(5 <= s.area_m / (len(s.boxes) - 1) <= 10 and s.objective == "delay" for s in halls)
    assert all(60 <= s.area_m <= 120 and 0.1 <= s.motor_power_w <= 0.7 and s.overdraft == "cut" for s in corridors)
    assert all(2 <= s.n_users <= 4 and 2 <= s.n_antennas <= 4 and s.joules_per_m > 0 for s in racks)
    assert all(s.n_users <= s.n_waveguides <= 6 and s.n_antennas <= 16 and s.movement == "free" for s in rooms)


def test_an_episode_is_that_of_its_draw_and_experts_follow_it():
    env = gym.make("PASS-v0", family=SAME_SIZE)
    expert = experts.make("match", env)
    for seed in (3, 4):
        alone = rollout(SAME_SIZE.draw(seed), experts.make("match"), seed)
        obs = env.reset(seed=seed)[0]
        assert env.unwrapped.scenario == SAME_SIZE.draw(seed)
        np.testing.assert_array_equal(obs, alone["observations"][0])
        np.testing.assert_array_equal(expert.predict(obs)[0], alone["actions"][0])


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_of_groups_of_one_plays_as_single_environments(mode):
    batch = gym.make_vec("PASS-v0", 3, family=SAME_SIZE, autoreset_mode=mode)
    singles = gym.make_vec("PASS-v0", 3, "sync", {"autoreset_mode": mode}, family=SAME_SIZE)
    expert = experts.make("match", batch)
    obs = batch.reset(seed=5)[0]
    np.testing.assert_array_equal(obs, singles.reset(seed=5)[0])
    for _ in range(9):
        actions = expert.predict(obs)[0]
        np.testing.assert_array_equal(actions, experts.make("match", singles).predict(obs)[0])
        obs, rewards, *_ = batch.step(actions)
        np.testing.assert_array_equal(np.c_[obs, rewards], np.c_[singles.step(actions)[:2]])


def test_a_group_shares_a_draw_and_smaller_ones_are_padded():
    batch = gym.make_vec("PASS-v0", 12, family=ANY_SIZE, control="graph", group_size=2)
    batch.reset(seed=0)
    assert batch.get_attr("scenario") == tuple(ANY_SIZE.draw(seed // 2 * 2) for seed in range(12))
    obs, *_, info = batch.step(batch.action_space.sample())
    users = [one.n_users for one in batch.get_attr("scenario")]
    assert obs in batch.observation_space and set(users) == {1, 2}
    assert obs["user_mask"].sum(1).tolist() == users == (~np.isnan(info["sinr_db"])).sum(1).tolist()


class Centring(experts.Expert):
    def decide(self, frames):
        return experts.Decision(0 * frames.antenna_x_m + self.scenario.area_m / 2, 1 + 0 * frames.antenna_x_m)


@pytest.mark.parametrize("family", [SAME_SIZE, ANY_SIZE])
def test_compare_plays_each_draw_and_stores_the_family(family, tmp_path):
    policies = {"name": "match", "object": experts.make("match"), "class": Centring, "mimo": "mimo", "b": "bound"}
    compare(policies | {"agent": "pretrained:gnn"}, tmp_path, family, episodes=4, workers=Workers(1))
    summary = Comparison.load(tmp_path).summary
    draws = {seed: family.draw(seed) for seed in range(4)}
    makers = {"name": lambda s: experts.make("match", s), "object": lambda s: experts.make("match", s)}
    makers |= {"class": Centring, "agent": lambda s: agents.load("pretrained:gnn", s)}
    for name, make in makers.items():
        expected = np.mean([rollout(one, make(one), seed)["power_w"] for seed, one in draws.items()])
        assert summary["policies"][name]["power_w"] == pytest.approx(expected)
    assert load_family(summary["family"]) == family
    with pytest.raises(InputError, match=r"differs in .*motor_power_w"):
        compare(policies, tmp_path, Family(family.base, MOTORS), episodes=4)


def test_demonstrations_of_a_family_replay(tmp_path):
    family = ANY_SIZE.replace(movement="free")
    demos = collect("match", family, tmp_path, episodes=2)
    assert len(collect("match", family, tmp_path, episodes=2)) == 2
    observations, actions = demos[1]
    env = demos.dataset.recover_environment()
    env.reset(seed=demos.about["seeds"][1])
    np.testing.assert_array_equal(env.step(actions[0])[0]["pairs"], observations["pairs"][1])


def test_a_file_may_name_a_function_beside_it(tmp_path):
    (tmp_path / "mine.py").write_text("def draw(rng):\n    return {'n_users': rng.integers(1, 4)}\n")
    (tmp_path / "a.toml").write_text('config = "corridor"\nvary = "mine.py:draw"\nsinr_db = 10\n')
    family = load_family(tmp_path / "a.toml")
    assert family.sizes == ((3, 4, 1), (3, 4, 3)) and family.draw(0).area_m == load_scenario("corridor").area_m
    with pytest.raises(InputError, match=r"would import 'mine.py:draw'"):
        load_family(family.stored())


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gym.make("PASS-v0", family="halls"), "vary in this family, so use control='graph'"),
        (lambda: gym.make("PASS-v0", family=SAME_SIZE, config="free"), "not both"),
        (lambda: gym.make("PASS-v0", family=SAME_SIZE, area_m=30), "varies area_m"),
        (lambda: gym.make("PASS-v0", family=SAME_SIZE).unwrapped.set_scenario("free"), "draws its scenarios"),
        (lambda: gym.make_vec("PASS-v0", 4, family=SAME_SIZE, group_size=0), "at least 1"),
        (lambda: study("paper", "unused", gym.make("PASS-v0", family=SAME_SIZE)), "not a family"),
        (lambda: Family(vary={"n_users": {"low": 1.5, "high": 3}}), "whole numbers"),
        (lambda: Family(vary={"area_m": {"low": 0, "high": 3, "log": True}}), "only above 0"),
        (lambda: Family(vary={"n_user": {"choose": [1]}}), "n_users"),
        (lambda: Family(vary={"objective": {"choose": ["tdma"]}}), "share one objective"),
    ],
)
def test_what_cannot_be_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
