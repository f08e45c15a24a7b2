"""The optimizers and agents on other hardware than the paper's."""

import itertools
import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

import agents
import experts
import pass_env
from agents.comparison import compare
from agents.studies import study
from experts.collect import collect
from experts.demos import Demonstrations
from pass_env import Frame, InputError, Scenario, model
from pass_env.frames.frame import preinstalled
from tests.helpers import DATA, assert_legal, assert_radiates_legally, drops, played, solved_dbm
from tests.strategies import scenarios

ON_OFF = {"radiation_model": "on_off", "movement": "none"}
HARDWARE = {
    "graded": {"radiation_model": "proportional", "radiated_share": 0.4, "movement": "free"},
    "switched": {"radiation_model": "on_off", "max_active": 2},
    "segments": {"layout": "segments", "n_waveguides": 4, "width_m": 20},
    "feeds": {"waveguide_x_m": [[40, 0], [5, 30], [35, 10]], "waveguide_height_m": [3, 4, 6], "user_height_m": 1},
    "racks": {"boxes": [[10, 30, -9, -7, 4, 20], [5, 25, 6, 8, 4, 20]], "movement": "free"},
}


def test_search_finds_the_reference_activations():
    gaps = {True: [], False: []}
    for case in json.loads((DATA / "activation.json").read_text()):
        found = experts.make("search", case["scenario"]).solve(case["users"])
        gaps[len(case["users"]) == 1].append(case["best"] - found.value)
    assert np.abs(gaps[True]).max() < 0.01 and np.abs(gaps[False]).mean() < 0.05


@pytest.mark.parametrize("objective", ["power", "sum_rate", "tdma"])
def test_search_and_fixed_match_brute_force_over_all_sets(objective):
    scenario = Scenario(**ON_OFF, n_waveguides=2, n_antennas=6, n_users=2, max_active=2, objective=objective)
    rows = np.array([row for row in itertools.product((0, 1), repeat=6) if 0 < sum(row) <= 2])
    every = np.array(list(itertools.product(rows / np.sqrt(rows.sum(axis=1))[:, None], repeat=2)))
    x = preinstalled(scenario)
    for users in drops(scenario, 4, 7):
        values = pass_env.evaluate(scenario, Frame(users, x), x, every).value
        for name in ("search", "fixed"):
            found = experts.make(name, scenario).solve(users).value
            assert found == pytest.approx(values.min() if objective == "power" else values.max(), rel=1e-4)


def test_search_on_snapshot_matches_the_best_of_25_starts():
    cases = json.loads((DATA / "free.json").read_text())
    search = experts.make("search", "snapshot")
    gaps = [10 * np.log10(0.9 * search.solve(case["users"]).power_w / case["best_known_w"]) for case in cases]
    assert abs(np.mean(gaps)) < 0.1


@pytest.mark.parametrize("values", HARDWARE.values(), ids=HARDWARE)
def test_search_leads_and_the_bound_holds(values):
    scenario = Scenario(**values)
    users = drops(scenario, 5, 11)
    found = {}
    for name in ("hold", "fixed", "elementwise", "pso", "search"):
        found[name] = solved_dbm(experts.make(name, scenario), users)
    assert found["search"] < min(found.values()) + 0.05 and found["fixed"] <= found["hold"] + 1e-6
    assert max(found["elementwise"], found["pso"]) < found["search"] + 2 < found["hold"]
    assert found["search"] - 7 < 10 * np.log10(experts.lower_bound(scenario, users).mean()) + 30 < found["search"]


@pytest.mark.parametrize(
    "values", [{"radiation_model": "equal"}, HARDWARE["graded"], {"radiation_model": "on_off", "max_active": 1}]
)
def test_the_bound_follows_the_radiation_model(values):
    """With one user and a long enough reach to line up the phases, it is tight."""
    scenario = Scenario(**values, n_users=1)
    for users in drops(scenario, 3):
        assert (
            1
            <= experts.make("transmit_only:method=search", scenario).solve(users).transmit_power_w
            * (0.9 if scenario.has_motors else 1)
            / experts.lower_bound(scenario, users)
            < 1.03
        )


@settings(max_examples=20)
@given(scenarios())
def test_no_expert_breaks_a_rule(drawn):
    scenario, rng = drawn
    users = drops(scenario, 1, rng)[0]
    start = preinstalled(scenario)
    for name in ("hold", "random", "search:effort=0.2", "fixed", "pso:iterations=3", "planner:effort=0.2,horizon=3"):
        found = experts.make(name, scenario).solve(users)
        assert_legal(scenario, start, found.antenna_x_m)
        assert_radiates_legally(scenario, found.radiation)


@pytest.mark.parametrize("name", ["admm", "bcd"])
def test_the_papers_methods_work_or_refuse_by_name(name):
    for key in ("segments", "feeds"):
        scenario = Scenario(**HARDWARE[key])
        users = drops(scenario, 4)
        assert solved_dbm(experts.make(name, scenario), users) < solved_dbm(experts.make("search", scenario), users) + 1
        with pytest.raises(InputError, match=r"printed variant.*waveguide_x_m"):
            experts.make(name, scenario, variant="printed")
    for key in ("graded", "switched"):
        with pytest.raises(InputError, match=f"{name}.*radiation_model"):
            experts.make(name, HARDWARE[key])
    with pytest.raises(InputError, match=r"equal_split.*proportional"):
        experts.make("equal_power:method=search", HARDWARE["graded"])


@pytest.mark.parametrize("values", [HARDWARE["switched"], HARDWARE["graded"], HARDWARE["segments"]])
def test_walking_users_on_other_hardware(values):
    scenario = Scenario(**values, objective="sum_rate", instants_per_frame=4, episode_frames=4)
    assert min(played(scenario, "search", 2), played(scenario, "planner", 2) + 0.5) > played(scenario, "hold", 2)


def log_gains(p):
    return np.log(np.linalg.norm(p.radiation, axis=2)).sum(axis=1) + np.log(np.abs(p.channel) ** 2).sum(axis=(1, 2))


pass_env.register_objective("log_gains", log_gains)


@pytest.mark.parametrize("values", [{}, {"radiation_model": "on_off"}])
@pytest.mark.parametrize("antennas", [1, 2])
def test_a_function_is_never_shown_a_waveguide_that_is_all_off(antennas, values):
    scenario = Scenario(**values, objective="log_gains", n_antennas=antennas)
    for name, users in itertools.product(("search", "fixed", "pso:iterations=40"), drops(scenario, 3)):
        assert np.isfinite(experts.make(name, scenario).solve(users).value)


@pytest.mark.parametrize("objective", ["tdma", "uplink"])
def test_a_tiny_reach_is_no_worse_than_none(objective):
    scenario = Scenario(objective=objective, motor_speed_mps=1e-3, n_antennas=8)
    for users in drops(scenario, 4):
        assert (
            experts.make("search", scenario).solve(users).value
            > experts.make("fixed", scenario).solve(users).value - 1e-4
        )


def greedy_capacity(scenario, users, starts=16):
    """Each waveguide in turn steers to the direction that the others leave free."""
    places = preinstalled(scenario) + np.linspace(-0.1, 0.1, 201)[:, None, None]
    gains = model.gains(scenario, users, places) * 1e5
    rng = np.random.default_rng(0)
    best = 0
    for _ in range(starts):
        H = rng.normal(size=(8, 8)) + 0j
        for _, m in np.ndindex(8, 8):
            others = np.delete(H, m, axis=1)
            along = np.einsum(
                "k,ckn->cn", np.linalg.solve(np.eye(8) + others @ others.conj().T, H[:, m]).conj(), gains[:, :, m]
            ).real
            H[:, m] = (
                along.max(axis=0) @ gains[along.argmax(axis=0), :, m, range(4)] / np.linalg.norm(along.max(axis=0))
            )
        best = max(best, np.linalg.slogdet(np.eye(8) + H @ H.conj().T)[1] / np.log(2))
    return best


def test_search_beats_greedy_steering_on_a_large_uplink():
    scenario = Scenario(objective="uplink", n_waveguides=8, n_users=8, overdraft="free")  # as the greedy moves are
    search = experts.make("search:effort=0.3", scenario)
    assert (
        np.mean([search.solve(users).value - greedy_capacity(scenario, users) for users in drops(scenario, 4, 3)]) > 0
    )


def test_mimo_serves_a_function_objective(tmp_path):
    """One user gets log₂(1 + p·Σ|h|²/σ²) from `tdma`, from `uplink` and from the compiled sum rate."""
    values = {"n_users": 1, "episode_frames": 3, "user_height_m": 1.5}
    users = pass_env.rollout(gym.make("PASS-v0", **values), experts.make("hold"), seed=0)["users_xy_m"][:, 0]
    expected = np.log2(1 + 6e10 * (Scenario().wavelength_m / 4 / np.pi) ** 2 / (np.sum(users**2, axis=1) + 3.5**2))
    for objective in ("tdma", "uplink"):
        env = gym.make("PASS-v0", **values, objective=objective)
        found = compare(["hold", "mimo:antennas=6"], tmp_path / objective, env=env, episodes=1, seed=0)
        assert found.summary["policies"]["mimo:antennas=6"]["value"] == pytest.approx(expected.mean(), rel=1e-4)


def test_a_study_draws_the_bound(tmp_path):
    (path := tmp_path / "s.toml").write_text(
        'format_version = 1\nepisodes = 2\n[scenario]\nepisode_frames = 3\n[[figure]]\nname = "a"\nfield = "sinr_db"\n'
        'values = [10, 20]\npolicies = ["bound", "hold", "search", "low=bound:hold"]\n'
    )
    study(path, tmp_path / "out")
    rows = np.genfromtxt(tmp_path / "out" / "a.csv", delimiter=",", names=True, dtype=None, encoding="utf-8-sig")
    level = {name: rows["power_dbm"][rows["policy"] == name] for name in rows["policy"]}
    assert np.all(level["bound"] < level["search"]) and np.all(level["bound"] != level["low"])
    assert np.diff(level["low"]) == pytest.approx(10, abs=0.01)


def test_demonstrations_replay_on_other_hardware(tmp_path):
    values = HARDWARE["switched"] | HARDWARE["segments"] | {"episode_frames": 4, "blockage_per_m": 0.01}
    collect("search", values, tmp_path, episodes=2)
    demos = Demonstrations(tmp_path)
    env = gym.make("PASS-v0", config=demos.scenario)
    observations, actions = demos[1]
    replayed = [env.reset(seed=demos.about["seeds"][1])[0], *(env.step(action)[0] for action in actions[:-1])]
    np.testing.assert_array_equal(replayed, observations)
    assert demos.scenario == Scenario(**values)


@pytest.mark.parametrize("values", [*HARDWARE.values(), {"blockage_per_m": 0.01}])
def test_a_shipped_agent_says_that_it_was_not_trained_for_the_hardware(values):
    with pytest.warns(UserWarning, match=f"outside what it was trained on.*{next(iter(values))}"):
        agent = agents.load("pretrained:default", values)
    with warnings.catch_warnings(action="ignore"):
        scenario = Scenario(**values, episode_frames=5)
        assert played(scenario, agent) < played(scenario, "hold")
