"""A lower bound on a frame's power.

It drops interference, motion and obstacles, aligns every phase, puts each antenna at its best reachable point
for each user, and relaxes αα^T to a PSD matrix X_m of trace at most 1. With a_km the resulting amplitudes,

    min Σ_k Γ_k / Σ_m a_kmᵀ X_m a_km  ≥  (Σ_k √(Γ_k y_k))² / Σ_m λ_max(Σ_k y_k a_km a_kmᵀ)  for any y ≥ 0,

with equality at the best y. Stopping early therefore loosens the bound but never breaks it.
A split that the hardware fixes is not relaxed: its antennas count as one.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from experts import needs
from pass_env import Scenario, scenario_of
from pass_env.frames.frame import frames_from
from pass_env.objectives import system_of
from pass_env.physics.path_gains import peak_amplitudes
from pass_env.physics.system import EVEN, FIXED_SPLIT, ON_OFF
from pass_env.support.arrays import Array

_ITERATIONS = 60
_ROUNDED_DOWN = 1 - 1e-12  # with one user the optimum meets the bound, which rounding must not lift above it


def check_applies(scenario: Scenario) -> None:
    needs.require(scenario, "The bound", *needs.BOUND)


def lower_bound(env: Any, users_xy_m: ArrayLike, antenna_x_m: ArrayLike | None = None) -> Any:
    """Bound a frame's average power from below. Like the environment, it charges no more than the cap.

    Args:
        env: An environment, or its scenario as a preset name, TOML path, dict or `Scenario`.
        users_xy_m: The users' positions (..., K, 2), in metres.
        antenna_x_m: Where the antennas stand before the frame (..., M, N), in metres; by default at `initial_x_m`.

    Returns:
        Watts (...) that no decision can undercut from those positions.
    """
    scenario = scenario_of(env)
    check_applies(scenario)
    system = system_of(scenario)
    users, start = frames_from(scenario, users_xy_m, antenna_x_m)
    amplitude = peak_amplitudes(system, users, start) / np.sqrt(system.targets)[:, None]  # (..., M, K, N)
    if system.radiation == FIXED_SPLIT:
        amplitude = (amplitude * system.guides[EVEN][:, None]).sum(axis=-1, keepdims=True)
    least_w = _least_power(amplitude)
    if system.radiation == ON_OFF:  # as if each user had its own best set
        sums = np.sort(amplitude)[..., ::-1][..., : system.max_active].cumsum(axis=-1)
        best_sets = (sums / np.sqrt(np.arange(1, system.max_active + 1))).max(axis=-1, keepdims=True)
        least_w = np.maximum(least_w, _least_power(best_sets))
    return (system.duty * np.minimum(_ROUNDED_DOWN * least_w, system.cap_w))[()]


def _least_power(amplitude: Array) -> Array:
    """Maximise the dual bound over y by a damped fixed-point iteration, for amplitudes (..., M, K, N)."""
    y = (amplitude**2).sum(axis=(-3, -1)) ** -2
    best, wanted = _dual(amplitude, y)
    step = np.full_like(best, 0.5)
    for _ in range(_ITERATIONS):
        trial = y * (wanted / y) ** step[..., None]
        value, trial_wanted = _dual(amplitude, trial)
        better = value >= best
        y = np.where(better[..., None], trial, y)
        wanted = np.where(better[..., None], trial_wanted, wanted)
        best = np.maximum(best, value)
        step = np.where(better, np.minimum(1.3 * step, 1), step / 2)
    return best


def _dual(amplitude: Array, y: Array) -> tuple[Array, Array]:
    """Return the bound at y, and the y that would be optimal if the leading eigenvectors stayed as they are."""
    weighted = amplitude * np.sqrt(y)[..., None, :, None]
    values, vectors = np.linalg.eigh(weighted @ weighted.swapaxes(-1, -2))  # K × K, however many antennas there are
    gains = np.maximum((values[..., -1:] * vectors[..., -1] ** 2).sum(axis=-2) / y, 1e-150)
    return np.asarray(np.sqrt(y).sum(axis=-1) ** 2 / values[..., -1].sum(axis=-1)), gains**-2
