"""The optimizers on problems with variables, constraints and state."""

import json

import gymnasium as gym
import numpy as np
import pytest

import experts
import pass_env
from experts.base import Decision
from pass_env import Frame, InputError, Scenario, load_scenario, rollout
from pass_env.frames.frame import preinstalled
from tests.helpers import DATA, drops
from tests.problems import ONE_LINK, best_battery_policy

CASES = json.loads((DATA / "variables.json").read_text())


@pytest.mark.parametrize("name", ["search", "pso"])
@pytest.mark.parametrize("problem", ["qos", "charging"])
@pytest.mark.slow
def test_the_reference_optima(problem, name):
    gaps = []
    for case in CASES:
        options = {"floor": case["floor"]} if problem == "qos" else {}
        scenario = load_scenario(case["scenario"], objective=problem, objective_options=options)
        found = experts.make(name, scenario).solve(case["users"])
        assert found.outage == (case[problem] is None) == (found.status == "infeasible")
        assert 0 <= found.history["value"].min() <= found.history["value"].max() < 20
        gaps.append((case[problem] or 0) - found.value)
    assert np.abs(gaps).mean() < (0.02 if name == "search" else 0.2)


@pytest.mark.parametrize("movement", ["none", "motor", "free"])
def test_a_reflecting_surface_meets_its_closed_form(movement):
    scenario = Scenario(**ONE_LINK | {"movement": movement}, objective="surface")
    start = preinstalled(scenario)
    places = (start + np.linspace(-1, 1, 2001)[:, None, None] * scenario.reach_m).clip(0, 40)
    for users in drops(scenario, 2):
        best = pass_env.evaluate(
            scenario.replace(objective="surface_optimum"), Frame(users, start), places, [[1]]
        ).value.max()
        assert best - 0.1 < experts.make("search", scenario).solve(users).value < best + 0.01


@pytest.mark.parametrize("name", ["search", "fixed", "hold", "elementwise", "pso:iterations=100", "planner"])
def test_a_binding_constraint_survives_the_rounding_of_observations(name):
    env = gym.make("PASS-v0", objective="qos", n_waveguides=1, n_users=2, episode_frames=10, power_budget_dbm=30)
    episode = rollout(env, experts.make(name, env), seed=3)
    assert not episode["outage"].any() and np.median(episode["margin"].min(axis=1)) < 0.05


def test_baselines_keep_their_antennas_and_optimize_the_variables():
    scenario = Scenario(objective="charging", n_waveguides=1)
    taus = np.linspace(0.001, 0.999, 5000)
    users = drops(scenario, 1)[0]
    start = preinstalled(scenario)
    found = {name: experts.make(name, scenario).solve(users) for name in ("hold", "fixed", "elementwise", "search")}
    for name, one in found.items():
        every = pass_env.evaluate(scenario, Frame(users, start), one.antenna_x_m, one.radiation, {"tau": taus})
        assert one.value == pytest.approx(every.value.max(), rel=1e-4)
        assert np.allclose(one.antenna_x_m, start) == (name in ("hold", "fixed"))
        assert np.allclose(one.radiation, 0.5) == (name in ("hold", "elementwise"))
    assert found["hold"].value < found["fixed"].value < found["search"].value >= found["elementwise"].value


@pytest.mark.slow
def test_planner_comes_near_dynamic_programming_on_the_battery():
    env = gym.make("PASS-v0", **ONE_LINK, objective="battery")
    share_for, expected = best_battery_policy()
    assert expected == pytest.approx(1.31, abs=0.02)
    best = []
    planned = []
    greedy = []
    for seed in range(3):
        obs = env.reset(seed=seed)[0]
        for frame in range(100):
            obs, reward, *_ = env.step([0, 0, 2 * share_for(frame, min(obs[-3] + obs[-1], 2), obs[-2]) - 1])
            best.append(reward)
        planned += [rollout(env, experts.make("planner", env), seed)["rewards"]]
        greedy += [rollout(env, experts.make("search", env), seed)["rewards"]]
    assert np.mean(greedy) < 0.7 * np.mean(best) and np.mean(planned) > 0.95 * np.mean(best)


HARDER = [{"config": "walking"}, {"config": "factory"}, {"radiation_model": "on_off"}]


@pytest.mark.parametrize("values", [{}, *(pytest.param(one, marks=pytest.mark.slow) for one in HARDER)])
def test_every_expert_plays_everything(values):
    env = gym.make("PASS-v0", **values, objective="everything", episode_frames=3)
    quick = {"pso": "pso:iterations=5", "planner": "planner:effort=0.1", "lookahead": "lookahead:effort=0.1"}
    quick |= {name: f"{name}:effort=0.1" for name in ("search", "tracker", "privileged", "fixed")}
    for name in ("hold", "random", "aim", "travel", "constant", "elementwise:sweeps=1", *quick.values()):
        episode = rollout(env, experts.make(name, env), seed=0)
        assert name.startswith(("random", "aim", "travel", "constant")) or episode["value"].min() > 0, name


@pytest.mark.slow
def test_planner_spares_fuel_that_search_burns():
    env = gym.make("PASS-v0", objective="everything", episode_frames=12, n_antennas=1)
    planned, greedy = (rollout(env, experts.make(name, env), seed=0) for name in ("planner", "search"))
    assert planned["rewards"].sum() > 1.3 * greedy["rewards"].sum() and "terminated" in greedy


def test_an_expert_of_ones_own_must_decide_the_variables():
    class Mine(experts.Expert):
        def decide(self, frames):
            return Decision(frames.antenna_x_m, np.ones_like(frames.antenna_x_m), variables=self.chosen)

    mine = Mine(ONE_LINK | {"objective": "battery"})
    mine.chosen = {"share": [0.25]}
    found = mine.solve([[1, 1]], state={"store": 2}, inputs={"fade": 3.0, "gained": 0})
    assert found.value == pytest.approx(4) and found.variables == {"share": 0.25} and found.info["store"] == 1.5
    mine.chosen = {}
    with pytest.raises(InputError, match=r"'share'.*Mine"):
        mine.solve([[1, 1]])


def near_home(p):
    value = np.log2(1 + 1e10 * np.sum(np.abs(p.channel) ** 2, axis=(1, 2)))
    moved = p.motion_energy_j
    return {"value": value, "spare": 0.002 - moved, "used": p.state.get("used", 0) + moved, "over": moved > 1}


@pytest.mark.parametrize("keywords", [{"constraints": ["spare"]}, {"state": {"used": 0}}, {"ends": "over"}])
def test_each_declaration_works_alone(keywords):
    pass_env.register_objective("near_home", near_home, **keywords)
    env = gym.make("PASS-v0", objective="near_home", episode_frames=2, n_users=1)
    still = rollout(env, experts.make("hold", env), 0)["value"].mean()
    for name in ("search:effort=0.2", "planner:effort=0.2", "elementwise", "pso:iterations=60"):
        episode = rollout(env, experts.make(name, env), 0)
        assert episode["value"].mean() > still and (episode["spare"].min() >= 0) == ("constraints" in keywords), name
