"""Segments, feeds, heights, movement, radiation models, boxes and blockage."""

import json
import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

import pass_env
from pass_env import Frame, InputError, Scenario, load_scenario, model
from pass_env.frames.frame import preinstalled
from tests.helpers import DATA, assert_legal, assert_radiates_legally, drops
from tests.strategies import scenarios

ONE_LINK = {"n_waveguides": 1, "n_antennas": 1, "n_users": 1}


@pytest.mark.parametrize("case", json.loads((DATA / "hardware.json").read_text()))
def test_the_reference_channels_and_values(case):
    scenario = load_scenario(case["scenario"], objective="tdma")
    users, x, split = (np.array(case[key]) for key in ("users", "antenna_x_m", "radiation"))
    expected = np.add(case["channel_re"], np.multiply(1j, case["channel_im"]))
    np.testing.assert_allclose(pass_env.channel(scenario, Frame(users, x), x, split), expected, rtol=1e-6)
    np.testing.assert_allclose(model.channel(scenario, users, x, split), expected, rtol=1e-6)
    assert pass_env.evaluate(scenario, Frame(users, x), x, split).value == pytest.approx(case["tdma"], rel=1e-6)
    kept = pass_env.decode_action(scenario, x, pass_env.encode_action(scenario, x, x, split))
    np.testing.assert_allclose(kept, (x, split), atol=1e-6)


@settings(max_examples=60)
@given(scenarios())
def test_no_action_of_any_control_breaks_a_rule(drawn):
    scenario, rng = drawn
    for control in ("raw", "aim", "travel", "per_antenna"):
        env = gym.make("PASS-v0", config=scenario, control=control)
        env.reset(seed=1)
        env.action_space.seed(int(rng.integers(2**31)))
        start = preinstalled(scenario)
        frames = 0
        while frames < 3:
            action = env.action_space.sample()
            obs, reward, _, _, info = env.step(action if frames % 2 or action.dtype.kind != "f" else np.sign(action))
            assert obs in env.observation_space and np.isfinite(reward)
            if "radiation" in info:
                assert_legal(scenario, start, info["antenna_x_m"])
                assert_radiates_legally(scenario, info["radiation"])
                start = info["antenna_x_m"]
                frames = frames + 1


@settings(max_examples=25)
@given(scenarios())
def test_a_batch_plays_as_single_environments_do(drawn):
    scenario, rng = drawn
    batch = gym.make_vec("PASS-v0", 9, config=scenario)
    single = gym.make("PASS-v0", config=scenario)
    np.testing.assert_allclose(batch.reset(seed=list(range(9)))[0][8], single.reset(seed=8)[0], atol=1e-5)
    for actions in rng.uniform(-1, 1, (3, *batch.action_space.shape)).astype(np.float32):
        together = batch.step(actions)
        alone = single.step(actions[8])
        np.testing.assert_allclose(together[0][8], alone[0], atol=1e-5)
        assert together[1][8] == pytest.approx(alone[1], rel=1e-6)


@pytest.mark.parametrize(
    ("wish", "most", "on"),
    [
        ([1, 0.5, 0.51, 0], None, [1, 0, 1, 0]),
        ([0.1, 0.06, 0.04, 0.1], None, [1, 1, 0, 1]),
        ([0.8, 0.9, 0.8, 0.8], 2, [1, 1, 0, 0]),
        ([0.6, 0.7, 0.8, 0.9], 3, [0, 1, 1, 1]),
        ([0, 0, 0, 0], 2, [0, 0, 0, 0]),
    ],
)
def test_which_antennas_are_on(wish, most, on):
    scenario = Scenario(n_waveguides=1, radiation_model="on_off", max_active=most)
    split = pass_env.decode_action(scenario, preinstalled(scenario), np.append(np.zeros(4), 2 * np.array(wish) - 1))[1]
    np.testing.assert_allclose(split[0], np.array(on) / math.sqrt(max(sum(on), 1)))


@pytest.mark.parametrize("movement", ["free", "none"])
def test_without_motors_the_whole_frame_transmits(movement):
    env = gym.make("PASS-v0", movement=movement, max_power_dbm=90)
    env.reset(seed=0)
    info = env.step(np.append(np.full(12, 0.125), np.zeros(12)))[4]
    assert info["power_w"] == pytest.approx(info["transmit_power_w"]) and info["motion_energy_j"] == 0
    np.testing.assert_allclose(info["antenna_x_m"][0], np.array([8, 16, 24, 32]) + 5 * (movement == "free"))


def test_segments_lie_end_to_end():
    scenario = Scenario(layout="segments", n_waveguides=4, n_antennas=1)
    assert scenario.waveguide_x_m == ((0, 10), (10, 20), (20, 30), (30, 40)) and scenario.waveguide_y_m == (0,) * 4
    assert scenario.initial_x_m == ((5,), (15,), (25,), (35,)) and Scenario().initial_x_m == (8, 16, 24, 32)
    assert load_scenario(scenario.model_dump(mode="json")) == scenario
    assert scenario.replace(n_waveguides=2).initial_x_m == ((10,), (30,))


def test_outage_under_blockage_meets_the_closed_form():
    phi = 0.1
    height = 3.0
    width = 5.0
    drawn = 40_000
    for power_dbm in (-2.5, 10):
        scenario = Scenario(
            **ONE_LINK,
            blockage_per_m2=phi,
            height_m=height,
            width_m=width,
            movement="free",
            noise_dbm=-90 + 13,
            objective="tdma",
            power_budget_dbm=power_dbm + 13,
        )
        users = drops(scenario, drawn)
        frames = Frame(users, users[..., :1], channel_seed=np.arange(drawn))
        outage = np.mean(pass_env.evaluate(scenario, frames, users[..., :1], np.ones((1, 1))).value < 5)
        snr_at_1_m = (scenario.wavelength_m / 4 / np.pi) ** 2 * 10 ** ((power_dbm + 90) / 10)
        tau = min(width / 2, math.sqrt(snr_at_1_m / 31 - height**2))
        expected = 1 - math.exp(-phi * height**2) * math.sqrt(np.pi / phi) * math.erf(math.sqrt(phi) * tau) / width
        assert abs(outage - expected) < 3 * math.sqrt(expected * (1 - expected) / drawn)


def test_a_waveguides_antennas_share_one_draw_and_the_belief_is_the_root_of_the_chance():
    scenario = Scenario(n_users=2, blockage_per_m=0.05)
    users = np.array([[4.0, 0.0], [4.0, 0.0]])
    x = preinstalled(scenario)
    clear = model.gains(Scenario(n_users=2), users, preinstalled(scenario))
    chance = np.exp(-0.05 * scenario.wavelength_m / (4 * np.pi * np.abs(clear)))
    np.testing.assert_allclose(pass_env.gains(scenario, Frame(users, x), x), np.sqrt(chance) * clear)
    arrives = (pass_env.gains(scenario, Frame(users, x, channel_seed=np.arange(4000)), x) / clear).real.round(6)
    assert set(arrives.ravel()) == {0, 1} and np.all(np.diff(arrives) <= 0)  # a farther ray is lost first
    np.testing.assert_allclose(arrives.mean(axis=0), chance, atol=0.03)
    assert np.abs(np.corrcoef(arrives[..., 0].reshape(4000, -1).T) - np.eye(6)).max() < 0.06
    draws = np.full((2, 3), 0.5)
    np.testing.assert_allclose(model.gains(scenario, users, x, blockage=draws), clear * (chance >= 0.5))


@pytest.mark.parametrize(
    ("user", "height_m", "loss_db"), [((20, 10), 4, 20), ((20, 10), 1.9, 0), ((20, 5), 4, 0), ((20, -10), 4, 0)]
)
def test_a_box_shades_only_the_rays_through_it(user, height_m, loss_db):
    """From y = 10, the ray enters the box at y = 6 and a height of 2 m."""
    plain = Scenario(**ONE_LINK)
    x = np.array([[20.0]])
    racked = plain.replace(boxes=[[15, 25, 4, 6, height_m, 20]])
    frame = Frame(np.array([user], float), x)
    assert pass_env.gains(plain, frame, x) / pass_env.gains(racked, frame, x) == pytest.approx(10 ** (loss_db / 20))


@pytest.mark.parametrize("shade", [{"boxes": [[15, 25, 4, 6, 4, 20]]}, {"obstacles": [[20, 5, 1, 4, 20]]}])
def test_shadowed_scatter_makes_a_rack_cost_all_its_loss(shade):
    x = np.array([[20.0]])
    frames = Frame(np.array([[20.0, 10.0]]), x, channel_seed=np.arange(4000))

    def gain_db(**values):
        return 10 * np.log10(
            np.mean(np.abs(pass_env.gains(Scenario(**ONE_LINK, rician_k_db=10, **values), frames, x)) ** 2)
        )

    assert gain_db() - gain_db(**shade) == pytest.approx(10, abs=0.3)
    assert gain_db() - gain_db(**shade, shadowed_scatter=True) == pytest.approx(20)


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"waveguide_x_m": [[0, 10]] * 3, "initial_x_m": [1, 2, 3, 11]}, "initial_x_m.*waveguide_x_m"),
        ({"layout": "segments", "n_waveguides": 40, "n_antennas": 500}, "n_antennas.*min_spacing_m.*layout"),
        ({"max_active": 2}, "max_active.*radiation_model"),
        ({"max_active": 5, "radiation_model": "on_off"}, "max_active.*n_antennas"),
        ({"radiation_model": "proportional"}, "radiation_model.*radiated_share"),
        ({"radiated_share": 0.5}, "radiated_share.*radiation_model"),
        ({"boxes": [[5, 1, 0, 1, 2, 20]]}, r"boxes\[0\].*swapped"),
        ({"boxes": [[1, 5, 0, 1, 2]]}, "boxes.*height_m"),
        ({"waveguide_x_m": [[0, 10]]}, "waveguide_x_m.*n_waveguides"),
        ({"waveguide_x_m": [[0, 50]] * 3}, "waveguide_x_m.*area"),
        ({"waveguide_height_m": [3, 4]}, "waveguide_height_m.*n_waveguides"),
        ({"user_height_m": [1, 1]}, "user_height_m.*n_users"),
        ({"user_height_m": 5}, "user_height_m.*height_m"),
        ({"initial_x_m": [[1, 2, 3, 4]] * 2}, "initial_x_m.*n_waveguides"),
        ({"layout": "segments", "waveguide_x_m": [[0, 40]] * 3}, "layout.*waveguide_x_m"),
    ],
)
def test_fields_that_contradict_each_other_are_named(values, named):
    with pytest.raises(InputError, match=f"(?s){named}"):
        load_scenario(values)
