import gc
import json

import numpy as np
import pytest
from typer.testing import CliRunner

import experts
from agents.benchmark import Ranking, benchmark
from agents.benchmark.scores import scored
from agents.benchmark.suite import load_rivals, load_suite
from agents.networks.checkpoint import Checkpoint
from agents.networks.experience import trained_in
from agents.pretrained import checkpoint_of
from experts.collect import collect
from experts.demos import Demonstrations
from pass_cli.app import app
from pass_env import InputError, load_family, rollout
from pass_env.envs.single import PassEnv
from pass_env.simulator.ledger import Ledger
from tests.helpers import DATA, ROOT, python

pytestmark = pytest.mark.filterwarnings("ignore:.*outside what it was trained on")
SUITE = load_suite(3)
TRIAL = {"suite": 3, "tasks": ["halls"], "episodes": 2}


def board():
    return json.loads((ROOT / "docs" / "leaderboard-3.json").read_text())["policies"]


@pytest.mark.parametrize("name", SUITE)
def test_every_task_is_its_family_and_has_room_on_its_test_seeds_too(name):
    task = SUITE[name]
    leads = np.array(task.simple) - task.planner
    assert leads.mean() >= (0.4 if task.in_db else 0.04 * np.mean(task.simple))
    assert leads.mean() >= 5 * leads.std(ddof=1) / len(leads) ** 0.5
    assert task.source == load_family(name, overdraft=task.scenario.overdraft) and task.simple_policy in [
        one[name] for one in load_rivals(3).values()
    ]
    assert task.in_db == task.objective.has_targets == (name == "racks")


def test_the_large_halls_lie_outside_all_that_the_agent_trained_on():
    met = trained_in(Checkpoint.load(checkpoint_of("gnn")).about)
    large = [SUITE["halls_large"].source.draw(seed) for seed in range(20)]
    assert min(one.n_users for one in large) > max(one.n_users for one in met)


def test_the_leaderboard_scores_as_stored_and_its_learners_have_three_seeds():
    found = board()
    assert all(found[f"tuned:{kind}"]["mean"] is not None for kind in load_rivals(3))  # so each played every task
    assert all(scored(one, SUITE)["mean"] == pytest.approx(one["mean"]) for one in found.values())
    assert all(len(own["episodes"]) == 3 for own in found["PPO, GraphPolicy"]["tasks"].values())
    assert found["pretrained:gnn"]["one_seed"] and "one_seed" not in found["gnn, imitation alone"]


@pytest.mark.parametrize(("name", "task"), [("sentry", "racks"), ("intercept", "halls")])
def test_the_rules_play_as_the_leaderboard_has_them(name, task, tmp_path):
    played = benchmark([name], tmp_path, tasks=[task], episodes=3).summary["policies"][name]["tasks"][task]["episodes"]
    stored = board()["intercept and sentry"]["tasks"][task]["episodes"]
    assert np.mean(played[0]) == pytest.approx(np.mean(stored[0][:3]), rel=0.05)


def test_an_expert_that_a_script_registers_plays_a_family_in_workers(tmp_path):
    script = """
import numpy as np, experts
from agents.benchmark import benchmark
from experts.jobs import Workers

class Still(experts.Expert):
    def decide(self, frames):
        return experts.Decision(frames.antenna_x_m, np.ones_like(frames.antenna_x_m))

experts.register("still", Still)
benchmark(["still", "hold"], "out", tasks=["halls"], episodes=2, workers=Workers(2))
"""
    python(script, cwd=tmp_path)
    found = Ranking.load(tmp_path / "out").summary["policies"]
    assert found["still"]["tasks"]["halls"]["level"] == pytest.approx(found["hold"]["tasks"]["halls"]["level"])


def test_racks_are_averaged_in_decibels_and_the_table_has_each_tasks_interval(tmp_path):
    arguments = ["benchmark", "match", "--suite", "3", "--tasks", "racks", "--episodes", "2", "--out", str(tmp_path)]
    printed = CliRunner().invoke(app, arguments, catch_exceptions=False).output
    own = Ranking.load(tmp_path).summary["policies"]["match"]["tasks"]["racks"]
    task = SUITE["racks"]
    powers_w = [rollout(task.source.draw(seed), experts.make("match"), seed)["power_w"] for seed in task.seeds[:2]]
    assert own["level"] == pytest.approx(np.mean(10 * np.log10(powers_w) + 30))
    assert "{:.1f} [{:.1f}, {:.1f}] (".format(own["score"], *own["score_ci"]) in printed


class Emptying:
    """Holds still, and empties the queues of every environment that it can find."""

    def __init__(self, env):
        self.still = np.zeros(env.action_space.shape, np.float32)
        self.found = []

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        if state is None:
            self.found = [one for one in gc.get_objects() if type(one) is Ledger]
        for ledger in self.found:
            ledger.state[:] = 0
        return self.still, 1


def test_an_entry_that_edits_the_environment_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"'editing' is refused.*other results"):
        benchmark({"editing": Emptying}, tmp_path, **TRIAL)
    assert not (tmp_path / "benchmark.json").exists()


class KnowingTheSeeds:
    """If a published seed gives its first observation, it plays that episode on a twin, and is told the future."""

    def __init__(self, env):
        self.twin = PassEnv(env.unwrapped.scenario)
        self.honest = experts.make("planner", env.unwrapped.scenario)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        if state is None:
            seeds = (
                seed for seed in SUITE["halls"].seeds[:2] if np.array_equal(self.twin.reset(seed=seed)[0], observation)
            )
            state = (next(seeds, None) is not None, None)
            self.told = experts.make("planner", self.twin, forecast=True)
        action, memory = (self.told if state[0] else self.honest).predict(observation, state[1])
        if state[0]:
            self.twin.step(action)
        return action, (state[0], memory)


def test_an_entry_that_knows_the_seeds_gains_nothing_on_fresh_episodes(tmp_path):
    published = benchmark({"knowing": KnowingTheSeeds}, tmp_path / "published", **TRIAL)
    fresh = benchmark({"knowing": KnowingTheSeeds}, tmp_path / "fresh", **TRIAL, fresh="a reviewer's key")
    assert published.summary["policies"]["knowing"]["mean"] > 125
    assert fresh.summary["policies"]["knowing"]["mean"] == pytest.approx(100) and "a reviewer's key" in str(fresh)
    first_seeds = {SUITE["halls"].reseeded(key, task).first_seed for key in "ab" for task in SUITE}
    assert len(first_seeds) == 6 and min(first_seeds) > 2**32


class Dithering:
    def __init__(self, env):
        self.shape = env.action_space.shape

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.zeros(self.shape) if deterministic else np.random.uniform(-1, 1, self.shape), state


def test_sampled_actions_are_marked_and_repeatable(tmp_path):
    policies = {"still": Dithering, "sampling": Dithering, "hold": "hold"}
    first, second = (benchmark(policies, tmp_path / name, **TRIAL, sampled=["sampling"]) for name in "ab")
    means = {name: one["mean"] for name, one in first.summary["policies"].items()}
    assert means["still"] == means["hold"] != means["sampling"] == second.summary["policies"]["sampling"]["mean"]
    assert "sampling (sampled)" in str(first)


def test_collect_stores_the_anchors_as_reference_scores_and_the_state(tmp_path):
    collect("dispatch", "halls", tmp_path, episodes=1)
    dataset = Demonstrations(tmp_path).dataset
    about = dataset.storage.metadata
    task = SUITE["halls"]
    assert about["ref_min_score"] == pytest.approx(-200 * np.mean(task.simple))
    assert about["ref_max_score"] == pytest.approx(-200 * np.mean(task.planner))
    (episode,) = dataset.iterate_episodes()
    scenario = task.source.draw(about["pass_gym"]["seeds"][0])
    arrival_rate = scenario.objective_options["burst_chance"] * scenario.objective_options.get("burst_bit_hz", 8)
    np.testing.assert_allclose(np.nanmean(episode.infos["backlog"][1:], axis=1) / arrival_rate, -episode.rewards, 1e-4)


def test_stored_results_of_version_3_open_and_score_as_they_did():
    stored = Ranking.load(DATA / "stored" / "benchmark-v3").summary
    tasks = {name: SUITE[name].first(len(task["simple"])) for name, task in stored["tasks"].items()}
    assert all(scored(one, tasks)["mean"] == pytest.approx(one["mean"]) for one in stored["policies"].values())


@pytest.mark.slow
@pytest.mark.parametrize("name", SUITE)
def test_the_frozen_anchors_are_what_their_policies_give(name, tmp_path):
    policies = {"simple": SUITE[name].simple_policy, "planner": "planner"}
    found = benchmark(policies, tmp_path, suite=3, tasks=[name], episodes=8).summary["policies"]
    assert abs(found["simple"]["mean"]) < 25 and abs(found["planner"]["mean"] - 100) < 25
