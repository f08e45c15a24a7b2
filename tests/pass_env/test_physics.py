import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pass_env
from pass_env import Frame, Scenario
from pass_env.beamforming.duality import fill_gradient, least_power, new_beams
from pass_env.frames.frame import preinstalled
from tests.helpers import PHYSICS, drops, plain_links, sinr_db


def solve(channel, targets, cap=np.inf):
    beams = new_beams(*channel.shape)
    return least_power(channel, np.asarray(targets, float), cap, beams), beams


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def socp(channel, targets):
    w = cp.Variable(channel.T.shape, complex=True)
    y = channel @ w
    cones = [cp.norm(cp.hstack([y[k], [1]])) <= np.sqrt(1 + 1 / t) * cp.real(y[k, k]) for k, t in enumerate(targets)]
    return cp.Problem(cp.Minimize(cp.norm(w, "fro")), cones).solve(solver="CLARABEL") ** 2


@pytest.mark.parametrize("case", PHYSICS)
def test_reference_frames(case):
    env = gym.make("PASS-v0", max_power_dbm=90, **case["scenario"])
    env.reset(seed=0, options={"users": case["users"]})
    info = env.step(np.array(case["action"], np.float32))[4]
    assert info["outage"] == (case["power_w"] is None)
    for key in () if info["outage"] else ("power_w", "transmit_power_w", "motion_energy_j"):
        assert info[key] == pytest.approx(case[key], rel=1e-6)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(60))
def test_least_power_agrees_with_a_cone_program_also_on_deficient_channels(seed):
    rng = np.random.default_rng(seed)
    users, columns = rng.integers(1, 7, 2)
    channel = gaussian(rng, users, columns) * 10 ** rng.uniform(-1, 0, (users, 1))
    if seed % 3 == 0:
        channel[-1] = 0.7j * channel[0]
    targets = 10 ** rng.uniform(-1, 0.7, users)
    expected = socp(channel, targets)
    assert solve(channel, targets)[0] == pytest.approx(expected, rel=1e-5)
    if expected < np.inf:
        assert solve(channel, targets, 1.001 * expected)[0] < np.inf
        assert solve(channel, targets, 0.999 * expected)[0] == np.inf


@pytest.mark.parametrize("target", [0.5, 0.99, 0.9999, 1.0001, 250])
def test_two_users_in_one_place_follow_the_closed_form(target):
    channel = np.tile([[3.0, 4j, 0]], (2, 1))
    expected = 2 * target / (1 - target) / 25 if target < 1 else np.inf
    assert solve(channel, [target, target])[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("users", "target"), [(3, 250.0), (3, 0.3), (5, 0.8)])
def test_gradient_matches_finite_differences(users, target):
    channel, direction = gaussian(np.random.default_rng(1), 2, users, 3)
    gradient = np.empty_like(channel)
    targets = [target] * users
    fill_gradient(channel, solve(channel, targets)[1], gradient)
    change = solve(channel + 1e-5 * direction, targets)[0] - solve(channel - 1e-5 * direction, targets)[0]
    assert np.vdot(gradient, direction).real == pytest.approx(change / 2e-5, rel=1e-4)


@given(st.integers(1, 6), st.integers(1, 5), st.integers(1, 6), st.floats(-20, 35), st.integers(0, 10**6))
def test_served_users_get_their_sinr(m, n, k, target, seed):
    scenario = Scenario(n_waveguides=m, n_antennas=n, n_users=k, sinr_db=target, max_power_dbm=90)
    frame = Frame(drops(scenario, 1, seed)[0], preinstalled(scenario))
    action = np.random.default_rng(seed).uniform(-1, 1, 2 * m * n)
    outcome = pass_env.evaluate(scenario, frame, *pass_env.decode_action(scenario, frame.antenna_x_m, action))
    if outcome.outage:
        assert k > m or target > 20
    else:
        np.testing.assert_allclose(sinr_db(scenario, frame.users_xy_m, outcome), target, atol=1e-4)
        np.testing.assert_allclose(outcome.sinr_db, target, atol=1e-6)
        assert np.sum(np.abs(outcome.beamformers) ** 2) == pytest.approx(outcome.transmit_power_w)


def test_observations_round_trip_and_carry_the_papers_channel():
    scenario = Scenario(n_users=2)
    frame = Frame(drops(scenario, 1)[0], preinstalled(scenario) + 0.123, np.array([[1, -0.5], [0, 0.25]]))
    decoded = pass_env.decode_observation(scenario, pass_env.encode_observation(scenario, frame))
    for name in ("users_xy_m", "antenna_x_m", "velocity_mps"):
        np.testing.assert_allclose(getattr(decoded, name), getattr(frame, name), atol=2e-6)
    np.testing.assert_allclose(decoded.channel, plain_links(scenario, frame.users_xy_m, frame.antenna_x_m), rtol=1e-6)
