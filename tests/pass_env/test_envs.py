import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import pass_env
from tests.helpers import WALKERS, python

IDS = ["PASS-v0", "PASSDiscrete-v0", "PASSPerAntenna-v0"]
KINDS = [(env_id, {}) for env_id in IDS] + [(env_id, {"control": "aim"}) for env_id in IDS[:2]]
KINDS += [(env_id, keywords | {"config": "factory"}) for env_id, keywords in KINDS[::2]]
ZERO = np.zeros(24, np.float32)


def play(env, steps, seed=0):
    env.action_space.seed(seed)
    return [env.step(env.action_space.sample()) for _ in range(steps)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("env_id", "keywords"), KINDS)
def test_both_checkers_pass_without_warnings(env_id, keywords):
    check_env(gym.make(env_id, **keywords).unwrapped)
    sb3_check_env(gym.make(env_id, **keywords))


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("kwargs", [{}, {"trace": WALKERS, "position_error_m": 0.1}, {"config": "factory"}])
def test_seeds_pickles_and_copies_repeat_an_episode(env_id, kwargs):
    env = gym.make(env_id, **kwargs)
    env.reset(seed=3)
    play(env, 5)
    twins = [pickle.loads(pickle.dumps(env)), copy.deepcopy(env), gym.make(env_id, **kwargs)]
    twins[-1].reset(seed=3)
    play(twins[-1], 5)
    expected = play(env, 40, 1), env.reset()
    for twin in twins:
        assert data_equivalence((play(twin, 40, 1), twin.reset()), expected, exact=True)


@pytest.mark.parametrize("action", [ZERO + np.nan, ZERO - np.inf, ZERO[:5], ZERO[None], "left"])
def test_a_bad_action_changes_nothing(action):
    env = gym.make("PASS-v0")
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    assert data_equivalence(env.step(ZERO), twin.step(ZERO), exact=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"user": []}, "Did you mean 'users'"),
        ({"users": [[1, 1]]}, "shape"),
        ({"users": [[1, 1], [2, 2], [41, 0]]}, "outside"),
        ({"antennas": [[8, 8, 24, 32]] * 3}, "min_spacing_m"),
        ({"antennas": [[8.004, 16, 24, 32]] * 3}, "grid_step_m"),
    ],
)
def test_bad_reset_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make("PASSDiscrete-v0").reset(options=options)


def test_outage_rewards_and_truncation():
    env = gym.make("PASS-v0", episode_frames=2, max_power_dbm=60)
    _, start = env.reset(seed=0)
    _, reward, terminated, truncated, info = env.step(np.repeat(np.float32([0.5, -1]), 12))
    assert info["outage"] and info["power_w"] == pytest.approx(0.9 * 1000 + 12 * 0.05 * 0.1)
    assert reward == pytest.approx(-10 * np.log10(1000 * info["power_w"])) and not (terminated or truncated)
    np.testing.assert_array_equal(info["users_xy_m"], start["users_xy_m"])
    assert env.step(ZERO)[2:4] == (False, True)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(ZERO)
    env = gym.make("PASS-v0", reward="watts")
    env.reset(seed=0)
    _, reward, *_, info = env.step(ZERO)
    assert reward == -info["power_w"]


def test_position_error_blurs_observations_and_nothing_else():
    exact, noisy = (gym.make("PASS-v0", position_error_m=error) for error in (0, 0.05))
    errors = []
    for seed in (1, None):
        exact.reset(seed=seed), noisy.reset(seed=seed)
        for (obs, *rest), (blurred, *same) in zip(play(exact, 100), play(noisy, 100), strict=True):
            assert data_equivalence(rest, same, exact=True) and blurred in noisy.observation_space
            errors.append(
                np.subtract(*(pass_env.decode_observation(pass_env.Scenario(), o).users_xy_m for o in (obs, blurred)))
            )
    assert np.std(errors) == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("kwargs", [{}, {"reward": "watts"}, {"grid_step_m": 0.01, "n_users": 2}, {"n_users": 4}])
def test_per_antenna_rewards_add_up_to_the_whole_frames(kwargs):
    parts = gym.make("PASSPerAntenna-v0", **kwargs)
    whole = gym.make("PASS-v0", **kwargs)
    scenario = parts.unwrapped.scenario
    start = parts.reset(seed=2)[1]["antenna_x_m"]
    whole.reset(seed=2)
    for frame in range(3):
        steps = play(parts, 3 * start.size, frame)
        assert all(step[0] in parts.observation_space for step in steps) and not any(step[4] for step in steps[:-1])
        info = steps[-1][4]
        reward = whole.step(pass_env.encode_action(scenario, start, info["antenna_x_m"], info["radiation"]))[1]
        assert sum(step[1] for step in steps) == pytest.approx(reward, rel=1e-4)
        start = info["antenna_x_m"]


@pytest.mark.parametrize("home", [[8, 16, 24, 32], [20]])
def test_per_antenna_observations_ignore_user_order_and_a_common_phase(home):
    users = np.array([[5.0, 3], [22, -9], [31, 14]])
    env = gym.make("PASSPerAntenna-v0", n_antennas=len(home))
    obs = env.reset(options={"users": users})[0]
    np.testing.assert_allclose(env.reset(options={"users": users[::-1]})[0], obs, atol=1e-5)
    shifted = {"users": np.add(users, (0.1234, 0)), "antennas": np.tile(home, (3, 1)) + 0.1234}
    np.testing.assert_allclose(env.reset(options=shifted)[0], obs, atol=1e-5)


def assert_same_info(ours, theirs):
    assert ours.keys() == theirs.keys()
    for key, value in ours.items():
        if isinstance(value, dict):
            assert_same_info(value, theirs[key])
        elif key.startswith("_"):  # ours leaves out the rows that reset, which test_contract.py holds exactly
            assert not (value & ~theirs[key]).any()
        else:
            mask = theirs[f"_{key}"]
            np.testing.assert_array_equal(np.stack(value[mask]), np.stack(theirs[key][mask]))


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize(("env_id", "keywords"), KINDS)
def test_a_batch_matches_gymnasiums_own_vectoriser(env_id, keywords, mode):
    kwargs = {"episode_frames": 3, "n_antennas": 1, "position_error_m": 0.01, **keywords}
    ours = gym.make_vec(env_id, 3, autoreset_mode=mode, **kwargs)
    theirs = gym.make_vec(env_id, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **kwargs)

    def both(call):
        *mine, my_info = call(ours)
        *other, other_info = call(theirs)
        assert data_equivalence(mine, other, exact=True)
        assert_same_info(my_info, other_info)
        return mine

    both(lambda env: env.reset(seed=7))
    ours.action_space.seed(0)
    for step in range(70):
        actions = ours.action_space.sample()
        mask = both(lambda env, actions=actions: env.step(actions))[3] & (mode == AutoresetMode.DISABLED)
        mask[1] |= step == 0
        if mask.any():
            both(lambda env, mask=mask: env.reset(options={"reset_mask": mask}))


@pytest.mark.parametrize(("env_id", "keywords"), KINDS)
def test_threads_change_nothing(env_id, keywords, monkeypatch):
    results = []
    for threads in "13":
        monkeypatch.setenv("PASS_GYM_THREADS", threads)
        env = gym.make_vec(env_id, 600, **keywords)
        env.reset(seed=0)
        results.append(play(env, 3))
    assert data_equivalence(*results, exact=True)


@pytest.mark.parametrize("env_id", IDS)
def test_a_step_leaves_earlier_results_alone(env_id):
    env = gym.make(env_id, n_antennas=1)
    env.reset(seed=0)
    steps = play(env, 9)
    kept = copy.deepcopy(steps)
    play(env, 9, seed=1)
    assert data_equivalence(steps, kept, exact=True)


def test_import_is_light():
    code = "import sys, gymnasium; gymnasium.make('pass_env:PASS-v0').reset(); print(*sys.modules)"
    assert not {"torch", "cvxpy", "matplotlib"} & set(python(code).split())
