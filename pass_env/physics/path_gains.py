"""Links without their phases, which is all that can be foreseen of a later frame."""

import math
from typing import Any

import numpy as np

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.physics.law import Y, Z, law, mean_power, point_of, spot_on, user_at
from pass_env.physics.motion import reachable
from pass_env.physics.system import System
from pass_env.support.arrays import spread

SHORT_LOOPS = True
_UNREACHED = 1e-15  # of the gain right below an antenna
_ROTATED_UP_TO = 8  # users or waveguides; beyond that, an assignment is improved by swaps alone


@inlined
def path_gain(system: System, m: int, x: Any, users: Array, k: int) -> Any:
    """Return the path gain from x on waveguide m, which may be a pack, to user k."""
    return mean_power(system, spot_on(system, m, x), user_at(system, users, k))


@inlined
def faintest(system: System, k: int) -> float:
    """Return the squared link below which user k counts as unreached. No strength that is divided by falls under it."""
    return _UNREACHED * (system.gains[k] / system.height_m) ** 2


@allocating
def total_path_gains(system: System, x: Array, users: Array) -> Array:
    """Return (B, S): `path_gain` summed over the antennas of each layout x (B, M, N), for users (S, 2)."""
    totals = np.zeros((len(x), len(users)))
    for i, m, n in np.ndindex(x.shape):
        for s in range(len(users)):
            totals[i, s] += mean_power(
                system,
                spot_on(system, m, x[i, m, n]),
                point_of(system, s % len(system.gains), users[s, 0], users[s, 1]),
            )
    return totals


@kernel
def fill_strongest(system: System, users: Array, x: Array, gains: Array, antennas: Array) -> None:
    """Fill in for each user and waveguide (K, M) the largest path gain, and which antenna at x (M, N) has it."""
    for k in range(len(users)):
        for m in range(len(x)):
            gains[k, m] = -1.0
            for n in range(x.shape[1]):
                gain = path_gain(system, m, x[m, n], users, k)
                if gain > gains[k, m]:
                    gains[k, m] = gain
                    antennas[k, m] = n


@inlined
def _paired(gains: Array, k: int, m: int) -> float:
    return gains[k, m] if k < gains.shape[0] and m < gains.shape[1] else 1.0


@kernel
def assign(gains: Array, served: Array) -> None:
    """Give waveguide m the user `served[m]`, for a large product of gains (K, M). With up to three it is the largest.

    `served` has max(K, M) entries, so where K and M differ, some entry or index stands for nobody.
    """
    size = len(served)
    is_changed = True
    for m in range(size):
        served[m] = m
    while is_changed:
        is_changed = False
        for i in range(min(size, gains.shape[1])):
            for j in range(i + 1, size):
                a = served[i]
                b = served[j]
                swapped = _paired(gains, b, i) * _paired(gains, a, j)
                if swapped > (1 + 1e-9) * _paired(gains, a, i) * _paired(gains, b, j):
                    served[i] = b
                    served[j] = a
                    is_changed = True
                if size > _ROTATED_UP_TO:
                    continue
                for last in range(i + 1, size):
                    a = served[i]
                    b = served[j]
                    c = served[last]
                    now = _paired(gains, a, i) * _paired(gains, b, j) * _paired(gains, c, last)
                    rotated = _paired(gains, b, i) * _paired(gains, c, j) * _paired(gains, a, last)
                    if last != j and rotated > (1 + 1e-9) * now:
                        served[i] = b
                        served[j] = c
                        served[last] = a
                        is_changed = True


@inlined
def favourite(gains: Array, served: Array, m: int) -> int:
    """Return the user that `assign` gave waveguide m, or if it got nobody, the one whom it reaches best."""
    best = 0
    for k in range(len(gains)):
        best = k if gains[k, m] > gains[best, m] else best
    return served[m] if served[m] < len(gains) else best


def peak_amplitudes(system: System, users: Array, start: Array) -> Array:
    """Return the most |link| (..., M, K, N) that each antenna can reach from `start`, for users (..., K, 2).

    No scatter.
    """
    batch = np.broadcast_shapes(users.shape[:-2], start.shape[:-2])
    shape = (start.shape[-2], users.shape[-2], start.shape[-1])
    users = spread(users, batch, users.shape[-2:])
    start = spread(start, batch, start.shape[-2:])
    peaks = np.empty((len(start), *shape))
    loss = system.impairments.loss_per_m if system.impairments else 0.0
    _fill_peaks(system, loss, users, start, peaks)
    return peaks.reshape(*batch, *shape)


@allocating
def _fill_peaks(system: System, loss: float, users: Array, start: Array, peaks: Array) -> None:
    """Fill the peaks.

    exp(−a·s)/r has one local maximum, a little towards the feed from the user, or peaks at an end.
    """
    for i, m, k, n in np.ndindex(peaks.shape):
        low, high = reachable(system, m, float(start[i, m, n]))
        point = user_at(system, users[i], k)
        spot = spot_on(system, m, low)
        offset2 = (spot[Y] - point[Y]) ** 2 + (spot[Z] - point[Z]) ** 2
        before = 2 * loss * offset2 / (1 + math.sqrt(max(1 - 4 * loss**2 * offset2, 0.0)))
        peaks[i, m, k, n] = 0.0
        for x in (low, high, users[i, k, 0] - before, users[i, k, 0] + before):
            size = law(system, spot_on(system, m, min(max(x, low), high)), point, float(system.gains[k]))[0]
            peaks[i, m, k, n] = max(peaks[i, m, k, n], size)
