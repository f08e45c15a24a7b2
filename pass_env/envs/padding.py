"""One shape for each entry of `info` over a family's draws, so that any batch can stack them."""

from typing import Any

import numpy as np

from pass_env.controls import Raw
from pass_env.controls.extended import control_for
from pass_env.scenario import Scenario
from pass_env.scenario.family import Family
from pass_env.simulator.simulator import Simulator
from pass_env.support.arrays import Array

Shapes = dict[str, Any]  # of one row, by the keys of `info`; `variables` holds a dict of its own


def largest_shapes(family: Family) -> Shapes:
    """Return the shapes that hold the `info` of any draw; none if they are the same in all."""
    shapes: Shapes = {}
    if not family.varies_shapes:
        return shapes
    for scenario in family.largest_draws:
        widen(shapes, _first_info(scenario))
    return shapes


def _first_info(scenario: Scenario) -> dict[str, Any]:
    """Return the `info` of one played frame, since only that shows what a function objective returns."""
    simulator = Simulator(scenario, 1, control_for(Raw, scenario))
    simulator.reset(np.zeros(1, np.int64), [np.random.default_rng(0)])
    simulator.observe()
    still = np.zeros((1, *simulator.control.action_space.shape))
    step = simulator.control.step(simulator, still, np.ones(1, bool))
    return simulator.named(step.info) | simulator.scores | {"variables": simulator.variables()}


def widen(shapes: Shapes, batch_info: dict[str, Any]) -> None:
    """Let `shapes` grow until they hold the rows of a batch's `info`."""
    for key, values in batch_info.items():
        if isinstance(values, dict):
            widen(shapes.setdefault(key, {}), values)
        else:
            shapes[key] = tuple(map(max, values.shape[1:], shapes.get(key, values.shape[1:])))


def blank_array(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Return an array of padding: NaN for real and complex numbers, None for objects, and else zero."""
    return np.full(shape, {"f": np.nan, "c": np.nan, "O": None}.get(dtype.kind, 0), dtype)


def padded(info: dict[str, Any], shapes: Shapes) -> dict[str, Any]:
    """Return a single environment's `info` with each array at the start of one that has its shape in `shapes`.

    The padding is masked, so that a mean or a comparison sees only the entries that exist.
    """
    result = dict(info)
    for key in info.keys() & shapes.keys():
        values = info[key]
        if isinstance(values, dict):
            result[key] = padded(values, shapes[key])
        elif isinstance(values, np.ndarray) and values.shape != shapes[key]:
            shape = tuple(map(max, values.shape, shapes[key]))
            corner = tuple(map(slice, values.shape))
            whole = blank_array(shape, values.dtype)
            whole[corner] = values
            is_padding = np.ones(shape, bool)
            is_padding[corner] = False
            result[key] = np.ma.MaskedArray(whole, is_padding)
    return result
