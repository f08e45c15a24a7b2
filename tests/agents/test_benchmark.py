import csv
import json
from functools import partial

import numpy as np
import pytest
from scipy.stats import trim_mean

import agents.benchmark
import experts
from agents.benchmark import Ranking, suite
from agents.benchmark.run import playing
from agents.benchmark.scores import interquartile_mean, scored
from agents.benchmark.suite import ANCHORS, load_suite
from agents.policies.checkpoint import Checkpoint
from agents.pretrained import checkpoint_of
from experts.jobs import Workers
from pass_env import InputError, load_scenario
from pass_env.envs.rollout import batch_steps
from tests.helpers import DATA, ROOT

SUITE = load_suite(1)
benchmark = partial(agents.benchmark.benchmark, suite=1)


@pytest.fixture(scope="module")
def small_suite(tmp_path_factory):
    """Three of the tasks, cut short, with anchors of their own."""
    folder, cut = tmp_path_factory.mktemp("suites"), {}
    for name in ("default", "corridor", "walking"):
        changes = {"scenario": SUITE[name].scenario.replace(episode_frames=6), "hold": [0] * 3, "search": [0] * 3}
        cut[name] = SUITE[name].model_copy(update=changes)
    with playing(ANCHORS, folder / "anchors", 1, cut) as entries:
        played = entries
    tasks = {
        name: task.stored() | {one: played[one]["tasks"][name]["episodes"][0] for one in ANCHORS}
        for name, task in cut.items()
    }
    (folder / "1.json").write_text(json.dumps({"format_version": 1, "tasks": tasks}))
    return folder


@pytest.fixture
def small(small_suite, monkeypatch):
    monkeypatch.setattr(suite, "FOLDER", small_suite)


def test_suite_1_is_what_the_manual_says():
    presets = {
        name: load_scenario(name, overdraft="free")
        for name in ("default", "discrete", "hotspot", "factory", "corridor", "walking")
    }
    assert {name: task.scenario for name, task in SUITE.items()} == presets | {
        "sum_rate": load_scenario(objective="sum_rate", overdraft="free")
    }


@pytest.mark.parametrize("name", SUITE)
@pytest.mark.slow
def test_the_frozen_anchors_are_what_hold_and_search_give(name):
    task = SUITE[name]
    for anchor, tolerance in (("hold", 1e-6), ("search", 0.1)):
        steps = batch_steps(task.scenario, experts.make(anchor), task.seeds)
        levels = task.objective.level(np.mean([task.objective.value(info) for *_, info in steps], axis=0))
        # Rounding parts single episodes of search for good, but to either side, where a changed search moves them all.
        assert abs(np.median(levels - task.objective.level(getattr(task, anchor)))) < tolerance


def test_the_interquartile_mean():
    scores = np.random.default_rng(0).normal(size=(5, 7))
    np.testing.assert_allclose(
        interquartile_mean(scores, np.ones(7)), trim_mean(scores.repeat(4, axis=1), 0.25, axis=1)
    )
    assert interquartile_mean(np.array([9.0, 1, 2]), np.array([2.0, 1, 1])) == pytest.approx((2 + 9) / 2)


def test_scores_are_linear_in_db_and_intervals_hold_the_spread_of_training_seeds():
    def entry(*factors):
        return {
            "tasks": {
                name: {"episodes": [list(np.multiply(task.search, f)) for f in factors]} for name, task in SUITE.items()
            }
        }

    same, spread = scored(entry(1.0), SUITE), scored(entry(0.9, 1.0, 1.1), SUITE)
    assert [same["iqm"], *same["iqm_ci"], same["mean"]] == pytest.approx([100] * 4)
    gap_db = 10 * np.log10(np.mean(SUITE["default"].hold) / np.mean(SUITE["default"].search))
    assert spread["tasks"]["default"]["run_scores"] == pytest.approx(100 - 1000 * np.log10([0.9, 1, 1.1]) / gap_db)
    assert spread["iqm_ci"][0] < spread["iqm"] - 0.5 and spread["iqm"] + 0.5 < spread["iqm_ci"][1]


def test_policies_are_ranked_and_a_missed_task_is_shown(small, tmp_path):
    for task in ("corridor", "walking"):
        twin = Checkpoint.load(checkpoint_of(task))
        twin.save(tmp_path / f"{task}-0.safetensors")
        twin.tensors["spare"] = np.zeros(1, np.float32)  # or it is refused as the same training seed twice
        twin.save(tmp_path / f"{task}-1.safetensors")
    paths = ",".join(f"{tmp_path}/{{task}}-{seed}.safetensors" for seed in (0, 1))
    policies = [
        "hold",
        "admm:starts=1",
        "search",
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
    assert (found["hold"]["iqm"], found["search"]["iqm"]) == pytest.approx((0, 100)) and 90 < found["pretrained"][
        "iqm"
    ] < 160
    assert (
        found["$mine$"]["tasks"]["walking"]["run_scores"] == found["pretrained"]["tasks"]["walking"]["run_scores"] * 2
    )
    assert found["admm:starts=1"]["iqm"] is None and "2 of 3 tasks" in str(ranking) and "not played" in str(ranking)
    assert "admm:starts=1 does not play walking: admm minimises power" in str(ranking)
    rows = list(csv.DictReader((tmp_path / "out" / "benchmark.csv").read_text("utf-8").splitlines()))
    assert [bool(row["not_played"]) for row in rows if row["policy"] == "'+a"] == [False, True, False]
    assert ranking._repr_png_().startswith(b"\x89PNG") and r"\$mine\$" in (tmp_path / "out" / "table.tex").read_text()


class Still:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.zeros(9), state


def test_it_resumes_to_the_same_result_on_any_workers(small, tmp_path):
    policies, stages = {"mine": Still(), "rule": "travel:rule=zero", "told": {"corridor": "planner:forecast=true"}}, []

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
    assert whole.summary["policies"]["mine"]["iqm"] == pytest.approx(whole.summary["policies"]["rule"]["iqm"])
    with pytest.raises(InputError, match="--force"):
        benchmark(["hold"], tmp_path / "whole")
    benchmark(["hold"], tmp_path / "whole", force=True)
    assert len(list(tmp_path.glob("whole/*/*.npz"))) == 9


@pytest.mark.parametrize(
    ("policies", "keywords", "cause"),
    [
        (["serch"], {}, "Did you mean 'search'"),
        (["a@coridor=hold"], {}, "Did you mean 'corridor'"),
        (["a@walking=admm"], {}, "cannot serve"),
        (["a=hold", "a@walking=hold"], {}, "two policies"),
        (["runs/{task}"], {}, "no agent"),
        (["hold"], {"suite": 9}, "Unknown suite"),
        ("hold", {}, "as a list"),
    ],
)
def test_a_mistake_writes_nothing(tmp_path, policies, keywords, cause):
    with pytest.raises(InputError, match=cause):
        benchmark(policies, tmp_path / "out", **keywords)
    assert not list(tmp_path.iterdir())


def test_stored_results_open_and_score_as_they_did():
    stored = Ranking.load(DATA / "stored" / "benchmark-v1").summary["policies"]
    for one in [*stored.values(), *json.loads((ROOT / "docs" / "leaderboard.json").read_text())["policies"].values()]:
        assert scored(one, SUITE)["iqm"] == pytest.approx(one["iqm"])
