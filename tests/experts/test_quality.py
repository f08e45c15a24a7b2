import itertools

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

import experts
from pass_env import Frame, InputError, Scenario, evaluate
from pass_env.frames.frame import preinstalled
from pass_env.support.units import to_dbm
from tests.helpers import FRAMES, assert_legal, drops, sinr_db, solved_dbm

AWKWARD = [
    {"sinr_db": -5},
    {"n_users": 5, "sinr_db": -1},
    {"n_users": 4},
    {"n_waveguides": 1, "n_antennas": 1, "n_users": 1},
    {"n_waveguides": 5, "n_antennas": 2, "n_users": 2, "sinr_db": [5, 45], "noise_dbm": [-70, -95]},
    {"initial_x_m": [0, 0.006, 0.012, 40], "grid_step_m": 0.004},
    {"initial_x_m": [0, 0.006, 39.994, 40]},
    {"motor_power_w": 1000},
    {"motor_speed_mps": 20},
    {"move_time_s": 0},
    {"max_power_dbm": 24},
]


@pytest.mark.parametrize(
    ("name", "config", "column", "margin"),
    [
        ("search", None, "best_known_w", 0.15),
        ("search", "discrete", "best_known_grid_w", 0.2),
        ("admm", None, "best_known_w", 0.4),
        ("bcd", "discrete", "best_known_grid_w", 1.0),
    ],
)
def test_reference_frames(name, config, column, margin):
    expert = experts.make(name, config)
    powers = np.array([expert.solve(frame["users"]).power_w for frame in FRAMES])
    assert to_dbm(powers.mean()) <= to_dbm(np.mean([frame[column] for frame in FRAMES])) + margin
    assert np.all(powers <= [frame["hold_w"] for frame in FRAMES])


@pytest.mark.parametrize("values", AWKWARD)
@pytest.mark.parametrize("name", ["search", "admm:starts=2", "bcd:starts=2", "equal_power:method=search"])
def test_never_worse_than_holding_still_nor_below_the_bound(name, values):
    scenario = Scenario(**values)
    expert = experts.make(name, scenario)
    hold = experts.make("hold", scenario)
    for users in drops(scenario, 6):
        solution = expert.solve(users)
        assert experts.lower_bound(scenario, users) * (1 - 1e-9) <= solution.power_w <= hold.solve(users).power_w
        assert_legal(scenario, preinstalled(scenario), solution.antenna_x_m)
        if not solution.outage:
            np.testing.assert_allclose(sinr_db(scenario, users, solution), scenario.sinr_db, atol=1e-4)


@pytest.mark.parametrize("values", [{"sinr_db": 0, "motor_power_w": 0.005}, {"n_users": 5, "sinr_db": -1}])
def test_search_gains_where_zero_forcing_is_no_guide(values):
    scenario = Scenario(**values)
    found, other, held = (
        solved_dbm(experts.make(n, scenario), drops(scenario, 20)) for n in ("search", "admm", "hold")
    )
    assert found < held - 3 and found < other + 0.1


@pytest.mark.parametrize("target", [24, 5])
def test_against_the_enumerated_optimum(target):
    """Every stop of every antenna, with the free antenna pair's split on a fine grid."""
    gaps = {"search": [], "bcd": []}
    for m, n, k in ((3, 1, 3), (1, 2, 1), (2, 2, 2)):
        scenario = Scenario(n_waveguides=m, n_antennas=n, n_users=k, sinr_db=target, grid_step_m=0.01, move_time_s=0.01)
        start = preinstalled(scenario)
        angles = np.linspace(0, np.pi / 2, 9 if m == 2 else 200)
        splits = list(
            itertools.product(np.column_stack([np.cos(angles), np.sin(angles)]) if n == 2 else [[1]], repeat=m)
        )
        for users in drops(scenario, 3):
            moves = itertools.product((-0.01, 0, 0.01), repeat=m * n)
            places = start + np.reshape(list(moves), (-1, 1, m, n))
            best = evaluate(scenario, Frame(users, start), places, splits).power_w.min()
            assert experts.lower_bound(scenario, users) <= best
            for name, found in gaps.items():
                found.append(to_dbm(experts.make(name, scenario).solve(users).power_w) - to_dbm(best))
                assert found[-1] > (-1e-4 if n == 1 else -0.5)
    assert max(gaps["search"]) < 0.05 and np.mean(gaps["bcd"]) < 0.1


@pytest.mark.parametrize("method", ["admm", "search"])
def test_restrictions(method):
    scenario = Scenario(sinr_db=10)
    free, equal, careless = (
        [expert.solve(users) for users in drops(scenario, 10)]
        for expert in (
            experts.make(method, scenario),
            experts.make("equal_power", scenario, method=method),
            experts.make("transmit_only", scenario, method=method),
        )
    )
    np.testing.assert_allclose([solution.radiation for solution in equal], 0.5, atol=1e-6)
    for key, order in (("power_w", np.less), ("transmit_power_w", np.greater), ("motion_energy_j", np.less)):
        assert order(*(sum(getattr(solution, key) for solution in run) for run in (free, careless)))


def test_more_effort_finds_less_power():
    levels = [solved_dbm(experts.make("search", effort=effort), drops(Scenario(), 30)) for effort in (0.05, 0.25, 4)]
    assert levels[0] > levels[1] > levels[2]


@pytest.mark.parametrize("name", sorted(set(experts.names()) - {"privileged"}))
def test_every_expert_is_an_sb3_policy(name):
    in_hall = name in ("dispatch", "sentry", "intercept")
    values = {"config": "warehouse", "episode_frames": 20} if in_hall else {"episode_frames": 2}
    env = make_vec_env(lambda: gym.make("PASS-v0", **values), 2, seed=0)
    expert = experts.make(name, env)
    obs = env.reset()
    actions, _ = expert.predict(obs)
    assert all(action in env.action_space for action in actions)
    assert name == "random" or np.array_equal(expert.predict(obs[1])[0], actions[1])
    least = -20 * 5 if in_hall else -2 * 30  # a delay of 5 s, or 30 dBm
    assert (evaluate_policy(expert, env, 2)[0] > least) == (name not in ("hold", "random"))


def test_mistakes():
    with pytest.raises(InputError, match="Did you mean 'search'"):
        experts.make("serach")
    with pytest.raises(InputError, match="Did you mean 'effort'"):
        experts.make("search:efort=2")
    with pytest.raises(InputError, match="96 values"):
        experts.make("search", "default").predict(np.zeros(5))
