import itertools

import numpy as np
import pytest

import experts
from pass_env import load_scenario, rollout
from tests.helpers import assert_legal, drops, played

LARGE = {"n_waveguides": 4, "n_antennas": 8, "n_users": 4, "area_m": 20, "width_m": 10, "height_m": 2.5}
LARGE |= {"carrier_hz": 30e9, "noise_dbm": -90, "power_budget_dbm": 10}


@pytest.mark.parametrize("values", [{}, LARGE])
def test_it_comes_near_search(values):
    scenario = load_scenario("snapshot", objective="sum_rate", episode_frames=8, **values)
    assert 0.96 <= played(scenario, "match") / played(scenario, "search") <= 1


def test_antennas_gather_beside_the_users_of_the_best_assignment():
    scenario = load_scenario("snapshot")
    match = experts.make("match", scenario)
    y = np.array(scenario.waveguide_y_m)
    for users in drops(scenario, 20):
        best = min(itertools.permutations(users), key=lambda order: np.prod((np.array(order)[:, 1] - y) ** 2 + 25))
        np.testing.assert_allclose(match.solve(users).antenna_x_m, np.array(best)[:, :1].repeat(4, axis=1), atol=0.2)


def test_with_motors_they_go_as_far_as_they_can_or_as_a_share_of_the_budget_pays():
    scenario = load_scenario("corridor", episode_frames=1)
    episode = rollout(scenario, experts.make("match"), 0)
    assert_legal(scenario, episode["start_x_m"][0], episode["antenna_x_m"][0])
    assert np.median(np.abs(episode["antenna_x_m"] - episode["start_x_m"])) > 1.45
    episode = rollout(load_scenario("walking", episode_frames=1), experts.make("match:budget_share=0.5"), 0)
    assert episode["motion_energy_j"] == pytest.approx(0.5 * 0.09, rel=1e-4)
