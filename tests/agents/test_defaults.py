"""What the obvious call gives with default settings: the right result, or a refusal."""

import csv
import importlib
import json
import runpy
import signal
import sys
import tracemalloc
import warnings
import zipfile
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
import experts
import pass_env
import tests.problems  # noqa: F401  (registers the objectives)
from agents.benchmark import benchmark, export
from agents.comparison import Comparison, compare
from agents.networks.checkpoint import Checkpoint
from agents.studies import figure, study
from agents.training import train
from agents.training.events import EventWriter
from experts.collect import collect
from experts.demos import Demonstrations
from experts.runs.sampling import seeded_generators
from pass_env import (
    Choice,
    Family,
    Frame,
    InputError,
    Real,
    Scenario,
    Shares,
    evaluate,
    load_family,
    load_scenario,
    rollout,
)
from pass_env.frames.frame import preinstalled
from pass_env.support.interrupts import watched
from pass_env.support.units import to_dbm
from tests.helpers import WALKERS, drops
from tests.pass_cli.test_commands import run  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore:No checkpoint scored", "ignore:.*outside what it was trained on")
SHORT = {"episode_frames": 4}
BRIEF = {"steps": 16, "eval_every": 16, "eval_episodes": 1, "n_envs": 2, "sb3.n_steps": 8, "batch_size": 8}
BRIEF_GNN = {"steps": 16, "eval_episodes": 1, "n_envs": 8, "frames": 2}
HOME = preinstalled(Scenario())
EVEN = np.full((3, 4), 0.5)


def own_loop(env, policy, seed=0):
    """As most people write it: with neither `state` nor `episode_start`."""
    obs = env.reset(seed=seed)[0]
    rewards = []
    is_over = False
    while not is_over:
        obs, reward, _, is_over, _ = env.step(policy.predict(obs)[0])
        rewards.append(reward)
    return rewards


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


class Mine(experts.Expert):
    def decide(self, frames):
        return experts.make("search", self.scenario).decide(frames)


MAKERS = {
    "search": lambda env: experts.make("search", env),
    "rule": lambda env: experts.make("aim", env),
    "class": Mine,
    "gnn": lambda env: agents.load("pretrained:gnn", env),
    "scorer": lambda env: agents.load("pretrained:default", env),
}


@pytest.mark.parametrize("name", MAKERS)
def test_a_policy_follows_set_scenario(name, tmp_path):
    env = gym.make("PASS-v0", **SHORT)
    changes = {"motor_speed_mps": 3, "sinr_db": 10}
    policy = MAKERS[name](env)
    other = gym.make("PASS-v0", **SHORT | changes)
    own_loop(env, policy)
    wanted = own_loop(other, MAKERS[name](other))
    env.unwrapped.set_scenario(**changes)
    assert compare({"a": policy}, tmp_path, env, episodes=1).summary["policies"]["a"]["reward"] == np.mean(wanted)
    assert own_loop(env, policy) == wanted
    with pytest.raises(InputError, match="another scenario"):
        compare({"a": policy}, tmp_path / "b", SHORT)


def test_a_policy_follows_sb3s_batch_and_refuses_one_of_two_scenarios():
    batch = make_vec_env("PASS-v0", 2, env_kwargs=SHORT)
    expert = experts.make("search", batch)
    batch.env_method("set_scenario", motor_speed_mps=3)
    obs = batch.reset()
    np.testing.assert_array_equal(
        expert.predict(obs)[0], experts.make("search", {"motor_speed_mps": 3}).predict(obs)[0]
    )
    batch.env_method("set_scenario", sinr_db=3, indices=[1])
    with pytest.raises(InputError, match="differ in sinr_db"):
        expert.predict(batch.reset())


@pytest.mark.parametrize(
    ("name", "fields"), [("tracker", {"position_error_m": 0.003}), ("planner:effort=0.1", {"config": "corridor"})]
)
def test_a_policy_with_memory_keeps_it_itself(name, fields):
    env = gym.make("PASS-v0", **fields, episode_frames=8)
    policy = experts.make(name, env)
    obs = env.reset(seed=9)[0]
    for _ in range(3):  # an episode that is given up
        obs = env.step(policy.predict(obs)[0])[0]
    for seed in (0, 1):
        np.testing.assert_array_equal(
            own_loop(env, policy, seed), rollout(env, experts.make(name, env), seed)["rewards"]
        )


BLOCKED = {"blockage_per_m": 0.02, "mobility": "independent", "episode_frames": 5, "sinr_db": 10}


def sweep(folder, scenario, field, values, **keywords):
    plot = {"name": "a", "field": field, "values": values, "policies": ["hold"]}
    study({"figure": [plot]}, folder, scenario, **keywords)
    return rows_of(folder / "a.csv")


@pytest.mark.parametrize("keywords", [{"episodes": 6}, {"drops": 40}])
def test_a_study_has_the_scenarios_cap_and_a_stand_in_is_never_averaged(tmp_path, keywords):
    capped = compare(["hold"], tmp_path / "a", BLOCKED, **keywords)
    (row,) = sweep(tmp_path / "b", BLOCKED, "height_m", [5], **keywords)
    assert float(row["power_dbm"]) == capped.summary["policies"]["hold"]["power_dbm"] < 50
    assert "≥" in str(capped) and r"\ge" in (tmp_path / "b" / "a.tex").read_text()
    assert "true channel" in str(capped) and "true channel" in (tmp_path / "b" / "a.tex").read_text()

    lifted = BLOCKED | {"max_power_dbm": 200}
    if "drops" in keywords:
        watts = experts.solve("hold", tmp_path / "s", lifted, **keywords)["claimed"]
    else:
        watts = np.concatenate([rollout(lifted, experts.make("hold"), seed)["power_w"] for seed in range(6)])
    served = watts[watts < 1e16]
    report = compare(["hold"], tmp_path / "c", lifted, **keywords)
    found = report.summary["policies"]["hold"]
    assert found["power_dbm"] == pytest.approx(to_dbm(served.mean())) and found["power_ci_dbm"][1] < 100
    assert found["uncounted_frames"] == len(watts) - len(served) > 0 and "left out" in str(report)
    assert report.figure("distribution").axes[0].dataLim.xmax < 100


@pytest.mark.parametrize("cap", [50, 200])
def test_where_no_beams_exist_there_is_no_figure(tmp_path, cap):
    scenario = SHORT | {"max_power_dbm": cap}
    report = compare(["hold", "search", "mimo:antennas=8"], tmp_path / "a", scenario | {"n_users": 4}, episodes=2)
    found = Comparison.load(tmp_path / "a").summary["policies"]
    assert found["hold"]["power_dbm"] is None
    row = next(line for line in str(report).splitlines() if line.split()[0] == "hold")
    assert row.split()[:3] == ["hold", "infeasible", "100.00%"]
    assert found["mimo:antennas=8"]["power_dbm"] is not None
    rows = sweep(tmp_path / "b", scenario, "n_users", [2, 3, 4], episodes=2)
    assert [bool(row["power_dbm"]) for row in rows] == [True, True, False]
    axes = figure(tmp_path / "b", "a").axes[0]
    assert np.isnan(axes.lines[0].get_ydata()[2]) and axes.get_xlim()[1] > 4
    assert "infeasible" in (tmp_path / "b" / "a.tex").read_text()
    assert "infeasible" in str(compare(["hold"], tmp_path / "c", scenario | {"n_users": 4}, drops=3))


def test_solve_counts_its_outages_and_picks_an_optimizer_that_serves(run, tmp_path):  # noqa: F811
    printed = run("solve --drops 12 --expert hold --set sinr_db=40 --out a")
    outage = np.load(tmp_path / "a" / "solutions.npz")["outage"]
    assert 0 < outage.sum() < 12 and f"{outage.sum()} of them are outages" in printed and "≥" in printed
    assert "bit/s/Hz" in run("solve --drops 2 --set objective=sum_rate --out b")


def test_a_budget_holds_by_default():
    env = gym.make("PASS-v0", config="walking", power_budget_dbm=10)
    env.reset(seed=0)
    assert env.step(np.ones(24))[4]["power_w"] == pytest.approx(0.009)
    assert env.spec.kwargs["overdraft"] == env.unwrapped.scenario.stored()["overdraft"] == "cut"
    assert (
        Scenario().replace(objective="tdma").overdraft
        == load_scenario(Scenario().stored(), objective="tdma").overdraft
        == "cut"
    )
    assert gym.make("PASSRate-v0", overdraft="free").unwrapped.scenario.overdraft == "free"


def test_training_starts_from_nothing_and_reports_name_any_start(tmp_path):
    fresh = train("gnn", tmp_path / "fresh", SHORT, options=BRIEF_GNN | {"learning_rate": 1e-30})
    warm = train("gnn", tmp_path / "warm", SHORT, init="pretrained:gnn", options=BRIEF_GNN | {"learning_rate": 1e-30})
    later = train("gnn", tmp_path / "later", SHORT, init=warm, options=BRIEF_GNN)
    assert Checkpoint.load(fresh).about["training_frames"] == 0
    assert Checkpoint.load(later).about["started_from"] == ["pretrained:gnn", "warm"]
    policies = {"a": fresh, "b": warm}
    study(
        {"figure": [{"name": "s", "field": "height_m", "values": [5], "policies": [f"a={fresh}", f"b={warm}"]}]},
        tmp_path / "s",
        SHORT,
        episodes=1,
    )
    reports = [
        str(compare(policies, tmp_path / "report", SHORT, episodes=1)),
        (tmp_path / "s" / "s.csv").read_text(),
        str(benchmark(policies, tmp_path / "static", suite="static", tasks=["power"], episodes=2)),
        str(benchmark(policies, tmp_path / "ranking", tasks=["racks"], episodes=2)),
    ]
    for text in reports:
        assert "a (untrained" in text and "b (unchanged, from pretrained:gnn)" in text.replace("one seed, ", "")
    header = reports[-1].partition("\n")[0]
    assert "racks, mean of dBm" in header and "racks, outage" in header and "racks, average power" in header


def shifted(x, waveguide, antenna, by):
    x = x.copy()
    x[waveguide, antenna] += by
    return x


@pytest.mark.parametrize(
    ("fields", "x", "split", "rule"),
    [
        ({}, HOME, np.ones((3, 4)), "radiation"),
        ({}, HOME, EVEN * [1, 1, 1, -1], "radiation"),
        ({"radiation_model": "equal"}, HOME, np.eye(3, 4), "radiation"),
        ({"movement": "free"}, np.full((3, 4), 7.0), EVEN, "spacing"),
        ({"movement": "free"}, shifted(HOME, 1, 3, 9), EVEN, "reach"),
        ({}, shifted(HOME, 0, 0, 0.101), EVEN, "reach"),
        ({"grid_step_m": 0.01}, shifted(HOME, 2, 1, 0.015), EVEN, "grid"),
        ({"objective": "sum_rate"}, HOME + 0.08, EVEN, "travel"),
        ({"objective": "tdma"}, HOME, np.ones((3, 4)), "radiation"),
        ({"objective": "locating"}, HOME, np.ones((3, 4)), "radiation"),
    ],
)
def test_a_decision_that_breaks_a_rule_is_an_outage(fields, x, split, rule):
    scenario = Scenario(**fields)
    given = scenario, Frame(drops(scenario, 1)[0], HOME), [HOME, x], [EVEN, split]
    outcome = evaluate(*given)
    bare = evaluate(*given, rules=False)
    assert outcome.outage.tolist() == [False, True] and outcome.value[0] == bare.value[0] and not bare.broken
    assert {name: rows.tolist() for name, rows in outcome.broken.items()} == {rule: [False, True]}
    worst = {"power": scenario.sending_s * 100 + bare.motion_energy_j[1], "locating": np.inf}.get(scenario.objective, 0)
    assert outcome.value[1] == pytest.approx(worst) and not outcome.beamformers[1].any()


@pytest.mark.parametrize(
    ("returns", "keywords", "sent_w"), [(False, {}, None), (True, {}, 0.01), (False, {"spends_budget": True}, 0.1)]
)
def test_the_transmit_power_is_what_was_sent_or_absent(returns, keywords, sent_w):
    def frugal(p):
        return {"value": p.budget_w} | ({"transmit_power_w": p.budget_w / 10} if returns else {})

    pass_env.register_objective("frugal", frugal, **keywords)
    env = gym.make("PASS-v0", objective="frugal")
    batch = gym.make_vec("PASS-v0", 1, objective="frugal")
    env.reset(seed=0), batch.reset(seed=0)
    outcome = evaluate(env.unwrapped.scenario, env.unwrapped.true_frame(), HOME, EVEN)
    for info in (env.step(np.zeros(24))[4], batch.step(np.zeros((1, 24)))[4], vars(outcome)):
        powers = [info.get(key, np.nan) for key in ("transmit_power_w", "power_w")]
        np.testing.assert_allclose(np.ravel(powers), [sent_w, 0.9 * sent_w] if sent_w else np.nan)


@pytest.fixture
def long_trace(tmp_path):
    """Three users whose x says what time it is."""
    rows = [f"{t},{user},{t / 5},{3 * user}" for t in range(160) for user in range(3)]
    (tmp_path / "walk.csv").write_text("\n".join(["time_s,user,x_m,y_m", *rows]))
    return SHORT | {"trace": str(tmp_path / "walk.csv")}


def test_no_test_frame_of_a_trace_is_trained_on(long_trace, tmp_path):
    agent = train("ppo", tmp_path / "run", long_trace, options=BRIEF)
    demos = collect("hold", long_trace, tmp_path / "demos", 1)
    report = compare([str(agent)], tmp_path / "report", gym.make("PASS-v0", **long_trace), episodes=2)

    def moments(scenario):
        info = gym.make_vec("PASS-v0", 2000, config=scenario, episode_frames=1).reset(seed=0)[1]
        return set(np.rint(5 * info["users_xy_m"][:, 0, 0]))

    tested = moments(report.summary["scenario"])
    for trained in (Checkpoint.load(agent).about["scenario"], demos.scenario):
        assert max(moments(trained)) < min(tested) == 120
    assert len(moments(long_trace)) > 150
    whole = PPO("MlpPolicy", gym.make("PASS-v0", **long_trace))
    with pytest.raises(InputError, match="test part of this trace"):
        compare({"whole": whole}, tmp_path / "whole", long_trace)
    assert "untrained" in str(compare({"a": whole}, tmp_path / "all", long_trace | {"trace_part": "all"}, episodes=1))


def test_a_bare_trace_in_steps_of_one_is_refused_until_it_is_explained(tmp_path):
    (tmp_path / "a.txt").write_text("\n".join(f"{t} {user} {t} {user}" for t in range(9) for user in range(3)))
    with pytest.raises(InputError, match=r'trace_columns = \["time", "user", "x", "y"\]'):
        gym.make("PASS-v0", trace=tmp_path / "a.txt")
    for option, step_m in (({"trace_columns": ["time", "user", "x", "y"]}, 1), ({"trace_fps": 2}, 2)):
        users = rollout({"trace": tmp_path / "a.txt", "episode_frames": 2} | option, experts.make("hold"), 0)[
            "users_xy_m"
        ]
        assert users[1, 0, 0] - users[0, 0, 0] == pytest.approx(step_m)


def test_the_preset_free_reaches_the_whole_waveguide():
    assert [load_scenario("free", area_m=side).reach_m for side in (20, 40, 200)] == [40, 40, 200]
    assert load_scenario("free").replace(area_m=90, move_time_s=0.05).reach_m == 90
    assert load_scenario("free", motor_speed_mps=2).reach_m == 0.2


def test_retraining_a_shipped_agent_leaves_it_alone(tmp_path, monkeypatch):
    shipped = Path(agents.__file__).parent / "pretrained" / "default.safetensors"
    before = shipped.read_bytes(), shipped.stat().st_mtime_ns
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["agents.pretrained", "default"])
    monkeypatch.setattr(importlib.import_module("agents.pretrained.training"), "train_agent", lambda *_, **__: shipped)
    runpy.run_module("agents.pretrained", run_name="__main__")
    assert (shipped.read_bytes(), shipped.stat().st_mtime_ns) == before
    assert (tmp_path / "runs" / "pretrained" / "default.safetensors").is_file()


TRAP = "open('ran', 'w').close()\ndef f(*arguments):\n    return {}\n"


@pytest.mark.parametrize(
    "family",
    [
        {"config": {"objective": "x.py:f"}, "vary": {}},
        {"config": {"mobility": "x.py:f"}, "vary": {}},
        {"config": {}, "vary": "pass_env.scenario.shipped:/../x.py:f"},
        {"config": {}, "vary": "x.py:f"},
        {"config": {}, "vary": {"channel_model": {"choose": [None, "x.py:f"]}}},
    ],
)
def test_a_checkpoints_family_imports_nothing(family, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("x.py").write_text(TRAP)
    checkpoint = Checkpoint.load(Path(agents.__file__).parent / "pretrained" / "gnn.safetensors")
    Checkpoint(checkpoint.about | {"family": family}, checkpoint.tensors).save(Path("theirs.safetensors"))
    with pytest.raises(InputError, match="would import"):
        train("gnn", "out", init="theirs.safetensors", options=BRIEF_GNN)
    assert not Path("ran").exists() and not Path("out").exists()


def test_a_checkpoint_of_a_control_that_needs_its_objective_imports_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("y.py").write_text(TRAP)
    checkpoint = Checkpoint.load(Path(__file__).parents[1] / "data" / "stored" / "v4" / "ppo.safetensors")
    checkpoint.about["scenario"]["objective"] = "y.py:f"
    checkpoint.save(Path("theirs.safetensors"))
    with pytest.raises(InputError, match="would import"):
        agents.load("theirs.safetensors")
    assert not Path("ran").exists()


def test_no_file_gives_away_the_users_folders(tmp_path, monkeypatch):
    home = tmp_path / "secret-folder"
    (home / "data").mkdir(parents=True)
    (home / "data" / "walk.csv").write_bytes(WALKERS.read_bytes())
    (home / "mine.py").write_text("def rate(p):\n    return abs(p.channel).sum(axis=(1, 2))\n")
    fields = 'trace = "data/walk.csv"\nobjective = "mine.py:rate"\nepisode_frames = 2\n'
    (config := home / "a.toml").write_text(fields)
    (home / "family.toml").write_text(fields + "[vary]\nheight_m = { low = 3, high = 5 }\n")
    (home / "study.toml").write_text(
        f'[scenario]\n{fields}[[figure]]\nname = "a"\nfield = "height_m"\nvalues = [3]\npolicies = ["hold"]'
    )
    (out := tmp_path / "out").mkdir()
    monkeypatch.chdir(out)
    collect("hold", config, "demos", 1)
    train("bc", "bc", config, demos="demos", options={"steps": 2, "eval_episodes": 1})
    train("gnn", "gnn", home / "family.toml", options=BRIEF_GNN)
    PPO("MlpPolicy", gym.make("PASS-v0", config=config, trace_part="training"), n_steps=4, batch_size=4).learn(4).save(
        "mine"
    )
    compare(["bc", "mine.zip"], "report", config, episodes=2)
    compare(["gnn"], "family", home / "family.toml", episodes=2)
    study(home / "study.toml", "study", episodes=1)
    experts.solve("hold", "solved", config, drops=2)

    for path in filter(Path.is_file, out.rglob("*")):
        contents = [path.read_bytes()]
        if zipfile.is_zipfile(path):
            contents += [zipfile.ZipFile(path).read(name) for name in zipfile.ZipFile(path).namelist()]
        for encoding in ("utf-8", "utf-32-le"):
            assert not any("secret-folder".encode(encoding) in content for content in contents), path
    assert "secret-folder" not in str(vars(PPO.load("mine").observation_space))
    assert [path.name.count(".") for path in out.glob("bc/tensorboard/*")] == [3]
    for stored in (Checkpoint.load(Path("bc")).about, Comparison.load("report").summary, Demonstrations("demos").about):
        assert stored["scenario"]["trace"] == "data/walk.csv" and stored["scenario"]["trace_sha256"]
        assert stored["scenario"]["objective"] == "mine.py:rate" and stored["objective_sha256"]
    assert json.loads(Path("report/curves.json").read_text())["curves"]

    Path("data").mkdir()
    Path("data/walk.csv").write_text(WALKERS.read_text().replace("1", "2"))
    with pytest.raises(InputError, match="that path and content"):
        Demonstrations("demos").dataset.recover_environment(objective="tdma")


def test_a_command_replaces_only_what_a_run_wrote(tmp_path):
    mine = {"drops.csv": "x,y\n1,1\n5,5\n9,9\n", "values.npz": "mine"}
    for name, text in mine.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="was not written by a run"):
        compare(["hold"], tmp_path, drops=tmp_path / "drops.csv", force=True)
    for _ in range(2):
        compare(["hold"], tmp_path, SHORT, episodes=1, force=True)
    assert {name: (tmp_path / name).read_text() for name in mine} == mine
    (tmp_path / "table.tex").write_text("edited")
    with pytest.raises(InputError, match="has been edited"):
        compare(["hold"], tmp_path, SHORT, episodes=1, force=True)
    assert (tmp_path / "table.tex").read_text() == "edited" and (tmp_path / "report.html").exists()

    compare(["hold"], tmp_path / "ours", drops=2)
    compare(["hold"], tmp_path / "ours", SHORT, episodes=1, force=True)
    assert not (tmp_path / "ours" / "drops.csv").exists()

    for _ in range(2):
        export(tmp_path / "tasks", ["power"])
    (tmp_path / "tasks" / "power.toml").write_text("sinr_db = 3")
    with pytest.raises(InputError, match="has been edited"):
        export(tmp_path / "tasks", ["power"], force=True)


def test_a_family_refuses_a_setting_that_it_would_drop(tmp_path):
    for setting in ({"objective_options.burst_chance": 0.5}, {"objective_options": {"burst_chance": 0.5}}):
        with pytest.raises(InputError, match=r"varies objective_options\.burst_chance"):
            load_family("halls", **setting)
    assert load_family("halls", **{"objective_options.burst_bit_hz": 4}).draw(0).objective_options["burst_bit_hz"] == 4
    (tmp_path / "a.toml").write_text("height_m = 3\n[vary]\nheight_m = { low = 4, high = 5 }")
    with pytest.raises(InputError, match="varies height_m"):
        load_family(tmp_path / "a.toml")


@pytest.mark.parametrize("is_privileged", [False, True])
def test_a_class_on_the_graph_control_is_made_for_each_draw(tmp_path, is_privileged):
    played = []

    class Still:
        privileged = is_privileged

        def __init__(self, env):
            self.scenario = env.unwrapped.scenario
            self.space = env.action_space

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            played.append(self.scenario)
            return np.zeros(self.space.shape), state

    family = load_family("halls", episode_frames=1)
    compare({"a": Still}, tmp_path, gym.make("PASS-v0", family=family, control="graph"), episodes=3)
    assert played == [family.draw(seed) for seed in range(3)]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Family(vary={"n_users": {"low": 2, "high": 70}}), "n_users = 70"),
        (lambda: Family(vary={"n_users": {"choose": [2] * 50 + [10**6]}}), "n_users = 1000000"),
        (lambda: gym.make("PASS-v0", family=Family("corridor", {"area_m": {"low": 87, "high": 200}})), "initial_x_m"),
        (
            lambda: gym.make(
                "PASS-v0", family=Family(vary=lambda rng: {"n_users": 2 + 70 * (rng.random() < 0.01)}), control="graph"
            ),
            "n_users = 72",
        ),
        (lambda: gym.make_vec("PASS-v0", 2_000_000, family="halls", control="graph"), "limit"),
        (lambda: gym.make_vec("PASS-v0", 20_000, group_size=1), "groups"),
        (lambda: experts.mimo_power(None, [[1, 1]] * 3, chains=100_000), "4096"),
    ],
)
def test_input_past_a_limit_is_refused_at_once(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_the_graph_networks_memory_does_not_grow_with_the_batch(monkeypatch):
    monkeypatch.setattr(importlib.import_module("agents.networks.gnn.policy"), "_PAIRS_IN_MEMORY", 2**12)
    scenario = load_scenario("snapshot", objective="sum_rate")
    agent = agents.load("pretrained:gnn", scenario)
    frames = Frame(drops(scenario, 3000), np.tile(HOME, (3000, 1, 1)))
    few = agent.decide(frames.row(slice(-5, None)))
    tracemalloc.start()
    decision = agent.decide(frames)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * 36 * 45 * 4 / 2  # half of what the pairs' features take
    np.testing.assert_allclose(decision.x[-5:], few.x, atol=0.02)


def test_a_large_batch_of_drops_is_decided_in_parts(tmp_path, monkeypatch):
    whole = experts.solve("search", tmp_path / "a", {"objective": "qos", "n_waveguides": 1}, drops=5)
    monkeypatch.setattr(importlib.import_module("experts.drops.works"), "_LINKS_AT_ONCE", 24)
    parts = experts.solve("search", tmp_path / "b", {"objective": "qos", "n_waveguides": 1}, drops=5)
    for name in ("antenna_x_m", "shares", "claimed"):
        np.testing.assert_array_equal(whole[name], parts[name])


@pytest.mark.parametrize("control", ["aim", "travel"])
def test_variables_and_state_come_in_the_order_in_which_users_are_observed(control):
    variables = {"shares": Shares("K"), "user": Choice("K"), "weights": Real(-1, 1, ("M", "K"))}
    pass_env.register_objective(
        "ordered", lambda p: {"value": p.budget_w, "y": p.state["y"]}, variables=variables, state={"y": [9, -9, 0]}
    )
    env = gym.make("PASS-v0", objective="ordered", control=control)
    obs = env.reset(seed=0, options={"users": [[20, 15], [20, -15], [20, 0]]})[0]
    assert obs[-3:].tolist() == [-9, 0, 9]
    action = np.zeros(env.action_space.shape)
    action[-13:] = [1, -1, -1, -1, *np.linspace(0.1, 0.9, 9)]  # the first observed user gets all, and is chosen
    inner = env.unwrapped.simulator.control
    raw = inner._raw
    raw_action = inner.act(inner._raw, action[None])
    chosen = env.step(action)[4]["variables"]
    assert chosen["shares"].tolist() == [0, 1, 0] and chosen["user"] == 1
    np.testing.assert_allclose(chosen["weights"][0], [0.3, 0.1, 0.2])
    assert pass_env.decode_variables(env.unwrapped.scenario, raw_action[0])["user"] == 1
    if control == "travel":
        np.testing.assert_allclose(inner.nearest(raw, raw_action)[0, -9:], action[-9:], atol=1e-6)


def test_collect_refuses_an_expert_of_which_the_control_keeps_nothing(tmp_path):
    env = gym.make("PASS-v0", control="graph", episode_frames=2)
    for name in ("admm:starts=1", "fixed"):
        with pytest.raises(InputError, match="keep none"):
            collect(name, env, tmp_path, 1)
    assert not list(tmp_path.iterdir()) and not collect("hold", env, tmp_path, 1)[0][1].any()


def test_solve_refuses_another_effort_or_an_edited_class(tmp_path):
    def typed(split):
        names = {"experts": experts, "__name__": "prompt"}
        decision = f"experts.Decision(f.antenna_x_m, 0 * f.antenna_x_m + {split})"
        exec(f"class Own(experts.Expert):\n def decide(self, f): return {decision}", names)
        return names["Own"]

    pairs = [(experts.make("search", effort=1), experts.make("search", effort=1.001)), (typed(0.5), typed(0.6))]
    for folder, (first, second) in zip((tmp_path / "a", tmp_path / "b"), pairs, strict=True):
        for _ in range(2):
            experts.solve(first, folder, drops=2)
        with pytest.raises(InputError, match="differs in policy"):
            experts.solve(second, folder, drops=2)


def test_a_value_of_zero_has_no_binomial_interval(tmp_path):
    pass_env.register_objective("nothing", lambda p: {"value": np.zeros(len(p)), "rate": np.zeros(len(p))})
    scenario = SHORT | {"objective": "nothing"}
    assert compare(["hold"], tmp_path / "a", scenario, episodes=3).summary["policies"]["hold"]["value_ci"] == [0, 0]
    plot = {"name": "a", "field": "height_m", "values": [5], "policies": ["hold"], "metric": "rate"}
    study({"figure": [plot]}, tmp_path / "b", scenario, episodes=3)
    assert float(rows_of(tmp_path / "b" / "a.csv")[0]["metrics.rate_high"]) == 0


@pytest.mark.parametrize("effort", [0.1, 0.001])
def test_search_switches_antennas_at_any_effort(effort):
    scenario = Scenario(objective="sensing", movement="none", radiation_model="on_off", n_waveguides=2, n_users=2)
    users = drops(scenario, 1)[0]
    assert (
        experts.make("search", scenario, effort=effort).solve(users).value
        >= experts.make("hold", scenario).solve(users).value
    )


@pytest.mark.skipif(sys.platform == "win32", reason="it waits for no signal there")
def test_a_solver_is_not_awaited_by_a_signal_that_macos_discards(monkeypatch):
    sent = []
    send = signal.pthread_kill
    monkeypatch.setattr(signal, "pthread_kill", lambda thread, number: sent.append(number) or send(thread, number))
    assert watched(lambda: 7) == (7, False)
    assert not {*sent} & {signal.SIGURG, signal.SIGCHLD, signal.SIGWINCH, signal.SIGIO}


def test_sampling_seeds_the_gpus_generators(monkeypatch):
    seeds = []
    gpu = SimpleNamespace(is_initialized=lambda: True, device_count=lambda: 1, manual_seed_all=seeds.append)
    monkeypatch.setattr(torch.random, "fork_rng", lambda devices: warnings.catch_warnings())
    monkeypatch.setattr(torch, "cuda", gpu)
    for seed in (1, 1, 2):
        with seeded_generators(seed):
            pass
    assert seeds[0] == seeds[1] != seeds[2]


def test_tensorboard_reads_the_log_and_a_full_disk_is_one_error(tmp_path):
    writer = EventWriter(tmp_path)
    writer.add_scalar("loss", 0.5, 3)
    assert [(event.step, event.value) for event in EventAccumulator(str(tmp_path)).Reload().Scalars("loss")] == [
        (3, 0.5)
    ]
    if Path("/dev/full").exists():
        (log,) = tmp_path.iterdir()
        log.unlink(), log.symlink_to("/dev/full")
        with pytest.raises(InputError, match="No space left"):
            writer.add_scalar("loss", 0.4, 4)


def test_compiling_ahead_does_not_warn():
    compiling = importlib.import_module("pass_cli.compiling")
    with warnings.catch_warnings(action="error"):
        compiling._use(compiling._graphs, load_scenario("factory", episode_frames=1), 0)
