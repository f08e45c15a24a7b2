import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import experts
from pass_env import load_scenario, rollout
from pass_env.physics.path_gains import assign
from tests.helpers import assert_legal, played

USERS = [[20, -3], [45, 0], [80, 3]]


def stepped(action, config="walking", **values):
    env = gym.make("PASS-v0", config=config, control="travel", **values)
    start = env.reset(seed=0, options={"users": USERS})[1]["antenna_x_m"]
    info = env.step(np.ravel(action))[4]
    return info["antenna_x_m"] - start, info


def test_each_user_pulls_its_waveguides_nearest_antenna_and_that_one_radiates():
    moves, info = stepped(np.diag([1, 0.5, 1]) - 1 + np.eye(3))
    np.testing.assert_allclose(moves, [[1.5, 0, 0, 0], [0, 0.75, 0, 0], [0, 0, 0, -1.5]], atol=1e-5)
    np.testing.assert_array_equal(info["radiation"], np.eye(4)[[0, 1, 3]])
    assert not stepped(np.zeros(9))[0].any()


@pytest.mark.parametrize("values", [{"config": "corridor"}, {"mobility": "static"}])
def test_standing_users_get_the_last_centimetres(values):
    moves, info = stepped(np.zeros(9), **values)
    assert 0 < np.abs(moves).max() < 0.03 and (info["radiation"] > 0).all()


def test_the_fixed_step_is_close_to_search_without_travel():
    still = load_scenario("corridor", motor_speed_mps=0.3, motor_power_w=0.003, episode_frames=50)
    assert 0 < played(still, "travel:rule=zero") - played(still, "search") < 0.6


@pytest.mark.filterwarnings("error", "ignore:The reach is")
@pytest.mark.parametrize(
    "values",
    [
        {"config": "corridor"},
        {"config": "walking", "n_users": 5},
        {"config": "corridor", "n_users": 2, "grid_step_m": 0.01},
        {"config": "factory"},
        {"config": "free", "n_waveguides": 1, "objective": "noma"},
        {"n_antennas": 1, "move_time_s": 0},
    ],
)
def test_any_scenario_is_played_legally_with_a_scaled_reward(values):
    env = gym.make("PASS-v0", control="travel", episode_frames=40, **values)
    check_env(env.unwrapped, skip_render_check=True)
    wild, calm = (rollout(env, experts.make("travel", env, rule=rule), 1) for rule in ("random", "zero"))
    for start, x in zip(wild["start_x_m"], wild["antenna_x_m"], strict=True):
        assert_legal(env.unwrapped.scenario, start, x)
    assert all(map(env.observation_space.contains, wild["observations"])) and abs(calm["rewards"].mean()) < 2


def test_the_reward_is_the_raw_one_centred_and_scaled():
    home, raw = (
        rollout(gym.make("PASS-v0", config="corridor", control=name), experts.make("travel"), 2)
        for name in ("travel", "raw")
    )
    np.testing.assert_array_equal(home["power_w"], raw["power_w"])
    assert np.ptp(raw["rewards"] - 3 * home["rewards"]) < 1e-9


def test_the_observation_shows_velocities_in_the_order_of_the_waveguides():
    env = gym.make("PASS-v0", config="corridor", control="travel")
    obs = env.reset(seed=0, options={"users": USERS[::-1]})[0]
    np.testing.assert_allclose(obs[27:33].reshape(3, 2), np.divide(USERS, (50, 4)) - (1, 0), atol=1e-6)
    np.testing.assert_allclose(obs[33:39].reshape(3, 2) * 1.5, env.unwrapped.true_frame().velocity_mps[::-1], atol=1e-6)


@pytest.mark.parametrize("shape", [(1, 3), (2, 3), (3, 3), (3, 2)])
def test_the_assignment_is_the_best_one(shape):
    rng = np.random.default_rng(0)
    served = np.empty(3, np.int64)
    for gains in rng.random((200, *shape)) ** 3:
        padded = np.pad(gains, [(0, 3 - size) for size in shape], constant_values=1)
        assign(gains, served)
        products = [padded[order, range(3)].prod() for order in (served, *itertools.permutations(range(3)))]
        assert products[0] == pytest.approx(max(products)) and sorted(served) == [0, 1, 2]


def test_a_pulled_antenna_stops_above_its_user():
    env = gym.make("PASS-v0", config="walking", control="travel", mobility="static", instants_per_frame=None)
    env.reset(seed=0, options={"users": [[13, -3], [37.2, 0], [80, 3]]})
    x = env.step(np.eye(3).ravel())[4]["antenna_x_m"]
    np.testing.assert_allclose([x[0, 0], x[1, 1], x[2, 3]], [13, 37.2, 86], atol=0.04)


def test_a_walker_is_met_in_the_middle_of_the_transmission():
    env = gym.make("PASS-v0", config="walking", control="travel")
    env.reset(seed=0, options={"users": [[12.5, -3], [37.5, 0], [87.5, 3]]})
    truth = env.unwrapped.true_frame()
    x = env.step(np.eye(3).ravel())[4]["antenna_x_m"]
    middle = truth.users_xy_m + 0.55 * (truth.next_xy_m - truth.users_xy_m)
    np.testing.assert_allclose([x[0, 0], x[1, 1], x[2, 3]], middle[:, 0], atol=1e-3)
    assert np.abs(middle - truth.users_xy_m)[:, 0].min() > 0.1
