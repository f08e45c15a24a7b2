"""The optimizers where beams are variables, against best known values, the compiled searches and brute force."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import experts
import pass_env
from agents.benchmark.suite import load_suite
from agents.comparison import compare
from experts.search.blackbox.following import carried_in, carrier_from
from measurements.joint import CASES, rates, scaled
from pass_env import (
    Beams,
    Choice,
    Complex,
    Frame,
    InputError,
    Phases,
    Real,
    Shares,
    beamforming,
    evaluate,
    load_scenario,
)
from pass_env.frames.frame import preinstalled
from pass_env.objectives import objective_of
from tests.helpers import drops, plain_links
from tests.joint import further_gain, posed, split_rates

ROOM = {"area_m": 20, "width_m": 10, "height_m": 3, "noise_dbm": -90}
SMALL = ROOM | {"n_waveguides": 2, "n_antennas": 2, "n_users": 2, "power_budget_dbm": 5}


def values(name, scenario, users):
    expert = experts.make(name, scenario)
    return np.array([expert.solve(one).value for one in users])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least", "count"), [("search", 0.99, 12), ("pso", 0.9, 4), ("elementwise", 0.9, 4)])
@pytest.mark.parametrize("problem", CASES)
def test_the_best_known_values(problem, name, least, count):
    case = CASES[problem]
    found = values(name, posed(problem, **case["scenario"]), case["users"][:count])
    ratio = found.mean() / np.mean(case["best"][:count])
    assert ratio >= least if problem != "aircomp" else ratio <= (1.1 if name == "search" else 2)


@pytest.mark.parametrize("problem", ["sum_rate", "conjugate", "beams_sum_rate", "min_rate", "beams_min_rate"])
@pytest.mark.parametrize(
    "fields", [SMALL, pytest.param(SMALL | {"n_users": 3, "config": "default"}, marks=pytest.mark.slow)]
)
def test_search_equals_the_compiled_search_of_the_same_rate(problem, fields):
    scenario = posed(problem, **fields)
    users = drops(scenario, 2)
    compiled = scenario.replace(objective="min_rate" if "min" in problem else "sum_rate")
    assert values("search", scenario, users).sum() > 0.995 * values("search", compiled, users).sum()


@pytest.mark.parametrize("config", ["default", pytest.param("snapshot", marks=pytest.mark.slow)])
def test_with_beams_search_finds_the_least_power(config):
    scenario = posed("beams_power", config, power_budget_dbm=40)
    users = drops(scenario, 2)
    gaps_db = 10 * np.log10(values("search", scenario, users) / values("search", load_scenario(config), users))
    assert np.abs(gaps_db).mean() < 0.1


@pytest.mark.parametrize("users", [2, 3, 5])
def test_beams_hold_mrt_zero_forcing_and_mmse(users):
    scenario = posed("beams_sum_rate", n_users=users, power_budget_dbm=10)
    xy = drops(scenario, 1)[0]
    x = preinstalled(scenario)
    channel = plain_links(scenario, xy, x).sum(axis=2) / 2
    h = channel / np.sqrt(10 ** (scenario.noise_dbm / 10 - 3))
    shares = np.arange(1, users + 1) / sum(range(users + 1))
    mmse = np.linalg.solve(np.eye(3) + 0.005 / users * h.conj().T @ h, h.conj().T)
    for weight, wanted in ((0, h.conj().T), (1, mmse), (1e12, np.linalg.pinv(h))):
        variables = {"w_power": 0.5, "w_shares": shares, "w_weights": np.full(users, weight)}
        if weight < 2 or users <= 3:
            beams = evaluate(scenario, Frame(xy, x), x, np.full(x.shape, 0.5), variables).beamformers
            np.testing.assert_allclose(
                beams, wanted / np.linalg.norm(wanted, axis=0) * np.sqrt(0.005 * shares), atol=1e-7
            )


def test_beams_are_made_on_the_believed_channel():
    seen = []

    def noting(p):
        seen.append((p.variables["w"], p.believed_channel, p.channel, p.budget_w))
        return p.budget_w

    pass_env.register_objective("noting", noting, variables={"w": Beams()})
    env = pass_env.envs.single.PassEnv("factory", objective="noting")
    env.reset(seed=0)
    env.step(np.r_[np.zeros(24), 1, 0, 0, 0, -1, -1, -1])
    beams, believed, true, budget_w = seen[-1]
    np.testing.assert_allclose(beams, beamforming.mrt(believed, 1, budget_w), atol=1e-9)
    assert not np.allclose(beams, beamforming.mrt(true, 1, budget_w), atol=1e-4)


def test_a_name_that_a_part_of_beams_has_is_refused():
    pass_env.register_objective("twice", lambda p: p.budget_w, variables={"w": Beams(), "w_power": Real(0, 1)})
    with pytest.raises(InputError, match="part of its Beams"):
        experts.make("hold", {"objective": "twice"})


@pytest.mark.parametrize("options", [{}, {"efficiency": 0.4, "circuit_w": 0.02}, {"floor": 6.0}])
def test_energy_efficiency_against_a_scan_for_one_user(options):
    link = {"n_waveguides": 1, "n_antennas": 1, "n_users": 1, "motor_speed_mps": 30, "motor_power_w": 0.08}
    scenario = load_scenario(**ROOM, **link, objective="energy_efficiency", objective_options=options)
    user = np.array([[13.5, 1.0]])
    start = preinstalled(scenario).item()
    x = start + np.linspace(-3, 3, 601)[:, None]
    motion_j = 0.08 * np.abs(x - start) / 30
    sent_w = np.geomspace(1e-6, 1, 4000) * (10 ** (scenario.power_budget_dbm / 10 - 3) - motion_j / scenario.sending_s)
    gains = np.abs(plain_links(scenario, user, x.T)[0].T) ** 2 / 1e-12
    rate = np.log2(1 + gains * sent_w)
    energy_j = scenario.sending_s * sent_w / options.get("efficiency", 1) + motion_j
    energy_j += options.get("circuit_w", 0.1) * scenario.frame_s
    scan = np.where(rate >= options.get("floor", 0), scenario.sending_s * rate / energy_j, 0)
    found = experts.make("search", scenario).solve(user)
    assert found.value == pytest.approx(scan.max(), rel=5e-4) and not found.outage
    assert found.motion_energy_j == pytest.approx(motion_j[scan.max(axis=1).argmax()].item(), abs=2e-4)
    assert found.transmit_power_w == pytest.approx(np.sum(np.abs(found.beamformers) ** 2))


def test_an_array_serves_energy_efficiency_at_its_best_power(tmp_path):
    scenario = load_scenario("snapshot", **ROOM, n_users=1, objective="energy_efficiency")
    user = np.array([[[6.0, 2.0]]])
    found = compare(["mimo:antennas=8", "search"], tmp_path, scenario, drops=user).summary["policies"]
    sent_w = np.geomspace(1e-6, 10 ** (scenario.power_budget_dbm / 10 - 3), 9999)
    gain = 8 * (scenario.wavelength_m / (4 * np.pi)) ** 2 / (6**2 + 2**2 + 3**2) / 1e-12
    best = np.max(np.log2(1 + gain * sent_w) / (sent_w + 0.1))
    assert found["mimo:antennas=8"]["value"] == pytest.approx(best, rel=1e-3) and found["search"]["value"] > best


def test_beams_that_follow_keep_their_nulls_and_on_the_same_channel_stay():
    declared = objective_of(scenario := posed("sum_rate")).declared(scenario)
    (variable,) = carried_in(declared)
    rng = np.random.default_rng(0)
    channels = 100 * (rng.normal(size=(6, 3, 3, 2)) @ [1, 1j])
    actions = np.zeros(18)
    variable.write(np.linalg.inv(channels[0]) + 0.001 * np.eye(3), actions)
    carried = carrier_from([variable], channels[0], actions)(channels)
    np.testing.assert_allclose(carried[0], actions, atol=1e-9)
    own = rates(channels, variable.read(carried))[0]
    fixed = rates(channels, variable.read(actions))[0]
    assert fixed[1:].mean() < 2 and own[1:].mean() > 0.7 * own[0].mean() > 3


KINDS = [
    Real(0, 2, "K"),
    Shares("K"),
    Choice(3, "K"),
    Phases("M"),
    Complex("K"),
    Complex("M"),
    Complex(("K", "M"), norm=2),
    Complex(3, norm=1),
    Beams(),
]


def rugged(p):
    """A smooth function of the channel and of any variable, with many optima."""
    numbers = p.variables["v"].reshape(len(p), -1)
    mixed = (numbers + 0.3j) @ np.exp(1j * np.outer(np.arange(numbers.shape[1]), [1, 2]))
    return np.log2(1 + np.abs(np.einsum("bkm,bm->bk", scaled(p), mixed / (1 + np.abs(mixed)))) ** 2) @ [1, -0.4]


@pytest.mark.parametrize("kind", KINDS, ids=str)
@given(st.integers(0, 9999), st.sampled_from(["default", "snapshot"]))
@settings(max_examples=2)
def test_no_optimizer_ends_below_hold(kind, seed, config):
    pass_env.register_objective("rugged", rugged, variables={"v": kind})
    scenario = load_scenario(config, **SMALL, objective="rugged")
    users = drops(scenario, 1, seed)
    held = values("hold", scenario, users)
    for name in (
        "search:effort=0.1",
        "fixed:effort=0.1",
        "pso:iterations=3,particles=8",
        "elementwise:step_m=0.09,sweeps=1",
    ):
        assert values(name, scenario, users) >= held - 1e-5, name


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_more_effort_is_not_worse_on_average(kind):
    pass_env.register_objective("rugged", rugged, variables={"v": kind})
    scenario = load_scenario("snapshot", **SMALL, objective="rugged")
    users = drops(scenario, 3)
    for less, more in (("search:effort=0.1", "search"), ("pso:iterations=6", "pso:iterations=120")):
        assert values(more, scenario, users).mean() >= values(less, scenario, users).mean()


@pytest.mark.slow
def test_a_surface_of_64_phases_against_its_closed_form():
    link = ROOM | {"n_waveguides": 1, "n_antennas": 1, "n_users": 1}
    scenario = posed("surface", **link)
    users = drops(scenario, 4)
    places = np.linspace(0, 20, 2001)[:, None, None]
    frames = Frame(users[:, None], preinstalled(scenario))
    best = evaluate(posed("surface_optimum", **link), frames, places, [[1]]).value.max(axis=1)
    np.testing.assert_allclose(values("search", scenario, users), best, rtol=0.005)


@pytest.mark.slow
def test_rate_splitting_with_floors_against_a_scan():
    scenario = posed("splitting", **ROOM, n_waveguides=1, n_antennas=1, n_users=2, power_budget_dbm=5)
    users = drops(scenario, 4)
    private = np.geomspace(1e-3, 1, 400)
    powers = np.array(
        [(1 - total, total * part, total * (1 - part)) for total in private for part in np.linspace(0, 1, 9)]
    )
    best = np.zeros(len(users))
    for i, x in itertools.product(range(len(users)), np.linspace(0, 20, 401)):
        gains = np.abs(plain_links(scenario, users[i], np.array([[x]])).ravel()) ** 2 * 10**-2.5 / 1e-12
        common, own = split_rates(gains, powers)
        is_feasible = (1.5 - own).clip(0).sum(axis=1) <= common
        best[i] = max(best[i], np.max((common + own.sum(axis=1)) * is_feasible))
    np.testing.assert_allclose(values("search", scenario, users), best, rtol=0.005)
    assert best.min() > 3


@pytest.mark.slow
def test_a_coarse_grid_against_brute_force():
    sizes = {"n_waveguides": 4, "n_antennas": 1, "n_users": 4, "initial_x_m": [10], "grid_step_m": 2 / 3}
    scenario = load_scenario("snapshot", **ROOM, **sizes, objective="uplink")
    users = drops(scenario, 40)
    exact = 0
    for xy, found in zip(users, values("search", scenario, users), strict=True):
        columns = plain_links(scenario, xy, np.tile(np.arange(31) * 2 / 3, (4, 1))).transpose(1, 2, 0)
        columns *= np.sqrt(10 ** (scenario.power_budget_dbm / 10 - 3) / 1e-12)
        outer = columns[..., :, None] * columns[..., None, :].conj()
        three = (np.eye(4) + outer[0][:, None, None] + outer[1][:, None] + outer[2]).reshape(-1, 4, 4)
        last = 1 + (np.linalg.inv(three).reshape(-1, 16) @ outer[3].conj().reshape(-1, 16).T).real
        exact += found > np.log2(np.max(np.linalg.det(three).real[:, None] * last)) - 1e-3
    assert exact >= 38


CONTINUOUS = ["rate_4_8_4", "rate_4_6_6", "segments", "secrecy", "sensing", "ofdma"]


@pytest.mark.parametrize(
    "name", ["power", "rate_3_4_3", *(pytest.param(one, marks=pytest.mark.slow) for one in CONTINUOUS)]
)
def test_search_ends_at_a_local_optimum(name):
    scenario = load_suite("static")[name].scenario
    for users in drops(scenario, 3, seed=1):
        assert further_gain(scenario, users, experts.make("search", scenario).solve(users)) < 1e-4


def test_that_check_finds_what_a_quick_search_leaves():
    scenario = load_scenario()
    users = drops(scenario, 1)[0]
    assert further_gain(scenario, users, experts.make("search:effort=0.1", scenario).solve(users)) > 1e-3
