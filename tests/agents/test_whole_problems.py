"""Problems with variables, constraints and state through collect, train, compare and study."""

import csv
import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
from matplotlib.backends.backend_agg import FigureCanvasAgg

import agents
import experts
import pass_env
from agents.comparison import Comparison, compare
from agents.comparison.figures import Figures
from agents.studies import study
from agents.training import train
from experts.collect import collect
from experts.drops.solve import solve
from experts.jobs import Workers
from pass_env import InputError, Real, rollout
from pass_env.objectives import objective_of
from tests.helpers import played, python
from tests.pass_cli.test_commands import run  # noqa: F401
from tests.problems import ONE_LINK, charging

SMALL = {"objective": "everything", "n_antennas": 1, "episode_frames": 6}


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_compare_reports_metrics_and_outages_in_workers_too(tmp_path):
    found = compare(["hold", "random"], tmp_path / "a", SMALL, episodes=4)
    apart = compare(["hold", "random"], tmp_path / "b", SMALL, episodes=4, workers=Workers(2))
    env = gym.make("PASS-v0", **SMALL)
    own = found.summary["policies"]["random"]
    episodes = [rollout(env, experts.make("random", env), seed) for seed in range(4)]
    assert own["metrics"] == apart.summary["policies"]["random"]["metrics"] and list(own["metrics"]) == [
        "served",
        "frames",
    ]
    np.testing.assert_allclose(
        own["metrics"]["served"], np.mean([one["served"].mean(axis=0) for one in episodes], axis=0)
    )
    assert own["outage_rate"] == pytest.approx(np.mean([one["outage"].mean() for one in episodes]))
    last = rows_of(tmp_path / "a" / "episodes.csv")[-1]
    assert (float(last["metrics.frames"]), int(last["frames"])) == (2, len(episodes[-1]["value"]))
    for text in (found.report.read_text(), str(Comparison.load(tmp_path / "a"))):
        assert "served" in text and "outage" in text
    with pytest.raises(InputError, match=r"bound.*objective"):
        compare(["bound"], tmp_path / "c", SMALL)


def test_an_edited_declaration_is_another_run(tmp_path):
    for high, is_same in ((0.9, True), (0.9, True), (0.8, False)):
        pass_env.register_objective("edited", charging, variables={"tau": Real(0.1, high)})
        try:
            compare(["random"], tmp_path, {"objective": "edited", "episode_frames": 1}, episodes=1)
        except InputError as error:
            assert not is_same and "objective" in str(error)
        else:
            assert is_same


@pytest.mark.slow
def test_a_clone_learns_the_variables(tmp_path):
    def aimed(p):
        return -np.abs(p.variables["guess"] - p.inputs["goal"])

    def goals(scenario, rng):
        return {"goal": rng.uniform(100, 200, scenario.episode_frames)}

    pass_env.register_objective("aimed", aimed, variables={"guess": Real(100, 200)}, inputs=goals)
    scenario = pass_env.Scenario(**ONE_LINK, objective="aimed", episode_frames=20)
    options = {"steps": 400, "eval_every": 200, "eval_episodes": 2}
    out = train("bc", tmp_path / "bc", demos=collect("hold", scenario, tmp_path / "demos", 20), options=options)
    train("bc", out, demos=tmp_path / "demos", options=options | {"steps": 600}, resume=True)
    with pytest.warns(UserWarning) as caught:
        untaught = played(scenario, agents.load("pretrained:default", scenario))
    assert untaught < -20 < -4 < played(scenario, agents.load(out)) and "['guess']" in str(caught[-1].message)
    with pytest.raises(InputError, match=r"train es.*variables"):
        train("es", tmp_path / "es", init=out)


@pytest.mark.filterwarnings("ignore:No checkpoint")
@pytest.mark.parametrize(
    ("method", "recipe"),
    [("ppo", None), ("ppo", "ppo_per_antenna"), ("sac", "sac_travel"), ("dagger", None)],
)
@pytest.mark.slow
def test_every_learner_trains_and_is_compared(tmp_path, method, recipe):
    options = {"steps": 8, "eval_episodes": 2} | {
        "ppo": {"n_envs": 2, "sb3.n_steps": 4, "batch_size": 8},
        "sac": {"n_envs": 2, "sb3.learning_starts": 2},
        "dagger": {"frames_per_stage": 12, "expert": "hold"},
    }[method]
    out = train(method, tmp_path / "run", SMALL, recipe=recipe, options=options)
    found = compare({"agent": out}, tmp_path / "report", SMALL, episodes=2).summary["policies"]["agent"]
    assert found["metrics"]["frames"] == 2
    assert agents.load(out, SMALL).solve([[1, 1], [20, 5], [30, -5]]).variables["user"] in range(3)


@pytest.mark.parametrize("control", ["raw", "aim", "per_antenna"])
def test_an_sb3_model_plays_as_in_its_own_loop(tmp_path, control):
    env = gym.make("PASS-v0", **SMALL, control=control)
    model = sb3.PPO("MlpPolicy", env, n_steps=8, batch_size=8, seed=0).learn(8)
    model.save(tmp_path / "model")
    own = rollout(env, model, 0)
    raw = rollout(SMALL, agents.load(tmp_path / "model.zip"), 0)
    np.testing.assert_allclose(raw["variables"]["power"], own["variables"]["power"], rtol=1e-4)


def test_demonstrations_on_the_travel_control_keep_the_variables(tmp_path):
    env = gym.make("PASS-v0", objective="battery", episode_frames=3, control="travel")
    episode = collect("hold", env, tmp_path / "a", 1).dataset[0]
    assert episode.actions[0].tolist() == [0] * 9 + [1]  # it spends everything at once
    assert collect("hold", SMALL, tmp_path / "b", 1).dataset[0].terminations.tolist() == [False, True]


def test_a_file_is_imported_only_when_it_is_named(run, tmp_path):  # noqa: F811
    (tmp_path / "mine.py").write_text(
        "import pass_env\nopen('imported', 'w').close()\n"
        "def f(p):\n    return {'value': p.variables['a'], 'cap': 0.7 - p.variables['a'], 'n': p.state['n'] + 1}\n"
        "it = pass_env.Objective(f, variables={'a': pass_env.Real(0, 1)}, constraints=['cap'], state={'n': 0})\n"
    )
    sets = "--set objective=mine.py:it --set episode_frames=2"
    run(f"solve --expert hold {sets} --out solved")
    assert 0.699 < json.loads((tmp_path / "solved/solution.json").read_text())["variables"]["a"] < 0.7
    run(f"collect --expert hold --episodes 2 {sets} --out demos")
    run("train bc --demos demos --set objective=mine.py:it --steps 4 --option eval_episodes=1 --out bc")
    (tmp_path / "imported").unlink()
    python(
        "import agents; from experts.demos import Demonstrations; agents.load('bc'), Demonstrations('demos')[0]",
        cwd=tmp_path,
    )
    assert not (tmp_path / "imported").exists()


def test_a_study_moves_fields_together_and_draws_a_metric_and_a_formula(tmp_path):
    def far(p):
        return {"value": p.budget_w, "size": p.budget_w * 0 + p.scenario.area_m * p.scenario.height_m}

    def product(scenario):
        return scenario.area_m * scenario.height_m

    pass_env.register_objective("far", far)
    plot = {"name": "a", "field": ["area_m", "height_m"], "values": [[10, 2], [20, 3]], "metric": "size"}
    plot |= {"x_label": "side", "y_label": "wall", "policies": ["hold", {"formula": product}]}
    base = {"objective": "far", "episode_frames": 1}
    study({"figure": [plot]}, tmp_path, base, episodes=2)
    rows = [(row["policy"], row["height_m"], float(row["metrics.size"])) for row in rows_of(tmp_path / "a.csv")]
    assert rows == [("hold", "2", 20), ("hold", "3", 60), ("product", "2", 20), ("product", "3", 60)]
    assert "wall by side" in (tmp_path / "a.tex").read_text()
    for change, named in (
        ({"metric": "sise"}, "size"),
        ({"values": [[10]]}, "entry for each"),
        ({"policies": [{}]}, "formula"),
    ):
        with pytest.raises(InputError, match=named):
            study({"figure": [plot | change]}, tmp_path / "other", base)


@pytest.mark.parametrize("far", [(38.5, 36.1, 40.9), (24.9, 24.89, 24.91), (30, 21, 39)])
def test_a_second_axis_never_overlaps_the_first_nor_do_its_labels(far):
    levels = {"hold": far, "search": (22.27, 22.0, 22.5), "planner": (20.38, 20.1, 20.6)}
    policies = {name: {"power_dbm": one[0], "power_ci_dbm": one[1:], "decision_ms": 1} for name, one in levels.items()}
    figures = Figures(policies, objective_of(pass_env.Scenario()))
    for figure, axis in ((figures.average(), "x"), (figures.against_time(), "y")):
        renderer = FigureCanvasAgg(figure).get_renderer()
        figure.draw(renderer)
        spans = sorted(getattr(axes, f"get_{axis}lim")() for axes in figure.axes)
        assert all(first[1] <= second[0] for first, second in itertools.pairwise(spans))
        labels = [one for axes in figure.axes for one in getattr(axes, f"get_{axis}ticklabels")()]
        boxes = [label.get_window_extent(renderer) for label in labels]
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2)) or len(spans) == 1
    assert len(figures.average().axes) == 1 + (far[1] > 22.5 and far[0] > 25)


def test_mimo_keeps_to_constraints(tmp_path):
    def limited(p):
        return {"value": p.budget_w, "rf_chains": np.full(len(p), 4.0 - p.channel.shape[2]), "size": 0 * p.budget_w + 7}

    pass_env.register_objective("limited", limited, constraints=["rf_chains"])
    found = compare(["mimo", "mimo:antennas=5"], tmp_path, {"objective": "limited", "episode_frames": 2}, episodes=1)
    few, many = found.summary["policies"].values()
    assert (few["outage_rate"], many["outage_rate"], many["value"], many["metrics"]) == (0, 1, 0, {"size": 7})


@pytest.mark.filterwarnings("ignore:.*outside what it was trained on")
def test_an_agent_that_sets_variables_apart_solves_frames_and_drops(tmp_path):
    scenario = {"objective": "everything", "n_antennas": 1}
    users = [[1, 1], [20, 5], [30, -5]]
    agent = agents.load("pretrained:default", scenario)
    with pytest.warns(UserWarning, match="has not learned"):
        alone = agent.solve(users)
        among_drops = solve(agent, tmp_path, scenario, drops=np.array([users], float))
        start = experts.make("search", scenario).solve(users)
        continued = agent.solve(users, start=start)
    assert alone.variables["power"] == pytest.approx(0.01) == among_drops["power"][0]
    assert continued.variables["power"] == pytest.approx(start.variables["power"]) != 0.01
    encoded = pass_env.decode_variables(agent.scenario, continued.action)
    assert encoded["power"] == pytest.approx(start.variables["power"], rel=1e-5)
