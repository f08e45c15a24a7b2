"""Random combinations of fields, on every control: nothing turns to NaN, and a cut overdraft holds."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import agents
import experts
from pass_env import InputError, Scenario, decode_action, load_scenario, model, rollout
from pass_env.controls import all_controls
from pass_env.controls.graph.observing import moves_freely
from pass_env.frames.frame import preinstalled
from pass_env.objectives import declared_in
from pass_env.support.units import to_watts
from tests.helpers import FORMER, assert_legal
from tests.strategies import problems, scenarios

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "error:.*cannot have given", "ignore:.*outside what it was"
)
CONTROLS = [one.name for one in all_controls() if one.__module__.startswith("pass_env")]
DARK = [
    {"blockage_per_m": 0.02, "pilot_error_db": -20},
    {"blockage_per_m": 5.0, "pilot_error_db": -20, "objective": "sum_rate"},
    {"boxes": [[0, 40, y, y + 0.1, 9, 200] for y in (-16, -14, -1, 1, 14, 16)]},
    {"boxes": [[0, 40, y, y + 0.1, 9, 300] for y in np.arange(-19.5, 19.5)], "objective": "sum_rate"},
]


def assert_plays(env, actions):
    obs = env.reset(seed=0)[0]
    control = env.unwrapped.simulator.control
    scenario = env.unwrapped.scenario
    for _ in range(env.unwrapped.episode_steps):
        assert all(np.isfinite(part).all() for part in (obs.values() if isinstance(obs, dict) else [obs]))
        obs, rewards, *_, info = env.step(actions(control))
        assert np.isfinite(rewards).all()
        if scenario.overdraft == "cut" and "power_w" in info:
            assert np.all(
                info["power_w"]
                <= to_watts(scenario.power_budget_dbm) * scenario.sending_s / scenario.frame_s * (1 + 1e-12)
            )


@pytest.mark.parametrize("control", CONTROLS)
@settings(max_examples=60)
@given(problems(), st.integers(0, 2**32))
def test_every_control_plays_any_scenario(control, scenario, seed):
    if control == "dispatch":
        scenario = scenario.replace(objective="delay")
    if control.startswith("team"):
        assume(not declared_in(scenario).variables.size and scenario.reach_m and not moves_freely(scenario))
    env = gym.make_vec("PASS-v0", 4, config=scenario, control=control)
    env.action_space.seed(seed)
    assert_plays(env, lambda control: np.array([control.plain_action(), *env.action_space.sample()[1:]]))


@pytest.mark.parametrize("values", DARK)
@pytest.mark.parametrize(
    "name", ["aim", "travel", "match", "search", "pretrained:default", FORMER["corridor"], "pretrained:gnn"]
)
def test_rules_and_agents_play_where_links_are_zero(name, values):
    scenario = Scenario(**values, episode_frames=30)
    policy = experts.make(name, scenario) if name in experts.names() else agents.load(name, scenario)
    episode = rollout(scenario, policy, 0)
    assert np.isfinite(episode["actions"]).all() and np.isfinite(episode["rewards"]).all()


@given(scenarios(), st.floats(-10, 25))
def test_a_cut_shrinks_all_moves_by_one_factor(case, budget_dbm):
    free, rng = case
    cut = free.replace(overdraft="cut", power_budget_dbm=budget_dbm)
    start = preinstalled(free)
    action = rng.uniform(-1, 1, 2 * start.size)
    (wished, split), (x, same_split) = (decode_action(one, start, action) for one in (free, cut))
    budget_j = to_watts(budget_dbm) * free.sending_s
    wished_j = free.joules_per_m * np.abs(wished - start).sum()
    expected = (wished - start) * min(budget_j / max(wished_j, 1e-300), 1)
    assert_legal(cut, start, x)
    assert free.joules_per_m * np.abs(x - start).sum() <= budget_j and np.array_equal(split, same_split)
    np.testing.assert_allclose(x - start, expected, rtol=1e-8, atol=free.grid_step_m or 1e-12)
    twin = model.legal(cut, start, start + free.reaches_m * action[: start.size].reshape(start.shape), 1 + 0 * start)[0]
    np.testing.assert_allclose(twin, x, rtol=0, atol=1e-9)


@pytest.mark.parametrize("objective", ["sum_rate", "uplink"])  # the second's value does not mind the budget
@pytest.mark.parametrize(
    "name", ["search:effort=0.2", "elementwise:sweeps=1,step_m=0.05", "pso:iterations=5", "planner:effort=0.2", "match"]
)
def test_optimizers_stay_within_a_budget_that_is_cut(name, objective):
    values = {"objective": objective, "motor_power_w": 1.0, "episode_frames": 2}
    scenario = load_scenario("corridor", **values, overdraft="cut")
    expert = experts.make(name, scenario)
    env = gym.make("PASS-v0", config=scenario)
    obs, info = env.reset(seed=3)
    action = expert.predict(obs)[0]
    wished = decode_action(scenario.replace(overdraft="free"), info["antenna_x_m"], action)[0]
    info = env.step(action)[4]
    np.testing.assert_allclose(info["antenna_x_m"], wished, rtol=0, atol=1e-4)  # so nothing had to be cut
    assert info["motion_energy_j"] <= 0.09 and info.get("power_w", 0) <= 0.09 * (1 + 1e-12)


def test_least_power_has_no_budget_to_cut_to():
    with pytest.raises(InputError, match=r"overdraft = 'cut'.*has none"):
        gym.make("PASS-v0", overdraft="cut")
    assert gym.make("PASSRate-v0", overdraft="cut").unwrapped.scenario.stored()["overdraft"] == "cut"
    assert Scenario().stored()["overdraft"] is None


def test_per_antenna_features_stay_finite_where_blockage_leaves_next_to_nothing():
    dark = {"n_waveguides": 2, "n_antennas": 2, "n_users": 1, "blockage_per_m": 3.0, "pilot_error_db": -20}
    env = gym.make_vec("PASS-v0", 256, **dark, position_error_m=1.0, episode_frames=3, control="per_antenna")
    env.action_space.seed(0)
    assert_plays(env, lambda control: env.action_space.sample())
