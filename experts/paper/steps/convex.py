"""Convex sub-problems through CVXPY: how they are solved, and the beamforming problem they all contain."""

import signal
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scs
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS

from pass_env.support.arrays import Array
from pass_env.support.interrupts import watched


class SolverFailure(Exception):
    """A sub-problem gave no solution at all."""


class _InterruptibleScs(SCS):
    """SCS, made to hand Ctrl-C on.

    SCS catches the signal. While it iterates it then returns, which CVXPY reports as a failed solve, and at other times
    it says nothing.
    """

    def name(self) -> str:
        return "INTERRUPTIBLE_SCS"  # CVXPY takes a solver object only under a new name

    def solve_via_data(self, *args: Any, **kwargs: Any) -> Any:
        solve = partial(super().solve_via_data, *args, **kwargs)
        while True:
            result, is_pressed = watched(solve)
            is_cut_short = result["info"]["status_val"] == scs.SIGINT
            if is_pressed or is_cut_short:
                signal.raise_signal(signal.SIGINT)  # if the program's handler lets it go on, solve again
            if not is_cut_short:
                return result


_SOLVERS = {"SCS": _InterruptibleScs(), "CLARABEL": "CLARABEL"}


@dataclass
class ConeSolver:
    """SCS or Clarabel. An inaccurate solution is handed on, and noted in `inaccurate`."""

    name: str = "SCS"
    inaccurate: bool = False

    def solve(self, problem: cp.Problem, accuracy: float = 1e-6, iterations: int = 20_000) -> None:
        """Solve without a warm start, so that no frame's result depends on an earlier frame."""
        settings = {"eps_abs": accuracy, "eps_rel": accuracy, "max_iters": iterations} if self.name == "SCS" else {}
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=_SOLVERS[self.name], warm_start=False, **settings)
        except (cp.SolverError, ValueError) as error:  # the latter for data that overflowed
            raise SolverFailure(str(error)) from None
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverFailure(problem.status)
        self.inaccurate |= problem.status == cp.OPTIMAL_INACCURATE


def sinr_cones(received: Any, targets: Array) -> list[Any]:
    """Return C1a and C1b for received[k, j], the amplitude of beam j at user k over the noise amplitude.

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

    def __init__(self, targets: Array, waveguides: int, solver: ConeSolver, spectral: bool = False) -> None:
        self.solver = solver
        self.channel = cp.Parameter((len(targets), waveguides), complex=True)
        self.beams = cp.Variable((waveguides, len(targets)), complex=True)
        size = cp.sigma_max(self.beams) if spectral else cp.norm(self.beams, "fro")
        self.problem = cp.Problem(cp.Minimize(size), sinr_cones(self.channel @ self.beams, targets))

    def __call__(self, channel: Array, accuracy: float = 1e-6) -> Array:
        """Return W (M, K) for a noise-normalised channel (K, M)."""
        scale = np.abs(channel).max() or 1.0
        self.channel.value = channel / scale
        self.solver.solve(self.problem, accuracy)
        return self.beams.value / scale
