"""The X-update over whole turns of phase.

C6 needs θ = φ(X) only modulo 2π for each link. The augmented Lagrangian then has a parabola in x for every turn, and
the plain X-update stays in the one it is in. This update finds the lowest of them all, from a table of the links.
"""

from typing import NamedTuple

import numpy as np

from experts.paper.admm.updates import AdmmState, phasor
from experts.problem import Problem
from pass_env.compiled import Array, allocating, kernel
from pass_env.physics.channel import polar
from pass_env.physics.linalg import abs2
from pass_env.physics.motion import free_interval
from pass_env.physics.system import System

_STOPS = 48  # each way
_PER_WAVELENGTH = 5


class Turns(NamedTuple):
    """A table of each antenna's links at the stops near where it stands."""

    moves: Array  # (C,), from where each antenna stands
    links: Array  # (M, N, K, 3, C): ρ, φ and ∂φ/∂x
    sums: Array  # (3, C)


@allocating
def new_turns(system: System) -> Turns:
    step = system.wavelength_m / _PER_WAVELENGTH
    stops = min(int(system.reach_m / step), _STOPS)
    shape = (len(system.home_x_m), system.home_x_m.shape[1], len(system.targets), 3, 2 * stops + 1)
    turns = Turns(np.empty(2 * stops + 1), np.empty(shape), np.empty((3, 2 * stops + 1)))
    for c in range(2 * stops + 1):
        turns.moves[c] = step * (c - stops)
    return turns


@kernel
def fill_turns(system: System, problem: Problem, turns: Turns) -> None:
    """Fill the table for one frame."""
    for m in range(problem.start.shape[0]):
        for n in range(problem.start.shape[1]):
            for k in range(len(system.targets)):
                out = turns.links[m, n, k]
                for c in range(len(turns.moves)):
                    x = problem.start[m, n] + turns.moves[c]
                    out[0, c], _, out[1, c], out[2, c] = polar(system, problem.scene, k, m, n, x)


@kernel
def update_turns(
    system: System, problem: Problem, price: float, rho1: float, rho2: float, x: Array, state: AdmmState, turns: Turns
) -> None:
    """Move each antenna to the bottom of the lowest parabola."""
    count = len(turns.moves)
    value, slope, curvature = (turns.sums[0], turns.sums[1], turns.sums[2])
    for m in range(x.shape[0]):
        for n in range(x.shape[1]):
            for c in range(count):
                value[c] = price * abs(turns.moves[c])
                slope[c] = 0.0
                curvature[c] = 1e-300
            for k in range(len(state.t)):
                i = (k, m, n)
                table = turns.links[m, n, k]
                wanted = state.theta[i] + state.mu[i] / rho1
                t = state.t[i] / state.r0[i]
                square = abs2(t)
                cross = 2 * (t.conjugate() * (state.lam[i] / rho2 - phasor(state.theta[i]))).real
                for c in range(count):
                    miss = wanted - table[1, c]
                    miss -= 2 * np.pi * np.rint(miss / (2 * np.pi))
                    value[c] += rho1 / 2 * miss * miss + rho2 / 2 * table[0, c] * (square * table[0, c] + cross)
                    slope[c] += miss * table[2, c]
                    curvature[c] += table[2, c] ** 2
            low, high = free_interval(system, problem.start, x, m, n)
            lowest = np.inf
            best = x[m, n]
            for c in range(count):
                offset = slope[c] / curvature[c]
                place = problem.start[m, n] + turns.moves[c] + offset
                bottom = value[c] - rho1 / 2 * slope[c] * offset
                if bottom < lowest and low <= place <= high:
                    lowest = bottom
                    best = place
            x[m, n] = best
