"""The beamformers that a batch solves a pack at a time, against those of one channel and against plain NumPy."""

import math

import gymnasium as gym
import numpy as np
import pytest

import pass_env
from pass_env import beamforming
from pass_env.beamforming import side_by_side
from pass_env.beamforming.duality import new_beams
from pass_env.compiled import LANES, allocating, kernel
from pass_env.compiled.lanes import load_pack, store_pack, where
from pass_env.physics.numerics import rotation

SIZES = [(1, 1), (2, 4), (3, 3), (4, 4), (5, 3), (9, 9)]


@allocating
def _solve(kind, channels, targets, watts, beamformers):
    count, users, columns = channels.shape
    spare = side_by_side.new_jobs(count, users, columns)
    solver = side_by_side.new_solver(users, columns)
    jobs = side_by_side.Jobs(channels, watts, spare.sinr, spare.best)
    if kind == 0:
        side_by_side.least_power(jobs, count, targets, np.inf, solver, beamformers)
    elif kind == 1:
        side_by_side.max_min(jobs, count, solver, beamformers)
    else:
        side_by_side.max_sum(jobs, count, solver, new_beams(users, columns), beamformers)
    return jobs.sinr


def solved(kind, channels, targets, watts):
    watts = watts.copy()
    beams = np.zeros_like(channels.mT, order="C")
    return watts, _solve(kind, channels.copy(), targets, watts, beams), beams


def channels_of(rng, apart, users=3, columns=3):
    """The last user's channel is the first one's, but for a part of this relative size."""
    channels = rng.normal(size=(37, users, columns, 2)) @ [1, 1j]
    channels[:, -1] = 0.7j * channels[:, 0] + apart * channels[:, -1]
    return channels * 10 ** rng.uniform(-2, 4, (37, users, 1))


@pytest.mark.parametrize(("apart", "least_solved"), [(10, 1), (1e-2, 1), (1e-3, 1), (1e-6, 0), (0, 0)])
def test_it_gives_the_least_power_and_meets_the_targets(apart, least_solved):
    rng = np.random.default_rng(0)
    found = []
    for _ in range(20):
        channels = channels_of(rng, apart)
        targets = 10 ** rng.uniform(-3, 5, 3)
        powers, sinrs, beams = solved(0, channels, targets, np.zeros(37))
        alone = np.square(np.abs(beamforming.least_power(channels, 1, targets))).sum(axis=(1, 2))
        found += list(is_solved := powers < np.inf)
        np.testing.assert_array_equal(is_solved, ~np.isnan(alone))
        np.testing.assert_allclose(powers[is_solved], alone[is_solved], rtol=1e-7)
        for reached, slack in ((sinrs, 1e-7 if least_solved else 1e-4), (beamforming.sinr(channels, beams, 1), 1e-4)):
            np.testing.assert_allclose(reached[is_solved] / targets, 1, rtol=slack)
    assert np.mean(found) >= least_solved


@pytest.mark.parametrize(("users", "columns"), SIZES)
@pytest.mark.parametrize(("kind", "alone"), [(1, beamforming.max_min), (2, beamforming.wmmse)])
def test_the_rates_are_those_of_one_channel_at_a_time(users, columns, kind, alone):
    rng = np.random.default_rng(users)
    channels = channels_of(rng, 3, users, columns) / 100
    watts = 10 ** rng.uniform(-3, 1, 37)
    channels[5] = 0
    channels[6, 0] = 0
    watts[7] = 0
    _, sinrs, beams = solved(kind, channels, np.ones(users), watts)
    for expected in (beamforming.sinr(channels, alone(channels, 1, watts), 1), beamforming.sinr(channels, beams, 1)):
        np.testing.assert_allclose(np.log1p(sinrs), np.log1p(expected), atol=1e-6)


@pytest.mark.parametrize(("users", "columns"), SIZES)
@pytest.mark.parametrize("kind", range(3))
def test_no_channel_affects_another(users, columns, kind):
    rng = np.random.default_rng(1)
    channels = channels_of(rng, 0.3, users, columns)
    targets = 10 ** rng.uniform(-1, 0, users)
    watts = rng.random(37)
    channels[3] = 0
    channels[9, :, 0] = 0
    watts[20] = 0
    together = solved(kind, channels, targets, watts)
    for i in range(37):
        power, sinrs, _ = solved(kind, channels[i : i + 1], targets, watts[i : i + 1])
        assert power[0] == together[0][i] and (power[0] == np.inf or (sinrs[0] == together[1][i]).all())


@kernel
def _mixed(real, both, single):
    for first in range(0, len(real), LANES):
        x = load_pack(real, first)
        z = load_pack(both, first)
        store_pack(both, first, z * z - 1j + complex(*rotation(x)))
        store_pack(single, first, where((x > 0) & (z.imag < 0), math.log(abs(x)), max(min(-x, 0.5), math.exp(x) / 9)))


@pytest.mark.parametrize("count", [1, 8, 13])
def test_packs_compute_as_numpy_does_and_stay_inside_their_arrays(count):
    rng = np.random.default_rng(count)
    x = rng.normal(size=count)
    z = rng.normal(size=(count, 2)) @ [1, 1j]
    both = np.append(z, [7] * 8)
    single = np.full(count + 8, 7, np.float32)
    _mixed(x, both[:count], single[:count])
    np.testing.assert_allclose(both, [*(z * z - 1j + np.exp(2j * np.pi * x)), *[7] * 8], atol=5e-12)
    chosen = np.where((x > 0) & (z.imag < 0), np.log(abs(x)), np.maximum(np.minimum(-x, 0.5), np.exp(x) / 9))
    np.testing.assert_allclose(single, [*chosen, *[7] * 8], rtol=1e-6)


@pytest.mark.parametrize("values", [{}, {"sinr_db": -4}, {"config": "factory"}])
def test_a_batch_with_silent_waveguides_is_scored_as_evaluate_scores_it(values):
    env = gym.make_vec("PASS-v0", 301, **values)
    env.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (301, 24))
    frames = env.simulator.true_frames()
    actions[::3, 12:16] = -1  # singular channels, which a low target can still be served on
    info = env.step(actions)[4]
    expected = pass_env.evaluate(env.scenario, frames, info["antenna_x_m"], info["radiation"])
    assert info["outage"][::3].all() == ("sinr_db" not in values)
    for key in ("power_w", "transmit_power_w", "outage", "sinr_db"):
        np.testing.assert_array_equal(info[key], getattr(expected, key))
    sent = np.square(np.abs(expected.beamformers)).sum(axis=(1, 2))
    np.testing.assert_allclose(sent, info["transmit_power_w"] * ~info["outage"], rtol=1e-9)
