"""The printed α-update of both algorithms: one step of fractional programming on the sum of SINRs."""

import cvxpy as cp
import numpy as np

from experts.paper.steps.convex import ConeSolver
from pass_env.support.arrays import Array


def reception(links: Array, beams: Array) -> Array:
    """Return D (K, K, M·N), such that D[k, j] · α is beam j's amplitude at user k, for links (K, M, N) and W (M, K)."""
    return np.einsum("kmn,mj->kjmn", links, beams).reshape(len(links), len(links), -1)


def quadratic_transform(received: Array) -> Array:
    """Return the q that makes 2q|signal| − q²(interference + 1) equal to each SINR, for received (K, K)."""
    signal = np.abs(np.diag(received))
    return signal / ((np.abs(received) ** 2).sum(axis=1) - signal**2 + 1)


class SplitProblem:
    """Maximise f₂ subject to C2 and the linearised C9, with ψ in units of the present signal amplitude.

    α ≥ 0 is added, since the environment's amplitudes are never negative.
    """

    def __init__(self, users: int, waveguides: int, antennas: int, solver: ConeSolver) -> None:
        self.solver = solver
        size = waveguides * antennas
        self.split = cp.Variable((waveguides, antennas), nonneg=True)
        psi = cp.Variable(users)
        self.reward = cp.Parameter(users)
        self.tangent = cp.Parameter((users, size))
        self.leak = cp.Parameter((2 * users * users, size))
        flat = cp.vec(self.split, order="C")
        self.problem = cp.Problem(
            cp.Maximize(self.reward @ psi - cp.sum_squares(self.leak @ flat)),
            [cp.norm(self.split, axis=1) <= 1, cp.square(psi) <= self.tangent @ flat - 1],
        )

    def __call__(self, links: Array, beams: Array, split: Array) -> Array:
        matrix = reception(links, beams)
        received = matrix @ split.ravel()
        is_signal = np.eye(len(links), dtype=bool)
        q = quadratic_transform(received)
        signal = np.diag(received)
        total = q @ np.abs(signal)
        leak = (matrix * ~is_signal[..., None] * q[:, None, None]).reshape(-1, split.size) / np.sqrt(total)
        self.reward.value = 2 * q * np.abs(signal) / total
        self.leak.value = np.vstack([leak.real, leak.imag])
        self.tangent.value = 2 * (matrix[is_signal] / signal[:, None]).real
        self.solver.solve(self.problem)
        return self.split.value
