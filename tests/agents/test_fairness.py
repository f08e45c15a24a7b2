"""Intervals hold their level, rivals are strong, and whatever is no fair competitor says so."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from stable_baselines3 import PPO

import agents
import experts
from agents.benchmark.results import summary_of
from agents.benchmark.scores import scored
from agents.benchmark.suite import load_rivals, load_suite
from agents.benchmark.tables import table_of
from agents.comparison import compare
from agents.comparison.curves import curves_on
from agents.evaluation.statistics import interval
from agents.training import train
from experts.baselines.simple import Hold
from pass_env import InputError, Scenario, load_scenario, rollout
from pass_env.envs.rollout import batch_steps
from pass_env.support.units import to_dbm
from tests.helpers import FORMER, played

SUITE = load_suite()
SHORT = {"episode_frames": 2}


@pytest.mark.parametrize("episodes", [3, 4, 10])
def test_intervals_cover_the_true_mean_of_real_episodes(episodes):
    scenario = Scenario(episode_frames=50)
    means = np.mean([info["power_w"] for *_, info in batch_steps(scenario, Hold(scenario), range(3000))], axis=0)
    bounds = np.array([interval(one) for one in np.random.default_rng(0).choice(means, (2000, episodes))])
    assert 0.935 < np.mean((bounds[:, 0] < to_dbm(means.mean())) & (to_dbm(means.mean()) < bounds[:, 1])) < 0.97


def test_an_interval_of_rates_is_students_and_one_huge_episode_does_not_break_it():
    rates = np.array([11.0, 12.5, 12.0, 14.0])
    assert interval(rates, shown=np.asarray) == pytest.approx(stats.t.interval(0.95, 3, rates.mean(), stats.sem(rates)))
    assert np.isfinite(interval(np.array([1e17, 0.2, 0.3]))).all()


def entry(tasks, factors):
    return {
        "tasks": {name: {"episodes": np.multiply(task.planner, factors(task)).tolist()} for name, task in tasks.items()}
    }


def test_a_tasks_interval_is_students():
    task = SUITE["halls"].model_copy(update={"simple": [10.0] * 4, "planner": [20.0] * 4})
    found = scored({"tasks": {"walking": {"episodes": [[18, 19, 21, 24]]}}}, {"walking": task})["tasks"]["walking"]
    assert found["score_ci"] == pytest.approx(stats.t.interval(0.95, 3, 105, stats.sem([80, 90, 110, 140])))


@pytest.mark.parametrize(("runs", "spread"), [(1, 0), (3, 0.03)])
def test_the_benchmarks_intervals_hold_their_level_on_three_episodes(runs, spread):
    tasks = {name: SUITE["halls"].model_copy(update={"simple": [10.0] * 3, "planner": [20.0] * 3}) for name in "abc"}
    rng = np.random.default_rng(0)
    hits = []
    for _ in range(300):
        one = scored(entry(tasks, lambda _: rng.normal(1, 0.03, (runs, 3)) + rng.normal(0, spread, (runs, 1))), tasks)
        hits.append([low < 100 < high for low, high in (one["iqm_ci"], one["mean_ci"], one["tasks"]["a"]["score_ci"])])
    assert np.mean(hits, axis=0).min() > 0.92


def test_a_collapse_on_one_task_is_shown_beside_the_mean():
    halls = SUITE["halls"]
    collapsed = entry(SUITE, lambda task: [[2 if task is halls else 1]])
    summary = summary_of(3, SUITE, {"mine": collapsed})
    score = (
        100 * (2 * np.mean(halls.planner) - np.mean(halls.simple)) / np.mean(np.subtract(halls.planner, halls.simple))
    )
    found = summary["policies"]["mine"]
    header, (row,), _ = table_of(summary)
    assert found["mean"] == pytest.approx((200 + score) / 3)
    assert found["worst"] == {"task": "halls", "score": pytest.approx(score)}
    assert row[header.index("worst task")] == f"{score:.1f} halls"


PEEKING = """
import numpy as np
class Peeking:
    def __init__(self, env):
        self.env = env
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        seen = self.env.unwrapped.true_frame().users_xy_m[0, 0]
        assert abs(seen - 20 * (observation[0] + 1)) < 1e-4
        return np.zeros(24), state
class Told(Peeking):
    privileged = True
class Digging(Peeking):
    def for_env(self, env):
        self.env = env
        return self
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        world = self.env.unwrapped.simulator.world
        assert not world.users.any() and not world.seeds.any() and self.env.unwrapped.np_random_seed != 0
        return np.zeros(24), state
"""


def test_a_users_class_gets_no_truth_unless_it_is_marked(tmp_path):
    (file := tmp_path / "mine.py").write_text(PEEKING)
    (env := gym.make("PASS-v0", **SHORT)).reset(seed=0)
    with pytest.raises(gym.error.ResetNeeded, match="privileged = True"):
        compare([f"{file}:Peeking"], tmp_path / "a", env, episodes=1)
    result = compare(
        {"told": f"{file}:Told", "digs": f"{file}:Digging", "array": "mimo"}, tmp_path / "b", env, episodes=1
    )
    assert [line.split("  ")[0] for line in map(str.strip, str(result).splitlines()[1:4])] == [
        "told (privileged)",
        "digs",
        "array (other hardware)",
    ]


def test_labels_may_be_numbers(tmp_path):
    result = compare({1: "hold", 0.5: "random"}, tmp_path / "a", SHORT, episodes=1, reference=0.5)
    assert list(result.summary["policies"]) == ["1", "0.5"] and result.summary["reference"] == "0.5"
    with pytest.raises(InputError, match="listed twice"):
        compare({1: "hold", "1": "random"}, tmp_path / "b", SHORT)


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_agent_says_when_it_plays_outside_its_training():
    for name, values in [
        ("walking", {"config": "walking", "episode_frames": 7, "mobility": "gauss_markov", "sinr_db": 3}),
        ("default", {"n_waveguides": 4, "n_users": 2, "sinr_db": [10, 15]}),
        ("default", {"config": "free"}),
        ("factory", {"config": "factory"}),
    ]:
        agents.load(FORMER.get(name, f"pretrained:{name}"), load_scenario(**values))
    model = PPO("MlpPolicy", gym.make("PASS-v0", control="aim"))
    for source, values, cause in [
        (FORMER["walking"], {"config": "walking", "motor_power_w": 0.7}, "motor_power_w = 0.7, not 0.15"),
        (FORMER["walking"], {"config": "walking", "n_users": 8}, r"badly: n_users = 8, not 3\.$"),
        ("pretrained:default", {"n_users": 6}, "n_users = 6, not 2 to 5"),
        ("pretrained:default", {"objective": "tdma"}, "objective = tdma, not power"),
        (model, {"height_m": 3}, "height_m = 3.0, not 5"),
    ]:
        scenario = load_scenario(**values, episode_frames=1)
        with pytest.warns(UserWarning, match=cause):
            agents.load(source, scenario)
        with pytest.warns(UserWarning, match=cause):
            rollout(scenario, agents.load(source), 0)


@pytest.mark.filterwarnings("error:.*outside")
def test_a_mix_is_recorded_and_its_learning_curves_stay_apart(tmp_path):
    options = {"steps": 40, "eval_every": 20, "frames_per_stage": 8, "eval_episodes": 1}
    run = train("dagger", tmp_path, SHORT, options=options | {"mix": [{"sinr_db": 4}, {"sinr_db": 24}]})
    agents.load(run, {"sinr_db": 10})
    low, high = (curves_on(Scenario(sinr_db=db), {"it": [run]})[0][0][1] for db in (4, 24))
    neither = Scenario(sinr_db=10)
    assert len(low) == 3 and (high[:, 1] > low[:, 1] + 5).all() and curves_on(neither, {"it": [run]}) == ([], ["it"])


def test_the_constant_action():
    env = gym.make("PASS-v0", config="walking", control="travel", **SHORT)
    assert (rollout(env, experts.make("constant"), 0)["actions"] == np.eye(3).ravel()).all()
    given = experts.make("constant:control=aim,action=[1,0.5,-1]")
    small = gym.make("PASS-v0", control="aim", n_waveguides=1, n_users=1, **SHORT)
    assert rollout(small, given, 0)["actions"].tolist() == [[1, 0.5, -1]] * 2
    for options, cause in [
        ({"action": [1, 2]}, "9 values"),
        ({"action": [2] * 9}, "bounds"),
        ({"control": "per_antenna"}, "continuous"),
    ]:
        with pytest.raises(InputError, match=cause):
            experts.make("constant", env, **options)


@pytest.mark.parametrize("values", [{}, {"config": "walking"}, {"objective": "tdma"}])
def test_a_share_of_the_price_decides_as_a_cheaper_motor_does(values):
    scenario = load_scenario(**values, motor_power_w=0.4)
    users = [[20, -3], [33, 0], [9, 3]]
    told = experts.make("search:price_share=0.25", scenario).solve(users, velocity_mps=np.ones((3, 2)))
    cheap = experts.make("search", scenario.replace(motor_power_w=0.1)).solve(users, velocity_mps=np.ones((3, 2)))
    np.testing.assert_array_equal(told.action, cheap.action)
    assert told.motion_energy_j == pytest.approx(4 * cheap.motion_energy_j) and cheap.motion_energy_j > 0


@pytest.mark.parametrize("mobility", ["waypoint", "gauss_markov", "static"])
def test_the_tracker_knows_the_users_better_than_one_observation(mobility):
    scenario = load_scenario("factory", mobility=mobility, episode_frames=40)
    env = gym.make("PASS-v0", config=scenario)
    tracker = experts.make("tracker:effort=0.1", scenario)
    state = None
    errors = []
    for seed in range(3):
        obs = env.reset(seed=seed)[0]
        for frame in range(40):
            action, state = tracker.predict(obs, state, np.array([frame == 0]))
            obs, *_, info = env.step(action)
            errors.append(state[0][0] - info["users_xy_m"])
    assert np.sqrt(np.mean(np.square(errors))) < 0.5 * scenario.position_error_m


def test_the_tracker_beats_search_on_the_factory():
    scenario = load_scenario("factory")
    tracked, plain = (
        [info["power_w"] for *_, info in batch_steps(scenario, experts.make(name), range(12))]
        for name in ("tracker", "search")
    )
    assert to_dbm(tracked).mean() < to_dbm(plain).mean() - 0.08
    assert played(Scenario(**SHORT), "tracker") == played(Scenario(**SHORT), "search")


def test_every_task_has_every_tuned_rival():
    for rivals in load_rivals().values():
        assert rivals.keys() == SUITE.keys()
        assert all(experts.make(rival, SUITE[task].scenario).options for task, rival in rivals.items())
