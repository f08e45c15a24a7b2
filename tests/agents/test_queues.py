import json

import gymnasium as gym
import numpy as np
import pytest

import agents
import experts
import pass_env
from agents.comparison import compare
from agents.training import train
from experts.collect import collect
from experts.demos import Demonstrations
from pass_env import Frame, InputError, load_scenario, rollout
from pass_env.envs.rollout import batch_steps
from pass_env.objectives import objective_of
from tests.helpers import FORMER
from tests.problems import IndexRule

HALL = load_scenario("warehouse")


def mean(scenario, policy, episodes=16):
    policy = experts.make(policy, scenario) if isinstance(policy, str) else policy
    steps = batch_steps(scenario, policy, range(4_000_000, 4_000_000 + episodes))
    return np.mean([objective_of(scenario).value(info) for *_, info in steps])


@pytest.mark.slow
def test_the_warehouse_ranks_rule_planner_and_agent_above_the_index_rule():
    index, rule, planned = (mean(HALL, one) for one in (IndexRule(HALL), "dispatch", "planner"))
    agent = mean(HALL, agents.load(FORMER["warehouse"], HALL))
    assert 5 < index < 8 and rule < index and planned < 0.87 * min(index, rule) and agent < 0.95 * min(index, rule)
    assert mean(HALL, "planner:forecast=true", 4) < 0.9 * mean(HALL, "planner", 4)


@pytest.mark.filterwarnings("ignore:.*outside what it was trained on")
@pytest.mark.parametrize(("robots", "waveguides"), [(5, 2), (18, 6)])
def test_the_agent_plays_other_numbers_of_robots_and_waveguides(robots, waveguides):
    starts = np.linspace(8.3, 50, waveguides)[:, None]
    hall = HALL.replace(n_users=robots, n_waveguides=waveguides, waveguide_y_m=None, initial_x_m=starts)
    assert mean(hall, agents.load(FORMER["warehouse"], hall), 8) < mean(hall, IndexRule(hall), 8)


def test_the_agent_moves_alike_in_a_mirrored_hall():
    agent = agents.load(FORMER["warehouse"])
    obs = rollout(HALL, experts.make("dispatch"), 0)["observations"][20:60]
    seen = pass_env.decode_observation(HALL, obs)
    x = seen.antenna_x_m + 0.01  # off every user's x, where the side is a tie
    users = seen.users_xy_m
    moved = agent.decide(Frame(users, x, seen.velocity_mps, state=seen.state, inputs=seen.inputs)).x
    mirrored = Frame(
        users * (-1, 1) + (60, 0), 60 - x, seen.velocity_mps * (-1, 1), state=seen.state, inputs=seen.inputs
    )
    np.testing.assert_allclose(60 - agent.decide(mirrored).x, moved, atol=1e-6)
    assert np.abs(moved - x).max() == pytest.approx(2)


def test_the_planner_serves_the_near_queue_on_its_way_to_the_long_one():
    hall = HALL.replace(n_users=3, n_waveguides=1, waveguide_y_m=0, initial_x_m=[27], user_speed_mps=0)
    planner = experts.make("planner", hall)
    x = [[27.0]]
    backlog = np.array([6.0, 6.0, 14.0])
    for _ in range(8):  # it passes an aisle after two frames, and reaches the next after five
        found = planner.solve(
            [[21, 0], [33, 0], [39, 0]], x, state={"backlog": backlog}, inputs={"arrivals": np.zeros(3)}
        )
        x = found.antenna_x_m
        backlog = found.info["backlog"]
        if not backlog[1:].any():
            break
    assert backlog[0] > 4 and not backlog[1:].any()


@pytest.mark.filterwarnings("ignore:.*outside what it was trained on")
@pytest.mark.parametrize(
    "changes",
    [
        {"n_antennas": 2, "initial_x_m": [15, 45], "motor_speed_mps": 0.1},
        {"movement": "free"},
        {"movement": "none"},
        {"motor_power_w": 5, "instants_per_frame": 2, "grid_step_m": 0.25},
    ],
)
def test_every_policy_for_queues_plays_other_hardware(changes):
    hall = HALL.replace(episode_frames=3, **changes)
    for policy in (
        experts.make("planner:effort=0.01", hall),
        experts.make("dispatch"),
        agents.load(FORMER["warehouse"]),
    ):
        assert np.isfinite(rollout(hall, policy, 0)["value"]).all()


def test_the_planner_keeps_power_to_transmit_where_moving_is_dear():
    hall = HALL.replace(episode_frames=40, motor_power_w=1)
    assert rollout(hall, experts.make("planner"), 0)["motion_energy_j"].max() <= 0.045 + 1e-6
    assert rollout(hall, experts.make("planner:price_share=0"), 0)["motion_energy_j"].max() == pytest.approx(0.09)


def test_the_planner_plans_for_more_users_than_waveguides():
    crowd = load_scenario("walking", n_users=8, episode_frames=60)
    assert mean(crowd, "planner:effort=0.1", 4) > mean(crowd, "travel:retreat=0", 4)


@pytest.mark.filterwarnings("ignore:.*outside what it was trained on")
@pytest.mark.parametrize("changes", [{"motor_power_w": 0.35}, {"motor_power_w": 0.6}, {"n_users": 8}])
def test_the_mixed_walking_agent_holds_up(changes):
    scenario = load_scenario("walking", **changes)
    mixed, plain = (mean(scenario, agents.load(FORMER[name], scenario), 4) for name in ("walking_mixed", "walking"))
    assert mixed > max(plain, mean(scenario, "travel:near_m=2,pace=0.5,retreat=0", 4), mean(scenario, "constant", 4))


def test_reports_give_the_delay_and_a_percentile_of_the_backlog(tmp_path):
    hall = HALL.replace(episode_frames=30)
    comparison = compare(["hold", "dispatch"], tmp_path, hall, episodes=2)
    episodes = [rollout(hall, experts.make("dispatch"), seed) for seed in (0, 1)]
    found = comparison.summary["policies"]["dispatch"]
    assert found["value"] == pytest.approx(np.mean([one["backlog"] for one in episodes]) / 0.8)
    assert found["metrics"]["backlog_p95"] == pytest.approx(
        np.mean([np.percentile(one["backlog"], 95) for one in episodes])
    )
    assert "backlog_p95" in comparison.report.read_text("utf-8") and "delay, s" in str(comparison)
    pass_env.register_objective("tail", lambda p: p.budget_w, percentiles={"wait": 99})
    with pytest.raises(InputError, match="'wait' in its percentiles"):
        rollout({"objective": "tail"}, experts.make("hold"), 0)
    with pytest.raises(InputError, match="from 0 to 100"):
        pass_env.register_objective("tail", lambda p: p.budget_w, percentiles={"value": 101})


SMALL = HALL.replace(n_users=4, n_waveguides=1, waveguide_y_m=0, initial_x_m=[27], episode_frames=60)


@pytest.mark.filterwarnings("ignore:.*Train for more steps")
@pytest.mark.parametrize("method", ["ppo", "sac"])
def test_the_recipes_for_dispatch_run(method, tmp_path):
    options = {"steps": 200, "eval_episodes": 1, "n_envs": 4, "batch_size": 100}
    run = train(method, tmp_path, SMALL, recipe=f"{method}_dispatch", options=options)
    assert json.loads((run / "run.json").read_text())["settings"]["recipe"]["control"] == "dispatch"
    assert rollout(SMALL, agents.load(run), 0)["actions"].shape == (60, 2)


def test_the_planner_is_recorded_on_the_dispatch_control(tmp_path):
    env = gym.make("PASS-v0", config=HALL.replace(episode_frames=100), control="dispatch")
    delays = {}
    for name in ("planner", "random"):
        demos = Demonstrations(collect(name, env, tmp_path / name, episodes=4).path)
        delays[name] = -10 * np.mean([episode.rewards for episode in demos.dataset])
    assert demos[0][1].shape == (100, 20) and delays["planner"] < 0.7 * delays["random"]
