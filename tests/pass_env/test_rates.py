import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.optimize import brentq

import pass_env
from pass_env import Frame, InputError, Scenario
from pass_env.beamforming.duality import least_power, new_beams, sinr_of, steer
from pass_env.beamforming.rates import BEST_POWERS, BEST_RIDGE, max_min, max_sum, regularise, wmmse_round
from pass_env.frames.frame import preinstalled
from tests.helpers import DATA, beamformers, drops, sinr_db

CASES = json.loads((DATA / "rates.json").read_text())


def random_problem(seed):
    rng = np.random.default_rng(seed)
    users = rng.integers(1, 10)
    columns = rng.integers(1, 6)
    channel = (rng.normal(size=(users, columns, 2)) @ (1, 1j)) * 10 ** rng.uniform(-1, 0, (users, 1))
    if seed % 4 == 0:
        channel[-1] = 0.7j * channel[0]
    return channel, 10 ** rng.uniform(-2, 5), new_beams(users, columns)


def rates(channel, beams):
    gains = np.abs(channel @ beamformers(channel, beams)) ** 2
    return np.log2(1 + np.diag(gains) / (gains.sum(axis=1) - np.diag(gains) + 1))


def rate_of(beams):
    return sum(np.log2(1 + sinr_of(beams, k)) for k in range(len(beams.powers)))


def zero_forcing(channel, watts):
    if np.linalg.cond(channel) > 1e6 or len(channel) > channel.shape[1]:
        return -1
    costs = np.linalg.norm(np.linalg.pinv(channel), axis=0) ** 2
    level = brentq(lambda level: (level - costs).clip(0).sum() - watts, 0, 2 * (watts + costs.sum()))
    return np.log2((level / costs).clip(1)).sum()


@pytest.mark.parametrize("case", CASES)
def test_reference_frames(case):
    found = {}
    for objective in ("min_rate", "sum_rate"):
        env = gym.make("PASSRate-v0", objective=objective, **case["scenario"])
        env.reset(seed=0, options={"users": case["users"]})
        _, found[objective], *_, info = env.step(np.array(case["action"], np.float32))
        assert info["transmit_power_w"] == pytest.approx(case["transmit_power_w"], rel=1e-6)
    assert found["min_rate"] == pytest.approx(case["min_rate"], abs=1e-3)
    assert case["sum_rate_at_least"] - 1e-9 <= found["sum_rate"] <= case["sum_rate_at_most"] + 1e-9
    assert found["sum_rate"] == pytest.approx(info["rate_bps_hz"].sum())


@pytest.mark.parametrize("seed", range(60))
def test_wmmse_never_goes_down_nor_below_zero_forcing_and_spends_the_budget(seed):
    channel, watts, beams = random_problem(seed)
    beams.gram[:] = channel @ channel.conj().T
    regularise(watts, True, beams)
    climb = []
    served = new_beams(*channel.shape)
    for _ in range(15):
        wmmse_round(channel, watts, -1.0, -1.0, beams, None)
        served.gram[:], served.ridge[:], served.powers[:] = beams.gram, *beams.spare[[BEST_RIDGE, BEST_POWERS]]
        assert steer(channel, served) and np.linalg.norm(beamformers(channel, served)) ** 2 == pytest.approx(watts)
        climb.append(rates(channel, served).sum())
    assert np.diff(climb).min() > -1e-8
    if len(channel) <= 9:
        sets = [list(s) for size in range(1, 10) for s in itertools.combinations(range(len(channel)), size)]
    else:
        sets = [[]]
        while len(sets[-1]) < min(channel.shape):
            grown = ([*sets[-1], k] for k in range(len(channel)) if k not in sets[-1])
            sets.append(max(grown, key=lambda chosen: zero_forcing(channel[chosen], watts)))
    max_sum(channel, watts, beams)
    assert rate_of(beams) == pytest.approx(rates(channel, beams).sum())
    assert rate_of(beams) >= max(zero_forcing(channel[chosen], watts) for chosen in sets if chosen) - 1e-8
    assert np.linalg.norm(beamformers(channel, beams)) ** 2 == pytest.approx(watts)


@pytest.mark.parametrize("seed", range(60))
def test_max_min_equalises_and_is_the_inverse_of_least_power(seed):
    channel, watts, beams = random_problem(seed)
    max_min(channel, watts, beams)
    found = rates(channel, beams)
    assert np.ptp(found) < 1e-6 and np.linalg.norm(beamformers(channel, beams)) ** 2 == pytest.approx(watts)
    assert least_power(channel, 2 ** (found + 1e-4) - 1, np.inf, beams) > watts


@pytest.mark.parametrize("objective", ["sum_rate", "min_rate"])
@pytest.mark.parametrize("action", [np.ones(24), np.repeat([0, -1], 12)])
def test_no_power_left_or_no_antenna_on_gives_no_rate(objective, action):
    env = gym.make("PASSRate-v0", objective=objective, overdraft="free")
    env.reset(seed=0)
    _, reward, *_, info = env.step(np.float32(action))
    assert reward == 0 and not info["rate_bps_hz"].any() and not info["outage"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("keywords", [{}, {"control": "aim"}, {"control": "aim", "config": "factory"}])
def test_the_checker_passes_and_a_batch_gives_the_single_episodes(keywords):
    env = gym.make("PASSRate-v0", **keywords)
    batch = gym.make_vec("PASSRate-v0", 2, **keywords)
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=6), batch.reset(seed=5)
    actions = batch.action_space.sample() / 4
    obs, reward, *_, info = env.step(actions[1])
    all_obs, rewards, *_, infos = batch.step(actions)
    assert (
        np.array_equal(obs, all_obs[1])
        and reward == rewards[1]
        and np.array_equal(info["rate_bps_hz"], infos["rate_bps_hz"][1])
    )


@pytest.mark.parametrize("objective", ["power", "sum_rate"])
def test_evaluate_broadcasts_frames_against_candidates(objective):
    scenario = Scenario(objective=objective, max_power_dbm=35)
    rng = np.random.default_rng(0)
    frame = Frame(drops(scenario, 4)[:, None], preinstalled(scenario))
    x, split = pass_env.decode_action(scenario, frame.antenna_x_m, rng.uniform(-0.5, 0.5, (150, 24)))
    found = pass_env.evaluate(scenario, frame, x, split)
    assert found.beamformers.shape == (4, 150, 3, 3) and found.outage.any() == (objective == "power")
    for i, j in zip(*np.nonzero(~found.outage), strict=True):
        if j % 50 == 0:
            one = pass_env.evaluate(scenario, Frame(frame.users_xy_m[i, 0], frame.antenna_x_m), x[j], split[j])
            assert one.power_w == found.power_w[i, j] and isinstance(one.power_w, float)
            with np.errstate(divide="ignore"):
                heard = np.log2(1 + 10 ** (sinr_db(scenario, frame.users_xy_m[i, 0], one) / 10))
            np.testing.assert_allclose(found.rate_bps_hz[i, j], heard, atol=1e-6)
    with pytest.raises(InputError, match="broadcast"):
        pass_env.evaluate(scenario, frame, x, split[:7])


@pytest.mark.parametrize(("users", "columns", "slack"), [(8, 3, 0), (8, 8, 0), (14, 3, 0), (13, 4, 0.01)])
def test_many_users_get_the_best_zero_forcing_or_nearly(users, columns, slack):
    rng = np.random.default_rng(users)
    ratios = []
    sets = [list(s) for size in range(1, columns + 1) for s in itertools.combinations(range(users), size)]
    for _ in range(6):
        channel = rng.normal(size=(users, columns, 2)) @ [1, 1j]
        beams = new_beams(users, columns)
        max_sum(channel, 1e3, beams)
        ratios.append(rate_of(beams) / max(zero_forcing(channel[chosen], 1e3) for chosen in sets))
    assert np.mean(np.minimum(ratios, 1)) >= 1 - slack - 1e-9
