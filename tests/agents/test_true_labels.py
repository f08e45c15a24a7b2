"""Reports and training say what was really measured."""

import csv
import shutil
import warnings

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from scipy import stats

import agents
import experts
from agents.benchmark import benchmark
from agents.benchmark.scores import _estimate, _Jackknife, _mean
from agents.comparison import compare
from agents.evaluation.intervals import share_interval
from agents.evaluation.statistics import interval
from agents.networks.checkpoint import FORMAT_VERSION, Checkpoint
from agents.networks.experience import mixed
from agents.sb3 import PassVecEnv
from agents.studies import study
from agents.training import train
from agents.training.endings import Endings
from agents.training.recipe_files import load_recipe
from pass_env import InputError, Real, Scenario, load_scenario, register_objective, rollout
from tests.helpers import DATA
from tests.problems import ONE_LINK

SHORT = {"episode_frames": 2}


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def sweep(tmp_path, scenario, **figure):
    (plot,) = study(
        {"figure": [{"name": "a", "policies": ["hold"]} | figure]}, tmp_path / "study", scenario, episodes=3
    )
    return rows_of(plot.with_suffix(".csv"))


class Sprinting:
    def __init__(self, env):
        self.action = np.ones(env.action_space.shape, np.float32)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.action * (1 if episode_start.all() else 0), state


@pytest.mark.parametrize("overdraft", ["free", "cut"])
def test_a_class_is_made_and_its_overdrawn_frames_are_reported(tmp_path, overdraft):
    scenario = load_scenario("walking", episode_frames=4, overdraft=overdraft)
    found = compare({"sprint": Sprinting, "hold": "hold"}, tmp_path, scenario, episodes=2)
    sprint, hold = found.summary["policies"].values()
    assert sprint["overdrawn_rate"] == 0.25 and "sprint has 25.00% overdrawn frames" in str(found)
    assert sprint.get("made_legal_rate") == (0.25 if overdraft == "cut" else None)
    assert not hold.keys() & {"overdrawn_rate", "made_legal_rate"}


class Placing(experts.Expert):
    """It stands for a trained network."""

    def decide(self, frames):
        return experts.Decision(frames.antenna_x_m[..., ::-1], np.ones_like(frames.antenna_x_m))


def test_decisions_that_had_to_be_made_legal_are_counted(tmp_path):
    policies = {"mine": Placing, **{name: name for name in ("search", "match", "planner", "pretrained:default")}}
    found = compare(policies, tmp_path, SHORT, episodes=2)
    assert [one.get("made_legal_rate") for one in found.summary["policies"].values()] == [1, None, None, None, None]
    assert "mine: 100.00% of the decisions had to be made legal" in str(found)


def test_the_benchmark_states_no_frames_for_a_users_expert(tmp_path):
    entries = {"mine": Placing, "hold": "hold"}
    ranking = benchmark(entries, tmp_path, tasks=["halls"], episodes=2)
    assert [ranking.summary["policies"][name]["training_frames"] for name in entries] == [None, 0]


def test_action_masks_are_honoured(tmp_path):
    allowed = np.isin(np.arange(44), [15, 16, 36, 37])
    env = ActionMasker(gym.make("PASSPerAntenna-v0", **SHORT), lambda _: allowed)
    model = MaskablePPO("MlpPolicy", env, seed=0)
    powers = []
    obs = env.reset(seed=0)[0]
    done = False
    while not done:
        obs, _, _, done, info = env.step(model.predict(obs, action_masks=allowed, deterministic=True)[0])
        powers += [info["power_w"]] if info else []
    assert compare({"it": model}, tmp_path, env, episodes=1).summary["policies"]["it"]["power_w"] == np.mean(powers)
    with pytest.raises(InputError, match="learned with action masks"):
        rollout(env.env, agents.load(model, env.env), 0)


def test_one_checkpoint_is_not_three_seeds(tmp_path):
    first = DATA / "stored/v1/bc"
    copy = shutil.copytree(first, tmp_path / "copy")
    scenario = DATA / "stored/v1/scenario.toml"
    for sources in ([first] * 3, [first, copy], [agents.load(first), agents.load(first)], ["hold", "hold"]):
        with pytest.raises(InputError, match="the same policy twice"):
            compare({"it": sources}, tmp_path / "out", scenario, episodes=1)


def test_a_functions_transmit_power_is_named_as_the_budget(tmp_path):
    register_objective("frugal", lambda p: -p.variables["watts"], variables={"watts": Real(0, 0.1)})
    found = compare(["hold"], tmp_path, SHORT | {"objective": "frugal"}, episodes=1)
    for one in (found.summary["policies"]["hold"], rows_of(tmp_path / "episodes.csv")[0]):
        assert not one["transmit_w"] and not one["power_w"] and float(one["budget_w"]) == pytest.approx(0.09)
    assert "budget, mW" in str(found) and "transmit" not in str(found)


def test_a_metric_of_only_some_frames_is_named(tmp_path):
    def sometimes(p):
        return {"value": p.budget_w} | ({"rare": p.budget_w} if (p.users_xy_m[:, 0, 0] < 10).any() else {})

    register_objective("sometimes", sometimes)
    with pytest.warns(UserWarning, match="returned rare in only some frames"):
        found = compare(["hold"], tmp_path, {"objective": "sometimes", "mobility": "independent"}, episodes=2)
    assert "rare in only some frames" in str(found)


def test_intervals_cover_where_each_training_seed_plays_every_task():
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(400):
        seeds = rng.normal(size=3)
        tasks = [seeds + 0.1 * rng.normal(size=3) for _ in range(4)]
        low, high = _estimate("mean", _mean, [_Jackknife(runs, np.tile(runs, (2, 1))) for runs in tasks])["mean_ci"]
        near, far = interval(seeds[:, None] + rng.normal(size=(3, 20)), shown=np.asarray)
        covered.append((low < 0 < high, near < 0 < far))
    assert np.all(np.abs(np.mean(covered, axis=0) - 0.95) < 0.04)


@pytest.mark.parametrize("hits", [0, 1, 7, 200])
def test_a_share_of_independent_frames_has_the_exact_interval(hits):
    shares = (np.arange(200) < hits).reshape(10, 20).mean(axis=1)
    assert share_interval(shares, 200, True) == pytest.approx(tuple(stats.binomtest(hits, 200).proportion_ci()))


def test_rare_outages_have_an_interval_within_0_and_1(tmp_path):
    rows = sweep(tmp_path, {}, field="max_power_dbm", values=[52, 200], metric="outage_rate")
    assert 0 < float(rows[0]["outage_rate"]) < 0.03 and float(rows[1]["outage_rate"]) == 0
    assert all(0 <= float(row["outage_rate_low"]) < float(row["outage_rate_high"]) <= 1 for row in rows)


@pytest.mark.parametrize(
    ("scenario", "figure", "words"),
    [
        ({"waveguide_height_m": [3, 3, 3]}, {"field": "height_m", "values": [2, 4]}, "height_m changes nothing"),
        (
            {"movement": "free"},
            {"field": "motor_power_w", "values": [1, 2], "policies": ["match"]},
            "motor_power_w changes",
        ),
    ],
)
def test_a_sweep_that_changes_nothing_names_the_field(tmp_path, scenario, figure, words):
    with pytest.warns(UserWarning, match=words):
        sweep(tmp_path, SHORT | scenario, **figure)


STUDY = """
episodes = 2
[[figure]]
name = "a"
field = "height_m"
values = [2, 4]
policies = ["hold", { formula = "beside.py:height" }]
scenario.objective_options.b = 7
"""


@pytest.mark.filterwarnings("error")
def test_one_unquoted_option_leaves_the_others_and_a_formula_is_found_beside_its_study(tmp_path):
    register_objective("options", lambda p, a=0, b=0: np.full(len(p), 10.0 * a + b + p.scenario.height_m))
    scenario = Scenario(objective="options", objective_options={"a": 3}, **SHORT)
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "beside.py").write_text("def height(scenario): return scenario.height_m")
    (plot,) = study(tmp_path / "study.toml", tmp_path / "out", scenario)
    assert [float(row["value"]) for row in rows_of(plot.with_suffix(".csv"))] == [39, 41, 2, 4]
    mix = [{"objective_options": {"b": 7}}, {"objective_options": {}}]
    assert [case.objective_options for case in mixed(scenario, mix)] == [{"a": 3, "b": 7}, {}]


def test_a_study_plots_a_percentile_and_refuses_zero_on_a_logarithmic_axis(tmp_path):
    hall = load_scenario("warehouse", episode_frames=20)
    rows = sweep(tmp_path, hall, field="power_budget_dbm", values=[20], metric="backlog_p95")
    tails = [np.percentile(rollout(hall, experts.make("hold"), seed)["backlog"], 95) for seed in range(3)]
    assert float(rows[0]["metrics.backlog_p95"]) == pytest.approx(np.mean(tails))
    with pytest.raises(InputError, match="log_x needs numbers above 0"):
        sweep(tmp_path, {}, field="motor_power_w", values=[0, 1], log_x=True)


def three_frames(p):
    return {"value": np.ones(len(p)), "count": p.state["count"] + 1, "over": p.state["count"] >= 2}


@pytest.mark.parametrize(
    ("maximise", "asked", "pick"), [(True, None, "total"), (False, None, "mean"), (False, "total", "total")]
)
def test_training_and_compare_show_the_same_mean_and_total(tmp_path, maximise, asked, pick):
    register_objective("three", three_frames, maximise=maximise, state={"count": 0}, ends="over")
    values = {"objective": "three", "episode_frames": 30}
    options = {"steps": 64, "n_envs": 2, "batch_size": 64, "eval_episodes": 2}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = train("ppo", tmp_path / "run", values, options=options | {"pick_by": asked})
    assert any(f"goes by each episode's {pick}" in str(one.message) for one in caught) == (asked is None)
    assert Checkpoint.load(run).about["picked_by"] == pick
    found = compare([str(run)], tmp_path / "report", values, episodes=2)
    for one in (rows_of(run / "curve.csv")[-1], *found.summary["policies"].values()):
        assert (float(one["value"]), float(one["total"])) == (1, 3)
    assert "an episode's total" in str(found)


def test_a_learner_gains_nothing_by_ending_a_cost():
    register_objective("three", three_frames, maximise=False, state={"count": 0}, ends="over")
    batch = PassVecEnv("PASS-v0", 2, objective="three")
    env = Endings(batch, batch, "mean", 0.9)
    env.reset()
    assert sum(0.9**t * env.step(np.zeros((2, 24)))[1] for t in range(3)) == pytest.approx(-1 / (1 - 0.9))


@pytest.mark.parametrize("method", ["ppo", "sac", "td3", "ddpg"])
def test_an_objective_with_state_gets_a_real_discount(method):
    battery = Scenario(objective="battery", **ONE_LINK)
    assert load_recipe(method, scenario=battery).sb3["gamma"] == 0.95
    assert load_recipe(method, scenario=Scenario()).sb3["gamma"] == 0
    assert load_recipe("dagger", scenario=battery).expert == "planner"
    with pytest.warns(UserWarning, match="ignores later frames"):
        assert load_recipe(method, options={"sb3.gamma": 0}, scenario=battery).sb3["gamma"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ppo", "sac"])
def test_the_default_recipes_learn_to_spare_a_battery(tmp_path, method):
    steps = {"ppo": 200_000, "sac": 100_000}[method]
    options = {"steps": steps, "eval_every": steps // 2, "eval_episodes": 64}
    run = train(method, tmp_path, ONE_LINK | {"objective": "battery"}, options=options)
    assert float(rows_of(run / "curve.csv")[-1]["value"]) > 1.15  # spending all at once gives 0.62


def test_a_new_kind_of_checkpoint_is_saved_as_the_latest_version(tmp_path):
    Checkpoint({"kind": "mine"}, {"w": np.zeros(1)}).save(tmp_path / "a.safetensors")
    assert Checkpoint.load(tmp_path / "a.safetensors").about["format_version"] == FORMAT_VERSION


def test_a_key_that_a_figure_would_drop_is_refused(tmp_path):
    with pytest.raises(InputError, match="no use of cases"):
        sweep(tmp_path, SHORT, field="height_m", values=[2, 4], cases=[{"n_users": 2}])
