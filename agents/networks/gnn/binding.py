"""Tie stored weights to a scenario's graph, by the names of its features and variables."""

from collections.abc import Mapping, Sequence
from typing import Any

from agents.networks.gnn.distribution import Tensor
from agents.networks.gnn.forward import Weights, variable_shapes
from pass_env import InputError
from pass_env.controls.graph.features import FEATURES
from pass_env.controls.graph.layout import Layout

Names = Mapping[str, Sequence[str]]  # for each part of a graph, the features that the weights' rows read


def part_read_by(layer: str) -> str | None:
    """Return the part of the graph whose features a layer reads, if it reads any."""
    return part if (part := layer.rpartition(".")[2]) in FEATURES else None


def bind_weights(xp: Any, weights: Weights, names: Names, layout: Layout) -> dict[str, Tensor]:
    """Return the weights with a row for each of the layout's columns. A feature that they do not know gets zeros."""
    rows = {}
    for part, features in layout.features.items():
        known = {name: i for i, name in enumerate(names[part])}
        rows[part] = [known.get(name, len(known)) for name in features]
    readers = {layer: read for layer in weights if (read := part_read_by(layer))}
    padded = {layer: xp.concatenate([weights[layer], 0 * weights[layer][:1]]) for layer in readers}
    return {**weights, **{layer: padded[layer][rows[part]] for layer, part in readers.items()}}


def check_variables(weights: Weights, layout: Layout) -> None:
    """Refuse weights that learned one of the layout's variables with another shape."""
    for slot in layout.slots:
        shapes = variable_shapes(slot)
        stored = {layer: tuple(weights[layer].shape) for layer in shapes if layer in weights}
        if stored and stored != shapes:
            raise InputError(
                f"the agent learned the variable {slot.name!r} with another shape. It fits any size only where that "
                'shape begins with "K", "M", or "M" and "N", and has numbers after that.'
            )
