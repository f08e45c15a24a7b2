"""Algorithm 1 as printed. It is kept to show that, and how, it stalls.

Its t-update does not see the power, and the true channel already meets its constraints. So t stays put, and θ and X
with it. Only α improves.

It keeps the paper's updates, their order, penalties and stopping rules, and the spectral norm. Sub-problems are
rescaled without changing their solutions. Where the paper is silent, X starts at the present positions, the tolerances
are 1e-4, and α ≥ 0. An iterate is rounded, and scored with the environment's beams. A run ends at its first inaccurate
solve, as many do once the penalties have grown.
"""

from collections.abc import Iterator

import numpy as np

from experts.paper.admm.default import AdmmSchedule
from experts.paper.admm.subproblems import ChannelProblem, PositionProblem
from experts.paper.admm.updates import links_from_t, locate, new_state, update_duals, update_theta
from experts.paper.steps.convex import Beamforming, ConeSolver
from experts.paper.steps.fractional import SplitProblem
from experts.problem import Design, Problem, holding, total_move_cost
from pass_env.physics.system import System


class PrintedAdmm:
    """Yields the printed algorithm's iterates for a frame, each with its figures and whether it has converged."""

    def __init__(self, system: System, schedule: AdmmSchedule, iterations: int, solver: ConeSolver) -> None:
        self.system = system
        self.schedule = schedule
        self.iterations = iterations
        users = len(system.targets)
        waveguides = len(system.home_x_m)
        antennas = system.home_x_m.shape[1]
        self.update_w = Beamforming(system.targets, waveguides, solver, spectral=True)  # C8 prints ‖W‖₂
        self.update_t = ChannelProblem(system, solver)
        self.update_alpha = SplitProblem(users, waveguides, antennas, solver)
        self.update_x = PositionProblem(system, solver)

    def __call__(self, problem: Problem) -> Iterator[tuple[Design, dict[str, float], bool]]:
        system = self.system
        schedule = self.schedule
        beta2 = (system.wavelength_m / (4 * np.pi)) ** 2  # undoes the normalisation of t
        rho1 = schedule.rho1
        rho2 = schedule.rho2 * beta2
        objective = np.inf
        x, split = holding(system, problem.start)
        state = new_state(system, problem.scene, x)
        links = np.empty_like(state.t)
        links_from_t(system, state, links)
        for _ in range(self.iterations):
            beams = self.update_w((links * split).sum(axis=2))
            self.update_t(state, rho2, split, beams)
            links_from_t(system, state, links)
            if not problem.equal_split:
                split = self.update_alpha(links, beams, split)
            update_theta(rho1, rho2, state)
            x = self.update_x(problem, rho1, rho2, x, state)
            locate(system, problem.scene, x, state)
            phase_residual, channel_residual = update_duals(rho1, rho2, state)
            rho1 = rho1 * schedule.growth
            rho2 = rho2 * schedule.growth

            residual = phase_residual + beta2 * channel_residual
            earlier = objective
            objective = system.duty * (np.sum(np.abs(beams) ** 2) + total_move_cost(problem, x))
            settled = abs(objective / earlier - 1) <= schedule.objective_tolerance
            figures = {"objective_w": objective, "residual": residual}
            yield Design(x, split), figures, settled and residual <= schedule.residual_tolerance
