import csv
import json

import numpy as np
import pytest
from stable_baselines3 import PPO
from typer.testing import CliRunner

import agents
import experts
from agents.benchmark import Ranking, benchmark
from agents.benchmark.scores import scored
from agents.benchmark.suite import load_rivals, load_suite
from agents.policies.checkpoint import Checkpoint
from agents.policies.experience import trained_in
from agents.pretrained import checkpoint_of
from agents.sb3 import PassVecEnv
from pass_cli.app import app
from pass_env import InputError, load_scenario
from pass_env.envs.rollout import batch_steps
from tests.helpers import DATA, ROOT

pytestmark = pytest.mark.filterwarnings("ignore:.*outside what it was trained on")
SUITE = load_suite(2)
BOARD = json.loads((ROOT / "docs" / "leaderboard-2.json").read_text())["policies"]


@pytest.mark.parametrize("name", SUITE)
def test_every_task_has_room_and_enough_episodes(name):
    task = SUITE[name]
    leads = (np.array(task.planner) - task.simple) * (1 if task.objective.maximise else -1)
    assert leads.mean() >= 0.04 * np.mean(task.simple) and leads.mean() >= 5 * leads.std(ddof=1) / len(leads) ** 0.5
    assert task.simple_policy in [rivals[name] for rivals in load_rivals(2).values()]
    assert np.ptp(BOARD["pretrained"]["tasks"][name]["score_ci"]) <= 20
    rivals = [BOARD[f"tuned:{kind}"]["tasks"][name].get("score", -100) for kind in load_rivals(2)]
    assert max(rivals) == pytest.approx(0, abs=1e-6)


def test_the_suite_has_the_warehouses_and_no_agent_trained_in_the_large_one():
    assert len(SUITE) >= 3 and all(
        SUITE[name].scenario == load_scenario(name, overdraft="free") for name in ("warehouse", "warehouse_large")
    )
    met = trained_in(Checkpoint.load(checkpoint_of("warehouse")).about)
    assert max(one.area_m for one in met) < SUITE["warehouse_large"].scenario.area_m
    assert max(one.n_users for one in met) < SUITE["warehouse_large"].scenario.n_users


@pytest.mark.parametrize("name", SUITE)
@pytest.mark.slow
def test_the_frozen_anchors_are_what_their_policies_give(name):
    task, lead = SUITE[name], abs(np.mean(SUITE[name].planner) - np.mean(SUITE[name].simple))
    for anchor in task.anchors:
        count = 2 if (anchor, task.objective.maximise) == ("planner", True) else 5
        steps = batch_steps(task.scenario, experts.make(task.player_of(anchor), task.scenario), task.seeds[:count])
        means = np.mean([task.objective.value(info) for *_, info in steps], axis=0)
        # Rounding can part an episode from its frozen one for good, but to either side.
        assert abs(np.median(means - getattr(task, anchor)[:count])) < 0.3 * lead


def test_a_score_is_0_for_the_simple_policy_and_100_for_the_planner():
    def entry(part):
        between = {name: np.array([1 - part, part]) @ [task.simple, task.planner] for name, task in SUITE.items()}
        return {"tasks": {name: {"episodes": [list(one)]} for name, one in between.items()}}

    assert [scored(entry(part), SUITE)["mean"] for part in (0, 1, 0.25, -2)] == pytest.approx([0, 100, 25, -200])


class Ranked:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.tile(np.linspace(1, -1, 5), 4), state


def test_a_part_of_the_suite_is_ranked_by_its_mean_with_training_frames(tmp_path):
    model = PPO("MlpPolicy", PassVecEnv("PASS-v0", 2, config="warehouse", control="dispatch"), n_steps=32).learn(64)
    policies = {"mine": Ranked(), "told": Ranked(), "ppo": model, "rule": "tuned:rule", "agent": "pretrained"}
    run = {"suite": 2, "tasks": ["warehouse"], "episodes": 3, "control": "dispatch"}
    ranking = benchmark(policies, tmp_path, **run, training_frames={"told": 12_000})
    found, text = Ranking.load(tmp_path).summary["policies"], str(ranking)
    assert [one["mean"] for one in found.values()] == sorted((one["mean"] for one in found.values()), reverse=True)
    assert next(iter(found)) == "agent" and list(ranking.summary["tasks"]) == ["warehouse"]
    frames = {name: one["training_frames"] for name, one in found.items()}
    assert frames.pop("agent") > 1e6 and frames == {"mine": None, "told": 12_000, "ppo": 64, "rule": 0}
    assert all(words in text for words in ("not stated", "12,000", "only part of suite 2", "a trial", "worst task"))
    assert "IQM" not in text.partition("\n")[0]
    rows = csv.DictReader((tmp_path / "benchmark.csv").read_text("utf-8").splitlines())
    assert {row["training_frames"] for row in rows if row["policy"] == "told"} == {"12000"}


def test_the_command_plays_some_tasks_and_replaces_other_ones_whole(tmp_path):
    def run(*arguments):
        result = CliRunner().invoke(
            app, ["benchmark", "a=hold", "--out", str(tmp_path), *arguments], catch_exceptions=False
        )
        return Ranking.load(tmp_path).summary, result.output

    summary, printed = run(
        "--suite", "2", "--tasks", "warehouse, warehouse_large", "--episodes", "2", "--training-frames", "a=3e6"
    )
    assert list(summary["tasks"]) == ["warehouse", "warehouse_large"] and "3,000,000" in printed
    summary, _ = run("--suite", "1", "--tasks", "default", "--force")
    assert (
        summary["suite"] == 1
        and len(summary["left_out"]) == 6
        and summary["policies"]["a"]["iqm"] == pytest.approx(0, abs=1e-3)
    )
    assert {path.parent.name for path in tmp_path.glob("*/*.npz")} == {"default"}
    with pytest.raises(InputError, match="LABEL=N"):
        run("--training-frames", "a=many")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"tasks": ["warehous"]}, "Did you mean 'warehouse'"),
        ({"tasks": []}, "at least one"),
        ({"tasks": "warehouse"}, "as a list"),
        ({"episodes": 1}, "at least 2"),
        ({"training_frames": {"hol": 5}}, "Did you mean 'hold'"),
        ({"training_frames": {"hold": 0.5}}, "whole numbers"),
        ({"control": "dispatch"}, "--tasks"),
    ],
)
def test_a_mistake_writes_nothing(tmp_path, keywords, cause):
    with pytest.raises(InputError, match=cause):
        benchmark(["hold"], tmp_path / "out", suite=2, **keywords)
    assert not list(tmp_path.iterdir())


def test_stored_results_of_version_2_open_and_score_as_they_did():
    stored = Ranking.load(DATA / "stored" / "benchmark-v2").summary
    tasks = {name: SUITE[name].first(len(task["simple"])) for name, task in stored["tasks"].items()}
    for entries, own in (stored["policies"], tasks), (BOARD, SUITE):
        assert [scored(one, own)["mean"] for one in entries.values()] == pytest.approx(
            [one["mean"] for one in entries.values()]
        )


@pytest.mark.parametrize("name", ["dispatcher", "ppo", "traveller"])
def test_version_4_checkpoints_decide_as_they_did(name):
    stored, path = np.load(DATA / "stored" / "v4" / "decisions.npz"), DATA / "stored" / "v4" / f"{name}.safetensors"
    assert Checkpoint.load(path).about["format_version"] == 4
    np.testing.assert_allclose(
        agents.load(path, Checkpoint.load(path).about["scenario"]).predict(stored[f"{name}_obs"])[0],
        stored[f"{name}_actions"],
        atol=1e-4,
    )
