"""The printed t- and X-updates as CVXPY problems, scaled and built once."""

import cvxpy as cp
import numpy as np

from experts.paper.admm.updates import AdmmState
from experts.paper.steps.convex import ConeSolver
from experts.paper.steps.fractional import reception
from experts.problem import Problem
from pass_env.physics.system import System
from pass_env.support.arrays import Array


class ChannelProblem:
    """The t-update: the t nearest to C7 that keeps the linearised SINR constraints, for each user in turn."""

    def __init__(self, system: System, solver: ConeSolver) -> None:
        self.system = system
        self.solver = solver
        users = len(system.targets)
        size = system.home_x_m.size
        self.t = cp.Variable(size, complex=True)
        self.stretch = cp.Parameter(size)
        self.goal = cp.Parameter(size, complex=True)
        self.leak = cp.Parameter((users, size), complex=True)
        self.tangent = cp.Parameter(size, complex=True)
        self.floor = cp.Parameter()
        self.problem = cp.Problem(
            cp.Minimize(cp.norm(cp.multiply(self.stretch, self.t) - self.goal)),
            [cp.sum_squares(self.leak @ self.t) + self.floor <= cp.real(self.tangent @ self.t)],
        )

    def __call__(self, state: AdmmState, rho2: float, split: Array, beams: Array) -> None:
        matrix = reception(self.system.gains[:, None, None] / state.r0 * split, beams).conj()
        for k, target in enumerate(self.system.targets):
            signal = matrix[k, k] @ state.t[k].ravel()
            self.stretch.value = state.stretch[k].ravel()
            self.goal.value = (np.exp(1j * state.theta[k]) - state.lam[k] / rho2).ravel()
            self.leak.value = matrix[k] * (np.arange(len(matrix)) != k)[:, None]
            self.tangent.value = 2 * signal.conj() * matrix[k, k] / target
            self.floor.value = 1 + abs(signal) ** 2 / target
            self.solver.solve(self.problem)
            state.t[k] = self.t.value.reshape(split.shape)


class PositionProblem:
    """Minimise the surrogate of f₄ subject to C3 to C5, C10a and the linearised C10b.

    Lengths are in radians of free-space phase, counted from the last iterate. A distance is its tangent
    plus `bulge`, which one rotated cone bounds exactly; in metres the phases would be lost in the tolerance.
    """

    def __init__(self, system: System, solver: ConeSolver) -> None:
        self.system = system
        self.solver = solver
        users = len(system.targets)
        layout = (len(system.home_x_m), system.home_x_m.shape[1])
        shape = (users, layout[0] * layout[1])
        self.step = cp.Variable(shape[1])
        slack = cp.Variable(shape)
        bulge = cp.Variable(shape)
        self.per_link = {
            name: cp.Parameter(shape) for name in ("miss", "turn", "across", "along", "flat", "bulge_cost")
        }
        self.per_antenna = {
            name: cp.Parameter(shape[1]) for name in ("moved", "low", "high", "x", "price", "linear", "square")
        }
        per_link = self.per_link
        per_antenna = self.per_antenna
        steps = cp.vstack([self.step] * users)
        travel = cp.Variable(shape[1])
        miss = per_link["miss"] - cp.multiply(per_link["turn"], steps)
        other = 1 + cp.multiply(per_link["along"], steps) + cp.multiply(per_link["flat"], bulge)
        legs = [cp.vec(leg, order="C") for leg in (2 * cp.multiply(per_link["across"], steps), bulge - other)]
        constraints = [
            cp.SOC(cp.vec(bulge + other, order="C"), cp.vstack(legs)),
            miss - bulge >= -slack,  # C10a
            miss <= slack,  # C10b
            travel >= cp.abs(per_antenna["moved"] + self.step),
            per_antenna["low"] <= self.step,
            self.step <= per_antenna["high"],
        ]
        if layout[1] > 1:
            gaps = cp.diff(cp.reshape(per_antenna["x"] + self.step, layout, order="C"), axis=1)
            constraints.append(gaps >= 2 * np.pi * system.spacing_m / system.wavelength_m)
        cost = (
            per_antenna["price"] @ travel
            + cp.sum_squares(slack) / 2
            + cp.sum(cp.multiply(per_link["bulge_cost"], bulge))
        )
        cost += per_antenna["linear"] @ self.step + cp.sum_squares(cp.multiply(per_antenna["square"], self.step))
        self.problem = cp.Problem(cp.Minimize(cost), constraints)

    def __call__(self, problem: Problem, rho1: float, rho2: float, x: Array, state: AdmmState) -> Array:
        system = self.system
        per_m = 2 * np.pi / system.wavelength_m
        r = per_m * state.r0 * state.stretch
        scaled_t = state.stretch * state.t
        weight = rho2 / rho1 / 2
        # η = |s·t|²·(r⁺/r)² + cross·(r⁺/r) + constant; where cross < 0, r⁺ is replaced by its tangent.
        size = np.abs(scaled_t) ** 2
        cross = 2 * (scaled_t.conj() * (state.lam / rho2 - np.exp(1j * state.theta))).real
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
        for name, parameter in (self.per_link | self.per_antenna).items():
            parameter.value = values[name].reshape(parameter.shape)
        self.solver.solve(self.problem)
        return x + self.step.value.reshape(x.shape) / per_m
