import numpy as np
import pytest

import experts
from pass_env import Scenario
from tests.helpers import FRAMES


def test_the_bound_matches_the_reference():
    bound = experts.lower_bound(None, [frame["users"] for frame in FRAMES])
    np.testing.assert_allclose(bound, [frame["lower_bound_w"] for frame in FRAMES], rtol=1e-3)


def test_the_bound_follows_the_given_positions():
    scenario = Scenario(n_waveguides=1, n_antennas=1, n_users=1)
    x = np.array([[30.0]])
    expected = 0.9 * 10**2.4 * 1e-11 * (1.9**2 + 4**2 + 5**2) / (scenario.wavelength_m / (4 * np.pi)) ** 2
    assert experts.lower_bound(scenario, [[32, 4]], x) == pytest.approx(expected)


def test_the_conventional_array_gains_m_for_one_user_and_cannot_split_a_bearing():
    scenario = Scenario(n_users=1)
    expected = 10**2.4 * 1e-11 * (30**2 + 4**2 + 5**2) / (scenario.wavelength_m / (4 * np.pi)) ** 2 / 3
    assert experts.mimo_power(scenario, [[30, 4]]) == pytest.approx(expected, rel=1e-6)
    assert experts.mimo_power({"n_users": 2}, [[10, 0], [30, 0]]) == np.inf
