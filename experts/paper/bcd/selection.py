"""The {w, z} block for one antenna: choose among its stops, with z relaxed to the simplex.

The paper's LMI is replaced by perspective cones ‖q_c‖² ≤ z_c·s_c, which tie q to z and are exact where z
is binary. Minimising over q, s and w leaves ordinary beamforming for the Gram matrix

    G(z) = G_others + Σ_c z_c · h_c h_cᴴ,

with h_c the waveguide's column when the antenna is at stop c. Its least power is convex in z, and is
minimised here by pairwise Frank-Wolfe steps.
"""

import math
from typing import NamedTuple

import numpy as np

from pass_env.beamforming.duality import Beams, least_power, new_beams
from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.physics.linalg import abs2, scaled


class SelectionBlock(NamedTuple):
    """The relaxed choice of one antenna's stop, with its work space."""

    others: Array  # (K, K), G_others
    columns: Array  # (C, K), h_c
    costs: Array  # (C,), linear in z; inf bars a stop
    z: Array  # (C,)
    slopes: Array  # (C,)
    factor: Array  # (K, K), a square root of G(z)
    beams: Beams


@allocating
def new_block(users: int, stops: int) -> SelectionBlock:
    others, factor = np.zeros((2, users, users), np.complex128)
    costs, z, slopes = np.zeros((3, stops))
    return SelectionBlock(
        others, np.empty((stops, users), np.complex128), costs, z, slopes, factor, new_beams(users, users)
    )


@inlined
def penalty_slope(z: float) -> float:
    """Return the slope of the tangent to z − z², which bounds that concave penalty from above."""
    return 1 - 2 * z


@kernel
def relaxed_cost(targets: Array, block: SelectionBlock) -> float:
    """Return the least power for G(z), plus costs · z."""
    factor = block.factor
    linear = 0.0
    for i in range(len(factor)):
        for j in range(i + 1):
            factor[i, j] = block.others[i, j]
    for c in range(len(block.z)):
        if block.z[c] > 0:
            linear += block.z[c] * block.costs[c]
            for i in range(len(factor)):
                for j in range(i + 1):
                    factor[i, j] += scaled(block.columns[c, i] * block.columns[c, j].conjugate(), block.z[c])
    for j in range(len(factor)):  # Cholesky, where a spent pivot leaves a zero column
        whole = factor[j, j].real
        per_pivot = 0.0
        for i in range(j, len(factor)):
            for p in range(j):
                factor[i, j] -= factor[i, p] * factor[j, p].conjugate()
            if i == j and factor[j, j].real > 1e-13 * whole:
                per_pivot = 1 / math.sqrt(factor[j, j].real)
            factor[i, j] = scaled(factor[i, j], per_pivot)
    return least_power(factor, targets, np.inf, block.beams) + linear


@kernel
def fill_slopes(block: SelectionBlock) -> None:
    """Fill `block.slopes` with the gradient of `relaxed_cost` at the z that it last saw."""
    inverse = block.beams.inverse
    users = len(block.factor)
    for c in range(len(block.z)):
        slope = block.costs[c]
        for k in range(users):
            total = 0j
            for j in range(users):
                total += inverse[k, j] * block.columns[c, j]
            slope -= block.beams.powers[k] * abs2(total)
        block.slopes[c] = slope


@kernel
def minimise(targets: Array, tolerance: float, steps: int, block: SelectionBlock) -> float:
    """Minimise `relaxed_cost` over the simplex from the present z, to a gap of `tolerance` watts."""
    z = block.z
    slopes = block.slopes
    cost = relaxed_cost(targets, block)
    if not cost < np.inf:
        return cost
    for _ in range(steps):
        fill_slopes(block)
        to = 0
        away = -1
        mean = 0.0
        for c in range(len(z)):
            if slopes[c] < slopes[to]:
                to = c
            if z[c] > 0:
                mean += z[c] * slopes[c]
                if away < 0 or slopes[c] > slopes[away]:
                    away = c
        if mean - slopes[to] <= tolerance:
            break
        descent = slopes[away] - slopes[to]
        had = z[to]
        spare = z[away]
        shift = spare
        while True:
            z[to] = had + shift
            z[away] = spare - shift
            trial = relaxed_cost(targets, block)
            if shift == 0:
                return trial
            # The minimum of the parabola through the cost, its slope and the trial.
            ideal = descent * shift**2 / (2 * max(trial - cost + descent * shift, 1e-300))
            if trial < cost and ideal > 0.7 * shift:
                break
            shift = min(max(ideal, 0.1 * shift), 0.7 * shift) if shift > 1e-9 else 0.0
        cost = trial
    return cost
