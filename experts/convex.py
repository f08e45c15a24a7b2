"""Convex sub-problems through CVXPY: how they are solved, and the beamforming problem they all contain."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from pass_env.compiled import Array


class SolverTrouble(Exception):
    """A sub-problem was not solved accurately. The message is the status that gets counted."""


def solve(problem: cp.Problem, solver: str, accuracy: float = 1e-6) -> None:
    """Solve a parameterised problem from scratch, so that no frame's result depends on an earlier frame."""
    settings = {"eps_abs": accuracy, "eps_rel": accuracy, "max_iters": 20_000} if solver == "SCS" else {}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=solver, warm_start=False, **settings)
    except cp.SolverError:
        raise SolverTrouble("solver_failed") from None
    if problem.status != cp.OPTIMAL:
        raise SolverTrouble("inaccurate" if problem.status == cp.OPTIMAL_INACCURATE else "solver_failed")


def sinr_cones(received: Any, targets: Array) -> list[Any]:
    """C1a and C1b for received[k, j], the amplitude of beam j at user k over the noise amplitude.

    The wanted signal is moved out of the norm. That is the same set, and far better conditioned at high SINR.
    """
    cones = []
    for k, target in enumerate(targets):
        others = [received[k, j] for j in range(len(targets)) if j != k]
        cones.append(cp.norm(cp.hstack([*others, 1.0])) <= cp.real(received[k, k]) / np.sqrt(target))
        cones.append(cp.imag(received[k, k]) == 0)
    return cones


class Beamforming:
    """The least-power beamformer as a cone program, built once. `spectral` minimises ‖W‖₂ in place of ‖W‖_F."""

    def __init__(self, targets: Array, waveguides: int, solver: str = "SCS", spectral: bool = False) -> None:
        self.solver = solver
        self.channel = cp.Parameter((len(targets), waveguides), complex=True)
        self.beams = cp.Variable((waveguides, len(targets)), complex=True)
        size = cp.sigma_max(self.beams) if spectral else cp.norm(self.beams, "fro")
        self.problem = cp.Problem(cp.Minimize(size), sinr_cones(self.channel @ self.beams, targets))

    def __call__(self, channel: Array, accuracy: float = 1e-6) -> Array:
        """W (M, K) for a noise-normalised channel (K, M)."""
        scale = np.abs(channel).max() or 1.0
        self.channel.value = channel / scale
        solve(self.problem, self.solver, accuracy)
        return self.beams.value / scale
