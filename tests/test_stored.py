"""Files written by released versions. Never regenerate them: add a folder for each new format version."""

import csv
import json
import shutil
from dataclasses import replace

import gymnasium as gym
import numba
import numpy as np
import pytest
from stable_baselines3 import PPO

import agents
import tests.problems  # noqa: F401  (registers the objectives)
from agents.benchmark import Ranking
from agents.comparison import Comparison, compare
from agents.networks.checkpoint import Checkpoint
from agents.studies import figure, study
from agents.training import train
from experts.collect import collect
from experts.demos import Demonstrations
from experts.runs.episode_store import EpisodeStore
from experts.runs.run_folder import read_record
from experts.search.algorithms import CompiledSearch
from pass_env import Frame, InputError, evaluate, load_family, load_scenario, register_objective, rollout
from pass_env.envs.single import PassEnv
from pass_env.frames.frame import preinstalled
from pass_env.objectives.own_code import _SHELVES
from tests import recording
from tests.helpers import DATA

V1 = DATA / "stored" / "v1"
SCENARIO = load_scenario(V1 / "scenario.toml")


def test_scenario_and_run_records():
    assert (SCENARIO.n_antennas, SCENARIO.sinr_db) == (2, (20, 24))
    for name in ("demos", "bc", "report", "solve"):
        assert load_scenario(read_record(V1 / name)["settings"]["scenario"]) == SCENARIO


def test_demonstrations_replay():
    demos = Demonstrations(V1 / "demos")
    env = PassEnv(SCENARIO)
    observations, actions = demos[1]
    first = env.reset(seed=demos.about["seeds"][1])[0]
    np.testing.assert_allclose([first, *(env.step(action)[0] for action in actions[:-1])], observations, atol=1e-6)


@pytest.mark.parametrize("name", ["bc", "ppo", "sac"])
def test_checkpoints_still_give_their_stored_results(name):
    stored = Comparison.load(V1 / "report").summary
    agent = agents.load(V1 / name)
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
    out = shutil.copytree(V1 / "report", tmp_path / "report")
    policies = {name: V1 / name for name in ("bc", "ppo", "sac")}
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
def test_version_2_checkpoints_decide_as_they_did_and_resume(name, tmp_path, monkeypatch):
    stored = Comparison.load(V2 / "report").summary
    agent = agents.load(V2 / name)
    env = PassEnv(V2 / "scenario.toml", overdraft="free")
    rate = np.mean([rollout(env, agent, seed)["rate_bps_hz"].sum(axis=1) for seed in stored["seeds"]])
    assert rate == pytest.approx(stored["policies"][name]["rate_bps_hz"], rel=1e-3)
    run = shutil.copytree(V2 / name, tmp_path / name)
    recipe = read_record(run)["settings"]["recipe"]
    longer = {
        "recipe": V2 / "recipe.toml" if name == "td3" else None,
        "options": recipe | {"steps": recipe["steps"] + 8},
    }
    if name == "dagger":  # its labels are those of `search` without the last polish, and two experts' are never mixed
        with pytest.raises(InputError, match="decides differently"):
            train(name, run, env, resume=True, **longer)
        monkeypatch.setattr(CompiledSearch, "_polish", lambda self, problems, designs: np.zeros(len(designs.x)))
    train(name, run, env, resume=True, **longer)
    assert (run / "curve.csv").read_text().splitlines()[:-1] == (V2 / name / "curve.csv").read_text().splitlines()


def test_a_version_2_solution():
    solution = json.loads((V2 / "solve" / "solution.json").read_text())
    scenario = load_scenario(V2 / "scenario.toml")
    frame = Frame(np.array(solution["users_xy_m"]), preinstalled(scenario))
    found = evaluate(scenario, frame, solution["antenna_x_m"], solution["radiation"])
    assert solution["format_version"] == 2 and found.rate_bps_hz == pytest.approx(solution["rate_bps_hz"])


V3 = DATA / "stored" / "v3"


def test_version_3_files_of_a_function_objective():
    stored = Comparison.load(V3 / "report")
    scenario = load_scenario(V3 / "scenario.toml", overdraft="free")
    demos = Demonstrations(V3 / "demos")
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
    stored = Comparison.load(V3 / "travel").summary
    agent = agents.load(V3 / "travel" / f"{name}.safetensors")
    rates = [rollout(stored["scenario"], agent, seed)["rate_bps_hz"].sum(axis=1) for seed in stored["seeds"]]
    assert np.mean(rates) == pytest.approx(stored["policies"][name]["rate_bps_hz"], rel=1e-3)


RECORDED = recording.recorded()


def test_no_recorded_agent_has_lost_its_check():
    assert {name.rpartition(" ")[0] for name in RECORDED} == set(recording.keys())


@pytest.mark.parametrize("key", recording.keys())
def test_every_checkpoint_and_shipped_agent_takes_its_recorded_actions(key):
    """Another processor rounds differently, which may tip a close choice between two phases in a frame or two."""
    actions = recording.agent_for(key)[0].predict(RECORDED[f"{key} observations"])[0]
    assert np.sum(np.abs(actions - RECORDED[f"{key} actions"]).max(axis=1) > 1e-4) <= 2


def test_a_family_with_its_summary_and_demonstrations(tmp_path):
    folder = DATA / "stored" / "v5"
    family = load_family(folder / "family.toml")
    stored = Comparison.load(folder)
    demos = Demonstrations(folder / "demos")
    assert load_family(stored.summary["family"]) == load_family(demos.about["family"]) == family
    again = compare(["match"], tmp_path, family, episodes=3).summary["policies"]["match"]
    assert again["power_w"] == pytest.approx(stored.summary["policies"]["match"]["power_w"], rel=0.01)
    first = PassEnv(family=family, control=demos.about["control"]).reset(seed=demos.about["seeds"][1])[0]
    np.testing.assert_allclose(first["pairs"], demos[1][0]["pairs"][0], atol=1e-5)
    assert demos.dataset.recover_environment().observation_space == demos.dataset.observation_space
    today = PassEnv(family=family, control="graph").reset(seed=demos.about["seeds"][1])[0]["pairs"]
    np.testing.assert_array_equal(today[..., :45], first["pairs"])


@pytest.mark.filterwarnings("ignore:No checkpoint")
def test_an_agent_that_learns_from_graphs_of_version_1_reads_only_their_columns(tmp_path):
    options = {"imitation_steps": 12, "steps": 12, "eval_episodes": 1}
    run = train("gnn", tmp_path, demos=DATA / "stored" / "v5" / "demos", options=options)
    assert Checkpoint.load(run).about["features"]["pairs"][-1] == "company"


RELEASED = DATA / "stored" / "written-by-0.5.0"
SHARES = {"objective": "qos", "n_waveguides": 1, "n_antennas": 2, "objective_options": {"floor": 0.05}}
GRAPH = {"objective": "sum_rate", "n_waveguides": 2, "n_antennas": 2, "n_users": 2, "control": "graph"}


@pytest.mark.parametrize(
    ("name", "keywords"), [("graph_policy.zip", GRAPH), ("aim_shares", SHARES), ("aim_shares_sb3.zip", SHARES)]
)
def test_the_agents_of_0_5_0_decide_as_they_did(name, keywords):
    env = gym.make("PASS-v0", **keywords, episode_frames=6)
    stored = np.load(RELEASED / "decisions.npz")
    episodes = [rollout(env, agents.load(RELEASED / name), seed) for seed in (5, 6)]
    for key in ("actions", "rewards"):
        np.testing.assert_allclose(np.concatenate([one[key] for one in episodes]), stored[f"{name} {key}"], atol=2e-3)


def test_sb3_itself_opens_the_graph_policy_of_0_5_0_and_trains_it_on():
    today = gym.make("PASS-v0", **GRAPH, episode_frames=6)
    model = PPO.load(RELEASED / "graph_policy.zip", gym.make("PASS-v0", **GRAPH | {"control": "graph_v1"}))
    action = model.predict(today.reset(seed=5)[0], deterministic=True)[0]
    np.testing.assert_allclose(action, np.load(RELEASED / "decisions.npz")["graph_policy.zip actions"][0], atol=2e-3)
    assert model.learn(1).num_timesteps


def test_an_agent_of_0_5_0_refuses_its_control_in_the_other_order():
    env = gym.make("PASS-v0", **SHARES, control="aim")
    with pytest.raises(InputError, match="variable_order"):
        rollout(env, agents.load(RELEASED / "aim_shares"), 0)
    env = gym.make("PASS-v0", **SHARES, control="aim", variable_order="listed", episode_frames=6)
    values = rollout(env, agents.load(RELEASED / "aim_shares"), 5)["value"]
    np.testing.assert_allclose(values, np.load(RELEASED / "decisions.npz")["aim_shares rewards"][:6], atol=2e-3)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [("overdrawn", {"overdraft": "free"}), ("delay", {}), ("aim_demos", {"variable_order": "listed"})],
)
def test_the_datasets_of_0_5_0_replay(name, keywords):
    demos = Demonstrations(RELEASED / name)
    assert demos.scenario.overdraft == "free"
    ours = PassEnv(demos.scenario, control=demos.about.get("control", "raw"))
    for env in (ours, demos.dataset.recover_environment(**keywords)):
        env.reset(seed=demos.about["seeds"][1])
        rewards = [env.step(action)[1] for action in demos[1][1]]
        np.testing.assert_allclose(rewards, demos.dataset[1].rewards, atol=1e-4)
    assert name != "overdrawn" or demos.dataset[1].infos["motion_energy_j"].max() > 0.009


@pytest.mark.parametrize("env", [None, load_scenario("warehouse", episode_frames=6)])
def test_train_reads_the_delay_dataset_of_0_5_0(env, tmp_path):
    options = {"imitation_steps": 12, "steps": 12, "eval_episodes": 1}
    train("gnn", tmp_path, env, demos=RELEASED / "delay", options=options)
    assert len((tmp_path / "curve.csv").read_text().splitlines()) == 3


def test_the_results_of_0_5_0_open(tmp_path):
    for name in ("report", "family_report", "drops_report"):
        report = Comparison.load(RELEASED / name)
        assert "hold" in str(report) and report.figure("distribution").axes[0].lines
    stored = Comparison.load(RELEASED / "report").summary
    again = compare(["random"], tmp_path / "again", stored["scenario"], episodes=2).summary["policies"]["random"]
    assert again["rate_bps_hz"] == stored["policies"]["random"]["rate_bps_hz"] and again["overdrawn_rate"]
    assert "mean of dBm" in str(Ranking.load(RELEASED / "benchmark")) and "match" in str(
        Ranking.load(RELEASED / "static")
    )
    assert figure(RELEASED / "study", "users").axes[0].lines
    scenario = read_record(RELEASED / "solutions")["settings"]["scenario"]
    solutions = RELEASED / "solutions"
    files = [str(solutions / f"solutions.{suffix}") for suffix in ("mat", "npz", "csv")]
    scored = compare(files, tmp_path / "solved", scenario, drops=3).summary["policies"]
    assert [one["claimed"]["differs"] for one in scored.values()] == [0] * 3


LATEST = DATA / "stored" / "written-by-0.6.0"


@pytest.mark.parametrize("name", ["team_ppo", "team_dqn", "team_sac", "team.zip"])
def test_the_teams_of_0_6_0_see_and_decide_as_they_did(name):
    stored = np.load(LATEST / "decisions.npz")
    env = gym.make("PASS-v0", config="warehouse", episode_frames=6, control="team_v1", continuous_actions="sac" in name)
    episode = rollout(env, agents.load(LATEST / name), 5)
    for key in ("observations", "actions"):
        np.testing.assert_allclose(episode[key], stored[f"{name} {key}"], atol=2e-3)


def test_the_dataset_and_results_of_0_6_0_open(tmp_path):
    demos = Demonstrations(LATEST / "demos")
    env = demos.dataset.recover_environment()
    env.reset(seed=demos.about["seeds"][0])
    np.testing.assert_allclose([env.step(action)[1] for action in demos[0][1]], demos.dataset[0].rewards, atol=1e-4)
    stored = Comparison.load(LATEST / "report").summary
    again = compare(["random"], tmp_path, stored["scenario"], episodes=2).summary["policies"]["random"]
    assert again["rate_bps_hz"] == pytest.approx(stored["policies"]["random"]["rate_bps_hz"])
    assert all("match" in str(Ranking.load(LATEST / name)) for name in ("benchmark", "static"))
    assert figure(LATEST / "study", "users").axes[0].lines
    solution = json.loads((LATEST / "solve" / "solution.json").read_text())
    scenario = load_scenario(read_record(LATEST / "solve")["settings"]["scenario"])
    frame = Frame(np.array(solution["users_xy_m"]), preinstalled(scenario))
    found = evaluate(scenario, frame, solution["antenna_x_m"], solution["radiation"])
    assert found.power_w == pytest.approx(solution["power_w"])


@pytest.mark.parametrize("name", ["dispatcher", "ppo", "traveller"])
def test_version_4_checkpoints_decide_as_they_did(name):
    stored = np.load(DATA / "stored" / "v4" / "decisions.npz")
    path = DATA / "stored" / "v4" / f"{name}.safetensors"
    assert Checkpoint.load(path).about["format_version"] == 4
    np.testing.assert_allclose(
        agents.load(path, Checkpoint.load(path).about["scenario"]).predict(stored[f"{name}_obs"])[0],
        stored[f"{name}_actions"],
        atol=1e-4,
    )


@pytest.mark.parametrize(("folder", "ranked_by"), [("benchmark-v1", "iqm"), ("benchmark-v2", "mean")])
def test_the_results_of_suites_1_and_2_open_whole(folder, ranked_by):
    stored = json.loads((DATA / "stored" / folder / "benchmark.json").read_text())
    ranking = Ranking.load(DATA / "stored" / folder)
    assert (
        ranking.summary["policies"] == stored["policies"] and ranking.summary["tasks"].keys() == stored["tasks"].keys()
    )
    header, best = str(ranking).splitlines()[:2]
    assert ("IQM" in header) == (ranked_by == "iqm") and all(task in header for task in stored["tasks"])
    assert f"{next(iter(stored['policies'].values()))[ranked_by]:z.1f} [" in best


def test_a_dataset_of_a_shipped_objective_is_not_one_of_a_users_function_of_that_name(tmp_path, monkeypatch):
    shelf = _SHELVES["objective"]
    options = {"imitation_steps": 12, "steps": 12, "eval_episodes": 1}
    monkeypatch.setitem(shelf.registered, "delay", replace(shelf.shipped["delay"], percentiles={"backlog": 50}))
    with pytest.raises(InputError, match="another version of the objective"):
        train("gnn", tmp_path / "run", demos=RELEASED / "delay", options=options)
    monkeypatch.delitem(shelf.registered, "delay")
    demos = shutil.copytree(RELEASED / "delay", tmp_path / "theirs")
    (path,) = demos.rglob("metadata.json")
    path.write_text(path.read_text().replace("fde2ff6c", "00000000"))
    with pytest.raises(InputError, match="another version of the objective"):
        train("gnn", tmp_path / "run", demos=demos, options=options)


def test_a_dataset_whose_digest_says_nothing_is_replayed(tmp_path):
    def teach(name, factor):
        register_objective("scaled", lambda p: factor * p.budget_w)
        return train("bc", tmp_path / name, demos=tmp_path / "demos", options={"steps": 1, "eval_episodes": 1})

    register_objective("scaled", lambda p: 2 * p.budget_w)
    collect("hold", {"objective": "scaled", "episode_frames": 2}, tmp_path / "demos", 1)
    (path,) = tmp_path.rglob("metadata.json")
    metadata = json.loads(path.read_text())
    metadata["pass_gym"] |= {"objective_sha256": "cpython311-0123456789abcdef", "objective_reads": {}}
    path.write_text(json.dumps(metadata))
    teach("same", 2)
    with pytest.raises(InputError, match="first episode gives other rewards"):
        teach("edited", 3)
