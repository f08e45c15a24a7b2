import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pass_env import Scenario, decode_action, encode_action
from pass_env.frames.frame import preinstalled
from tests.helpers import assert_legal

ENTRIES = st.one_of(
    st.floats(-1, 1), st.sampled_from([-1.0, 0.0, 1.0]), st.floats(allow_nan=False, allow_infinity=False)
)


@st.composite
def crowded(draw):
    """Antennas at or near the least spacing, at either end or mid-way, each with a grid of its own."""
    gaps = draw(st.lists(st.sampled_from([0.02, 0.02, 0.0231, 0.05, 0.13]), max_size=5))
    x = np.cumsum([0, *gaps])
    x = np.minimum(x + draw(st.sampled_from([0, 0.013, 0.5, 1])) * (1 - x[-1]), 1)
    step = draw(st.sampled_from([None, None, 0.01, 0.003, 0.03, 0.1]))
    return Scenario(n_waveguides=1, n_antennas=len(x), area_m=1, initial_x_m=x, min_spacing_m=0.02, grid_step_m=step)


@given(crowded(), st.data())
def test_no_action_breaks_a_constraint_and_a_legal_one_passes(scenario, data):
    start = preinstalled(scenario)
    for action in data.draw(arrays(float, (8, 2 * scenario.n_antennas), elements=ENTRIES, fill=st.nothing())):
        x, split = decode_action(scenario, start, action)
        assert_legal(scenario, start, x)
        assert split.min() >= 0 and np.linalg.norm(split) == pytest.approx(float(split.any()))
        again, _ = decode_action(scenario, start, encode_action(scenario, start, x, split))
        np.testing.assert_allclose(again, x, atol=1e-8, rtol=0)
        np.testing.assert_array_equal(decode_action(scenario, x, 0 * action)[0], x)
        start = x


@pytest.mark.parametrize("seed", range(40))
def test_projection_is_the_nearest_legal_point(seed):
    rng = np.random.default_rng(seed)
    start = np.cumsum([0, *rng.choice([0.02, 0.03, 0.1], 6)]) + seed % 2 * 0.05
    scenario = Scenario(n_waveguides=1, n_antennas=7, area_m=start[-1] + 0.01, initial_x_m=start, min_spacing_m=0.02)
    action = rng.uniform(-1.5, 1.5, 14).clip(-1, 1)
    x = cp.Variable(7)
    limits = [cp.diff(x) >= 0.02, cp.abs(x - start) <= 0.1, x >= 0, x <= scenario.area_m]
    cp.Problem(cp.Minimize(1e4 * cp.sum_squares(x - start - 0.1 * action[:7])), limits).solve(solver="CLARABEL")
    np.testing.assert_allclose(decode_action(scenario, start[None], action)[0][0], x.value, atol=1e-5)
