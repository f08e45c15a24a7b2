"""The beamformer that a batch uses at the paper's size, against the general one."""

import gymnasium as gym
import numpy as np
import pytest

import pass_env
from pass_env.beamforming.duality import least_power, new_beams
from pass_env.beamforming.three_users import least_powers
from pass_env.compiled import LANES


def side_by_side(channels, targets):
    powers, sinrs = np.empty(LANES), np.empty((LANES, 3))
    least_powers(channels, targets, powers, sinrs)
    return powers, sinrs


def channels_of(rng, apart):
    """The last user's channel is the first one's, but for a part of this relative size."""
    channels = rng.normal(size=(LANES, 3, 3)) + 1j * rng.normal(size=(LANES, 3, 3))
    channels[:, 2] = 0.7j * channels[:, 0] + apart * channels[:, 2]
    return channels * 10 ** rng.uniform(-2, 4, (LANES, 3, 1))


@pytest.mark.parametrize(("apart", "least_solved"), [(10, 1), (1e-2, 0.9), (1e-3, 0.1), (1e-6, 0), (0, 0)])
def test_it_gives_the_least_power_or_leaves_the_channel_alone(apart, least_solved):
    rng, solved = np.random.default_rng(0), []
    for _ in range(100):
        channels, targets = channels_of(rng, apart), 10 ** rng.uniform(-3, 5, 3)
        for channel, power, sinrs in zip(channels, *side_by_side(channels, targets), strict=True):
            solved.append(power != np.inf)
            if solved[-1]:
                assert power == pytest.approx(least_power(channel, targets, np.inf, new_beams(3, 3)), rel=1e-7)
                np.testing.assert_allclose(sinrs, targets, rtol=1e-7)
    assert np.mean(solved) >= least_solved if least_solved else not any(solved)


def test_no_channel_affects_another():
    channels, targets = channels_of(np.random.default_rng(1), 0.3), np.array([0.1, 3, 250])
    together = side_by_side(channels, targets)[0]
    for lane in range(LANES):
        alone = np.zeros_like(channels)
        alone[0] = channels[lane]
        assert side_by_side(alone, targets)[0][0] == together[lane]


@pytest.mark.parametrize("values", [{}, {"sinr_db": -4}, {"config": "factory"}])
def test_a_batch_with_silent_waveguides_is_scored_as_evaluate_scores_it(values):
    env = gym.make_vec("PASS-v0", 301, **values)
    env.reset(seed=0)
    actions, frames = np.random.default_rng(0).uniform(-1, 1, (301, 24)), env.simulator.true_frames()
    actions[::3, 12:16] = -1  # singular channels, which a low target can still be served on
    info = env.step(actions)[4]
    expected = pass_env.evaluate(env.scenario, frames, info["antenna_x_m"], info["radiation"])
    assert info["outage"][::3].all() == ("sinr_db" not in values)
    for key in ("power_w", "transmit_power_w", "outage", "sinr_db"):
        np.testing.assert_array_equal(info[key], getattr(expected, key))
    sent = np.square(np.abs(expected.beamformers)).sum(axis=(1, 2))  # these come from the general solver
    np.testing.assert_allclose(sent, info["transmit_power_w"] * ~info["outage"], rtol=1e-9)
