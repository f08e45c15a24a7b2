"""A function objective through the commands that store their work."""

import csv
import shutil

import gymnasium as gym
import numpy as np
import pytest
from distributed import LocalCluster

import agents
import experts
from agents.comparison import Comparison, compare
from agents.studies import study
from agents.training import train
from experts.collect import collect
from experts.demos import Demonstrations
from experts.jobs import Workers
from pass_env import InputError, load_scenario, register_objective, rollout
from tests.helpers import python
from tests.pass_cli.test_commands import run  # noqa: F401

SOURCE = """
import numpy as np, pass_env
open("imported", "w").close()
def _delay(p, Bits=1.0):
    return 1e-6 * Bits / np.log2(2 + p.budget_w * np.abs(p.channel[:, 0, 0]) ** 2 / p.noise_w[0])
delay = pass_env.Objective(_delay, unit="<b>$s$", maximise=False)
"""
SETS = "--set objective=mine.py:delay --set episode_frames=2 --set n_antennas=2"


def test_every_command_serves_a_file_and_no_stored_file_imports_it(run, tmp_path):  # noqa: F811
    (tmp_path / "mine.py").write_text(SOURCE)
    assert "delay" in run(f"solve --expert search {SETS}")
    run(f"collect --episodes 3 {SETS} --out demos")
    assert "would import 'mine.py:delay'" in run("train bc --demos demos", 2)
    run("train bc --demos demos --set objective=mine.py:delay --steps 40 --option eval_episodes=2 --out bc")
    run(f"train dagger {SETS} --steps 4 --option eval_episodes=1 --option frames_per_stage=2 --out dagger")
    run(f"train ppo {SETS} --steps 8 --option eval_episodes=1 --option n_envs=2 --option sb3.n_steps=4 --out ppo")
    printed = run(f"compare hold search bc dagger ppo --episodes 24 {SETS} --out report")
    result = Comparison.load("report")
    assert "e-07" in printed and result.summary["policies"]["hold"]["difference_ci"][0] > 0
    assert "delay, &lt;b&gt;$s$" in result.report.read_text() and "lower is better" in result.report.read_text()
    run(f"study --sweep objective_options.Bits=1,3 --policy hold --episodes 2 {SETS} --out study")
    one, three = (float(row["value"]) for row in csv.DictReader((tmp_path / "study/Bits.csv").read_text().splitlines()))
    assert three == pytest.approx(3 * one)
    run(f"render bc {SETS} --out a.gif")
    assert "other hardware" in run(f"compare mimo:chains=1,antennas=3 --episodes 2 {SETS}")

    (tmp_path / "imported").unlink()
    code = "import agents; from agents.comparison import *; from experts.demos import *; Demonstrations('demos')"
    code += "; agents.load('bc'), agents.load('ppo'); print(Comparison.load('report'))"
    assert "delay, <b>$s$" in python(code, cwd=tmp_path) and not (tmp_path / "imported").exists()

    (tmp_path / "mine.py").write_text(SOURCE.replace("1e-6", "2e-6"))
    assert "edited" in run(f"compare hold search bc dagger ppo --episodes 24 {SETS} --out report", 2)
    assert "edited" in run(f"train bc --demos demos {SETS} --out again", 2)
    (tmp_path / "mine.py").write_text(SOURCE.replace("1e-6", "np.nan"))
    assert "NaN" in run(f"compare hold --episodes 2 {SETS} --out report --force", 2)
    assert Comparison.load("report") == result


SCALE = 1.0


def scaled(p):
    return SCALE * np.abs(p.channel[:, 0, 0]) * 1e5


def test_a_registered_functions_edits_and_options_make_another_run(tmp_path, monkeypatch):
    values = {"objective": "scaled", "episode_frames": 1}
    register_objective("scaled", scaled)
    first = compare(["hold"], tmp_path, values, episodes=1)
    register_objective("scaled", scaled)
    assert compare(["hold"], tmp_path, values, episodes=1) == first
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    register_objective("scaled", scaled)
    with pytest.raises(InputError, match="edited"):
        compare(["hold"], tmp_path, values, episodes=1)
    values = {"objective": "noma", "n_waveguides": 1, "episode_frames": 1}
    compare(["hold"], tmp_path / "noma", values, episodes=1)
    with pytest.raises(InputError, match="objective_options"):
        compare(["hold"], tmp_path / "noma", values | {"objective_options": {"shares": np.full(3, 0.3)}}, episodes=1)


def test_compare_uses_the_function_as_it_is_now(tmp_path):
    register_objective("changing", lambda p: p.radiation[:, 0, 0])
    env = gym.make("PASS-v0", objective="changing", episode_frames=1, n_antennas=2)
    expert = experts.make("fixed", env)
    register_objective("changing", lambda p: 2 * p.radiation[:, 0, 1])
    assert compare({"it": expert}, tmp_path, env, episodes=1).summary["policies"]["it"]["value"] == pytest.approx(2)


def test_workers_need_neither_the_registration_nor_the_file(tmp_path, monkeypatch):
    register_objective("local", lambda p: np.abs(p.channel[:, 0, 0]) * 1e5)
    values = {"objective": "local", "episode_frames": 2, "n_antennas": 1}
    policies = ["search:effort=0.1", "aim"]
    found = [compare(policies, tmp_path / str(n), values, episodes=2, workers=Workers(n)).summary for n in (1, 2)]
    assert [one["value"] for one in found[0]["policies"].values()] == [
        one["value"] for one in found[1]["policies"].values()
    ]
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        monkeypatch.chdir(tmp_path)  # the worker stays where it was, and so cannot see the file
        (tmp_path / "mine.py").write_text(SOURCE)
        workers = Workers(scheduler=cluster.scheduler_address)
        values = values | {"objective": "mine.py:delay"}
        figure = {"name": "steps", "kind": "convergence", "policies": policies[:1]}
        (plot,) = study({"figure": [figure]}, "study", values, episodes=1, workers=workers)
        episode = collect("hold", values, "demos", 1, workers=workers).dataset[0]
    np.testing.assert_array_equal(episode.rewards, -episode.infos["value"][1:])
    assert 0 < float(next(csv.DictReader(plot.with_suffix(".csv").read_text().splitlines()))["value"]) < 1e-6
    assert Demonstrations(shutil.move("demos", "moved")).about["objective_sha256"]


@pytest.mark.slow
def test_a_clone_and_ppo_learn_tdma(tmp_path):
    scenario = load_scenario(objective="tdma", episode_frames=10, mobility="independent")
    demos = collect("search:effort=0.25", scenario, tmp_path / "demos", 20).path
    short = {"eval_episodes": 2}
    clone = train("bc", tmp_path / "bc", demos=demos, options=short | {"steps": 400})
    ppo = train("ppo", tmp_path / "ppo", scenario, options=short | {"steps": 60_000})
    policies = [experts.make("hold"), experts.make("search"), agents.load(clone), agents.load(ppo)]
    still, best, *learned = (np.mean([rollout(scenario, one, seed)["value"] for seed in range(3)]) for one in policies)
    assert min(learned) > still + 0.75 * (best - still)
