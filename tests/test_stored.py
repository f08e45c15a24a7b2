"""Files written by released versions. Never regenerate them: add a folder for each new format version."""

import csv
import json
import shutil

import numba
import numpy as np
import pytest

import agents
from agents.comparison import Comparison, compare
from agents.policies.checkpoint import Checkpoint
from agents.studies import study
from agents.training import train
from experts.demos import Demonstrations
from experts.runs.episode_store import EpisodeStore
from experts.runs.run_folder import read_record
from pass_env import Frame, InputError, evaluate, load_family, load_scenario, rollout
from pass_env.envs.single import PassEnv
from pass_env.frames.frame import preinstalled
from tests import recording
from tests.helpers import DATA

V1 = DATA / "stored" / "v1"
SCENARIO = load_scenario(V1 / "scenario.toml")


def test_scenario_and_run_records():
    assert (SCENARIO.n_antennas, SCENARIO.sinr_db) == (2, (20, 24))
    for name in ("demos", "bc", "report", "solve"):
        assert load_scenario(read_record(V1 / name)["settings"]["scenario"]) == SCENARIO


def test_demonstrations_replay():
    demos, env = Demonstrations(V1 / "demos"), PassEnv(SCENARIO)
    observations, actions = demos[1]
    first = env.reset(seed=demos.about["seeds"][1])[0]
    np.testing.assert_allclose([first, *(env.step(action)[0] for action in actions[:-1])], observations, atol=1e-6)


@pytest.mark.parametrize("name", ["bc", "ppo", "sac"])
def test_checkpoints_still_give_their_stored_results(name):
    stored, agent = Comparison.load(V1 / "report").summary, agents.load(V1 / name)
    power_w = np.mean([rollout(PassEnv(SCENARIO), agent, seed)["power_w"] for seed in stored["seeds"]])
    assert power_w == pytest.approx(stored["policies"][name]["power_w"], rel=0.01)


@pytest.mark.parametrize("name", ["bc", "ppo", "sac"])
def test_training_resumes(name, tmp_path):
    run = shutil.copytree(V1 / name, tmp_path / name)
    recipe = read_record(run)["settings"]["recipe"]
    inputs = {"demos": V1 / "demos", "recipe": V1 / "recipe.toml"} if name == "bc" else {}
    train(name, run, SCENARIO, resume=True, options=recipe | {"steps": recipe["steps"] + 32}, **inputs)
    before, after = ((folder / "curve.csv").read_text().splitlines() for folder in (V1 / name, run))
    assert after[:-1] == before


def test_a_comparison_is_rebuilt_from_its_stored_episodes(tmp_path):
    out, policies = (
        shutil.copytree(V1 / "report", tmp_path / "report"),
        {name: V1 / name for name in ("bc", "ppo", "sac")},
    )
    rebuilt = compare({"hold": "hold", **policies}, out, SCENARIO, episodes=2).summary["policies"]
    stored = Comparison.load(V1 / "report").summary["policies"]
    assert [one["decision_ms"] for one in rebuilt.values()] == [one["decision_ms"] for one in stored.values()]
    assert EpisodeStore(out / "frames").read(0, 1)["power_w"].shape == (3,)


def test_a_study_and_a_solution(tmp_path):
    (plot,) = study(V1 / "study.toml", tmp_path, SCENARIO)
    new, old = (
        next(csv.DictReader(p.read_text().splitlines())) for p in (plot.with_suffix(".csv"), V1 / "study/height.csv")
    )
    assert float(new["power_dbm"]) == pytest.approx(float(old["power_dbm"]))
    solution = json.loads((V1 / "solve" / "solution.json").read_text())
    frame = Frame(np.array(solution["users_xy_m"]), preinstalled(SCENARIO))
    assert evaluate(SCENARIO, frame, solution["antenna_x_m"], solution["radiation"]).power_w == pytest.approx(
        solution["power_w"]
    )


V2 = DATA / "stored" / "v2"

OLDER_NUMBA = pytest.mark.xfail(
    numba.version_info.short < (0, 68),
    raises=InputError,
    reason="it rounds otherwise than the one that stored search's labels, so resuming is refused",
)


@pytest.mark.parametrize("name", ["td3", pytest.param("dagger", marks=OLDER_NUMBA)])
def test_version_2_checkpoints_decide_as_they_did_and_resume(name, tmp_path):
    stored, agent = Comparison.load(V2 / "report").summary, agents.load(V2 / name)
    env = PassEnv(V2 / "scenario.toml")
    rate = np.mean([rollout(env, agent, seed)["rate_bps_hz"].sum(axis=1) for seed in stored["seeds"]])
    assert rate == pytest.approx(stored["policies"][name]["rate_bps_hz"], rel=1e-3)
    run = shutil.copytree(V2 / name, tmp_path / name)
    recipe = read_record(run)["settings"]["recipe"]
    train(
        name,
        run,
        env,
        resume=True,
        recipe=V2 / "recipe.toml" if name == "td3" else None,
        options=recipe | {"steps": recipe["steps"] + 8},
    )
    assert (run / "curve.csv").read_text().splitlines()[:-1] == (V2 / name / "curve.csv").read_text().splitlines()


def test_a_version_2_solution():
    solution, scenario = json.loads((V2 / "solve" / "solution.json").read_text()), load_scenario(V2 / "scenario.toml")
    frame = Frame(np.array(solution["users_xy_m"]), preinstalled(scenario))
    found = evaluate(scenario, frame, solution["antenna_x_m"], solution["radiation"])
    assert solution["format_version"] == 2 and found.rate_bps_hz == pytest.approx(solution["rate_bps_hz"])


V3 = DATA / "stored" / "v3"


def test_version_3_files_of_a_function_objective():
    stored, scenario, demos = (
        Comparison.load(V3 / "report"),
        load_scenario(V3 / "scenario.toml"),
        Demonstrations(V3 / "demos"),
    )
    value = np.mean([rollout(scenario, agents.load(V3 / "ppo"), seed)["value"] for seed in stored.summary["seeds"]])
    assert value == pytest.approx(stored.summary["policies"]["ppo"]["value"], rel=1e-3) and "noma, bit/s/Hz" in str(
        stored
    )
    solution = json.loads((V3 / "solve" / "solution.json").read_text())
    frame = Frame(np.array(solution["users_xy_m"]), preinstalled(scenario))
    assert evaluate(scenario, frame, solution["antenna_x_m"], solution["radiation"]).value == pytest.approx(
        solution["value"]
    )
    assert (
        demos.scenario == scenario
        and demos.dataset.recover_environment().spec.additional_wrappers[0].name == "ClipReward"
    )
    versions = [
        one["format_version"] for one in (stored.summary, solution, demos.about, Checkpoint.load(V3 / "ppo").about)
    ]
    assert versions == [3] * 4


@pytest.mark.parametrize("name", ["ppo", "traveller"])
def test_version_3_checkpoints_that_travel(name):
    stored, agent = Comparison.load(V3 / "travel").summary, agents.load(V3 / "travel" / f"{name}.safetensors")
    rates = [rollout(stored["scenario"], agent, seed)["rate_bps_hz"].sum(axis=1) for seed in stored["seeds"]]
    assert np.mean(rates) == pytest.approx(stored["policies"][name]["rate_bps_hz"], rel=1e-3)


RECORDED = recording.recorded()


@pytest.mark.parametrize("key", recording.keys())
def test_every_checkpoint_and_shipped_agent_takes_its_recorded_actions(key):
    """Another processor rounds differently, which may tip a close choice between two phases in a frame or two."""
    actions = recording.agent_for(key)[0].predict(RECORDED[f"{key} observations"])[0]
    assert np.sum(np.abs(actions - RECORDED[f"{key} actions"]).max(axis=1) > 1e-4) <= 2


def test_a_family_with_its_summary_and_demonstrations(tmp_path):
    folder = DATA / "stored" / "v5"
    family, stored, demos = (
        load_family(folder / "family.toml"),
        Comparison.load(folder),
        Demonstrations(folder / "demos"),
    )
    assert load_family(stored.summary["family"]) == load_family(demos.about["family"]) == family
    again = compare(["match"], tmp_path, family, episodes=3).summary["policies"]["match"]
    assert again["power_w"] == pytest.approx(stored.summary["policies"]["match"]["power_w"], rel=0.01)
    first = PassEnv(family=family, control="graph").reset(seed=demos.about["seeds"][1])[0]
    np.testing.assert_allclose(first["pairs"], demos[1][0]["pairs"][0], atol=1e-5)
