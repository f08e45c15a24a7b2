"""Algorithm 2 as printed, LMI included. It is kept to show that its relaxation comes loose.

Once z is relaxed, Tr(P) ≤ MN is slack and S is unbounded, so Q is no longer tied to ZAW. The solver meets the targets
with Q, sends W towards zero, and leaves the antennas where they are. The LMI has the side MNÑ + MN + K, which is 267 on
the 1 cm grid.

Where the paper is silent, the tolerance is 1e-3, ζ = 0.02 W and α ≥ 0. Its discrete C3 and C4 omit the antenna's index
on its stops, which is restored here.
"""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag

from experts.paper.bcd.default import BcdSchedule
from experts.paper.steps.convex import ConeSolver, sinr_cones
from experts.paper.steps.fractional import SplitProblem
from experts.problem import Design, Problem, holding
from pass_env.physics.channel import fill_links
from pass_env.physics.system import System
from pass_env.support.arrays import Array


class SelectionProblem:
    """The {w, Z} block. W and Q are scaled to make the channel of order one; the LMI allows that."""

    def __init__(self, system: System, moves: Array, solver: ConeSolver) -> None:
        self.system = system
        self.moves = moves
        self.solver = solver
        users = len(system.targets)
        layout = (len(system.home_x_m), system.home_x_m.shape[1])
        antennas = layout[0] * layout[1]
        stops = layout[0] * layout[1] * len(moves)
        self.channel = cp.Parameter((users, stops), complex=True)
        self.split = cp.Parameter((antennas, layout[0]))
        self.costs = cp.Parameter((antennas, len(moves)))
        self.start = cp.Parameter(layout)
        self.z = cp.Variable((antennas, len(moves)), nonneg=True)
        self.w = cp.Variable((layout[0], users), complex=True)
        lmi = cp.Variable((stops + users + antennas,) * 2, hermitian=True)  # C13a, with blocks P, S and I
        top = stops
        middle = stops + users
        selection = cp.diag(cp.vec(self.z, order="C")) @ np.kron(np.eye(antennas), np.ones((len(moves), 1)))
        x = self.start + cp.reshape(self.z @ moves, layout, order="C")
        constraints = [
            *sinr_cones(self.channel @ lmi[:top, top:middle], system.targets),
            lmi >> 0,
            lmi[:top, middle:] == selection,
            lmi[middle:, top:middle] == self.split @ self.w,
            lmi[middle:, middle:] == np.eye(antennas),
            cp.real(cp.trace(lmi[:top, :top])) <= antennas,  # C13b
            cp.sum(self.z, axis=1) == 1,  # C11; every stop is within reach, which is C5
            x >= 0,
            x <= system.length_m,
        ]
        if layout[1] > 1:
            constraints.append(cp.diff(x, axis=1) >= system.spacing_m)
        cost = cp.sum_squares(self.w) + cp.sum(cp.multiply(self.costs, self.z))
        self.problem = cp.Problem(cp.Minimize(cost), constraints)

    def __call__(self, start: Array, links: Array, split: Array, costs: Array) -> tuple[Array, Array]:
        """Return z (M·N, C) and W (M, K), for links (K, M, N, C) and `costs` per unit of z in transmit watts."""
        unit = np.sqrt(self.system.targets.sum() / (np.abs(links) ** 2).sum(axis=(1, 2)).mean())
        self.channel.value = unit * links.reshape(len(links), -1)
        self.costs.value = costs / unit**2
        self.split.value = block_diag(*split).T
        self.start.value = start
        self.solver.solve(self.problem, accuracy=1e-3, iterations=2500)
        return self.z.value, unit * self.w.value


class PrintedBcd:
    """Yields the printed algorithm's iterates for a frame, each with its figures and whether it has converged."""

    def __init__(self, system: System, schedule: BcdSchedule, iterations: int, solver: ConeSolver) -> None:
        self.system = system
        self.schedule = schedule
        self.iterations = iterations
        self.update_w_z = SelectionProblem(system, schedule.moves_m, solver)
        self.update_alpha = SplitProblem(len(system.targets), len(system.home_x_m), system.home_x_m.shape[1], solver)

    def __call__(self, problem: Problem) -> Iterator[tuple[Design, dict[str, float], bool]]:
        system = self.system
        moves = self.schedule.moves_m
        zeta = self.schedule.penalty
        start, split = holding(system, problem.start)
        by_stop = np.empty((len(moves), len(system.targets), *start.shape), complex)
        for move, stop_links in zip(moves, by_stop, strict=True):
            fill_links(system, problem.scene, start + move, stop_links)
        links = np.moveaxis(by_stop, 0, -1)
        z = np.zeros((start.size, len(moves)))
        objective = np.inf
        for _ in range(self.iterations):
            costs = problem.price * np.abs(moves) + zeta * (1 - 2 * z) / system.duty
            constant = zeta * np.sum(z**2)
            z, beams = self.update_w_z(start, links, split, costs)
            earlier = objective
            objective = system.duty * (np.sum(np.abs(beams) ** 2) + np.sum(costs * z)) + constant
            x = start + moves[z.argmax(axis=1)].reshape(start.shape)
            settled = abs(objective - earlier) <= self.schedule.tolerance * abs(objective) + 1e-6
            yield Design(x, split), {"objective_w": objective}, settled
            split = self.update_alpha((links * z.reshape(*start.shape, -1)).sum(axis=-1), beams, split)
