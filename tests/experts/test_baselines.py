import json

import numpy as np
import pytest

import experts
from agents.comparison import compare
from pass_env import Frame, InputError, Scenario, evaluate, load_scenario
from pass_env.frames.frame import preinstalled
from pass_env.objectives.registry import objective_of
from pass_env.support.units import to_dbm
from tests.helpers import DATA, assert_legal, drops, solved_dbm

FREE = json.loads((DATA / "free.json").read_text())
ALONE = {"n_waveguides": 1, "n_users": 1, "height_m": 3}


def loss(name, scenario, count):
    objective = objective_of(scenario)
    expert = experts.make(name, scenario)
    solutions = [expert.solve(users) for users in drops(scenario, count)]
    for solution in solutions:
        assert_legal(scenario, preinstalled(scenario), solution.antenna_x_m)
    values = [objective.value({"power_w": one.power_w, "rate_bps_hz": one.rate_bps_hz}) for one in solutions]
    return objective.loss(objective.level(np.mean(values)))


@pytest.mark.parametrize(
    ("name", "column"), [("search:equal_split=true", "best_known_w"), ("elementwise", "elementwise_w")]
)
def test_free_movement_against_the_reference(name, column):
    found = solved_dbm(experts.make(name, "free"), [frame["users"] for frame in FREE])
    assert found == pytest.approx(to_dbm(np.mean([frame[column] for frame in FREE])), abs=0.05)


@pytest.mark.parametrize(("side", "expected"), [(10, 8.84519), (40, 6.44946)])
def test_the_closed_form_mean_rate(side, expected):
    """Ding, Schober and Poor, arXiv 2412.02376, Lemma 1, whose c is 3e8 m/s."""
    values = {"n_antennas": 1, "area_m": side, "objective": "sum_rate", "carrier_hz": 28e9 * 299_792_458 / 3e8}
    expert = experts.make("search", load_scenario("free", **ALONE, **values))
    nodes, weights = np.polynomial.legendre.leggauss(40)
    x = np.random.default_rng(0).uniform(0, side, 40)
    rates = [expert.solve([user]).rate_bps_hz[0] for user in zip(x, nodes * side / 2, strict=True)]
    assert weights @ rates / 2 == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("antennas", [2, 5, 8])
def test_the_array_gain(antennas):
    scenario = load_scenario("free", n_antennas=antennas, **ALONE)
    for users in drops(scenario, 4):
        gain = antennas * (scenario.wavelength_m / (4 * np.pi)) ** 2 / (users[0, 1] ** 2 + 9)
        excess = to_dbm(experts.make("search", scenario).solve(users).transmit_power_w) - (
            24 - 80 - 10 * np.log10(gain)
        )
        assert -1e-6 < excess < 0.02


@pytest.mark.parametrize("objective", ["power", "sum_rate", "min_rate"])
@pytest.mark.parametrize("values", [{}, {"grid_step_m": 0.01}, {"motor_speed_mps": 30}, {"n_users": 5, "sinr_db": -2}])
def test_no_baseline_beats_search_and_none_loses_to_holding_still(objective, values):
    scenario = Scenario(objective=objective, **values)
    best = loss("search", scenario, 6)
    still = loss("hold", scenario, 6)
    for name in ("fixed", "elementwise", "pso:iterations=20,particles=20"):
        assert best - 1e-3 <= loss(name, scenario, 6) < still


def test_fixed_stays_put_and_matches_a_grid_of_splits():
    scenario = Scenario(n_waveguides=2, n_antennas=2, n_users=2)
    angles = np.linspace(0, np.pi / 2, 100)
    pairs = np.column_stack([np.cos(angles), np.sin(angles)])
    splits = np.stack(np.broadcast_arrays(pairs[:, None], pairs), axis=2)
    start = preinstalled(scenario)
    for users in drops(scenario, 8):
        solution = experts.make("fixed", scenario).solve(users)
        assert solution.motion_energy_j == 0
        assert solution.power_w == pytest.approx(
            evaluate(scenario, Frame(users, start), start, splits).power_w.min(), rel=2e-3
        )


def test_elementwise_ends_where_no_single_move_helps():
    scenario = Scenario(grid_step_m=0.005)
    start = preinstalled(scenario)
    (users,) = drops(scenario, 1)
    solution = experts.make("elementwise", scenario).solve(users)
    np.testing.assert_allclose(solution.radiation, 0.5, atol=1e-6)
    for m, n in np.ndindex(start.shape):
        x = np.tile(solution.antenna_x_m, (41, 1, 1))
        x[:, m, n] = start[m, n] + 0.005 * np.arange(-20, 21)
        assert evaluate(scenario, Frame(users, start), x, solution.radiation).power_w.min() > solution.power_w * (
            1 - 1e-4
        )


def test_pso_is_seeded_and_finds_a_small_optimum():
    scenario = Scenario(n_antennas=2, **ALONE)
    (users,) = drops(scenario, 1)
    first, again, other = (experts.make("pso", scenario, seed=seed).solve(users) for seed in (1, 1, 2))
    assert np.array_equal(first.action, again.action) and not np.array_equal(first.action, other.action)
    assert first.power_w == pytest.approx(experts.make("search", scenario).solve(users).power_w, rel=0.01)


def test_the_conventional_arrays_size_and_place(tmp_path):
    scenario = Scenario(n_users=1, episode_frames=2)
    expected = 10**2.4 * 1e-11 * (10**2 + 4**2 + 5**2) / (scenario.wavelength_m / (4 * np.pi)) ** 2 / 12
    assert experts.mimo_power(scenario, [[30, 4]], antennas=12, at="centre") == pytest.approx(expected, rel=1e-4)
    found = compare(["mimo", "big=mimo:antennas=12"], tmp_path, scenario, episodes=2).summary["policies"]
    assert found["big"]["difference_db"] == pytest.approx(-10 * np.log10(4), abs=1e-3)
    with pytest.raises(InputError, match="Did you mean 'antennas'"):
        compare(["mimo:antenna=2"], tmp_path / "other")


def test_whole_turns_help_admm():
    users = drops(Scenario(), 30)
    plain, turning = (solved_dbm(experts.make("admm", starts=2, draws=1, turns=turns), users) for turns in (0, 30))
    assert turning < plain - 0.3


@pytest.mark.parametrize("name", ["admm", "bcd", "equal_power"])
def test_an_expert_that_cannot_serve_an_objective_says_so(name):
    with pytest.raises(InputError, match="cannot serve objective = 'sum_rate'"):
        experts.make(name, {"objective": "sum_rate"})


def test_pso_is_a_fair_baseline_under_free_movement():
    scenario = load_scenario("free")
    assert loss("pso", scenario, 10) < loss("search", scenario, 10) + 1
