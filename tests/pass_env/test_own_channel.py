"""A channel model of one's own, and what a function objective may ask of any channel."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import agents
import experts
import pass_env
from agents.comparison import compare
from agents.studies import study
from agents.training import train
from experts.collect import collect
from experts.jobs import Workers
from pass_env import Frame, InputError, Scenario, decode_observation, evaluate, load_scenario, model, rollout
from pass_env.frames.frame import preinstalled
from tests.helpers import drops, played, solved_dbm

HALF_DB = 20 * np.log10(2)
SHORT = {"episode_frames": 3, "max_power_dbm": 200}
FAULT = {}


def steep(links):
    return links.gains / np.sqrt(links.distance_m)


def coupled(links):
    x = links.antenna_xyz_m[..., 0]
    values, vectors = np.linalg.eigh(np.sinc(2 * (x[..., None] - x[..., None, :]) / links.scenario.wavelength_m))
    return np.einsum("bkmn,bmnj->bkmj", links.gains, vectors / np.sqrt(values)[..., None, :] @ vectors.mT)


def rebuilt(links):
    """Our own law again, from the geometry alone."""
    wavelength = links.scenario.wavelength_m
    r = np.linalg.norm(links.antenna_xyz_m[:, None] - links.user_xyz_m[:, :, None, None], axis=-1)
    return (
        wavelength
        / (4 * np.pi * links.distance_m)
        * np.exp(-2j * np.pi * (r + 1.4 * links.from_feed_m[:, None]) / wavelength)
    )


def failing(links):
    FAULT["calls"] = FAULT.get("calls", 0) - 1
    return links.gains if FAULT["calls"] else FAULT["result"](links)


@pytest.fixture(autouse=True)
def registered():
    for function in (steep, coupled, rebuilt, failing):
        pass_env.register_channel(function.__name__, function)
    pass_env.register_channel("scaled", lambda links, by=0.5: links.gains * by)
    pass_env.register_channel("fading", lambda links: links.gains * (1 + 0.5 * links.noise))


def test_halving_the_gains_costs_six_decibels():
    assert played(Scenario(**SHORT, channel_model="scaled"), "hold") - played(
        Scenario(**SHORT), "hold"
    ) == pytest.approx(HALF_DB)


@pytest.mark.parametrize("control", ["raw", "aim", "travel", "per_antenna"])
@pytest.mark.parametrize(
    "values",
    [
        {},
        {"config": "factory", "objective": "min_rate"},
        {"config": "walking"},
        {"objective": "tdma", "position_error_m": 0.1},
    ],
)
def test_a_function_that_changes_nothing_changes_no_episode(control, values):
    """The kernels' own step is the reference for the whole path through Python."""
    ours, own = (
        gym.make_vec("PASS-v0", 3, control=control, episode_frames=2, **values, **more)
        for more in ({}, {"channel_model": "scaled", "channel_options.by": 1})
    )
    ours.action_space.seed(0)
    np.testing.assert_allclose(ours.reset(seed=0)[0], own.reset(seed=0)[0], atol=1e-5)
    for _ in range(ours.episode_steps + 2):
        actions = ours.action_space.sample()
        *first, info = ours.step(actions)
        *second, other = own.step(actions)
        assert info.keys() == other.keys()
        for expected, found in zip([*first, *info.values()], [*second, *map(other.get, info)], strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "values",
    [
        {"config": "factory"},
        {"config": "walking"},
        {"config": "walking", "pilot_error_db": -20, "rician_k_db": 5},
        {"objective": "uplink", "position_error_m": 0.2},
    ],
)
def test_halving_is_four_times_the_noise_in_the_truth_and_in_the_belief(values):
    """So pilots measure the function's output, and the belief applies it once."""
    envs = [
        gym.make("PASS-v0", **values | SHORT, **more)
        for more in ({"channel_model": "scaled"}, {"noise_dbm": -80 + HALF_DB})
    ]
    action = np.random.default_rng(0).uniform(-0.1, 0.1, 24)
    found = []
    for env in envs:
        scenario = env.unwrapped.scenario
        obs = env.reset(seed=1)[0]
        seen = decode_observation(scenario, obs)
        truth = env.unwrapped.true_frame()
        decision = pass_env.decode_action(scenario, truth.antenna_x_m, action)
        found.append(
            [evaluate(scenario, frame, *decision).value for frame in (seen, truth)]
            + [env.step(action)[1], seen.channel]
        )
    np.testing.assert_allclose(found[0][:3], found[1][:3], rtol=1e-5)
    np.testing.assert_allclose(found[0][3], found[1][3] / 2, rtol=1e-6)


def test_links_hold_the_geometry():
    scenario = Scenario(channel_model="rebuilt")
    frame = Frame(drops(scenario, 5), preinstalled(scenario))
    np.testing.assert_allclose(
        pass_env.gains(scenario, frame, frame.antenna_x_m),
        pass_env.gains(Scenario(), frame, frame.antenna_x_m),
        rtol=1e-9,
    )


def test_noise_is_fixed_by_the_seed_hidden_from_the_belief_and_measured_by_pilots():
    env = gym.make_vec("PASS-v0", 300, channel_model="fading", pilot_error_db=-60)
    scenario = env.scenario
    obs = env.reset(seed=0)[0]
    truth = env.simulator.true_frames()
    x = truth.antenna_x_m
    plain = Frame(truth.users_xy_m, truth.antenna_x_m)
    true = pass_env.gains(scenario, truth, x)
    ours = pass_env.gains(Scenario(), plain, x)
    noise = 2 * (true / ours - 1)
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(1, abs=0.04) and abs(np.mean(noise**2)) < 0.04
    assert len(np.unique(noise.round(6))) == noise.size
    np.testing.assert_allclose(
        pass_env.gains(scenario, truth, x + 0.05) / pass_env.gains(Scenario(), plain, x + 0.05), true / ours
    )
    np.testing.assert_allclose(pass_env.gains(scenario, plain, x), ours)
    np.testing.assert_allclose(pass_env.gains(scenario, decode_observation(scenario, obs), x), true, rtol=0.01)


@pytest.mark.parametrize(
    "values", [{"channel_options": {"by": 30}}, {"control": "aim"}, {"control": "per_antenna", "config": "factory"}]
)
def test_gymnasiums_checker_passes_and_a_batch_plays_the_same(values):
    single = gym.make("PASS-v0", channel_model="scaled", **values)
    batch = gym.make_vec("PASS-v0", 2, channel_model="scaled", **values)
    check_env(single.unwrapped, skip_render_check=True)
    np.testing.assert_array_equal(single.reset(seed=1)[0], batch.reset(seed=0)[0][1])
    actions = batch.action_space.sample()
    assert single.step(actions[1])[1] == pytest.approx(batch.step(actions)[1][1])


@pytest.mark.parametrize("control", ["raw", "aim", "per_antenna"])
@pytest.mark.parametrize("call", [1, 2])
@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (lambda links: links.gains[..., 0], r"returned the shape \(1, 3, 3\), not \(1, 3, 3, 4\)"),
        (lambda links: links.gains * np.nan, "returned NaN"),
        (lambda links: None, "returned a NoneType"),
        (lambda links: links.nothing, r"raised AttributeError.*test_own_channel\.py"),
    ],
)
def test_a_fault_is_named_and_the_episode_is_left_as_it_was(control, call, result, cause):
    env = gym.make("PASS-v0", channel_model="failing", control=control)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    action = env.action_space.sample()
    FAULT.update(calls=call, result=result)
    with pytest.raises(InputError, match=f"The channel_model 'failing' {cause}"):
        env.step(action)
    for found, expected in zip(env.step(action)[:2], twin.step(action)[:2], strict=True):
        np.testing.assert_array_equal(found, expected)


def test_what_cannot_serve_it_says_so(tmp_path):
    scenario = Scenario(channel_model="steep")
    for call in (
        lambda: experts.make("admm", scenario),
        lambda: experts.make("bcd", scenario),
        lambda: experts.lower_bound(scenario, drops(scenario, 1)),
        lambda: compare(["hold", "bound"], tmp_path, scenario),
    ):
        with pytest.raises(InputError, match="own gain law, and cannot serve channel_model = 'steep'"):
            call()
    for values, cause in [
        ({"channel_model": "step"}, "Did you mean 'steep'"),
        ({"channel_model": "steep", "channel_options": {"by": 1}}, "cannot take Links and"),
        ({"channel_options": {"by": 1}}, "channel_model names none"),
        ({"channel_model": steep}, "register_channel"),
    ]:
        with pytest.raises(InputError, match=cause):
            gym.make("PASS-v0", **values)


def blind_and_aware(scenario, names, users):
    blind = experts.make("search", scenario.replace(channel_model=None))
    decisions = [
        [expert.solve(one) for one in users] for expert in (blind, *(experts.make(name, scenario) for name in names))
    ]
    frames = Frame(users, preinstalled(scenario))
    objective = pass_env.objectives.objective_of(scenario)
    outcomes = (
        evaluate(scenario, frames, [one.antenna_x_m for one in own], [one.radiation for one in own])
        for own in decisions
    )
    return [objective.loss(objective.level(outcome.value.mean())) for outcome in outcomes]


@pytest.mark.parametrize(
    ("values", "margin"),
    [
        ({"channel_model": "steep"}, 0.3),
        (
            {
                "channel_model": "coupled",
                "config": "free",
                "n_waveguides": 1,
                "n_users": 1,
                "objective": "tdma",
                "min_spacing_m": 0.0027,
            },
            0.1,
        ),
    ],
)
@pytest.mark.slow
def test_search_is_as_good_as_a_long_swarm_and_beats_a_blind_search(values, margin):
    scenario = load_scenario(**values, max_power_dbm=200)
    blind, aware, swarm = blind_and_aware(scenario, ["search", "pso:iterations=2000"], drops(scenario, 4, seed=11))
    assert aware < swarm + margin and aware < blind - 0.02


def test_the_baselines_and_the_planner_see_it():
    scenario = Scenario(channel_model="scaled", channel_options={"by": 0.1}, max_power_dbm=200)
    noisy = Scenario(noise_dbm=-60, max_power_dbm=200)
    users = drops(scenario, 2)
    for name in ("fixed", "elementwise"):
        assert solved_dbm(experts.make(name, scenario), users) < solved_dbm(experts.make(name, noisy), users) + 0.3
    # A trip pays only for gains as weak as the function's.
    lone = {
        "n_users": 1,
        "n_waveguides": 1,
        "n_antennas": 1,
        "initial_x_m": 50,
        "waveguide_y_m": 0,
        "user_region_m": [58, 58, 0, 0],
    }
    dear = load_scenario("corridor", **lone, mobility="static", motor_power_w=150, episode_frames=20)
    ends = [
        rollout(one, experts.make("planner:effort=0.01"), 0)["antenna_x_m"][-1].item()
        for one in (dear, dear.replace(channel_model="scaled", channel_options={"by": 0.25}))
    ]
    assert ends[0] < 50.1 and ends[1] > 52
    assert (
        rollout(
            dear.replace(channel_model="scaled", channel_options={"by": 0.25}), experts.make("search:effort=0.01"), 0
        )["antenna_x_m"].max()
        < 50.1
    )


@pytest.mark.filterwarnings("ignore:No checkpoint")
def test_runs_carry_it_to_workers_notice_edits_and_import_nothing_unasked(tmp_path):
    settings = {"by": 0.5}
    pass_env.register_channel("mine", lambda links: links.gains * settings["by"])
    values = SHORT | {"channel_model": "mine"}
    sweep = {"name": "a", "field": "channel_options.by", "values": [0.5, 1], "policies": ["hold"]}
    found = compare(["hold"], tmp_path / "a", values, episodes=4, workers=Workers(2)).summary["policies"]["hold"]
    assert found["power_dbm"] == pytest.approx(played(Scenario(**SHORT), "hold") + HALF_DB)
    settings["by"] = 0.4
    with pytest.raises(InputError, match="channel_model: its function reads settings"):
        compare(["hold"], tmp_path / "a", values, episodes=4)
    (plot,) = study({"figure": [sweep]}, tmp_path / "b", SHORT | {"channel_model": "scaled"}, episodes=1)
    half, whole = np.loadtxt(plot.with_suffix(".csv"), delimiter=",", skiprows=1, usecols=2)
    assert half - whole == pytest.approx(HALF_DB)

    (file := tmp_path / "mine.py").write_text("def half(links):\n    return links.gains / 2\n")
    (tmp_path / "mine.toml").write_text('episode_frames = 3\nchannel_model = "mine.py:half"')
    collect("hold", tmp_path / "mine.toml", tmp_path / "demos", 1)
    run = train(
        "bc",
        tmp_path / "bc",
        tmp_path / "mine.toml",
        demos=tmp_path / "demos",
        options={"steps": 2, "eval_episodes": 1},
    )
    file.write_text("raise SystemExit")
    with pytest.raises(InputError, match="would import"):
        agents.load(run).solve([[7, -5], [26, 2], [19, 12]])
    with pytest.raises(InputError, match="would import"):
        train("bc", tmp_path / "again", demos=tmp_path / "demos")


def probing(p):
    users = np.concatenate([p.users_xy_m, np.zeros((len(p), 3, 1))], axis=-1)
    parts = {
        "true": p.channel,
        "believed": p.believed_channel,
        "to_users": p.channel_to(users),
        "to_target": p.channel_to([[9, 4, 1.5]]),
    }
    return {"value": np.zeros(len(p))} | {key: np.stack([part.real, part.imag], axis=-1) for key, part in parts.items()}


def probed(**values):
    pass_env.register_objective("probing", probing)
    env = gym.make("PASS-v0", objective="probing", **values)
    scenario = env.unwrapped.scenario
    obs = env.reset(seed=0)[0]
    truth = env.unwrapped.true_frame()
    info = env.step(np.random.default_rng(0).uniform(-0.2, 1, 24))[4]
    decision = info["antenna_x_m"], info["radiation"]
    np.testing.assert_allclose(evaluate(scenario, truth, *decision).info["believed"], info["believed"])
    return (
        scenario,
        decode_observation(scenario, obs),
        decision,
        {key: info[key] @ [1, 1j] for key in ("true", "believed", "to_users", "to_target")},
    )


@pytest.mark.parametrize(
    "values", [{}, {"config": "factory", "rician_k_db": None}, {"channel_model": "steep"}, {"config": "walking"}]
)
def test_the_channel_to_any_point(values):
    scenario, _, decision, found = probed(**values)
    np.testing.assert_allclose(found["to_users"], found["true"], rtol=1e-7)
    if not scenario.channel_model and not scenario.obstacles:
        lower = scenario.replace(n_users=1, height_m=scenario.height_m - 1.5)
        np.testing.assert_allclose(found["to_target"], model.channel(lower, [[9, 4]], *decision))


@pytest.mark.parametrize(
    "values", [{"config": "factory"}, {"position_error_m": 0.01}, {"config": "factory", "channel_model": "steep"}]
)
def test_the_believed_channel_is_the_one_that_the_observation_gives(values):
    scenario, seen, decision, found = probed(**values)
    scale = np.abs(found["true"]).max()
    np.testing.assert_allclose(found["believed"], pass_env.channel(scenario, seen, *decision), atol=5e-3 * scale)
    assert np.abs(found["believed"] - found["true"]).max() > 0.05 * scale
    guessed = evaluate(scenario, seen, *decision).info
    np.testing.assert_array_equal(guessed["believed"], guessed["true"])


def test_walkers_who_keep_their_course_are_believed_where_they_are():
    found = probed(config="walking")[3]
    np.testing.assert_allclose(found["believed"], found["true"], rtol=1e-6)
