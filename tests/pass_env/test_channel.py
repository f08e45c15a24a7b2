import gymnasium as gym
import numpy as np
import pytest
from scipy import special, stats

import pass_env
from pass_env import Frame, InputError, Scenario, load_scenario
from pass_env.frames.frame import preinstalled
from pass_env.frames.scenes import scenes_of
from pass_env.objectives.registry import system_of
from pass_env.physics.belief import scene_at
from pass_env.physics.channel import link_at, polar
from pass_env.physics.numerics import bessel_j0
from pass_env.pictures.render import shaded_links
from tests.helpers import plain_links

USERS = np.array([[7.0, -5], [26, 2], [19, 12]])
EXACT_PILOTS = {"pilot_error_db": -200}


def observed(count, antennas=None, frames=1, **values):
    """The gains (count, K, M, N) that fixed users show, and their ideal values."""
    env = gym.make_vec("PASS-v0", count, mobility="static", **values)
    obs, info = env.reset(seed=0, options={"users": USERS, "antennas": antennas})
    for _ in range(frames - 1):
        obs = env.step(np.zeros(env.action_space.shape))[0]
    return pass_env.decode_observation(env.scenario, obs).channel, plain_links(
        env.scenario, USERS, info["antenna_x_m"][0]
    )


def correlation(a, b):
    return np.mean(a * b.conj()) / np.sqrt(np.mean(np.abs(a) ** 2) * np.mean(np.abs(b) ** 2))


@pytest.mark.parametrize("seed", range(5))
def test_shading_against_points_along_each_ray(seed):
    rng = np.random.default_rng(seed)
    obstacles = rng.uniform((0, -20, 0.5, 1, 3), (40, 20, 6, 7, 20), (8, 5))
    found, ideal = observed(1, obstacles=obstacles, waveguide_loss_db_per_m=0.1)
    scenario = Scenario(obstacles=obstacles)
    along = np.linspace(0, 1, 20_001)[:, None]
    x = preinstalled(scenario)
    shaded = 0
    for k, m, n in np.ndindex(ideal.shape):
        ray = (1 - along) * (*USERS[k], 0) + along * (x[m, n], scenario.waveguide_y_m[m], 5)
        inside = (np.linalg.norm(ray[:, None, :2] - obstacles[:, :2], axis=2) < obstacles[:, 2]) & (
            ray[:, 2:] < obstacles[:, 3]
        )
        blocked_db = obstacles[inside.any(axis=0) & ~inside[0], 4].sum()
        assert found[0, k, m, n] == pytest.approx(ideal[k, m, n] * 10 ** (-(blocked_db + 0.1 * x[m, n]) / 20), rel=1e-5)
        shaded += blocked_db > 0
    assert len(shaded_links(scenario, x, USERS)) == shaded > 0


def test_the_scatters_power_and_correlation():
    wavelength = Scenario().wavelength_m
    values = {"rician_k_db": 3, "min_spacing_m": 1e-4, "n_antennas": 5} | EXACT_PILOTS
    apart = np.array([0, 0.05, 0.3827, 0.61, 1.1])  # in wavelengths; J₀'s first zero and first trough among them
    x = np.tile(20 + wavelength * apart, (3, 1))
    k = 10**0.3
    found, ideal = observed(3000, x, **values)
    guide = np.exp(2j * np.pi * 1.4 * x / wavelength)
    field = (found - np.sqrt(k / (k + 1)) * ideal) / np.abs(ideal) * np.sqrt(k + 1) * guide
    assert np.mean(np.abs(field) ** 2) == pytest.approx(1, abs=0.02) and np.abs(field.mean(axis=0)).max() < 0.07
    assert stats.kstest(np.abs(field[..., 0]).ravel() ** 2, "expon").statistic < 0.02  # Rayleigh
    along = [correlation(field[..., 0], field[..., n]) for n in range(5)]
    np.testing.assert_allclose(along, special.j0(2 * np.pi * apart), atol=0.02)
    later = (observed(3000, x, 2, **values)[0] - np.sqrt(k / (k + 1)) * ideal) / np.abs(ideal) * guide
    for other in (np.roll(field, 1, axis=0), np.roll(field, 1, axis=1), np.roll(field, 1, axis=2), later):
        assert abs(correlation(field, other)) < 0.02  # episodes, users, waveguides and frames


def test_obstacles_do_not_shade_the_scatter():
    wall = [[*(USERS[0] + (0, 1)), 0.99, 9, 300]]
    found, ideal = observed(2000, rician_k_db=0, obstacles=wall, **EXACT_PILOTS)
    assert np.mean(np.abs(found[:, 0, 2, 0] / ideal[0, 2, 0]) ** 2) == pytest.approx(0.5, rel=0.1)


def test_pilots_measure_the_true_gain_with_the_stated_error():
    found, ideal = observed(2000, pilot_error_db=-20, position_error_m=1)
    error = found / ideal - 1
    assert np.mean(np.abs(error) ** 2) == pytest.approx(0.01, rel=0.02) and abs(np.mean(error**2)) < 2e-4
    assert abs(correlation(error[..., 0], error[..., 1])) < 0.03


@pytest.mark.parametrize(
    ("env_id", "keywords"), [("PASS-v0", {}), ("PASS-v0", {"control": "aim"}), ("PASSPerAntenna-v0", {})]
)
def test_without_pilots_nothing_hidden_reaches_an_observation(env_id, keywords):
    """Two worlds that differ in their scatter and true positions, and agree on the positions shown."""
    envs = [gym.make(env_id, config="factory", pilot_error_db=None, **keywords).unwrapped for _ in "ab"]
    for env in envs:
        env.reset(seed=0)
    envs[1].simulator.world.seeds[:] += 1
    envs[1].simulator.world.users[:, :, 0] += 0.1
    envs[0].action_space.seed(0)
    actions = [envs[0].action_space.sample() for _ in range(40)]
    (obs, rewards), (same, other) = (zip(*(env.step(action)[:2] for action in actions), strict=True) for env in envs)
    assert np.array_equal(obs, same) and rewards != other


def test_the_new_fields_leave_paths_alone_and_evaluate_agrees_with_the_step():
    env = gym.make("PASS-v0", config="factory")
    plain = gym.make("PASS-v0")
    for seed in (4, None):
        env.reset(seed=seed), plain.reset(seed=seed)
        for _ in range(5):
            frame = env.unwrapped.true_frame()
            action = env.action_space.sample()
            info = env.step(action)[4]
            np.testing.assert_array_equal(info["users_xy_m"], plain.step(action)[4]["users_xy_m"])
            outcome = pass_env.evaluate(env.unwrapped.scenario, frame, info["antenna_x_m"], info["radiation"])
            assert outcome.power_w == pytest.approx(info["power_w"], rel=1e-9)


def links(scenario, frames, move):
    system = system_of(scenario)
    scenes = scenes_of(system_of(scenario), frames)
    places = [(i, *at) for i in range(len(frames.users_xy_m)) for at in np.ndindex(3, 3, 4)]
    return np.array(
        [link_at(system, scene_at(scenes, i), k, m, n, frames.antenna_x_m[i, m, n] + move) for i, k, m, n in places]
    )


def test_the_belief_predicts_better_than_the_pilots_or_the_model_alone():
    env = gym.make_vec("PASS-v0", 40, config="factory")
    scenario = env.scenario
    obs = env.reset(seed=0)[0]
    seen = pass_env.decode_observation(scenario, obs)
    model = Frame(seen.users_xy_m, seen.antenna_x_m)
    pilots = seen.channel.ravel() / 1e-11**0.5
    for move in (0, 0.004, 0.02):
        truth = links(scenario, env.simulator.true_frames(), move)
        carried = pilots * links(scenario, model, move) / links(scenario, model, 0)
        guesses = links(scenario, seen, move), carried, links(scenario, model, move)
        belief, *others = (np.mean(np.abs(guess - truth) ** 2) / np.mean(np.abs(truth) ** 2) for guess in guesses)
        assert belief < min(*others, 0.4)


def test_slopes_match_finite_differences():
    env = gym.make_vec("PASS-v0", 1, config="factory")
    system = system_of(env.scenario)
    scene = scene_at(scenes_of(system, pass_env.decode_observation(env.scenario, env.reset(seed=0)[0])), 0)
    r, slope, phase, turn = polar(system, scene, 1, 2, 0, 8.003)
    assert system.gains[1] * np.exp(-1j * phase) / r == pytest.approx(link_at(system, scene, 1, 2, 0, 8.003))
    change = np.log(link_at(system, scene, 1, 2, 0, 8.003 + 1e-7) / link_at(system, scene, 1, 2, 0, 8.003)) / 1e-7
    assert change == pytest.approx(-slope / r - 1j * turn, rel=1e-3)


def test_bessel():
    turns = np.linspace(-9, 9, 721)
    np.testing.assert_allclose([bessel_j0(t) for t in turns], special.j0(2 * np.pi * turns), atol=2e-3)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"waveguide_loss_db_per_m": -1}, "waveguide_loss_db_per_m"),
        ({"waveguide_loss_db_per_m": 9}, "limit"),
        ({"obstacles": [1, 2, 1, 1, 1]}, "one for each cylinder"),
        ({"obstacles": [[1, 2, 0, 1, 1]]}, "positive radius_m"),
        ({"obstacles": [[1, 2, 1, 1, -3]]}, "loss_db"),
        ({"obstacles": [[10, 30, 1, 1, 3]]}, "outside the area"),
        ({"obstacles": [[1, 2, 1, 1, 1]] * 257}, "limit"),
        ({"rician_k_db": float("nan")}, "rician_k_db"),
        ({"pilot_error_db": 20}, "pilot_error_db"),
    ],
)
def test_nonsense_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(**values)
