import json
import os
import shutil
import subprocess
import sys

import pytest
from PIL import Image

from pass_cli.app import main
from tests.helpers import COMMAND, DATA, python


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        monkeypatch.setattr(sys, "argv", ["pass-gym", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed.err if status else printed.out

    return call


def test_collect_train_compare_render(run, tmp_path):
    (tmp_path / "mine.py").write_text("import experts\ndef build(env):\n    return experts.make('hold', env)\n")
    run("collect --expert search --episodes 4 --set episode_frames=5 --out runs/demos")
    run("train bc --demos runs/demos --steps 50 --out runs/bc")
    printed = run(
        "compare hold search runs/bc [bold]=mine.py:build --episodes 2 --set episode_frames=5 --out runs/report"
    )
    found = json.loads((tmp_path / "runs/report/summary.json").read_text())["policies"]
    assert f"{found['runs/bc']['power_dbm']:.2f}" in printed and "[bold]" in printed and "report.html" in printed
    assert found["[bold]"]["power_dbm"] == found["hold"]["power_dbm"]
    run("render runs/bc --set episode_frames=3 --out a.gif")
    assert Image.open(tmp_path / "a.gif").n_frames == 3
    assert "--force" in run("render hold --out a.gif", 2)
    assert "mobility.png" in run("study --sweep mobility=static,waypoint --policy hold --episodes 2")
    assert len(list(tmp_path.glob("runs/*/run.json"))) == 4


def test_solve(run, tmp_path):
    assert "[24.0000 24.0000 24.0000]" in run("solve --users 5,3;20,-8;33,12")
    assert json.loads(next(tmp_path.glob("runs/solve-*/solution.json")).read_text())["users_xy_m"][1] == [20, -8]
    assert "Outage" in run("solve --set n_users=4")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("compare serch", "Did you mean 'search'"),
        ("compare runs/none", "no agent at"),
        ("compare hold hold", "twice"),
        ("compare bound", "antenna positions"),
        ("compare hold --episodes 0", "episodes"),
        ("compare hold --jobs 0", "--jobs"),
        ("compare hold --set n_user=2", "Did you mean 'n_users'"),
        ("compare hold --set config=2", "Unknown scenario key"),
        ("compare hold --set trace=none.csv", "Cannot read none.csv"),
        ("compare hold --set mobility=waypont", "Did you mean 'waypoint'"),
        ("collect --set sinr_db", "key=value"),
        ("train bc --demos nowhere", "does not hold"),
        ("train bc --option step=3", "Did you mean 'steps'"),
        ("solve --users 1,2", "n_users=1"),
        ("benchmark hold --suite 0", "Unknown suite"),
        ("study papr", "Did you mean 'paper'"),
        ("study --sweep sinr=1,2", "Did you mean 'sinr_db'"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(run, tmp_path, line, cause):
    message = run(line, 2)
    assert cause in message and message.count("\n") == 1 and not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["demo", "solve", "collect", "train", "compare", "study", "render"])
def test_every_command_has_the_common_options(run, command):
    assert {"--config", "--set", "--seed", "--out", "--force"} <= set(run(f"{command} --help").split())


def test_the_command_line_starts_without_the_heavy_packages():
    assert not {"numpy", "numba", "torch"} & set(python("import sys, pass_cli.app; print(*sys.modules)").split())


def test_a_label_that_the_terminal_cannot_show(tmp_path):
    line = [*COMMAND, "compare", "Γ=hold", "--episodes", "1", "--set", "episode_frames=1", "--out", "λ"]
    done = subprocess.run(line, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True)
    assert done.returncode == 0 and rb"\u0393" in done.stdout
    assert "Γ" in (tmp_path / "λ" / "report.html").read_text("utf-8")


def test_every_command_serves_a_rate(run, tmp_path):
    rate = "--set objective=sum_rate --set episode_frames=3"
    assert "sum rate" in run(f"solve --expert search {rate}")
    run(f"collect --episodes 4 {rate} --out demos")
    run("train bc --demos demos --steps 60 --option eval_episodes=2 --out bc")
    assert "rate_bps_hz" in (tmp_path / "bc" / "curve.csv").read_text()
    assert "bit/s/Hz" in run(f"compare hold search bc mimo lookahead --episodes 2 {rate} --out report")
    found = json.loads((tmp_path / "report" / "summary.json").read_text())["policies"]
    assert found["hold"]["difference_ci_bps_hz"][1] < 0 < found["bc"]["rate_bps_hz"] - found["hold"]["rate_bps_hz"]
    run(f"study --sweep power_budget_dbm=20,30 --policy hold --episodes 2 {rate} --out study")
    low, high = (
        float(line.split(",")[2]) for line in (tmp_path / "study/power_budget_dbm.csv").read_text().splitlines()[1:]
    )
    assert 5 < high - low < 3 * 3.33
    run(f"render bc {rate} --out a.gif")
    assert "cannot serve objective" in run(f"compare hold bound {rate}", 2)


def test_benchmark_and_a_walked_solution(run, tmp_path):
    assert (
        "1 of 3 tasks" in run("benchmark still@racks=hold --episodes 2 --out b")
        and (tmp_path / "b" / "benchmark.pdf").exists()
    )
    run("solve --expert search --config walking --out s")
    solution = json.loads((tmp_path / "s" / "solution.json").read_text())
    assert len(solution["instants_s"]) == len(solution["beamformers_real"]) == 4
    assert [max(row) for row in solution["radiation"]] == [1] * 3


def test_trace_list_and_version(run, tmp_path):
    shutil.copy(DATA / "traces" / "thinned.txt", tmp_path)
    printed = run("trace thinned.txt --out scene.png")
    assert (
        all(part in printed for part in ("ETH/UCY", "0.4 s assumed", "1.67 m/s"))
        and Image.open(tmp_path / "scene.png").width
    )
    assert "cannot be played" in run("trace thinned.txt --set trace_scale=9")
    line = "compare hold pretrained:default --episodes 1 --set trace=thinned.txt --set trace_fps=15 --out report"
    assert run(line).count("Trace: thinned.txt (ETH/UCY): 3 tracks") == 1
    assert "at 1.00 m/s" in (tmp_path / "report" / "report.html").read_text("utf-8")
    assert {"factory", "pso", "ppo_hotspot", "robustness", "pretrained:hotspot"} <= set(run("list").split())
    assert run("--version").startswith("pass-gym 0.")


@pytest.mark.filterwarnings("ignore:No checkpoint")
def test_a_family_is_collected_trained_on_and_compared(run, tmp_path):
    rooms = "--family rooms --set episode_frames=2"
    run(f"collect --expert match --episodes 2 --out demos {rooms}")
    run("train gnn --demos demos --init none --steps 6 --option eval_episodes=2 --out gnn")
    run(f"compare gnn match --episodes 2 --out report {rooms}")
    records = [
        json.loads((tmp_path / name / "run.json").read_text())["settings"] for name in ("demos", "gnn", "report")
    ]
    assert [record["family"]["vary"] for record in records] == ["pass_env.scenario.shipped:rooms"] * 3
