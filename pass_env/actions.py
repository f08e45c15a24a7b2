"""Actions: displacements as fractions of the reach, then radiation amplitudes, waveguide-major."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pass_env.compiled import Array, kernel
from pass_env.errors import InputError
from pass_env.physics.motion import project
from pass_env.physics.system import System, system_of
from pass_env.scenario import Scenario


def action_size(scenario: Scenario) -> int:
    return 2 * scenario.n_waveguides * scenario.n_antennas


def checked(values: ArrayLike, shape: tuple[int, ...], name: str) -> Array:
    """`values` as a fresh float64 array, refused unless it has this shape and is finite."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers with shape {shape}.") from None
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}.")
    if np.count_nonzero(np.isfinite(array)) < array.size:  # quicker than all(), and on the path of every step
        raise InputError(f"{name} must be finite, but holds NaN or infinity.")
    return array


@kernel
def apply_action(system: System, action: Array, start: Array, x: Array, split: Array) -> None:
    """Clip an action (2·M·N,) and turn it into legal positions x and a unit-norm split, both (M, N)."""
    waveguides, antennas = start.shape
    for m in range(waveguides):
        for n in range(antennas):  # `split` holds the wished positions until they are projected
            split[m, n] = start[m, n] + system.reach_m * min(max(action[m * antennas + n], -1.0), 1.0)
    project(system, start, split, x)
    for m in range(waveguides):
        total = 0.0
        for n in range(antennas):
            split[m, n] = (min(max(action[(waveguides + m) * antennas + n], -1.0), 1.0) + 1) / 2
            total += split[m, n] ** 2
        factor = 1 / math.sqrt(total) if total > 0 else 0.0
        for n in range(antennas):
            split[m, n] *= factor


def decode_action(scenario: Scenario, antenna_x_m: ArrayLike, action: ArrayLike) -> tuple[Array, Array]:
    """The positions and radiation amplitudes (M, N) that an action gives from `antenna_x_m`."""
    start = checked(antenna_x_m, (scenario.n_waveguides, scenario.n_antennas), "antenna_x_m")
    x, split = np.empty_like(start), np.empty_like(start)
    apply_action(system_of(scenario), checked(action, (action_size(scenario),), "The action"), start, x, split)
    return x, split


def encode_action(scenario: Scenario, antenna_x_m: ArrayLike, new_x_m: ArrayLike, radiation: ArrayLike) -> Array:
    """The action (..., 2·M·N) that moves from `antenna_x_m` to `new_x_m` with these amplitudes (..., M, N)."""
    move = np.subtract(new_x_m, antenna_x_m) / (scenario.reach_m or 1.0)
    halves = np.stack(np.broadcast_arrays(move, 2 * np.asarray(radiation) - 1), axis=-3)
    return halves.reshape(*halves.shape[:-3], action_size(scenario)).clip(-1, 1).astype(np.float32)
