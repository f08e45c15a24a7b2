import cvxpy as cp
import numpy as np
import pytest

import experts
from experts.paper.bcd.default import Stops, pose_block
from experts.paper.bcd.selection import fill_slopes, minimise, new_block, penalty_slope, relaxed_cost
from experts.paper.steps.convex import ConeSolver, sinr_cones
from experts.problem import Problem, cost_of, holding
from pass_env import InputError, Scenario
from pass_env.frames.frame import preinstalled
from pass_env.objectives.kernels import new_radio
from pass_env.objectives.registry import system_of
from tests.helpers import drops, known_scene

SCENARIO = Scenario(sinr_db=15)
SYSTEM = system_of(SCENARIO)
MOVES = 0.01 * np.arange(-3, 4)
ANTENNA = (1, 2)


def posed(seed):
    start = preinstalled(SCENARIO)
    problem = Problem(known_scene(drops(SCENARIO, 1, seed)[0]), start, 0.5, 0 * start, False)
    design = holding(system_of(SCENARIO), start)
    radio = new_radio(SYSTEM)
    block = new_block(3, 7)
    stops = Stops(np.empty(7), np.empty((2, 3, 7)), np.empty(7))
    cost_of(SYSTEM, problem, design, radio)
    pose_block(SYSTEM, problem, design, *ANTENNA, MOVES, radio, stops, block)
    return problem, design, radio, stops, block


def test_the_relaxation_is_exact_where_z_is_binary():
    problem, design, radio, stops, block = posed(0)
    for stop, z in zip(stops.x, np.eye(7), strict=True):
        block.z[:] = z
        design.x[ANTENNA] = stop
        assert relaxed_cost(SYSTEM.targets, block) == pytest.approx(cost_of(SYSTEM, problem, design, radio))


@pytest.mark.parametrize("seed", range(3))
def test_the_compiled_block_agrees_with_the_perspective_cone_program(seed):
    _, _, radio, stops, block = posed(seed)
    m, n = ANTENNA
    alpha = 0.5
    links = stops.links[0] + 1j * stops.links[1]
    fixed = radio.channel.copy()
    fixed[:, m] -= alpha * radio.links[:, m, n]
    w = cp.Variable((3, 3), complex=True)
    q = cp.Variable((7, 3), complex=True)
    z = cp.Variable(7, nonneg=True)
    s = cp.Variable(7)
    t = cp.Variable()
    cones = [cp.quad_over_lin(cp.hstack([cp.real(q[c]), cp.imag(q[c])]), z[c]) <= s[c] for c in range(7)]
    ties = [cp.sum(q, axis=0) == alpha * w[m], cp.sum(s) <= alpha**2 * t, cp.sum(z) == 1]
    cost = t + cp.sum_squares(w[0]) + cp.sum_squares(w[2]) + stops.move_costs @ z
    program = cp.Problem(cp.Minimize(cost), cones + ties + sinr_cones(fixed @ w + links @ q, SYSTEM.targets))
    ConeSolver().solve(program, accuracy=1e-8, iterations=200_000)
    assert minimise(SYSTEM.targets, 1e-8, 2000, block) == pytest.approx(program.value, rel=1e-4)


def test_slopes_match_finite_differences():
    block = posed(1)[-1]
    costs = []
    centre = np.full(7, 1 / 7)
    step = 1e-6 * np.random.default_rng(0).normal(size=7)
    for z in (centre + step, centre - step, centre):
        block.z[:] = z
        costs.append(relaxed_cost(SYSTEM.targets, block))
    fill_slopes(block)
    assert block.slopes @ step == pytest.approx((costs[0] - costs[1]) / 2, rel=1e-4)


@pytest.mark.parametrize("at", [0.0, 0.3, 1.0])
def test_the_penalty_surrogate_bounds_and_touches(at):
    z = np.linspace(0, 1, 11)
    gap = penalty_slope(at) * z + at**2 - (z - z**2)
    assert gap.min() == pytest.approx(0, abs=1e-12) and z[gap.argmin()] == pytest.approx(at)


def test_it_descends_on_a_grid_of_its_own():
    solution = experts.make("bcd", SCENARIO, grid_step_m=0.02).solve(drops(SCENARIO, 1)[0])
    steps = (solution.antenna_x_m - preinstalled(SCENARIO)) / 0.02
    assert steps.any() and np.abs(steps - steps.round()).max() < 1e-5
    assert np.all(np.diff(solution.history["power_w"]) <= 0)
    assert solution.history["power_w"][-1] == pytest.approx(solution.power_w, rel=1e-5)


def test_the_printed_variant_claims_less_than_physics_allows():
    scenario = Scenario(n_waveguides=2, n_antennas=2, n_users=2, grid_step_m=0.1)
    users = drops(scenario, 1)[0]
    solution = experts.make("bcd", scenario, variant="printed").solve(users)
    assert solution.history["objective_w"][-1] < experts.lower_bound(scenario, users) / 5 < solution.power_w
    with pytest.raises(InputError, match="LMI of side 267"):
        experts.make("bcd", "discrete", variant="printed")
