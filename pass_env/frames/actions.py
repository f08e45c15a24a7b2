"""Actions: displacements as fractions of the reach, then radiation amplitudes, waveguide-major."""

import numpy as np
from numpy.typing import ArrayLike

from pass_env.compiled import kernel
from pass_env.compiled.threads import over_rows
from pass_env.objectives import physics_of
from pass_env.physics.motion import project
from pass_env.physics.split import make_legal
from pass_env.physics.system import STRIDE, System
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, batched, common_shape, spread

SHORT_LOOPS = True


def action_size(scenario: Scenario) -> int:
    return 2 * scenario.n_waveguides * scenario.n_antennas


@kernel
def apply_action(system: System, action: Array, start: Array, x: Array, split: Array) -> None:
    """Clip an action (2·M·N,) and turn it into legal positions x and a legal split, both (M, N)."""
    waveguides, antennas = start.shape
    for m in range(waveguides):
        stride_m = system.guides[STRIDE, m, 0]
        for n in range(antennas):  # `split` holds the wished positions until they are projected
            split[m, n] = start[m, n] + stride_m * min(max(action[m * antennas + n], -1.0), 1.0)
    project(system, start, split, x)
    for m in range(waveguides):
        for n in range(antennas):
            split[m, n] = (min(max(action[(waveguides + m) * antennas + n], -1.0), 1.0) + 1) / 2
    make_legal(system, split)


@kernel
def apply_actions(first: int, last: int, system: System, actions: Array, start: Array, x: Array, split: Array) -> None:
    for i in range(first, last):
        apply_action(system, actions[i], start[i], x[i], split[i])


def decode_action(scenario: Scenario, antenna_x_m: ArrayLike, action: ArrayLike) -> tuple[Array, Array]:
    """Turn raw actions into legal decisions, as the environment does.

    Args:
        scenario: The system.
        antenna_x_m: Where the antennas stand (..., M, N), in metres.
        action: Raw actions (..., 2·M·N). Values outside [−1, 1] are clipped.

    Returns:
        The new positions in metres and the radiation amplitudes, both (..., M, N).
    """
    layout, size = (scenario.n_waveguides, scenario.n_antennas), (action_size(scenario),)
    start, actions = batched(antenna_x_m, layout, "antenna_x_m"), batched(action, size, "The action")
    batch = common_shape({"antenna_x_m": start.shape[:-2], "action": actions.shape[:-1]})
    start, actions = spread(start, batch, layout), spread(actions, batch, size)
    x, split = np.empty_like(start), np.empty_like(start)
    over_rows(apply_actions, len(start), 1024, physics_of(scenario), actions, start, x, split)
    return x.reshape(*batch, *layout), split.reshape(*batch, *layout)


def encode_action(scenario: Scenario, antenna_x_m: ArrayLike, new_x_m: ArrayLike, radiation: ArrayLike) -> Array:
    """Write a decision as a raw action.

    Args:
        scenario: The system.
        antenna_x_m: Where the antennas stand (..., M, N), in metres.
        new_x_m: Where they are to go (..., M, N), in metres. A move beyond the reach is cut short.
        radiation: Their amplitudes (..., M, N), from 0 to 1.

    Returns:
        The float32 action (..., 2·M·N).
    """
    move = np.subtract(new_x_m, antenna_x_m) / (
        scenario.reaches_m if scenario.movement == "free" else scenario.reach_m or 1.0
    )
    amplitudes = 2 * np.asarray(radiation) - 1
    *batch, waveguides, antennas = np.broadcast(move, amplitudes).shape
    halves = np.empty((*batch, 2, waveguides, antennas), np.float32)
    halves[..., 0, :, :], halves[..., 1, :, :] = move, amplitudes
    return np.minimum(np.maximum(halves, -1), 1).reshape(*batch, action_size(scenario))
