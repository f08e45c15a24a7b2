"""The public channel and beamformers, and objectives that are plain functions."""

import copy
import json
import tracemalloc

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import experts
import pass_env
from pass_env import (
    Frame,
    InputError,
    Scenario,
    beamforming,
    decode_action,
    evaluate,
    load_scenario,
    register_objective,
)
from pass_env.frames.frame import preinstalled
from tests.helpers import DATA, assert_legal, drops, plain_links

SHIPPED = ("tdma", "uplink", "secrecy", "noma")
ZERO = np.zeros(24, np.float32)


def sum_rate(p):
    beams = beamforming.wmmse(p.channel, p.noise_w, p.budget_w)
    rates = np.log2(1 + beamforming.sinr(p.channel, beams, p.noise_w))
    return {"value": rates.sum(axis=1), "rates": rates, "least": rates.min(axis=1)}


def from_parts(p, Weight=1.0):
    """Reads everything that is worked out on demand, and then scribbles over it."""
    np.testing.assert_allclose((p.gains * p.radiation[:, None]).sum(axis=-1), p.channel, rtol=1e-6, atol=1e-13)
    value = Weight * np.abs(p.antenna_x_m[:, 0, 0] - p.users_xy_m[:, 0, 0]) + p.motion_energy_j
    for name in (
        "channel",
        "gains",
        "noise_w",
        "budget_w",
        "motion_energy_j",
        "antenna_x_m",
        "radiation",
        "users_xy_m",
    ):
        getattr(p, name)[:] = np.nan
    return value


register_objective("my_sum_rate", sum_rate, unit="bit/s/Hz")
register_objective("from_parts", from_parts, unit="m", maximise=False)


@pytest.mark.parametrize("case", json.loads((DATA / "objectives.json").read_text()))
def test_the_channel_and_the_shipped_objectives_against_the_reference(case):
    scenario = Scenario(**case["scenario"])
    frame = Frame(np.array(case["users"]), preinstalled(scenario))
    decision = decode_action(scenario, frame.antenna_x_m, case["action"])
    expected = np.array(case["channel_re"]) + 1j * np.array(case["channel_im"])
    np.testing.assert_allclose(pass_env.channel(scenario, frame, *decision), expected, rtol=1e-6)
    for name in case.keys() & set(SHIPPED):
        env = gym.make("PASS-v0", config=scenario, objective=name)
        env.reset(options={"users": case["users"]})
        _, reward, _, _, info = env.step(np.array(case["action"]))
        assert reward == info["value"] == pytest.approx(case[name], abs=1e-6)
        assert evaluate(scenario.replace(objective=name), frame, *decision).value == pytest.approx(reward, abs=1e-12)


def test_gains_broadcast():
    scenario = Scenario()
    users = drops(scenario, 2)
    x = preinstalled(scenario) + np.linspace(0, 0.1, 5)[:, None, None, None]
    found = pass_env.gains(scenario, Frame(users, preinstalled(scenario)), x)
    assert found.shape == (5, 2, 3, 3, 4)
    np.testing.assert_allclose(found[3, 1], plain_links(scenario, users[1], x[3, 0]), rtol=1e-9)


@pytest.mark.parametrize("case", json.loads((DATA / "optima.json").read_text()))
def test_search_finds_the_optima(case):
    for name in case.keys() & set(SHIPPED):
        assert (
            experts.make("search", case["scenario"] | {"objective": name}).solve(case["users"]).value
            > case[name] - 0.02
        )


def test_the_beamformers_against_cvxpy_and_closed_forms():
    rng = np.random.default_rng(0)
    noise = np.array([1e-11, 2e-11, 4e-11])
    channels = 1e-5 * rng.normal(size=(2, 2, 3, 4, 2)) @ [1, 1j]
    least = beamforming.least_power(channels, noise, [10, 20, 5])
    beams = cp.Variable((4, 3), complex=True)
    received = channels[1, 0] / np.sqrt(noise)[:, None] @ beams
    cones = [
        cp.norm(cp.hstack([received[k], 1])) <= np.sqrt(1 + 1 / t) * cp.real(received[k, k])
        for k, t in enumerate([10, 20, 5])
    ]
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(beams)), cones).solve("CLARABEL")
    assert np.sum(np.abs(least[1, 0]) ** 2) == pytest.approx(optimum, rel=1e-5)
    np.testing.assert_allclose(beamforming.sinr(channels, least, noise), np.broadcast_to([10, 20, 5], (2, 2, 3)))
    assert np.isnan(beamforming.least_power(channels[..., :1], noise, 10)).all()

    found = {
        name: getattr(beamforming, name)(channels, noise, [1.0, 3.0])
        for name in ("max_min", "wmmse", "zero_forcing", "mrt")
    }
    sinrs = {name: beamforming.sinr(channels, beams, noise) for name, beams in found.items()}
    for name, beams in found.items():
        np.testing.assert_allclose(np.linalg.norm(beams, axis=(2, 3)) ** 2, [[1, 3]] * 2)
        assert (sinrs["max_min"].min(-1) >= sinrs[name].min(-1)).all()
        assert (np.log1p(sinrs["wmmse"]).sum(-1) >= np.log1p(sinrs[name]).sum(-1)).all()
    np.testing.assert_allclose(
        np.abs(beamforming.least_power(channels, noise, sinrs["max_min"])), np.abs(found["max_min"]), rtol=1e-5
    )
    assert np.abs((channels @ found["zero_forcing"])[..., ~np.eye(3, dtype=bool)]).max() < 1e-16
    own = np.abs(np.einsum("...km,...mk->...k", channels, found["mrt"])) ** 2
    np.testing.assert_allclose(own, np.linalg.norm(channels, axis=-1) ** 2 * np.array([[1], [3]]) / 3)
    for function in (beamforming.max_min, beamforming.wmmse, beamforming.zero_forcing, beamforming.mrt):
        assert not function(channels, noise, 0).any() and not function(np.zeros((2, 2)), 1, 1).any()
    with pytest.raises(InputError, match="not in dB"):
        beamforming.wmmse(channels, -80, 1)


@pytest.mark.parametrize(
    ("objective", "solve"), [("power", "least_power"), ("min_rate", "max_min"), ("sum_rate", "wmmse")]
)
def test_the_beamformers_agree_with_the_environment(objective, solve):
    env = gym.make("PASS-v0", config="factory", objective=objective, max_power_dbm=90).unwrapped
    env.reset(seed=0)
    frame = env.true_frame()
    info = env.step(ZERO + 0.1)[4]
    channel = pass_env.channel(env.scenario, frame, info["antenna_x_m"], info["radiation"])
    beams = getattr(beamforming, solve)(channel, 1e-11, 10**2.4 if objective == "power" else info["transmit_power_w"])
    assert np.sum(np.abs(beams) ** 2) == pytest.approx(info["transmit_power_w"])
    np.testing.assert_allclose(
        beamforming.sinr(channel, beams, 1e-11), 10 ** (info["sinr_db"] / 10), rtol=1e-6, atol=1e-9
    )


@pytest.mark.parametrize("control", ["raw", "per_antenna"])
@pytest.mark.parametrize("config", ["default", "factory"])
def test_the_sum_rate_as_a_function_gives_the_environments_rewards(control, config):
    mine, theirs = (
        gym.make("PASS-v0", config=config, control=control, objective=name) for name in ("my_sum_rate", "sum_rate")
    )
    np.testing.assert_array_equal(mine.reset(seed=1)[0], theirs.reset(seed=1)[0])
    mine.action_space.seed(0)
    for _ in range(72):
        obs, reward, *_, info = mine.step(action := mine.action_space.sample())
        expected = theirs.step(action)
        assert reward == pytest.approx(expected[1], abs=1e-4) and np.array_equal(obs, expected[0])
    assert info["rates"] == pytest.approx(expected[4]["rate_bps_hz"], abs=1e-3) and info["least"] == info["rates"].min()


def test_search_on_it_nears_the_compiled_search():
    mine, compiled = (experts.make("search", {"objective": name}) for name in ("my_sum_rate", "sum_rate"))
    values = np.array([[one.solve(users).value for one in (mine, compiled)] for users in drops(Scenario(), 2)])
    assert values[:, 0].mean() > 0.98 * values[:, 1].mean()


@pytest.mark.parametrize("name", SHIPPED)
def test_search_beats_the_baselines(name):
    scenario = load_scenario(objective=name, n_waveguides=1 if name == "noma" else 2)
    means = {}
    for expert in ("search", "elementwise", "pso:iterations=150", "fixed", "hold"):
        solutions = [experts.make(expert, scenario).solve(users) for users in drops(scenario, 3)]
        means[expert] = np.mean([one.value for one in solutions])
        assert solutions[0].history["value"][-1] == pytest.approx(solutions[0].value, abs=1e-3)
    assert max(means, key=means.get) == "search" and min(means, key=means.get) == "hold"


@pytest.mark.parametrize("values", [{}, {"grid_step_m": 0.01}, {"config": "factory"}, {"motor_speed_mps": 400}])
def test_a_minimised_function_that_reads_and_overwrites_everything(values):
    values = values | {"objective": "from_parts", "objective_options.Weight": 2, "n_antennas": 2, "episode_frames": 2}
    env = gym.make("PASS-v0", **values)
    episode = pass_env.rollout(env, experts.make("privileged", env, effort=0.1), 0)
    scenario = env.unwrapped.scenario
    gaps = [np.abs(episode[key][:, 0, 0] - episode["users_xy_m"][:, 0, 0]) for key in ("antenna_x_m", "start_x_m")]
    np.testing.assert_allclose(-episode["rewards"], 2 * gaps[0] + episode["motion_energy_j"])
    assert gaps[0] == pytest.approx((gaps[1] - scenario.reach_m).clip(0), abs=0.02)
    assert_legal(scenario, episode["start_x_m"], episode["antenna_x_m"])


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("control", ["raw", "aim", "per_antenna"])
def test_a_batch_gives_the_single_episodes(control, mode):
    values = {"objective": "my_sum_rate", "control": control, "episode_frames": 2, "n_antennas": 1}
    check_env(gym.make("PASS-v0", **values).unwrapped, skip_render_check=True)
    ours = gym.make_vec("PASS-v0", 2, autoreset_mode=mode, **values)
    theirs = gym.make_vec("PASS-v0", 2, "sync", vector_kwargs={"autoreset_mode": mode}, **values)
    ours.reset(seed=0), theirs.reset(seed=0)
    for step in range(21):
        mine = ours.step(actions := ours.action_space.sample())
        other = theirs.step(actions)
        assert data_equivalence(mine[:4], other[:4]) and mine[4].keys() == other[4].keys()
        for key in mine[4].keys() & {"value", "rates"}:
            np.testing.assert_array_equal(*(one[4][key][one[4][f"_{key}"]] for one in (mine, other)))
        for env in (ours, theirs) if step == 0 else ():
            env.reset(options={"reset_mask": np.array([True, False])})


@pytest.mark.parametrize("control", ["raw", "aim", "per_antenna"])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda p: 1 / 0, r"raised ZeroDivisionError.*test_own_objectives\.py, line"),
        (lambda p: p.chanel, "no 'chanel'"),
        (lambda p: p.budget_w[:, None], r"shape \(\d+, 1\)"),
        (lambda p: 3.0, r"shape \(\)"),
        (lambda p: p.budget_w * np.nan, "NaN or infinity"),
        (lambda p: {"value": p.budget_w, "more": p.budget_w + np.inf}, "NaN or infinity in 'more'"),
        (lambda p: p.channel[:, 0, 0], "complex"),
        (lambda p: None, "NoneType"),
        (lambda p: {"rate": p.budget_w}, "no 'value'"),
        (lambda p: {"value": p.budget_w, "power_w": p.budget_w}, "rename"),
    ],
)
def test_a_faulty_function_is_named_and_changes_nothing(control, fault, cause):
    broken = []
    register_objective("fickle", lambda p: fault(p) if broken else p.budget_w)
    values = {"objective": "fickle", "control": control, "n_antennas": 1, "episode_frames": 1}
    for env in (gym.make("PASS-v0", **values | {"episode_frames": 2}), gym.make_vec("PASS-v0", 2, **values)):
        env.reset(seed=0)
        action = env.action_space.sample()
        if isinstance(env, gym.vector.VectorEnv):  # so that one row restarts in the step that fails
            env.step(action)
            env.reset(options={"reset_mask": np.array([True, False])})
        twin = copy.deepcopy(env)
        broken.append(True)
        with pytest.raises(InputError, match=f"'fickle' .*{cause}"):
            env.step(action)
        broken.clear()
        assert data_equivalence(env.step(action), twin.step(action), exact=True)


def test_what_cannot_serve_it_says_so():
    for name in ("admm", "bcd", "equal_power"):
        with pytest.raises(InputError, match="'tdma'"):
            experts.make(name, {"objective": "tdma"})
    for values, cause in [
        ({"objective": "tmda"}, "Did you mean 'tdma'"),
        ({"objective": sum_rate}, "register_objective"),
        ({"objective": "tdma", "objective_options": {"weight": 1}}, "'tdma' cannot take.*weight"),
        ({"objective_options": {"weight": 1}}, "takes no objective_options"),
        ({"objective": "nowhere.py:f"}, "Cannot load"),
    ]:
        with pytest.raises(InputError, match=cause):
            gym.make("PASS-v0", **values)
    with pytest.raises(InputError, match="n_waveguides = 1"):
        experts.make("hold", {"objective": "noma"}).solve(drops(Scenario(), 1)[0])


def test_the_function_is_shown_a_bounded_batch():
    sizes = []
    register_objective("counting", lambda p: sizes.append(p.gains.nbytes) or p.budget_w)
    expert = experts.make(
        "elementwise", load_scenario("free", objective="counting", n_antennas=1), step_m=2e-4, sweeps=1
    )
    tracemalloc.start()
    expert.solve(drops(Scenario(), 1)[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert max(sizes) <= 2**22 < sum(sizes) / 15 and peak < 50e6
