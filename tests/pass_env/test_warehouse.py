import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import pass_env
from pass_env import Frame, InputError, beamforming, evaluate, load_scenario
from pass_env.controls.dispatch.step import CLEAR, FEATURES, INDEX, QUEUE, SHOWN, TRIP
from pass_env.mobility import model_of
from tests.helpers import DATA, python

HALL = load_scenario("warehouse")


@pytest.mark.parametrize("case", json.loads((DATA / "queues.json").read_text()))
def test_the_service_is_the_references(case):
    x = np.array(case["antenna_x_m"])
    half = np.array(case["queue"]) / 2
    frame = Frame(np.array(case["users"]), x, state={"backlog": half}, inputs={"arrivals": half})
    outcome = evaluate(HALL, frame, x, np.ones((4, 1)))
    np.testing.assert_allclose(outcome.info["served"], case["served"], rtol=0, atol=1e-6)
    assert outcome.value == pytest.approx((2 * half - case["served"]).mean() / 0.8)


def greedy(channel, watts, queues, seconds):
    def service(users):
        beams = np.linalg.pinv(channel[users])
        served = np.zeros(len(queues))
        sinr = watts / len(users) / np.sum(np.abs(beams) ** 2, axis=0)
        served[users] = np.minimum(queues[users], seconds * np.log2(1 + sinr))
        return served

    chosen = []
    best = np.zeros(len(queues))
    while len(chosen) < min(channel.shape):
        k = max(set(range(len(queues))) - set(chosen), key=lambda k: queues @ service([*chosen, k]))
        if queues @ service([*chosen, k]) <= queues @ best:
            break
        best = service([*chosen, k])
        chosen = [*chosen, k]
    return best


@pytest.mark.parametrize(("users", "waveguides"), [(1, 1), (2, 5), (7, 3), (9, 6)])
def test_the_scheduler_is_greedy_zero_forcing(users, waveguides):
    rng = np.random.default_rng(users)
    channels = rng.normal(size=(2, 15, users, waveguides, 2)).view(complex)[..., 0]
    noise = rng.uniform(0.5, 2, users)
    watts = 10 ** rng.uniform(0, 3, (2, 15))
    queues = rng.exponential(6, (15, users)) * (rng.random((15, users)) < 0.8)
    served = beamforming.serve_queues(channels, noise, watts, queues, 0.7)
    for i, j in np.ndindex(2, 15):
        wanted = greedy(channels[i, j] / np.sqrt(noise)[:, None], watts[i, j], queues[j], 0.7)
        np.testing.assert_allclose(served[i, j], wanted, atol=1e-9)


def test_the_scheduler_meets_users_it_cannot_separate_and_bad_input():
    twins = [[1, 2j], [1, 2j], [0, 0]]
    np.testing.assert_allclose(beamforming.serve_queues(twins, 1, 3, [5, 9, 99]), [0, 4, 0])
    assert not beamforming.serve_queues(twins, 1, 0, [5, 9, 99]).any()
    for backlog, seconds, cause in ([1, 2], 1, "backlog"), ([1, -2, 3], 1, "backlog"), ([1, 2, 3], -1, "seconds"):
        with pytest.raises(InputError, match=cause):
            beamforming.serve_queues(twins, 1, 1, backlog, seconds)


@pytest.mark.parametrize(
    ("values", "rate"),
    [
        ({"config": "warehouse"}, 0.8),
        ({"objective": "delay", "objective_options": {"burst_chance": 0.5, "burst_bit_hz": 3}}, 1.5),
        ({"config": "walking", "objective": "delay", "transmit_time_s": 0.4}, 1.6),
    ],
)
def test_arrivals_equal_service_plus_the_last_backlog(values, rate):
    env = gym.make_vec("PASS-v0", 32, **values)
    scenario = env.scenario
    obs = env.reset(seed=0)[0]
    arrived = 0
    served = 0
    env.action_space.seed(0)
    for _ in range(scenario.episode_frames):
        arrived += pass_env.decode_observation(scenario, obs).inputs["arrivals"]
        obs, rewards, _, _, info = env.step(0.2 * env.action_space.sample())
        served += info["served"]
    np.testing.assert_allclose(arrived, served + info["backlog"], atol=1e-4)
    np.testing.assert_allclose(-rewards, info["backlog"].mean(axis=1) / rate)
    assert served.min() >= 0 and served.mean() > 10
    assert arrived.mean() / scenario.episode_frames / scenario.frame_s == pytest.approx(rate, rel=0.06)


@pytest.mark.parametrize("options", [{"burst_chance": 0}, {"burst_chance": 2}, {"burst_bit_hz": "8"}, {"bursts": 1}])
def test_bad_traffic_is_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        gym.make("PASS-v0", config="warehouse", objective_options=options)


def test_robots_keep_to_aisles_and_lanes_and_take_the_shorter_lane():
    scenario = HALL.replace(episode_frames=30_000, move_time_s=0.05, transmit_time_s=0.05)
    xy, velocity = model_of(scenario)(scenario, np.random.default_rng(0), None)
    in_aisle = np.isclose(xy[..., 0] % 6, 3)
    in_lane = np.isclose(np.abs(xy[..., 1]), 5.25)
    speed = np.abs(velocity).sum(axis=-1)
    pauses = []
    picks = []
    assert (in_aisle | in_lane).all() and np.abs(xy[..., 1]).max() <= 5.25 + 1e-9
    assert 0.5 <= speed[speed > 0].min() < 0.52 and 1.48 < speed.max() <= 1.5
    assert (np.abs(np.diff(xy, axis=0)).sum(axis=-1) <= 0.15 + 1e-9).all()
    for k in range(12):
        edges = np.flatnonzero(np.diff(speed[:, k] == 0)) + 1
        stops = edges[int(speed[0, k] == 0) :]
        for begin, end, following in zip(stops[::2], stops[1::2], stops[2::2], strict=False):
            here = xy[begin, k]
            there = xy[following, k]
            way = xy[end:following, k, 1]
            pauses.append((end - begin) / 10)
            picks.append(here)
            if here[0] != there[0]:
                assert np.sign(here[1] + there[1]) == np.sign(way[np.abs(way).argmax()])
            else:
                assert np.abs(way).max() <= 4.5
    assert 4.9 <= min(pauses) < 5.3 and 19.7 < np.percentile(pauses, 99.5) <= 20.1
    assert sorted(set(np.array(picks)[:, 0])) == list(range(3, 60, 6)) and 4.4 < np.abs(picks)[:, 1].max() <= 4.5


def test_paths_are_warmed_up_unless_the_robots_are_placed():
    env = gym.make_vec("PASS-v0", 256, config="warehouse")
    first = pass_env.decode_observation(HALL, env.reset(seed=0)[0])
    assert 0.5 < np.any(first.velocity_mps, axis=-1).mean() < 0.8
    users = [[3.0, k / 3] for k in range(12)]
    np.testing.assert_allclose(env.reset(options={"users": users})[1]["users_xy_m"][7], users)


def test_aisles_follow_the_racks():
    def stops(**changes):
        scenario = HALL.replace(episode_frames=2000, **changes)
        xy, velocity = model_of(scenario)(scenario, np.random.default_rng(0), None)
        return sorted(set(xy[~velocity.any(axis=-1), 0]))

    assert stops(boxes=[[x, x + 10, -3, 3, 1, 9] for x in (40, 0, 20)]) == [15, 35]
    assert stops(boxes=None) == list(range(3, 60, 6)) and stops(user_region_m=(0, 20, -6, 6)) == [3, 9, 15]
    for changes in {"boxes": [[0, 9, -3, 3, 1, 9]]}, {"user_region_m": (0, 60, -4, 4)}:
        with pytest.raises(InputError, match="aisles"):
            gym.make("PASS-v0", config=HALL.replace(**changes))


def _seen(users, antennas, queues):
    scenario = HALL.replace(n_users=len(users))
    frame = Frame(
        np.array(users, float),
        np.array(antennas, float)[:, None],
        state={"backlog": np.array(queues, float)},
        inputs={"arrivals": np.zeros(len(users))},
    )
    control = gym.make("PASS-v0", config=scenario, control="dispatch").unwrapped.simulator.control
    raw = pass_env.encode_observation(scenario, frame)[None]

    def drive(action):
        return pass_env.decode_action(scenario, frame.antenna_x_m, control.act(raw, np.reshape(action, (1, -1)))[0])[0][
            :, 0
        ]

    return control.observe(raw)[0, :-4].reshape(4, SHOWN, FEATURES), drive


def test_dispatch_shows_the_five_likeliest_users_by_its_index():
    x = np.array([3, 9, 15, 24, 33, 45, 57.0])
    queues = np.array([1, 30, 4, 16, 9, 2, 50.0])
    shown, _ = _seen(np.column_stack([x, np.where(x == 24, 5.25, 0)]), [9, 21, 39, 51], queues)
    for own, antenna in zip(shown, (9, 21, 39, 51), strict=True):
        index = np.sqrt(queues) / (3 + np.abs(x - antenna) / 2)
        order = np.argsort(-index)[:5]
        np.testing.assert_allclose(np.exp(2 * own[:, INDEX]), index[order], rtol=1e-3)
        np.testing.assert_allclose(np.expm1(2 * own[:, QUEUE]), queues[order], rtol=1e-5)
        np.testing.assert_allclose(2 * np.expm1(own[:, TRIP]), np.abs(x - antenna)[order], atol=1e-4)
        np.testing.assert_allclose(own[:, CLEAR], np.where(x[order] == 24, 1e-3, 1), rtol=1e-4)


def test_dispatch_pairs_by_priority_with_one_antenna_for_an_aisle():
    _, drive = _seen([[15, 0], [15, 2]], [9, 21, 39, 51], [9, 4])
    for first, wanted in enumerate([[11, 21, 39, 51], [9, 19, 39, 51], [9, 21, 37, 51]]):
        np.testing.assert_allclose(drive(np.outer(np.arange(4) == first, np.ones(5))), wanted, atol=1e-4)


def test_an_antenna_that_serves_leans_towards_its_next_user_and_stays_in_sight():
    for other, side in (3, -1), (15, 1):
        _, drive = _seen([[9, -2], [other, 0], [33, 0], [45, 0], [57, 0]], [9, 33, 45, 57], [9, 4, 9, 9, 9])
        assert 1 < side * (drive(np.tile(np.linspace(1, -1, 5), 4))[0] - 9) < 1.25 / 0.9


@pytest.mark.filterwarnings("ignore:.*Box")
@pytest.mark.parametrize("values", [{"config": "warehouse"}, {"objective": "delay", "n_users": 2}])
def test_dispatch_is_a_sound_environment_whose_batch_plays_the_same(values):
    single = gym.make("PASS-v0", control="dispatch", **values)
    batch = gym.make_vec("PASS-v0", 3, control="dispatch", **values)
    check_env(single.unwrapped, skip_render_check=True)
    single.reset(seed=6), batch.reset(seed=5), batch.action_space.seed(0)
    served = 0
    for _ in range(20):
        single = pickle.loads(pickle.dumps(single))
        actions = batch.action_space.sample()
        obs, reward, *_, info = single.step(actions[1])
        rows, rewards, *_ = batch.step(actions)
        np.testing.assert_allclose(obs, rows[1], atol=1e-6)
        assert reward == pytest.approx(rewards[1]) == -info["value"] / 10
        served += info["served"].sum()
    assert served > 1


def test_dispatch_needs_queues():
    with pytest.raises(InputError, match="needs a queue for each user"):
        gym.make("PASS-v0", control="dispatch")


def test_the_picture_shows_backlogs():
    env = gym.make("PASS-v0", config="warehouse", render_mode="rgb_array")
    env.reset(seed=0), env.render()
    for _ in range(12):
        backlog = env.step(np.zeros(8))[4]["backlog"]
    env.render()
    renderer = env.unwrapped._renderer
    assert [bar.get_height() for bar in renderer.inset.bars] == list(backlog) and backlog.any()
    assert np.argmax([user.get_markersize() for user in renderer.users]) == backlog.argmax()


def test_a_programs_own_registrations_of_the_new_names_win(tmp_path):
    code = """
import gymnasium as gym, numpy as np, experts, pass_env
from agents.benchmark import benchmark
from agents.comparison import compare
from experts.jobs import Workers

class Mine(pass_env.Control):
    def reward(self, raw):
        return raw + 1

pass_env.register_objective("delay", lambda p: np.full(len(p), 7.0))
pass_env.register_mobility("aisles", lambda scenario, rng, start: np.ones((3, 3, 2)))
pass_env.register_control("dispatch", Mine)
class Still(experts.Expert):
    def decide(self, frames):  # in a worker, which looks the objective up by its name
        assert pass_env.evaluate(self.scenario, frames, frames.antenna_x_m, np.full((3, 4), 0.5)).value == 7
        return experts.Decision(frames.antenna_x_m, np.ones_like(frames.antenna_x_m))

experts.register("dispatch", Still)
values = {"objective": "delay", "mobility": "aisles", "episode_frames": 2}
env = gym.make("PASS-v0", control="dispatch", **values)
env.reset(seed=0)
_, reward, _, _, info = env.step(np.zeros(24))
found = compare(["dispatch"], "out", values, episodes=2, workers=Workers(2)).summary["policies"]
print(reward, info["users_xy_m"].sum(), found["dispatch"]["value"])
try:
    benchmark(["hold"], "ranking")
except pass_env.InputError as error:
    print("anchors" in str(error))
"""
    assert python(code, cwd=tmp_path).split() == ["8.0", "6.0", "7.0", "True"]
