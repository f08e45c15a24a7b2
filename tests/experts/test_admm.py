import copy
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize

import experts
from experts.paper.admm import updates
from experts.paper.admm.subproblems import ChannelProblem, PositionProblem
from experts.paper.steps.convex import Beamforming, ConeSolver
from experts.paper.steps.fractional import SplitProblem, quadratic_transform, reception
from experts.paper.steps.radiation import fill_split_gradient, new_slopes, power_of, update_split
from experts.problem import Problem, holding
from pass_env import InputError, Scenario
from pass_env.frames.frame import preinstalled
from pass_env.objectives.kernels import new_radio
from pass_env.objectives.registry import system_of
from tests.helpers import beamformers, drops, known_scene, plain_links, sinr_db

SCENARIO = Scenario()
SYSTEM = system_of(SCENARIO)
USERS = drops(SCENARIO, 1, seed=4)[0]


@pytest.fixture
def run():
    """An iterate in mid-run: every variable is off its constraint, and the duals are not zero."""
    rng = np.random.default_rng(0)
    x, split = holding(system_of(SCENARIO), preinstalled(SCENARIO))
    state = updates.new_state(SYSTEM, known_scene(USERS), x)
    radio = new_radio(SYSTEM)
    noise = 0.1 * rng.normal(size=(6, *state.t.shape))
    state.t[:] += noise[0] + 1j * noise[1]
    state.theta[:] += 3 * noise[2]
    state.mu[:] = noise[3]
    state.lam[:] = noise[4] + 1j * noise[5]
    updates.links_from_t(SYSTEM, state, radio.links)
    power = power_of(SYSTEM, split, radio)
    problem = Problem(known_scene(USERS), x.copy(), 30.0, 0 * x, False)
    return SimpleNamespace(
        x=x, split=split, state=state, radio=radio, slopes=new_slopes(radio), power=power, problem=problem
    )


def penalties(state, rho1, rho2, x):
    """The augmented Lagrangian's two penalty terms, from the geometry."""
    y = np.array(SCENARIO.waveguide_y_m)[:, None]
    r = np.sqrt((x - USERS[:, 0, None, None]) ** 2 + (y - USERS[:, 1, None, None]) ** 2 + 25)
    c6 = state.theta - 2 * np.pi / SCENARIO.wavelength_m * (r + 1.4 * x) + state.mu / rho1
    c7 = r / state.r0 * state.t - np.exp(1j * state.theta) + state.lam / rho2
    return rho1 / 2 * np.sum(c6**2) + rho2 / 2 * np.sum(np.abs(c7) ** 2)


def sinrs(links, split, beams):
    gains = np.abs((links * split).sum(axis=2) @ beams) ** 2
    return np.diag(gains) / (gains.sum(axis=1) - np.diag(gains) + 1)


def test_the_splitting_starts_at_the_true_channel():
    x = preinstalled(SCENARIO)
    state = updates.new_state(SYSTEM, known_scene(USERS), x)
    links = new_radio(SYSTEM).links
    updates.links_from_t(SYSTEM, state, links)
    np.testing.assert_allclose(links * 1e-11**0.5, plain_links(SCENARIO, USERS, x), rtol=1e-9)
    assert penalties(state, 1, 1, x) < 1e-18


@pytest.mark.parametrize("name", ["SCS", "CLARABEL"])
def test_w_update_agrees_with_the_cone_program(run, name):
    beams = Beamforming(SYSTEM.targets, 3, ConeSolver(name))(run.radio.channel)
    assert np.sum(np.abs(beams) ** 2) == pytest.approx(run.power, rel=1e-4)


def test_t_update_reaches_the_minimum_of_its_objective(run):
    def objective(parts):
        state = run.state._replace(t=parts.view(complex).reshape(3, 3, 4))
        radio = new_radio(SYSTEM)
        updates.links_from_t(SYSTEM, state, radio.links)
        return power_of(SYSTEM, run.split, radio) / 0.2 + penalties(state, 1, 3, run.x)

    expected = minimize(objective, run.state.t.ravel().view(float).copy()).fun
    updates.update_t(SYSTEM, 0.2, 3.0, run.power, 300, run.split, run.state, run.radio, run.slopes)
    assert objective(run.state.t.ravel().view(float)) == pytest.approx(expected, rel=1e-4)


def test_alpha_gradient_and_descent(run):
    fill_split_gradient(run.radio, run.slopes)
    step = 1e-6 * np.random.default_rng(0).normal(size=(3, 4))
    change = power_of(SYSTEM, run.split + step, run.radio) - power_of(SYSTEM, run.split - step, run.radio)
    assert np.sum(run.slopes.split * step) == pytest.approx(change / 2, rel=1e-4)
    power = update_split(SYSTEM, power_of(SYSTEM, run.split, run.radio), 500, run.split, run.radio, run.slopes)
    fill_split_gradient(run.radio, run.slopes)
    uphill = (-run.slopes.split).clip(0)
    assert power < run.power  # and stationary: α is the non-negative part of the descent direction
    np.testing.assert_allclose(run.split, uphill / np.linalg.norm(uphill, axis=1, keepdims=True), atol=1e-2)


def test_theta_surrogate_bounds_and_touches():
    anchor = 0.4 - 1.1j
    at = 0.7
    theta = np.linspace(-8, 8, 1601)
    slope, lipschitz = updates.theta_model(anchor, at)

    def v(theta):
        return np.abs(anchor - np.exp(1j * theta)) ** 2

    assert slope == pytest.approx((v(at + 1e-6) - v(at - 1e-6)) / 2e-6)
    assert np.all(v(at) + slope * (theta - at) + lipschitz / 2 * (theta - at) ** 2 >= v(theta) - 1e-12)


def test_theta_update_minimises_its_surrogate(run):
    state = run.state
    before = penalties(run.state, 2, 3, run.x)
    anchor = (state.t + state.lam / 3).ravel()
    step = cp.Variable(36)
    slope = 2 * np.abs(anchor) * np.sin(state.theta.ravel() - np.angle(anchor))
    model = cp.sum_squares((state.theta - state.phi + state.mu / 2).ravel() + step)
    cp.Problem(cp.Minimize(model + 1.5 * (slope @ step + np.abs(anchor) @ cp.square(step)))).solve()
    expected = state.theta + step.value.reshape(3, 3, 4)
    updates.update_theta(2.0, 3.0, state)
    np.testing.assert_allclose(state.theta, expected, rtol=0, atol=1e-5)
    assert penalties(state, 2, 3, run.x) < before


def test_compiled_and_printed_x_updates_agree_and_minimise_the_true_objective(run):
    def objective(x):
        return 0.9 * 30 * np.abs(x - run.x).sum() + penalties(run.state, 0.5, 2, x)

    printed = PositionProblem(SYSTEM, ConeSolver())(run.problem, 0.5, 2.0, run.x, run.state)
    compiled = run.x.copy()
    updates.update_x(SYSTEM, run.problem, 0.9 * 30, 0.5, 2.0, run.x, run.state, compiled)
    assert np.abs(compiled - run.x).max() > 1e-4 and (compiled == run.x).any()
    np.testing.assert_allclose(printed, compiled, rtol=0, atol=1e-7)
    nudges = 2e-6 * np.vstack([np.eye(12), -np.eye(12)]).reshape(-1, 3, 4)
    assert objective(compiled) < min(objective(compiled + nudge) for nudge in nudges)


def test_duals_ascend_along_the_residuals(run):
    old = copy.deepcopy(run.state)
    c6 = old.theta - old.phi
    c7 = old.t - np.exp(1j * old.theta)
    assert updates.update_duals(2.0, 3.0, run.state) == pytest.approx((np.sum(c6**2), np.sum(np.abs(c7) ** 2)))
    np.testing.assert_allclose([run.state.mu - old.mu, run.state.lam - old.lam], [2 * c6, 3 * c7], atol=1e-9)


def test_printed_t_update_descends_and_keeps_the_true_sinr(run):
    beams = beamformers(run.radio.channel, run.radio.beams)
    before = penalties(run.state, 1, 2, run.x)
    ChannelProblem(SYSTEM, ConeSolver())(run.state, 2.0, run.split, beams)
    updates.links_from_t(SYSTEM, run.state, run.radio.links)
    assert penalties(run.state, 1, 2, run.x) < before
    assert np.all(sinrs(run.radio.links, run.split, beams) >= SYSTEM.targets * (1 - 1e-4))


def test_printed_alpha_surrogate_touches_and_raises_the_sum_of_sinrs(run):
    links = run.radio.links
    beams = beamformers(run.radio.channel, run.radio.beams)
    update = SplitProblem(3, 3, 4, ConeSolver())
    received = reception(links, beams) @ run.split.ravel()
    q = quadratic_transform(received)
    signal = np.abs(np.diag(received))
    np.testing.assert_allclose(2 * q * signal - q**2 * ((np.abs(received) ** 2).sum(1) - signal**2 + 1), SYSTEM.targets)
    split = update(links, beams, run.split)
    surrogate = update.problem.value * (q @ signal) - q @ q
    assert sinrs(links, split, beams).sum() >= surrogate > SYSTEM.targets.sum()
    assert np.linalg.norm(split, axis=1).max() < 1 + 1e-5


def test_residuals_vanish_and_the_objective_meets_the_true_power():
    solution = experts.make("admm", residual_tolerance=1e-10, iterations=1000).solve(USERS)
    history = solution.history
    assert solution.status == "ok" and history["residual"][-1] < 1e-10 < 1e-2 < history["residual"][0]
    assert history["objective_w"][-1] == pytest.approx(solution.power_w, rel=1e-3)
    assert np.all(np.diff(history["power_w"]) <= 0)


def test_the_printed_variant_stalls():
    solution = experts.make("admm", variant="printed", iterations=8).solve(USERS)
    assert len(solution.history["power_w"]) > 1 and np.abs(solution.antenna_x_m - preinstalled(SCENARIO)).max() < 1e-6
    with pytest.raises(InputError, match="at most"):
        experts.make("admm", {"n_waveguides": 16, "n_antennas": 16}, variant="printed")


@pytest.mark.parametrize("name", ["admm", "bcd:grid_step_m=0.1"])
@pytest.mark.parametrize("status", ["solver_failed", "inaccurate"])
def test_solver_trouble_is_counted_and_users_are_still_served(monkeypatch, name, status):
    real = cp.Problem.solve

    def troubled(problem, **settings):
        if status == "solver_failed":
            raise cp.SolverError("broken")
        return real(problem, **settings | {"max_iters": 60, "eps_abs": 1e-14, "eps_rel": 1e-14})

    monkeypatch.setattr(cp.Problem, "solve", troubled)
    scenario = Scenario(n_antennas=2, n_users=2, sinr_db=10)
    expert = experts.make(name, scenario, variant="printed")
    users = USERS[:2]
    solution = expert.solve(users)
    assert expert.statuses == {status: 1}
    assert solution.power_w <= experts.make("hold", scenario).solve(users).power_w * (1 + 1e-6)
    np.testing.assert_allclose(sinr_db(scenario, users, solution), 10, atol=1e-5)
