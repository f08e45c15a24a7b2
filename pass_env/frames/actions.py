"""Actions: displacements as fractions of the reach, then radiation amplitudes, waveguide-major."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pass_env.compiled import kernel
from pass_env.compiled.threads import over_rows
from pass_env.objectives import declared_in, objective_of, physics_of
from pass_env.objectives.declared import joined
from pass_env.physics.motion import cut_overdraft, project
from pass_env.physics.split import make_legal
from pass_env.physics.system import STRIDE, System
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, batched, common_shape, spread
from pass_env.support.errors import InputError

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
    cut_overdraft(system, start, x)
    for m in range(waveguides):
        for n in range(antennas):
            split[m, n] = (min(max(action[(waveguides + m) * antennas + n], -1.0), 1.0) + 1) / 2
    make_legal(system, split)


@kernel
def apply_actions(first: int, last: int, system: System, actions: Array, start: Array, x: Array, split: Array) -> None:
    for i in range(first, last):
        apply_action(system, actions[i], start[i], x[i], split[i])


def _checked(scenario: Scenario, action: ArrayLike) -> Array:
    """Return checked actions, with or without the entries of any variables."""
    size = action_size(scenario)
    try:
        return batched(action, (size,), "The action")
    except InputError:
        if not (more := declared_in(scenario).variables.size):
            raise
    return batched(action, (size + more,), "The action")


def decode_variables(scenario: Scenario, action: ArrayLike) -> dict[str, Array]:
    """Read a function objective's variables from raw actions, as the environment does.

    Args:
        scenario: The system and its objective.
        action: Raw actions (..., size), whose last entries are the variables'. Values outside [−1, 1] are clipped.

    Returns:
        The variables by name, with the action's leading dimensions.
    """
    declared = objective_of(scenario).declared(scenario)
    size = action_size(scenario)
    actions = batched(action, (size + declared.variables.size,), "The action")
    return declared.variables.named(declared.values_of(actions[..., size:]))


def decode_action(scenario: Scenario, antenna_x_m: ArrayLike, action: ArrayLike) -> tuple[Array, Array]:
    """Turn raw actions into legal decisions, as the environment does.

    Args:
        scenario: The system.
        antenna_x_m: Where the antennas stand (..., M, N), in metres.
        action: Raw actions (..., 2·M·N), which any variables' entries may follow. Values outside [−1, 1] are clipped.

    Returns:
        The new positions in metres and the radiation amplitudes, both (..., M, N).
    """
    layout = (scenario.n_waveguides, scenario.n_antennas)
    size = (action_size(scenario),)
    start = batched(antenna_x_m, layout, "antenna_x_m")
    actions = _checked(scenario, action)[..., : size[0]].copy()
    batch = common_shape({"antenna_x_m": start.shape[:-2], "action": actions.shape[:-1]})
    start = spread(start, batch, layout)
    actions = spread(actions, batch, size)
    x = np.empty_like(start)
    split = np.empty_like(start)
    over_rows(apply_actions, len(start), 1024, physics_of(scenario), actions, start, x, split)
    return x.reshape(*batch, *layout), split.reshape(*batch, *layout)


def encode_action(
    scenario: Scenario,
    antenna_x_m: ArrayLike,
    new_x_m: ArrayLike,
    radiation: ArrayLike,
    variables: Mapping[str, ArrayLike] | None = None,
) -> Array:
    """Write a decision as a raw action.

    Args:
        scenario: The system.
        antenna_x_m: Where the antennas stand (..., M, N), in metres.
        new_x_m: Where they are to go (..., M, N), in metres. Antennas cannot pass one another, so each waveguide's
            places are sorted, along with their amplitudes. A move beyond the reach is cut short.
        radiation: Their amplitudes (..., M, N), from 0 to 1.
        variables: The values of a function objective's declared variables, by name.

    Returns:
        The float32 action (..., 2·M·N), followed by an entry for each entry of those variables.
    """
    return action_as_wished(scenario, antenna_x_m, *in_order(new_x_m, radiation), variables)


def in_order(x: ArrayLike, radiation: ArrayLike) -> tuple[Array, Array]:
    """Return each waveguide's positions (..., M, N) sorted, and their amplitudes along with them."""
    x = np.asarray(x)
    radiation = np.asarray(radiation)
    if "c" in (x.dtype.kind, radiation.dtype.kind):
        raise InputError("Positions and amplitudes must be real numbers. An antenna's place alone sets its phase.")
    if not x.ndim or not (x[..., 1:] < x[..., :-1]).any():
        return x, radiation
    x, radiation = np.broadcast_arrays(x, radiation)
    order = x.argsort(axis=-1, kind="stable")
    return np.take_along_axis(x, order, axis=-1), np.take_along_axis(radiation, order, axis=-1)


def action_as_wished(
    scenario: Scenario,
    antenna_x_m: ArrayLike,
    new_x_m: ArrayLike,
    radiation: ArrayLike,
    variables: Mapping[str, ArrayLike] | None = None,
) -> Array:
    """Encode a decision as `encode_action` does, but without sorting the antennas."""
    move = np.subtract(new_x_m, antenna_x_m) / (
        scenario.reaches_m if scenario.movement == "free" else scenario.reach_m or 1.0
    )
    amplitudes = 2 * np.asarray(radiation) - 1
    *batch, waveguides, antennas = np.broadcast(move, amplitudes).shape
    halves = np.empty((*batch, 2, waveguides, antennas), np.float32)
    halves[..., 0, :, :] = move
    halves[..., 1, :, :] = amplitudes
    action = np.minimum(np.maximum(halves, -1), 1).reshape(*batch, action_size(scenario))
    if not variables:
        return action
    return joined(action, objective_of(scenario).declared(scenario).actions_of(variables)).astype(np.float32)


@kernel
def _make_legal(first: int, last: int, system: System, start: Array, wishes: Array, x: Array, split: Array) -> None:
    for i in range(first, last):
        project(system, start[i], wishes[i], x[i])
        cut_overdraft(system, start[i], x[i])
        make_legal(system, split[i])


def made_legal(scenario: Scenario, start: Array, x: ArrayLike, radiation: ArrayLike) -> tuple[Array, Array]:
    """Return what the environment makes of B decisions from `start` (B, M, N), without an action's rounding to float32.

    Amplitudes have any scale, and negative ones count as 0.
    """
    wishes, split = (
        spread(batched(part, start.shape[1:], "A decision"), start.shape[:1], start.shape[1:])
        for part in in_order(x, radiation)
    )
    legal = np.empty(start.shape)
    split = split.clip(0)
    over_rows(_make_legal, len(start), 1024, physics_of(scenario), np.ascontiguousarray(start), wishes, legal, split)
    return legal, split
