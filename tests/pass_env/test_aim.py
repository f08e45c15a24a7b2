import gymnasium as gym
import numpy as np
import pytest

import experts
import pass_env
from pass_env import InputError
from tests.helpers import WALKERS, assert_legal, plain_links

ONE_LINE = {"n_waveguides": 1, "n_users": 2, "sinr_db": -10}
USERS = np.array([[12.0, 9], [27, -6]])


def first_frame(action, users=USERS, **values):
    env = gym.make("PASS-v0", control="aim", **values)
    env.reset(seed=0, options={"users": users})
    return env.unwrapped.scenario, env.step(np.float32(action).ravel())[4]


def alignment(scenario, info):
    """Each user's gain from each waveguide, over the most that any phases and split could give."""
    links = plain_links(scenario, info["users_xy_m"], info["antenna_x_m"])
    return np.abs((links * info["radiation"]).sum(axis=2)) ** 2 / (np.abs(links) ** 2).sum(axis=2)


def test_weights_name_users_in_order_of_y_and_line_their_phases_up():
    assert alignment(*first_frame([1, 0, 0, 0], **ONE_LINE))[1, 0] > 0.97
    served, avoided = alignment(*first_frame([-1, 1, 0, 0], **ONE_LINE))[:, 0]
    assert served > 0.9 and avoided < 0.02


def test_the_zero_action_holds_still():
    scenario, info = first_frame(np.zeros(4), **ONE_LINE)
    np.testing.assert_allclose([info["antenna_x_m"][0], 2 * info["radiation"][0]], [scenario.initial_x_m, [1] * 4])


def test_clearance_separates_the_waveguides():
    def overlap(clearance):
        scenario, info = first_frame([[1, 0.1, clearance, 0]] * 2, n_waveguides=2, n_users=2)
        a, b = (plain_links(scenario, USERS, info["antenna_x_m"]) * info["radiation"]).sum(axis=2).T
        return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)

    assert overlap(1) < overlap(-1) / 2


def test_travel_gathers_antennas_and_its_negative_half_saves_motion():
    moves = {t: first_frame([1, 0, 0, t], **ONE_LINE)[1]["antenna_x_m"][0] - [8, 16, 24, 32] for t in (-1, 0, 0.4, 1)}
    assert (np.abs(moves[0.4]) > 0.06).tolist() == [True, False, False, False]  # beyond 14.4 m from x = 27
    assert np.sign(moves[1]).tolist() == [1, 1, 1, -1] and np.abs(moves[-1]).sum() < np.abs(moves[0]).sum()


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"grid_step_m": 0.01, "reward": "watts"},
        {"trace": WALKERS},
        {"n_users": 5, "sinr_db": -3},
        {"n_waveguides": 1, "n_antennas": 1, "n_users": 1},
        {"initial_x_m": [0, 0.006, 0.012, 40], "motor_speed_mps": 500},
        {"move_time_s": 0},
    ],
)
def test_it_shares_the_physics_and_ranks_actions_as_their_power_does(values):
    env, raw = (gym.make("PASS-v0", control=control, **values) for control in ("aim", "raw"))
    scenario = raw.unwrapped.scenario
    found = []
    env.action_space.seed(0)
    for _ in range(8):
        start = env.reset(seed=1)[1]["antenna_x_m"]
        obs, reward, *_, info = env.step(env.action_space.sample())
        assert obs in env.observation_space
        assert_legal(scenario, start, info["antenna_x_m"])
        frame = pass_env.Frame(info["users_xy_m"], start)
        assert pass_env.evaluate(scenario, frame, info["antenna_x_m"], info["radiation"]).power_w == info["power_w"]
        found.append((info["power_w"], reward))
    powers, rewards = np.array(sorted(found)).T
    assert np.array_equal(np.sign(np.diff(powers)), -np.sign(np.diff(rewards)))


def test_the_step_knows_no_target_or_motor_and_the_observation_no_phase():
    action = np.random.default_rng(0).uniform(0, 1, 12) - 0.1
    usual, other = (first_frame(action, n_users=2, **v)[1] for v in ({}, {"sinr_db": 3, "motor_power_w": 9}))
    np.testing.assert_array_equal(usual["antenna_x_m"], other["antenna_x_m"])
    env = gym.make("PASS-v0", control="aim", n_users=2)
    here, near = (env.reset(options={"users": users})[0] for users in (USERS, USERS[::-1] + 0.004))
    assert np.abs(here - near).max() < 0.002


def test_mistakes():
    with pytest.raises(InputError, match="Did you mean 'aim'"):
        gym.make("PASS-v0", control="aims")
    with pytest.raises(InputError, match="Unknown control"):
        gym.make("PASSPerAntenna-v0", control="aim")


@pytest.mark.parametrize("values", [{}, {"sinr_db": 10, "area_m": 20}, {"reward": "watts"}, {"objective": "sum_rate"}])
def test_a_sensible_rule_earns_rewards_near_zero(values):
    env = gym.make("PASS-v0", control="aim", mobility="independent", **values)
    rewards = pass_env.rollout(env, experts.make("aim", env), 0)["rewards"]
    assert abs(rewards.mean()) < 1.5 and 0.1 < rewards.std() < 1.5
