"""Putting a user's array into our order of axes. They are told apart by their sizes."""

import itertools
import re
from collections.abc import Mapping
from pathlib import Path

from pass_env.support.arrays import Array
from pass_env.support.errors import InputError, check_keys

_OPTIONS = re.compile(r"(.+?):(\w+=[^:]*)")


def with_options(source: str | Path, known: tuple[str, ...]) -> tuple[Path, dict[str, str]]:
    """`file.mat:axes=CKD,name=users` as the path and its options."""
    match = None if Path(source).exists() else _OPTIONS.fullmatch(str(source))
    options = dict(part.partition("=")[::2] for part in match[2].split(",")) if match else {}
    check_keys("option of a file", options, known)
    return Path(match[1] if match else source).expanduser(), options


def readings(shape: tuple[int, ...], sizes: Mapping[str, int | None]) -> list[str]:
    """The orders of these named axes that give this shape. Axes of size 1 count for nothing, and None is any size."""
    found = [size for size in shape if size != 1]
    own = [axis for axis, size in sizes.items() if size != 1]
    if len(found) < len(own):
        own = [axis for axis in own if sizes[axis] is not None]
    orders = itertools.permutations(own) if len(found) == len(own) else ()
    return ["".join(order) for order in orders if all(sizes[a] in (None, n) for a, n in zip(order, found, strict=True))]


def arranged(values: Array, sizes: Mapping[str, int | None], named: str, what: str) -> Array:
    """`values` with its axes in the order of `sizes`. `named` may give the order that they have, as letters.

    A shape that fits our own order is taken to have it.
    """
    orders = readings(values.shape, sizes)
    ours = "".join(sizes)
    wanted = ", ".join(f"{axis} = {size}" if size else axis for axis, size in sizes.items())
    if not orders:
        raise InputError(f"{what} has the shape {values.shape}, and no order of its axes gives ({wanted}).")
    fitting = [order for order in orders if _follows(order, named.upper() or ours)]
    if named and not fitting:
        raise InputError(f"{what} has the shape {values.shape}, which axes={named} does not give with ({wanted}).")
    if len(fitting := fitting or orders) > 1:
        raise InputError(
            f"{what} has the shape {values.shape}, whose axes could be {' or '.join(fitting)}, with ({wanted}). Name "
            f"their order after the file's name, as in FILE:axes={fitting[-1]}."
        )
    order = fitting[0]
    own = values.squeeze()
    own = own.transpose([order.index(axis) for axis in ours if axis in order])
    return own.reshape([size or -1 for size in sizes.values()])


def _follows(order: str, named: str) -> bool:
    """Whether the axes that `named` has stand in its order."""
    return [axis for axis in order if axis in named] == [axis for axis in named if axis in order]
