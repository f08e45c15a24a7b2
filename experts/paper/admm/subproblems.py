"""The printed t- and X-updates as CVXPY problems, scaled and built once."""

import cvxpy as cp
import numpy as np

from experts.paper.admm.updates import State
from experts.paper.steps.convex import Solver
from experts.paper.steps.fractional import reception
from experts.problem import Problem
from pass_env.physics.system import System
from pass_env.support.arrays import Array


class ChannelProblem:
    """The t nearest to C7 that keeps the linearised SINR constraints. Users decouple, so this serves each in turn."""

    def __init__(self, system: System, solver: Solver) -> None:
        self.system, self.solver = system, solver
        users, size = len(system.targets), system.home_x_m.size
        self.t = cp.Variable(size, complex=True)
        self.stretch, self.goal = cp.Parameter(size), cp.Parameter(size, complex=True)
        self.leak, self.tangent = cp.Parameter((users, size), complex=True), cp.Parameter(size, complex=True)
        self.floor = cp.Parameter()
        self.problem = cp.Problem(
            cp.Minimize(cp.norm(cp.multiply(self.stretch, self.t) - self.goal)),
            [cp.sum_squares(self.leak @ self.t) + self.floor <= cp.real(self.tangent @ self.t)],
        )

    def __call__(self, state: State, rho2: float, split: Array, beams: Array) -> None:
        matrix = reception(self.system.gains[:, None, None] / state.r0 * split, beams).conj()
        for k, target in enumerate(self.system.targets):
            signal = matrix[k, k] @ state.t[k].ravel()
            self.stretch.value = state.stretch[k].ravel()
            self.goal.value = (np.exp(1j * state.theta[k]) - state.lam[k] / rho2).ravel()
            self.leak.value = matrix[k] * (np.arange(len(matrix)) != k)[:, None]
            self.tangent.value, self.floor.value = (
                2 * signal.conj() * matrix[k, k] / target,
                1 + abs(signal) ** 2 / target,
            )
            self.solver.solve(self.problem)
            state.t[k] = self.t.value.reshape(split.shape)


class PositionProblem:
    """Minimise the surrogate of f₄ subject to C3 to C5, C10a and the linearised C10b.

    Lengths are in radians of free-space phase, counted from the last iterate. A distance is its tangent
    plus `bulge`, which one rotated cone bounds exactly; in metres the phases would be lost in the tolerance.
    """

    def __init__(self, system: System, solver: Solver) -> None:
        self.system, self.solver = system, solver
        users, layout = len(system.targets), (len(system.home_x_m), system.home_x_m.shape[1])
        shape = (users, layout[0] * layout[1])
        self.step, slack, bulge = cp.Variable(shape[1]), cp.Variable(shape), cp.Variable(shape)
        self.each = {name: cp.Parameter(shape) for name in ("miss", "turn", "across", "along", "flat", "bulge_cost")}
        self.one = {name: cp.Parameter(shape[1]) for name in ("moved", "low", "high", "x", "price", "linear", "square")}
        each, one, steps, travel = self.each, self.one, cp.vstack([self.step] * users), cp.Variable(shape[1])
        miss = each["miss"] - cp.multiply(each["turn"], steps)
        other = 1 + cp.multiply(each["along"], steps) + cp.multiply(each["flat"], bulge)
        legs = [cp.vec(leg, order="C") for leg in (2 * cp.multiply(each["across"], steps), bulge - other)]
        constraints = [
            cp.SOC(cp.vec(bulge + other, order="C"), cp.vstack(legs)),
            miss - bulge >= -slack,  # C10a
            miss <= slack,  # C10b
            travel >= cp.abs(one["moved"] + self.step),
            one["low"] <= self.step,
            self.step <= one["high"],
        ]
        if layout[1] > 1:
            gaps = cp.diff(cp.reshape(one["x"] + self.step, layout, order="C"), axis=1)
            constraints.append(gaps >= 2 * np.pi * system.spacing_m / system.wavelength_m)
        cost = one["price"] @ travel + cp.sum_squares(slack) / 2 + cp.sum(cp.multiply(each["bulge_cost"], bulge))
        cost += one["linear"] @ self.step + cp.sum_squares(cp.multiply(one["square"], self.step))
        self.problem = cp.Problem(cp.Minimize(cost), constraints)

    def __call__(self, problem: Problem, rho1: float, rho2: float, x: Array, state: State) -> Array:
        system = self.system
        per_m = 2 * np.pi / system.wavelength_m
        r, scaled_t, weight = per_m * state.r0 * state.stretch, state.stretch * state.t, rho2 / rho1 / 2
        # η = |s·t|²·(r⁺/r)² + cross·(r⁺/r) + constant; where cross < 0, r⁺ is replaced by its tangent.
        size, cross = (
            np.abs(scaled_t) ** 2,
            2 * (scaled_t.conj() * (state.lam / rho2 - np.exp(1j * state.theta))).real,
        )
        # Gaps too wide to close in one frame are shortened, which keeps the constants small.
        gaps = np.minimum(np.diff(x, prepend=x[:, :1]), system.spacing_m + 5 * system.reach_m)
        values = {
            "miss": state.theta - state.phi + state.mu / rho1,
            "turn": state.cosine + system.n_eff,
            "across": np.sqrt((1 - state.cosine**2) / (2 * r)),
            "along": state.cosine / r,
            "flat": 1 / (2 * r),
            "bulge_cost": weight * cross.clip(0) / r,
            "moved": per_m * (x - problem.start),
            "low": per_m * (np.maximum(problem.start - system.reach_m, 0) - x),
            "high": per_m * (np.minimum(problem.start + system.reach_m, system.length_m) - x),
            "x": per_m * gaps.cumsum(axis=1),
            "price": np.full(x.shape, system.duty * problem.price / per_m / rho1),
            "linear": weight * ((2 * size + cross) * state.cosine / r).sum(axis=0),
            "square": np.sqrt(weight * (size / r**2).sum(axis=0)),
        }
        for name, parameter in (self.each | self.one).items():
            parameter.value = values[name].reshape(parameter.shape)
        self.solver.solve(self.problem)
        return x + self.step.value.reshape(x.shape) / per_m
