import shutil
import subprocess

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from typer.testing import CliRunner

from agents.benchmark import Ranking, benchmark, export, static
from agents.benchmark.plots import plot_of
from agents.benchmark.suite import load_suite
from pass_cli.app import app
from pass_env import InputError, load_scenario
from tests.helpers import DATA, ROOT

TASKS = load_suite("static")


def test_every_best_known_solution_is_legal_and_scores_as_stored(tmp_path):
    ranking = benchmark({"best": str(static.FOLDER / "{task}.npz")}, tmp_path, suite="static")
    found = ranking.summary["policies"]["best"]["tasks"]
    assert len(found) == 10 and sum(file.stat().st_size for file in static.FOLDER.iterdir()) < 2e6
    for name, own in found.items():
        assert abs(own["gap"]) < 1e-4 and own["outage_rate"] == 0 and not own["beats"], name
    notes = str(ranking).splitlines()[12:]
    assert "version 2" in str(ranking) and ranking.summary["suite_version"] == 2
    assert len(notes) == 20 and all("is read from antenna_x_m (D, " in note for note in notes[::2])
    assert all("claims the values that we find, in all" in note for note in notes[1::2])


@pytest.mark.parametrize("name", [name for name, task in TASKS.items() if "bound" in task.arrays])
def test_no_best_known_solution_passes_its_bound(name):
    loss = TASKS[name].objective.loss
    assert (loss(TASKS[name].best) >= loss(TASKS[name].arrays["bound"])).all()


def test_a_gap_is_in_percent_for_a_rate_and_in_decibels_for_a_power(tmp_path):
    ranking = benchmark(["match", "bcd"], tmp_path, suite="static", tasks=["rate_3_4_3", "power_grid"], episodes=3)
    rate, power = ranking.summary["policies"]["match"]["tasks"].values()
    assert rate["gap"] == pytest.approx(100 * (1 - rate["level"] / TASKS["rate_3_4_3"].best[:3].mean()))
    assert power["gap"] == pytest.approx(power["level"] - np.mean(10 * np.log10(1e3 * TASKS["power_grid"].best[:3])))
    assert "bcd does not play rate_3_4_3" in str(ranking) and str(Ranking.load(tmp_path)) == str(ranking)


def test_an_entry_that_beats_a_best_known_solution_is_told_so(tmp_path, monkeypatch):
    folder = shutil.copytree(static.FOLDER, tmp_path / "static")
    arrays = dict(np.load(folder / "secrecy.npz"))
    arrays["claimed"][2] *= 0.99
    np.savez(folder / "secrecy.npz", **arrays)
    true = str(TASKS["secrecy"].file)
    monkeypatch.setattr(static, "FOLDER", folder)
    ranking = benchmark({"mine": true}, tmp_path / "out", suite="static", tasks=["secrecy"])
    assert "mine beats the best-known solution in 1 drop: 3." in str(ranking)


def test_an_export_holds_all_that_a_script_needs_and_its_solutions_enter(tmp_path):
    def run(*arguments):
        return CliRunner().invoke(app, ["benchmark", "--suite", "static", *arguments], catch_exceptions=False).output

    run("--export", str(tmp_path / "tasks"))
    assert all(load_scenario(tmp_path / "tasks" / f"{name}.toml") == task.scenario for name, task in TASKS.items())
    given = loadmat(tmp_path / "tasks" / "power_drops.mat")
    np.testing.assert_array_equal(given["users_xy_m"], TASKS["power"].arrays["users_xy_m"])
    savemat(
        tmp_path / "tasks" / "power.mat",
        {"antenna_x_m": np.tile(given["initial_x_m"], (len(given["users_xy_m"]), 1, 1))},
    )
    printed = run(f"mine={tmp_path}/tasks/{{task}}.mat", "hold", "--tasks", "power", "--out", str(tmp_path / "out"))
    mine, hold = (one["tasks"]["power"] for one in Ranking.load(tmp_path / "out").summary["policies"].values())
    assert mine["gap"] == pytest.approx(hold["gap"]) and "no time given" in printed
    with pytest.raises(InputError, match="takes no fresh"):
        run("hold", "--fresh", "key")


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_the_matlab_example_agrees_with_us(tmp_path):
    names = ["rate_3_4_3", "rate_4_8_4"]
    export(tmp_path / "tasks", names)
    subprocess.run(["octave", "--no-gui", ROOT / "examples" / "solve_task.m"], cwd=tmp_path / "tasks", check=True)
    ranking = benchmark([f"mine={tmp_path}/tasks/{{task}}.mat"], tmp_path / "out", suite="static", tasks=names)
    for name, own in ranking.summary["policies"]["mine"]["tasks"].items():
        assert own["level"] == pytest.approx(loadmat(tmp_path / "tasks" / f"{name}.mat")["claimed"].mean(), abs=1e-6)


def test_stored_results_and_solutions_open_as_they_did(tmp_path):
    folder = DATA / "stored" / "static-v4"
    stored = Ranking.load(folder).summary["policies"]["mine"]["tasks"]["rate_4_8_4"]
    policies = {suffix: str(folder / f"solutions.{suffix}") for suffix in ("mat", "npz", "csv")}
    found = benchmark(policies, tmp_path, suite="static", tasks=["rate_4_8_4"], episodes=2).summary["policies"]
    assert [one["tasks"]["rate_4_8_4"]["level"] for one in found.values()] == pytest.approx([stored["level"]] * 3)
    assert "version 1 of the best-known" in str(Ranking.load(folder))


@pytest.mark.slow
@pytest.mark.parametrize("name", TASKS)
def test_search_is_near_the_best_known(name, tmp_path):
    own = benchmark(["search"], tmp_path, suite="static", tasks=[name]).summary["policies"]["search"]["tasks"][name]
    assert own["gap"] <= (0.15 if TASKS[name].objective.has_targets else 0.5)


def test_a_task_that_no_entry_plays_is_named_and_not_drawn(tmp_path):
    ranking = benchmark(["bcd"], tmp_path, suite="static", tasks=["rate_3_4_3", "power_grid"], episodes=2)
    assert "bcd does not play rate_3_4_3" in str(ranking)
    assert [axes.get_title() for axes in plot_of(ranking.summary).axes] == ["power_grid (dB)"]
