import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common import env_checker

from pass_env import Frame, channel, decode_action, encode_observation, load_scenario, model
from pass_env.controls.graph.claims import shares_by_rank
from pass_env.controls.graph.control import GraphControl
from pass_env.controls.graph.features import column
from pass_env.frames.frame import preinstalled


def played(scenario, users, velocity=None, **parts):
    """The positions and amplitudes for one frame's action, of which other parts are zero."""
    control = GraphControl(scenario)
    start = preinstalled(scenario)
    frame = Frame(np.array(users, float), start, None if velocity is None else np.array(velocity, float))
    shapes = control.layout.action_shapes
    parts = {name: np.broadcast_to(one, (1, *shapes[name])) for name, one in ({"moves": 0.0} | parts).items()}
    action = control.act(encode_observation(scenario, frame)[None], control.layout.packed(parts))[0]
    return frame, *decode_action(scenario, start, action)


@pytest.mark.parametrize("family", ["halls", "rooms"])
def test_the_checkers_accept_it_on_a_family(family):
    env = gym.make("PASS-v0", family=family, control="graph", episode_frames=4)
    with warnings.catch_warnings(action="ignore"):  # SB3 takes any three dimensions for an image
        check_env(env.unwrapped, skip_render_check=True)
        env_checker.check_env(env)


def test_amplitudes_are_the_models_and_show_the_racks():
    env = gym.make("PASS-v0", config="warehouse", control="graph", instants_per_frame=None)
    graph = env.reset(seed=1)[0]
    scenario = env.unwrapped.scenario
    frame = env.unwrapped.true_frame()
    gains = np.abs(model.gains(scenario, frame.users_xy_m, frame.antenna_x_m))[..., 0]
    expected = gains * 4 * np.pi / scenario.wavelength_m * scenario.clearance_m
    np.testing.assert_allclose(graph["pairs"][..., column("pairs", "here")], expected, rtol=1e-3)
    assert expected.min() < 0.01 < 0.3 < expected.max()


def test_one_user_gets_all_antennas_in_phase():
    scenario = load_scenario("snapshot", n_waveguides=1, n_users=1)
    frame, x, split = played(scenario, [[17.0, 3.0]])
    gains = model.gains(scenario, frame.users_xy_m, x)[0, 0] * split[0]
    assert abs(gains.sum()) > 0.99 * np.abs(gains).sum()


def test_it_can_null_a_user():
    scenario = load_scenario("snapshot", n_waveguides=1, n_users=2, objective="sum_rate")
    frame, x, split = played(scenario, [[17.0, 3.0], [22.0, -2.0]], serve=[[1, -1]], avoid=[[0, 1]])
    served, avoided = np.abs(channel(scenario, frame, x, split))[:, 0] ** 2
    assert avoided < 1e-3 * served


def test_the_plain_action_nulls_nobody_where_users_outnumber_waveguides():
    scenario = load_scenario("snapshot", n_waveguides=1, n_users=3, objective="sum_rate")
    drops = np.random.default_rng(0).uniform((5, -10), (35, 10), (30, 3, 2))
    shares = []
    for users in drops:
        frame, x, split = played(scenario, users)
        gains = model.gains(scenario, frame.users_xy_m, x)[:, 0] * split[0]
        shares.append(np.min(np.abs(gains.sum(axis=1)) / np.abs(gains).sum(axis=1)) ** 2)
    assert np.mean(shares) > 0.5  # of the gain that the worst user would have with all antennas in phase


def test_it_holds_a_pair_in_phase_for_a_walking_user():
    one = {"n_waveguides": 1, "waveguide_y_m": [0.0], "n_users": 1}
    scenario = load_scenario("walking", **one, n_antennas=2, initial_x_m=[50.0, 50.1])
    frame, x, split = played(scenario, [[48.0, 1.0]], [[1.0, 0.0]])
    walk = frame.users_xy_m + np.linspace(0.1, 1, 10)[:, None, None] * frame.velocity_mps
    gains = model.gains(scenario, walk, x)[:, 0, 0] * split[0]
    assert np.all(np.abs(gains.sum(-1)) ** 2 > 1.7 * np.abs(gains[:, 0] / split[0, 0]) ** 2)


def test_it_never_overdraws():
    env = gym.make("PASS-v0", config="walking", motor_power_w=0.6, control="graph")
    env.reset(seed=0)
    budget_j = 0.1 * env.unwrapped.scenario.sending_s
    assert 0.5 * budget_j < env.step(np.ones(env.action_space.shape))[-1]["motion_energy_j"] < budget_j


def test_claims_go_to_the_weakest_users_first_and_weights_share_the_rest():
    strengths = np.array([[5.0, 1.0, 3.0]])
    weights = np.array([[0.0, 1.0, 0.0]])
    np.testing.assert_allclose(shares_by_rank(np.dstack([weights, 0 * weights]), strengths), [[0.25, 0.5, 0.25]])
    for claims in ([0.81, 0.64, 0], [0, 0.64, 0.81]):
        np.testing.assert_allclose(shares_by_rank(np.dstack([weights, [claims]]), strengths), [[0.02, 0.9, 0.08]])
