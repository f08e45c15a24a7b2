import csv
import json

import numpy as np
import pytest
from scipy.stats import trim_mean
from stable_baselines3 import PPO
from typer.testing import CliRunner

import experts
from agents.benchmark import Ranking, benchmark, suite
from agents.benchmark.anchored import AnchoredTask
from agents.benchmark.playing import PlayOptions
from agents.benchmark.run import measure_anchors
from agents.benchmark.scores import interquartile_mean, scored
from agents.benchmark.suite import load_suite, stored_suite
from agents.networks.checkpoint import Checkpoint
from agents.pretrained import checkpoint_of
from agents.sb3 import GraphPolicy, PassVecEnv
from experts.jobs import Workers
from pass_cli.app import app
from pass_env import Family, InputError, register_objective
from pass_env.objectives.own_code import _SHELVES

pytestmark = pytest.mark.filterwarnings("ignore:.*outside what it was trained on")
SUITE = load_suite()


@pytest.fixture(scope="module")
def small_suite(tmp_path_factory):
    """Three short tasks, with anchors of their own."""
    folder = tmp_path_factory.mktemp("suites")
    tasks = {}
    for name in ("default", "corridor", "walking"):
        family = Family(name, vary={"motor_power_w": {"low": 0.1, "high": 0.15}}, episode_frames=6)
        anchors = {"simple_policy": "hold", "simple": [0] * 3, "planner": [0] * 3, "average": "plain"}
        tasks[name] = AnchoredTask(
            scenario=family.base,
            family=family.stored(),
            first_seed=9,
            pretrained=name if name == "default" else "gnn",
            **anchors,
        )
    measured = measure_anchors(tasks, folder / "anchors", 3, PlayOptions())
    (folder / "3.json").write_text(json.dumps(stored_suite(measured)))
    return folder


@pytest.fixture
def small(small_suite, monkeypatch):
    monkeypatch.setattr(suite, "FOLDER", small_suite)


def test_the_interquartile_mean():
    scores = np.random.default_rng(0).normal(size=(5, 7))
    np.testing.assert_allclose(
        interquartile_mean(scores, np.ones(7)), trim_mean(scores.repeat(4, axis=1), 0.25, axis=1)
    )
    assert interquartile_mean(np.array([9.0, 1, 2]), np.array([2.0, 1, 1])) == pytest.approx((2 + 9) / 2)


def entry_at(*parts):
    """With a training seed at each of these parts of the way from the simple policy to the planner."""
    weights = np.column_stack([1 - np.array(parts), parts])
    return {
        "tasks": {name: {"episodes": (weights @ [task.simple, task.planner]).tolist()} for name, task in SUITE.items()}
    }


def test_a_score_is_0_for_the_simple_policy_and_100_for_the_planner():
    assert [scored(entry_at(part), SUITE)["mean"] for part in (0, 1, 0.25, -2)] == pytest.approx([0, 100, 25, -200])


def test_intervals_hold_the_spread_of_training_seeds():
    same = scored(entry_at(1), SUITE)
    spread = scored(entry_at(0.9, 1, 1.1), SUITE)
    assert [same["iqm"], *same["iqm_ci"], *same["mean_ci"]] == pytest.approx([100] * 5)
    assert spread["tasks"]["racks"]["run_scores"] == pytest.approx([90, 100, 110])
    assert spread["mean_ci"] == pytest.approx(100 + np.array([-1, 1]) * 4.3027 * 10 / 3**0.5, abs=0.01)


def test_policies_are_ranked_and_a_missed_task_is_shown(small, tmp_path):
    for task in ("corridor", "walking"):
        twin = Checkpoint.load(checkpoint_of(task if task == "default" else "gnn"))
        twin.save(tmp_path / f"{task}-0.safetensors")
        twin.tensors["spare"] = np.zeros(1, np.float32)  # or it is refused as the same training seed twice
        twin.save(tmp_path / f"{task}-1.safetensors")
    paths = ",".join(f"{tmp_path}/{{task}}-{seed}.safetensors" for seed in (0, 1))
    policies = [
        "hold",
        "admm:starts=1",
        "planner",
        "pretrained",
        f"$mine$={paths}",
        "+a@walking=travel",
        "+a@default=aim",
        "bound",
    ]
    ranking = benchmark(policies, tmp_path / "out")
    found = Ranking.load(tmp_path / "out").summary["policies"]
    assert found == ranking.summary["policies"] and list(found)[2:] == [
        "hold",
        "admm:starts=1",
        "$mine$",
        "+a",
        "bound",
    ]
    assert (found["hold"]["mean"], found["planner"]["mean"]) == pytest.approx((0, 100)) and 70 < found["pretrained"][
        "mean"
    ] < 130
    assert (
        found["$mine$"]["tasks"]["walking"]["run_scores"] == found["pretrained"]["tasks"]["walking"]["run_scores"] * 2
    )
    assert found["admm:starts=1"]["mean"] is None and "2 of 3 tasks" in str(ranking) and "not played" in str(ranking)
    assert "admm:starts=1 does not play walking: admm minimises power" in str(ranking)
    rows = list(csv.DictReader((tmp_path / "out" / "benchmark.csv").read_text("utf-8").splitlines()))
    assert [bool(row["not_played"]) for row in rows if row["policy"] == "'+a"] == [False, True, False]
    assert ranking._repr_png_().startswith(b"\x89PNG") and r"\$mine\$" in (tmp_path / "out" / "table.tex").read_text()


class Still:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.zeros(9), state


def test_it_resumes_to_the_same_result_on_any_workers(small, tmp_path):
    policies = {"mine": Still(), "rule": "travel:rule=zero", "told": {"corridor": "planner:forecast=true"}}
    stages = []

    def stop(what, done, total):
        stages.append((what, done))
        if len(stages) == 10:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        benchmark(policies, tmp_path / "broken", control="travel", progress=stop)
    resumed = benchmark(policies, tmp_path / "broken", control="travel", progress=stop)
    whole = benchmark(policies, tmp_path / "whole", control="travel", workers=Workers(2))
    assert str(resumed) == str(whole) and "told (privileged)" in str(whole)
    assert stages[10:12] == [("default: episodes", 6), ("corridor: episodes", 2)]
    assert whole.summary["policies"]["mine"]["mean"] == pytest.approx(whole.summary["policies"]["rule"]["mean"])
    with pytest.raises(InputError, match="--force"):
        benchmark(["hold"], tmp_path / "whole")
    benchmark(["hold"], tmp_path / "whole", force=True)
    assert len(list(tmp_path.glob("whole/*/*.npz"))) == 9


class Ranked:
    def __init__(self, env):
        self.antennas = env.action_space.shape[0] // 5

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.tile(np.linspace(1, -1, 5), self.antennas), state


def test_a_part_of_the_suite_is_ranked_by_its_mean_with_training_frames(tmp_path):
    model = PPO(GraphPolicy, PassVecEnv("PASS-v0", 2, family="halls", control="graph"), n_steps=32).learn(64)
    policies = {"mine": Ranked, "told": Ranked, "ppo": model, "rule": "tuned:rule", "agent": "pretrained"}
    run = {"tasks": ["halls"], "episodes": 3, "control": "dispatch"}
    ranking = benchmark(policies, tmp_path, **run, training_frames={"told": 12_000})
    found = Ranking.load(tmp_path).summary["policies"]
    text = str(ranking)
    assert [one["mean"] for one in found.values()] == sorted((one["mean"] for one in found.values()), reverse=True)
    assert next(iter(found)) == "agent" and list(ranking.summary["tasks"]) == ["halls"]
    frames = {name: one["training_frames"] for name, one in found.items()}
    assert frames.pop("agent") > 1e6 and frames == {"mine": None, "told": 12_000, "ppo": 64, "rule": 0}
    assert all(words in text for words in ("not stated", "12,000", "only part of suite 3", "a trial", "worst task"))
    assert "IQM" not in text.partition("\n")[0]
    rows = csv.DictReader((tmp_path / "benchmark.csv").read_text("utf-8").splitlines())
    assert {row["training_frames"] for row in rows if row["policy"] == "told"} == {"12000"}


def test_the_command_plays_some_tasks_and_replaces_other_ones_whole(tmp_path):
    def run(*arguments):
        line = ["benchmark", "a=hold", "--episodes", "2", "--out", str(tmp_path), *arguments]
        result = CliRunner().invoke(app, line, catch_exceptions=False)
        return Ranking.load(tmp_path).summary, result.output

    summary, printed = run("--tasks", "halls, halls_large", "--training-frames", "a=3e6")
    assert list(summary["tasks"]) == ["halls", "halls_large"] and "3,000,000" in printed
    summary, _ = run("--suite", "static", "--tasks", "power", "--force")
    assert summary["suite"] == "static" and len(summary["left_out"]) == 9
    assert {path.parent.name for path in tmp_path.glob("*/*.npz")} == {"power"}
    with pytest.raises(InputError, match="LABEL=N"):
        run("--training-frames", "a=many")


@pytest.mark.parametrize(
    ("policies", "keywords", "cause"),
    [
        (["serch"], {}, "Did you mean 'search'"),
        (["a@rack=hold"], {}, "Did you mean 'racks'"),
        (["a@halls=admm"], {}, "cannot serve"),
        (["a=hold", "a@halls=hold"], {}, "two policies"),
        (["runs/{task}"], {}, "no agent"),
        (["hold"], {"suite": 2}, "Unknown suite 2. Choose from: 3, static"),
        ("hold", {}, "as a list"),
        (["hold"], {"tasks": ["hals"]}, "Did you mean 'halls'"),
        (["hold"], {"tasks": []}, "at least one"),
        (["hold"], {"tasks": "halls"}, "as a list"),
        (["hold"], {"episodes": 1}, "at least 2"),
        (["hold"], {"training_frames": {"hol": 5}}, "Did you mean 'hold'"),
        (["hold"], {"training_frames": {"hold": 0.5}}, "whole numbers"),
        (["hold"], {"control": "dispatch"}, "--tasks"),
    ],
)
def test_a_mistake_writes_nothing(tmp_path, policies, keywords, cause):
    with pytest.raises(InputError, match=cause):
        benchmark(policies, tmp_path / "out", **keywords)
    assert not list(tmp_path.iterdir())


def test_a_registered_name_replaces_ours_but_never_within_a_benchmark(tmp_path, monkeypatch):
    class Mine(experts.Expert):
        pass

    monkeypatch.setattr(experts.registry, "_FACTORIES", dict(experts.registry._FACTORIES))
    monkeypatch.setattr(_SHELVES["objective"], "registered", {})
    for name in ("search", "dispatch", "planner", "planner"):
        experts.register(name, Mine)
    assert type(experts.make("search")) is Mine is not type(experts.make("equal_power", method="search"))
    for policies, keywords in ((["a=search"], {"suite": "static"}), (["tuned:rule"], {}), (["hold"], {"fresh": "a"})):
        with pytest.raises(InputError, match="a benchmark needs that name"):
            benchmark(policies, tmp_path, **keywords)
    register_objective("secrecy", lambda p: 7 + 0 * p.budget_w)
    assert experts.make("hold", {"objective": "secrecy"}).solve([[1, 1], [2, 2], [3, 3]]).value == 7
    with pytest.raises(InputError, match="registered its own 'secrecy'"):
        benchmark(["hold"], tmp_path, suite="static")
    assert not list(tmp_path.iterdir())
