"""The orders that an array's axes could have. Each axis has a letter, and they are told apart by their sizes."""

import itertools
from collections.abc import Mapping

from pass_env.support.arrays import Array

Sizes = Mapping[str, int | None]  # by letter, in our order; None is any size


def orders_of(shape: tuple[int, ...], sizes: Sizes) -> list[str]:
    """Return the orders of these axes that give this shape. Axes of size 1 count for nothing."""
    lengths = [length for length in shape if length != 1]
    axes = [axis for axis, size in sizes.items() if size != 1]
    if len(lengths) < len(axes):
        axes = [axis for axis in axes if sizes[axis] is not None]
    if len(lengths) != len(axes):
        return []
    return [
        "".join(order)
        for order in itertools.permutations(axes)
        if all(sizes[axis] in (None, length) for axis, length in zip(order, lengths, strict=True))
    ]


def in_our_order(values: Array, order: str, sizes: Sizes) -> Array:
    """Return `values`, whose axes have this `order`, with the axes of `sizes`."""
    moved = values.squeeze().transpose([order.index(axis) for axis in sizes if axis in order])
    return moved.reshape([size or -1 for size in sizes.values()])


def follows(order: str, stated: str) -> bool:
    """Return whether the axes that both name stand in the same order."""
    return [axis for axis in order if axis in stated] == [axis for axis in stated if axis in order]


def sizes_text(sizes: Sizes) -> str:
    """Return the sizes as a message shows them."""
    return "(" + ", ".join(f"{axis} = {size}" if size else axis for axis, size in sizes.items()) + ")"
