import itertools

import gymnasium as gym
import numpy as np
import pytest

import experts
from pass_env import Frame, InputError, Scenario, evaluate, load_scenario, rollout
from pass_env.envs.rollout import batch_steps
from pass_env.frames.frame import preinstalled
from pass_env.objectives import objective_of
from tests.helpers import WALKERS, assert_legal, drops, played


@pytest.mark.slow
def test_travel_pays_on_the_hotspot_and_costs_nothing_elsewhere():
    for scenario, margin in ((load_scenario("hotspot"), -1.2), (Scenario(), 0.05)):
        planned, myopic = (played(scenario, experts.make(name, scenario), 2) for name in ("lookahead", "search"))
        assert planned <= myopic + margin


def test_it_heads_for_users_it_has_seen_and_forgets_them_with_the_episode():
    scenario = Scenario(mobility="static", n_users=1, n_waveguides=1, n_antennas=1, episode_frames=400)
    expert = experts.make("lookahead", scenario)
    steps = list(batch_steps(scenario, expert, range(3)))
    first, last = (
        np.abs(info["antenna_x_m"][:, 0, 0] - info["users_xy_m"][:, 0, 0]) for *_, info in (steps[0], steps[-1])
    )
    assert first.max() > 5 and last.max() < 1
    _, state = expert.predict(steps[0][0][::-1])
    np.testing.assert_array_equal(expert.predict(steps[0][0], state, np.ones(3, bool))[0], steps[0][1])


def test_planning_pays_in_the_corridor_and_being_told_the_future_pays_more():
    scenario = load_scenario("corridor", episode_frames=100)
    names = "search:effort=0.25", "travel", "lookahead", "planner", "planner:forecast=true"
    myopic, rule, ahead, planned, told = (played(scenario, name) for name in names)
    assert told < planned < min(ahead, rule) and max(ahead, rule) < myopic and planned < myopic - 1.4


def test_lookahead_beats_search_where_moving_is_cheap():
    scenario = load_scenario("corridor", motor_power_w=0.03, episode_frames=60)
    assert played(scenario, "lookahead:effort=0.25") < played(scenario, "search:effort=0.25")


def test_planning_pays_for_walkers_and_the_baselines_know_of_the_walk():
    scenario = load_scenario("walking", episode_frames=50)
    hold, fixed, search, planned = (played(scenario, name, 2) for name in ("hold", "fixed", "search", "planner"))
    unaware = experts.make("search:effort=0.125", scenario.replace(instants_per_frame=None), allow_mismatch=True)
    assert hold + 1 < played(scenario, unaware, 2) < fixed - 1
    assert fixed - 0.1 < search < planned - 2


@pytest.mark.parametrize("objective", ["sum_rate", "min_rate", "tdma"])
def test_search_finds_the_best_single_antennas_for_walkers_or_better(objective):
    scenario = load_scenario("walking", objective=objective, instants_per_frame=64)
    start = preinstalled(scenario)
    splits = np.eye(4)[list(itertools.product(range(4), repeat=3))]
    shortfalls = {"search": [], "fixed": [], "pso:iterations=3": []}
    for seed, users in enumerate(drops(scenario, 4)):
        velocity = np.random.default_rng(seed).normal(0, 0.7, users.shape)
        best = evaluate(scenario, Frame(users, start, velocity, channel_seed=seed), start, splits).value.max()
        for name, own in shortfalls.items():
            own.append(1 - experts.make(name, scenario).solve(users, seed=seed, velocity_mps=velocity).value / best)
    assert max(map(np.mean, shortfalls.values())) < 0.04 and np.mean(shortfalls["search"]) < 0.015


def test_search_lines_up_phases_where_they_last():
    scenario = load_scenario("walking", motor_speed_mps=1, motor_power_w=0.01)
    users = [[20, -3], [45, 0], [80, 3]]
    at_rest, standing = (experts.make("search", scenario.replace(instants_per_frame=n)).solve(users) for n in (4, None))
    assert at_rest.value == pytest.approx(standing.value, abs=1e-3)
    free = load_scenario("free", objective="sum_rate", instants_per_frame=64, n_users=1, n_waveguides=1)
    beside = experts.make("search", free).solve([[20, 0]], velocity_mps=[[0, 1]])  # a cluster adds 6 dB to one antenna
    assert beside.value > np.log2(1 + 3.5 * 0.1 * (free.wavelength_m / 4 / np.pi) ** 2 / 26 / 1e-11)


@pytest.mark.parametrize(
    "name", ["elementwise", "equal_power:method=search", "transmit_only:method=search", "privileged"]
)
def test_the_other_optimizers_serve_walkers(name):
    scenario = load_scenario("walking", episode_frames=3)
    episode, still = (rollout(scenario, experts.make(one, scenario), 0) for one in (name, "hold"))
    if name.startswith("transmit_only"):
        assert episode["motion_energy_j"].mean() > 0.01
    else:
        assert episode["rewards"].mean() >= still["rewards"].mean() - 0.2
        assert np.allclose(episode["radiation"], 0.5) == (name != "privileged")


@pytest.mark.parametrize(
    "values",
    [
        {"config": "corridor", "n_users": 2, "grid_step_m": 0.01},
        {"config": "corridor", "n_users": 5, "objective": "sum_rate"},
        {"config": "corridor", "objective": "min_rate", "trace": WALKERS, "trace_scale": 0.2},
        {"config": "corridor", "objective": "tdma", "mobility": "gauss_markov"},
        {"config": "walking", "objective": "uplink"},
        {"config": "factory"},
        {"config": "free"},
        {"mobility": "independent", "n_antennas": 1},
        {"move_time_s": 0},
    ],
)
def test_the_planner_serves_any_scenario_about_as_well_as_search_or_better(values):
    scenario = load_scenario(**values, episode_frames=12)
    objective = objective_of(scenario)
    episodes = [rollout(scenario, experts.make(f"{name}:effort=0.25"), 0) for name in ("planner", "search")]
    for start, x in zip(episodes[0]["start_x_m"], episodes[0]["antenna_x_m"], strict=True):
        assert_legal(scenario, start, x)
    planned, myopic = (objective.loss(objective.level(objective.value(one).mean())) for one in episodes)
    assert planned < myopic + 0.3


def test_a_lone_antenna_follows_the_path_that_brute_force_finds():
    """With one antenna and one user the power has a closed form, so every path of half metres can be tried."""
    scenario = load_scenario(
        "corridor",
        n_users=1,
        n_waveguides=1,
        n_antennas=1,
        waveguide_y_m=0,
        initial_x_m=50,
        episode_frames=5,
        motor_power_w=0.6,
    )
    for seed, offset in enumerate((4, -7, 12)):
        env = gym.make("PASS-v0", config=scenario)
        obs = env.reset(seed=seed, options={"users": [[50 + offset, 1]]})[0]
        expert = experts.make("planner:forecast=true", env)
        state = None
        infos = []
        for _ in range(5):
            action, state = expert.predict(obs, state)
            obs, *_, info = env.step(action)
            infos.append(info)
        x, y = np.array([info["users_xy_m"][0] for info in infos]).T
        moves = np.array(list(itertools.product(np.linspace(-1.5, 1.5, 7), repeat=5)))
        per_m2 = 0.9 * 10**2.4 * 1e-11 * (4 * np.pi / scenario.wavelength_m) ** 2
        powers = per_m2 * ((50 + moves.cumsum(axis=1) - x) ** 2 + y**2 + 9) + 0.04 * np.abs(moves)
        assert np.mean([info["power_w"] for info in infos]) == pytest.approx(powers.mean(axis=1).min(), rel=0.03)


def test_the_future_is_told_only_for_the_environment_that_is_watched():
    env = gym.make("PASS-v0", config="corridor")
    told = experts.make("planner:forecast=true", env)
    obs = env.reset(seed=0)[0]
    env.reset(seed=1)
    assert told.privileged and not experts.make("planner").privileged
    with pytest.raises(InputError, match="watches"):
        told.predict(obs)


def test_the_planner_takes_a_trip_that_only_later_frames_repay():
    """A metre costs 0.1 W and saves 0.03 W in each frame, so `search` stays, and the best plan goes at full speed."""
    lone = {"n_users": 1, "n_waveguides": 1, "n_antennas": 1, "waveguide_y_m": 0, "initial_x_m": 50}
    scenario = load_scenario(
        "corridor", **lone, mobility="static", user_region_m=[55, 55, 0, 0], motor_power_w=1.5, episode_frames=40
    )
    planned, myopic = (rollout(scenario, experts.make(name), 0) for name in ("planner", "search"))
    assert myopic["antenna_x_m"].max() < 50.01 and planned["antenna_x_m"][1].item() > 52.5
    assert planned["power_w"].mean() < 0.5 * myopic["power_w"].mean()


def test_the_planner_knows_that_a_long_move_loses_the_pilots():
    """A plan that follows the users regardless is 3 dB worse than `search` here."""
    scenario = load_scenario("corridor", position_error_m=0.5, pilot_error_db=-20, episode_frames=40)
    assert played(scenario, "planner:effort=0.25") < played(scenario, "search:effort=0.25") + 0.3
