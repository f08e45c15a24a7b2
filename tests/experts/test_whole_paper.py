"""What a paper needs beside its objective: a dependable search, wideband channels, slopes, and the usual baselines."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import experts
import pass_env
from agents.comparison import compare
from experts.search.blackbox import roaming
from pass_env import Choice, Complex, Frame, InputError, Phases, Real, Shares, evaluate, load_scenario, model, rollout
from pass_env.frames.frame import preinstalled
from pass_env.objectives import objective_of
from tests import problems  # noqa: F401  (it registers "qos")
from tests.helpers import DATA

USERS = np.array([[7.0, -5.0], [26.0, 2.0], [19.0, 12.0]])
STILL = {"movement": "none", "n_antennas": 1}


def posed(function, fields=STILL, **declared):
    pass_env.register_objective("posed", function, **declared)
    return load_scenario(fields, objective="posed")


@pytest.mark.parametrize("case", json.loads((DATA / "assignments.json").read_text())[1:4:2])
def test_search_assigns_subcarriers_nearly_as_well_as_a_mixed_integer_solver(case):
    rates = np.array(case["rates"])
    scored = []

    def least(p):
        scored.append(len(p))
        return ((p.variables["owner"][:, None] == np.arange(len(rates))[:, None]) * rates).sum(axis=2).min(axis=1)

    value = experts.make("search", posed(least, variables={"owner": Choice(*rates.shape)})).solve(USERS).value
    assert 0.96 * case["best"] <= value <= case["bound"] and sum(scored) < 1e6


def test_search_finds_the_best_of_a_large_codebook():
    worth = np.random.default_rng(0).random(4096)
    scenario = posed(lambda p: worth[p.variables["code"]], "snapshot", variables={"code": Choice(4096)})
    assert experts.make("search", scenario).solve(USERS).variables["code"] == worth.argmax()


def test_search_gains_by_a_second_round_where_its_fit_is_loose(monkeypatch):
    search = experts.make("search", load_scenario("snapshot", objective="secrecy"))
    drops = np.random.default_rng(5).uniform((0, -20), (40, 20), (4, 3, 2))
    twice = np.array([search.solve(one).value for one in drops])
    monkeypatch.setattr(roaming, "_LOOSE_FIT", 1.0)
    once = np.array([search.solve(one).value for one in drops])
    assert (twice >= once).all() and twice.sum() > once.sum()


def admitted(p):
    return np.sum(1e10 * np.abs(np.einsum("bkm,bm->bk", p.channel, p.variables["w"])) ** 2 >= 10**2.2, axis=1)


@pytest.mark.slow
def test_search_climbs_a_count():
    room = load_scenario("snapshot", n_antennas=2, n_users=16, area_m=30, height_m=3)
    search = experts.make("search", posed(admitted, room, variables={"w": Complex("M", 1.0)}))
    assert (
        np.mean([search.solve(one).value for one in np.random.default_rng(2).uniform((0, -15), (30, 15), (6, 16, 2))])
        >= 13
    )


KINDS = [
    Real(0, 2),
    Real(0.1, 9, 2, log=True),
    Shares(3),
    Choice(7, 30),
    Choice(900),
    Phases(3),
    Complex(2),
    Complex(3, 2.0),
]


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(KINDS), min_size=1, max_size=2), st.integers(0, 99), st.booleans())
def test_search_is_never_below_the_best_of_a_thousand_random_decisions(kinds, seed, counts):
    rng = np.random.default_rng(seed)
    weights = rng.normal(0, 4, (2, 64, 5))

    def rugged(p):
        entries = np.hstack([one.reshape(len(p), -1) for one in p.variables.values()])
        waves = np.sin(entries.real @ weights[0, : entries.shape[1]] + entries.imag @ weights[1, : entries.shape[1]])
        return np.floor(3 * waves).sum(axis=1) if counts else waves.sum(axis=1)

    scenario = posed(rugged, variables={f"v{i}": kind for i, kind in enumerate(kinds)})
    actions = rng.uniform(-1, 1, (1000, 6 + objective_of(scenario).declared(scenario).variables.size))
    home = preinstalled(scenario)
    drawn = evaluate(scenario, Frame(USERS, home), home, np.ones((3, 1)), pass_env.decode_variables(scenario, actions))
    assert experts.make("search", scenario).solve(USERS).value >= drawn.value.max() - 1e-6


def test_a_complex_beam_reaches_maximum_ratio_and_plays_in_an_environment():
    def received(p):
        return np.abs(np.sum(p.channel[:, 0] * p.variables["w"], axis=1)) * 1e4

    h = model.channel(load_scenario(STILL), USERS, preinstalled(load_scenario(STILL)), np.ones((3, 1)))[0] * 1e4
    for norm, best in ((2.0, 2 * np.linalg.norm(h)), (None, np.abs(h).sum())):
        scenario = posed(received, variables={"w": Complex("M", norm)}).replace(episode_frames=2)
        assert experts.make("search", scenario).solve(USERS).value == pytest.approx(best, 1e-3)
    assert np.abs(pass_env.rollout(scenario, experts.make("random"), 0)["variables"]["w"]).max() <= 1 + 1e-9
    with pytest.raises(InputError, match="which the given value is not"):
        evaluate(
            scenario, Frame(USERS, preinstalled(scenario)), preinstalled(scenario), np.ones((3, 1)), {"w": [1j, 2, 0]}
        )


def parts_of(scenario, frame, x, radiation, offsets_hz):
    seen = {}

    def look(p):
        users = np.dstack([p.users_xy_m, np.broadcast_to(p.scenario.user_height_m, (len(p), 3))])
        seen.update(at=p.channel_at(offsets_hz)[0], slopes=p.slopes_to(users)[0], own=p.channel[0])
        return np.zeros(len(p))

    evaluate(posed(look, scenario), frame, x, radiation)
    return seen


@pytest.mark.parametrize("case", json.loads((DATA / "wideband.json").read_text()))
def test_other_frequencies_slopes_and_locating_meet_the_reference(case):
    scenario = load_scenario(case["scenario"])
    x = np.array(case["antenna_x_m"])
    decision = Frame(np.array(case["users"]), x), x, case["radiation"]
    channel, slopes = (np.array(case[f"{one}_re"]) + 1j * np.array(case[f"{one}_im"]) for one in ("channel", "slopes"))
    seen = parts_of(scenario, *decision, case["offsets_hz"])
    np.testing.assert_allclose(seen["at"], channel, rtol=1e-7)
    np.testing.assert_allclose(
        model.channel_at(scenario, case["users"], *decision[1:], case["offsets_hz"]), channel, 1e-7
    )
    np.testing.assert_allclose(seen["slopes"][..., :2], slopes, rtol=1e-5)
    assert evaluate(scenario.replace(objective="locating"), *decision).value == pytest.approx(case["locating"], 1e-5)


def test_scatter_blockage_and_a_channel_model_follow_to_other_frequencies():
    x = preinstalled(load_scenario())
    split = np.full((3, 4), 0.5)
    scenario = load_scenario(rician_k_db=3)
    frame = Frame(USERS, x, channel_seed=5)
    direct = model.gains(scenario, USERS, x)
    whole = pass_env.gains(scenario, frame, x)
    z = (whole - direct) / (model.gains(scenario, USERS, x, scatter=np.ones((3, 3, 4))) - direct)
    expected = model.channel_at(scenario, USERS, x, split, [3e8], scatter=z)
    np.testing.assert_allclose(parts_of(scenario, frame, x, split, [3e8])["at"], expected, rtol=1e-6)
    pass_env.register_channel("tilted", lambda links: links.gains * links.scenario.carrier_hz / 28e9)
    hazy = load_scenario(blockage_per_m=0.02, blockage_per_m2=0.001)
    ours, own = (
        parts_of(hazy.replace(channel_model=one), Frame(USERS, x), x, split, [2.8e9]) for one in (None, "tilted")
    )
    np.testing.assert_allclose(own["at"], 1.1 * ours["at"])
    np.testing.assert_allclose(own["slopes"], ours["slopes"], rtol=3e-6)


def test_ofdma_without_bandwidth_is_the_greedy_share_of_flat_rates():
    scenario = load_scenario("snapshot", objective="ofdma", objective_options={"subcarriers": 3, "bandwidth_hz": 0})
    x = preinstalled(scenario)
    split = np.full((3, 4), 0.5)
    rates = np.log2(1 + 1e10 * np.sum(np.abs(model.channel(scenario, USERS, x, split)) ** 2, axis=1))
    assert evaluate(scenario, Frame(USERS, x), x, split).value == pytest.approx(rates.min() / 3)


def values_on(tmp_path, policies, scenario, users):
    found = compare(policies, tmp_path, scenario, drops=users, force=True).summary["policies"]
    return [one[objective_of(scenario).key] for one in found.values()]


def test_a_hybrid_array_gives_one_user_the_gain_of_all_its_antennas(tmp_path):
    arrays = [{"antennas": 1}, {"chains": 3, "antennas": 12}, {"chains": 1, "antennas": 8, "axis": "x"}]
    powers = np.array([experts.mimo_power({"n_users": 1}, [[30, 9]], at=[5, 1, 4], **one) for one in arrays])
    np.testing.assert_allclose(powers[0] / powers, [1, 12, 8], rtol=1e-5)
    assert powers[0] == pytest.approx(
        10**2.4 * 1e-11 * (4 * np.pi / load_scenario().wavelength_m) ** 2 * (625 + 64 + 16)
    )
    scenario = load_scenario("snapshot", objective="tdma", n_users=1)
    one, many = values_on(tmp_path, ["mimo:antennas=1", "mimo:chains=2,antennas=16"], scenario, [[[30, 9]]])
    assert (2**many - 1) / (2**one - 1) == pytest.approx(16, 1e-4)


def test_mimo_refuses_ignored_columns_and_takes_variables_state_and_a_channel_model(tmp_path):
    first = posed(lambda p: np.abs(p.channel[:, :, 0]).min(axis=1), {"n_waveguides": 1})
    with pytest.raises(InputError, match=r"ignores 3 of mimo's 4 columns.*chains=1"):
        values_on(tmp_path, ["mimo:antennas=4"], first, 2)

    def spend(p):
        beam = np.abs(np.sum(p.channel[:, 0] * p.variables["w"], axis=1)) / np.linalg.norm(p.channel[:, 0], axis=1)
        return {"value": beam * p.state["left"], "left": p.state["left"] / 2}

    scenario = posed(spend, {"episode_frames": 3}, variables={"w": Complex("M", 1.0)}, state={"left": 1.0})
    found = compare(["mimo:antennas=5"], tmp_path, scenario, episodes=1, force=True).summary["policies"]
    assert found["mimo:antennas=5"]["value"] == pytest.approx(1.75 / 3, 1e-3)
    pass_env.register_channel("halved", lambda links: links.gains / 2)
    assert experts.mimo_power({"channel_model": "halved", "n_users": 1}, [[9, 9]]) == pytest.approx(
        4 * experts.mimo_power({"n_users": 1}, [[9, 9]])
    )


@pytest.mark.parametrize(
    "objective", ["power", "min_rate", "tdma", "noma", "uplink", "secrecy", "locating", "sensing", "ofdma"]
)
def test_the_usual_baselines_serve_every_shipped_objective(tmp_path, objective):
    scenario = load_scenario(
        "snapshot", objective=objective, n_antennas=2, n_waveguides=1 if objective == "noma" else 3
    )
    policies = ["search:effort=0.2", "random_placement", "mimo", f"mimo:chains={scenario.n_waveguides},antennas=6"]
    best, at_random, plain, hybrid = objective_of(scenario).loss(
        np.array(values_on(tmp_path, policies, scenario, USERS[None]))
    )
    assert best < at_random and (hybrid < plain or objective == "power") and np.isfinite(plain)


def test_random_placement_is_uniform_and_tunes_its_split():
    scenario = load_scenario("free", n_waveguides=1, n_antennas=2, n_users=1)
    users = np.random.default_rng(0).uniform((0, -20), (40, 20), (200, 1, 2))
    decision = experts.make("random_placement", scenario).decide(
        Frame(users, np.tile(preinstalled(scenario), (200, 1, 1)))
    )
    np.testing.assert_allclose(decision.x.mean(axis=0), [[40 / 3, 80 / 3]], atol=2)
    own, even = (
        evaluate(scenario, Frame(users, decision.x), decision.x, one).value
        for one in (decision.split, [[0.5**0.5] * 2])
    )
    assert (own <= even * 1.001).all() and np.median(own / even) < 0.9


@pytest.mark.parametrize("objective", ["sum_rate", "secrecy", "sensing"])
def test_a_warm_start_is_never_worse(objective):
    special = load_scenario("snapshot", objective=objective, n_antennas=2)
    start = experts.make("search:effort=0.5", special).solve(USERS)
    general = special.replace(radiation_model="free")
    assert experts.make("hold", general).solve(USERS, start=start).value == pytest.approx(start.value, 1e-12)
    assert experts.make("search:effort=0.01", general).solve(USERS, start=start).value >= start.value + 1e-4 * (
        objective != "sensing"
    )
    with pytest.raises(InputError, match="M, N"):
        experts.make("hold", special.replace(n_antennas=3)).solve(USERS, start=start)


def test_with_more_users_than_waveguides_search_matches_the_best_subset():
    scenario = load_scenario("snapshot", objective="sum_rate", n_waveguides=2, n_users=5)
    users = np.vstack([USERS, [[3, 9], [33, -9]]])
    pairs = experts.make("search", scenario.replace(n_users=2))
    best = max(pairs.solve(users[[i, j]]).value for i in range(5) for j in range(i))
    assert experts.make("search", scenario).solve(users).value >= 0.998 * best


def test_search_steps_aside_where_two_users_change_places_in_the_decoding_order():
    scenario = load_scenario("snapshot", objective="qos", n_waveguides=1, episode_frames=1)
    assert not rollout(scenario, experts.make("search"), 910_013)["outage"].any()


def test_a_function_never_sees_a_variable_outside_its_range():
    def at_the_end(p):
        assert (p.variables["part"] <= 1).all()
        return {"value": p.variables["part"], "enough": p.variables["part"] - 0.5}

    pass_env.register_objective("end", at_the_end, variables={"part": pass_env.Real(0, 1)}, constraints=["enough"])
    assert experts.make("hold", {"objective": "end"}).solve([[7, -5], [26, 2], [19, 12]]).value == 1
