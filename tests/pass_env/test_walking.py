"""A rectangular area, and frames during which users walk."""

import pickle
from dataclasses import replace
from itertools import pairwise

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.special import j0

import experts
import pass_env
from pass_env import Frame, InputError, Scenario, beamforming, evaluate, load_scenario, rollout
from pass_env.frames.frame import preinstalled
from tests.helpers import WALKERS, drops, plain_links

SHORT = {"config": "walking", "episode_frames": 4}
NOISE_W = 1e-11


def by_hand(scenario, channels, energy_j):
    """Each instant's value, from its channel (n, K, M)."""
    left_w = 0.1 - energy_j / 0.9
    if scenario.objective == "power":
        sent = np.square(np.abs(beamforming.least_power(channels, NOISE_W, 10**2.4))).sum(axis=(1, 2))
        return 0.9 * np.fmin(sent, 100) + energy_j
    if scenario.objective == "tdma":
        return np.log2(1 + left_w * np.square(np.abs(channels)).sum(axis=2) / NOISE_W).mean(axis=1)
    solve, pooled = (beamforming.wmmse, np.sum) if scenario.objective == "sum_rate" else (beamforming.max_min, np.min)
    return pooled(np.log2(1 + beamforming.sinr(channels, solve(channels, NOISE_W, left_w), NOISE_W)), axis=1)


def walk(env, seed=3):
    env.reset(seed=seed)
    rng = np.random.default_rng(0)
    for _ in range(env.unwrapped.scenario.episode_frames):
        frame = env.unwrapped.true_frame()
        yield frame, *env.step(rng.uniform(-1, 1, 24) * np.repeat([0.3, 1], 12))[1::3]


@pytest.mark.parametrize("objective", ["power", "sum_rate", "min_rate", "tdma"])
@pytest.mark.parametrize("instants", [1, 4, 70])
def test_a_walked_frame_is_the_mean_over_its_instants(objective, instants):
    env = gym.make("PASS-v0", **SHORT, objective=objective, instants_per_frame=instants)
    scenario = env.unwrapped.scenario
    steps = list(walk(env))
    for (frame, reward, info), (_, _, following) in pairwise(steps):
        times = info["instants_s"]
        users = info["users_xy_m"]
        np.testing.assert_array_equal((times - 0.1) // (0.9 / instants), np.arange(instants))
        moved = users + (following["users_xy_m"] - users) * times[:, None, None]
        channels = np.array(
            [(plain_links(scenario, xy, info["antenna_x_m"]) * info["radiation"]).sum(2) for xy in moved]
        )
        values = by_hand(scenario, channels, info["motion_energy_j"])
        assert reward == pytest.approx(-10 * np.log10(values.mean()) - 30 if objective == "power" else values.mean())
        assert info["outage"] == (objective == "power" and values.max() >= 90)
        again = evaluate(scenario, frame, info["antenna_x_m"], info["radiation"])
        assert again.power_w == info["power_w"] and again.value == pytest.approx(values.mean())
        assert again.beamformers.shape == (instants, 3, 3) and (again.info["instants_s"] == times).all()


def test_a_real_channel_is_walked_too_and_its_scatter_fades_with_the_walk():
    real = {"waveguide_loss_db_per_m": 0.05, "obstacles": [[40, 1, 2, 2, 20]], "rician_k_db": 3, "pilot_error_db": -20}
    env = gym.make("PASS-v0", **SHORT, **real)
    scenario = env.unwrapped.scenario
    for frame, reward, info in walk(env):
        moved = frame.users_xy_m + (frame.next_xy_m - frame.users_xy_m) * info["instants_s"][:, None, None]
        channels = pass_env.channel(scenario, replace(frame, users_xy_m=moved), info["antenna_x_m"], info["radiation"])
        assert reward == pytest.approx(by_hand(scenario, channels, info["motion_energy_j"]).mean())
    scenario = load_scenario("walking", rician_k_db=-60)
    steps = np.array([0, 0.2, 0.6, 3])
    users = np.array([[50.0, 0]] * 3) + steps[:, None, None] * [scenario.wavelength_m, 0]
    frames = Frame(users, preinstalled(scenario), channel_seed=np.arange(300)[:, None])
    gains = pass_env.gains(scenario, frames, frames.antenna_x_m) / np.abs(
        plain_links(scenario, users[0], frames.antenna_x_m)
    )
    np.testing.assert_allclose((gains * gains[:, :1].conj()).mean(axis=(0, 2, 3, 4)), j0(2 * np.pi * steps), atol=0.05)


def test_a_function_sees_each_instants_users_and_gains():
    def probe(p):
        np.testing.assert_allclose(p.channel, (p.gains * p.radiation[:, None]).sum(axis=-1), atol=1e-15)
        return {"value": p.users_xy_m[:, 0, 0], "gain": np.abs(p.gains[:, 0, 0, :2])}

    pass_env.register_objective("first_users_x", probe)
    env = gym.make("PASS-v0", **SHORT, objective="first_users_x")
    for frame, reward, info in walk(env):
        start = frame.users_xy_m[0, 0]
        end = frame.next_xy_m[0, 0]
        assert reward == pytest.approx(start + (end - start) * info["instants_s"].mean()) and info["gain"].shape == (2,)
    seen = Frame(frame.users_xy_m, frame.antenna_x_m, frame.velocity_mps)
    believed = evaluate(env.unwrapped.scenario, seen, info["antenna_x_m"], info["radiation"]).value
    assert believed == pytest.approx(start + 0.55 * frame.velocity_mps[0, 0])


def test_instants_follow_from_the_seed_alone_and_change_nothing_else():
    walked, other = (rollout(load_scenario(**SHORT), experts.make(name), 5) for name in ("hold", "random"))
    standing = rollout(load_scenario(**SHORT, instants_per_frame=None), experts.make("hold"), 5)
    np.testing.assert_array_equal(walked["instants_s"], other["instants_s"])
    np.testing.assert_array_equal(walked["observations"], standing["observations"])
    assert len(np.unique(walked["instants_s"])) == 16 and "instants_s" not in standing
    still = [
        rollout(load_scenario(**SHORT, mobility="static", instants_per_frame=n), experts.make("hold"), 5)
        for n in (3, None)
    ]
    np.testing.assert_allclose(still[0]["rewards"], still[1]["rewards"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "values",
    [
        {},
        {"objective": "power"},
        {"objective": "uplink"},
        {"control": "travel"},
        {"trace": WALKERS, "trace_scale": 0.2},
    ],
)
def test_the_checker_passes_and_a_batch_gives_the_single_episodes(values):
    env = gym.make("PASS-v0", **SHORT, **values)
    batch = gym.make_vec("PASS-v0", 70, **SHORT, **values)
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=69), batch.reset(seed=0), batch.action_space.seed(0)
    for _ in range(4):
        actions = batch.action_space.sample() / 4
        obs, reward, *_, info = env.step(actions[69])
        all_obs, rewards, *_, infos = batch.step(actions)
        assert reward == pytest.approx(rewards[69], rel=1e-12) and (obs == all_obs[69]).all()
        assert (info["instants_s"] == infos["instants_s"][69]).all()


def test_per_antenna_rewards_add_up_to_the_walked_frames():
    env = gym.make("PASSPerAntenna-v0", **SHORT)
    env.reset(seed=0), env.action_space.seed(0)
    steps = [env.step(env.action_space.sample()) for _ in range(36)]
    assert sum(step[1] for step in steps) == pytest.approx(steps[-1][4]["rate_bps_hz"].sum())


def test_a_place_that_passes_to_another_user_stands_still(tmp_path):
    rows = [f"{t},a,{10 + t},0" for t in range(3)] + [f"{t},b,{80 - t},1" for t in range(3, 6)]
    (tmp_path / "two.csv").write_text("\n".join(["time_s,user,x_m,y_m", *rows]))
    env = gym.make("PASS-v0", config="walking", n_users=1, episode_frames=5, trace=tmp_path / "two.csv")
    assert [(frame.users_xy_m[0, 0], frame.next_xy_m[0, 0]) for frame, *_ in walk(env)] == [
        (10, 11), (11, 12), (12, 12), (77, 76), (76, 75)
    ]  # fmt: skip


@pytest.mark.parametrize(("objective", "tolerance"), [("sum_rate", 0.25), ("tdma", 0.05)])
def test_the_belief_estimates_the_mean_over_unknown_instants(objective, tolerance):
    scenario = load_scenario("walking", objective=objective, instants_per_frame=64)
    users = drops(scenario, 60)
    start = preinstalled(scenario)
    frames = Frame(users, start, np.random.default_rng(0).normal(0, 0.7, users.shape))
    huddle = start[:, :1] + np.arange(4) * scenario.wavelength_m / 1.4
    for x, split in ((start, np.full((3, 4), 0.5)), (start, np.eye(4)[:3]), (huddle, np.full((3, 4), 0.5))):
        seen = replace(frames, antenna_x_m=x)
        believed, true = (evaluate(scenario, one, x, split).value for one in (seen, replace(seen, channel_seed=7)))
        assert believed.mean() == pytest.approx(true.mean(), abs=tolerance) and np.corrcoef(believed, true)[0, 1] > 0.93


def test_the_width_is_followed():
    scenario = Scenario(area_m=60, width_m=8, position_error_m=1)
    assert scenario.waveguide_y_m == (-3, 0, 3) and scenario.user_region_m == scenario.area_bounds_m == (0, 60, -4, 4)
    batch = gym.make_vec("PASS-v0", 300, config=scenario)
    obs, info = batch.reset(seed=0)
    assert np.abs(obs[:, 1:6:2]).max() == 1 and 3.9 < np.abs(info["users_xy_m"][..., 1]).max() <= 4
    np.testing.assert_allclose(pass_env.decode_observation(scenario, obs).users_xy_m, info["users_xy_m"], atol=5)
    exact = gym.make("PASS-v0", config="corridor")
    obs, info = exact.reset(seed=0)
    seen = pass_env.decode_observation(exact.unwrapped.scenario, obs)
    np.testing.assert_allclose(seen.users_xy_m, info["users_xy_m"], atol=1e-5)


def test_a_square_stays_one_and_is_stored_as_before():
    square = Scenario()
    assert square.width_m == 40 and not square.stored().keys() & {"width_m", "instants_per_frame"}
    larger = (
        square.replace(area_m=60),
        Scenario(**square.model_dump() | {"area_m": 60}),
        square.model_copy(update={"area_m": 60}),
    )
    assert [one.width_m for one in larger] == [60] * 3
    corridor = load_scenario("corridor")
    assert load_scenario(corridor.stored()) == pickle.loads(pickle.dumps(corridor)) == corridor


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: load_scenario("walking", mobility="independent"), "dropped afresh"),
        (lambda: load_scenario("walking", instants_per_frame=0), "instants_per_frame"),
        (lambda: load_scenario("corridor", width_m=4), "waveguide_y_m.*width_m = 4"),
        (lambda: load_scenario("corridor", obstacles=[[50, 9, 1, 1, 1]]), "y in ±4"),
        (lambda: load_scenario("corridor", user_region_m=[0, 9, -5, 5]), "y in ±4"),
        (lambda: gym.make("PASS-v0", config="corridor").reset(options={"users": [[1, 5]] * 3}), "width_m = 8"),
        (lambda: gym.make("PASS-v0", config="corridor", trace=WALKERS), "more than width_m = 8"),
        (lambda: experts.make("admm", Scenario(instants_per_frame=2)), "stand still"),
        (lambda: experts.make("bcd", Scenario(instants_per_frame=2)), "stand still"),
        (lambda: experts.lower_bound(Scenario(instants_per_frame=2), np.ones((3, 2))), "stand still"),
    ],
)
def test_what_means_nothing_is_refused(attempt, cause):
    with pytest.raises(InputError, match=cause):
        attempt()


def test_a_corridors_picture_uses_the_whole_width():
    env = gym.make("PASS-v0", **SHORT, render_mode="rgb_array").unwrapped
    env.reset(seed=0), env.step(np.zeros(24))
    height, width, _ = env.render().shape
    area = env._renderer.figure.axes[0].get_window_extent()
    assert area.width > 0.85 * width and area.height > 0.3 * height


def test_a_recorded_user_who_is_seen_at_rest_still_counts_as_walking():
    """Two antennas in phase give a standing user twice the gain that they give, on average, to one who walks."""
    small = {"n_users": 1, "n_waveguides": 1, "n_antennas": 2, "objective": "tdma", "instants_per_frame": 4}
    standing = Scenario(**small)
    recorded = Scenario(**small, trace=WALKERS)
    half = round(2 * standing.n_eff / standing.wavelength_m) * standing.wavelength_m / standing.n_eff / 2
    x = np.array([[20 - half, 20 + half]])
    split = np.full((1, 2), 0.5**0.5)
    frame = Frame(np.array([[20.0, 0.0]]), x, np.zeros((1, 2)))
    assert evaluate(standing, frame, x, split).value > evaluate(recorded, frame, x, split).value + 0.5


def test_each_instant_is_shown_with_its_own_candidate():
    def echo(p):
        parts = {"x": p.antenna_x_m, "alpha": p.radiation, "energy": p.motion_energy_j, "left": p.budget_w}
        return {"value": np.abs((p.gains * p.radiation[:, None]).sum(axis=-1) - p.channel).max(axis=(1, 2)), **parts}

    pass_env.register_objective("echo", echo, spends_budget=True)
    env = gym.make_vec("PASS-v0", 3, config="walking", objective="echo", motor_power_w=0.01)
    env.reset(seed=0)
    info = env.step(np.random.default_rng(0).uniform(-1, 1, (3, 24)))[4]
    for own, key in {
        "x": "antenna_x_m",
        "alpha": "radiation",
        "energy": "motion_energy_j",
        "left": "transmit_power_w",
    }.items():
        np.testing.assert_allclose(info[own], info[key])
    assert info["value"].max() < 1e-15
