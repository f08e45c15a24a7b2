"""Put a solutions file's arrays into our order of axes. One option, `axes=`, states the order for all of them."""

import itertools
import math
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np

from pass_env.files.axes import Sizes, follows, in_our_order, orders_of, sizes_text
from pass_env.files.sources import NamedFile
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError


def settle_orders(
    arrays: Mapping[str, Array], sizes: Mapping[str, Sizes], file: NamedFile, has_our_names: bool
) -> dict[str, str]:
    """Return each array's order of axes, or refuse if any could have two.

    Arrays that have our names, and that all fit our order, are taken to have it.
    """
    stated = file.options.get("axes", "").upper()
    letters = {axis for axes in sizes.values() for axis in axes}
    if not set(stated) <= letters:
        raise InputError(f"{file.path}: axes={stated} may have only the letters {''.join(sorted(letters))}.")
    choices = {}
    for name, values in arrays.items():
        orders = orders_of(values.shape, sizes[name])
        choices[name] = [order for order in orders if follows(order, stated)]
        if not choices[name]:
            cause = f"axes={stated} does not give" if orders else "no order of its axes gives"
            raise InputError(
                f"{file.path}: {name} has the shape {values.shape}, and {cause} {sizes_text(sizes[name])}."
            )
    ours = {name: _usual_orders(orders[0], sizes[name])[0] for name, orders in choices.items()}
    if has_our_names and not stated and all(ours[name] in orders for name, orders in choices.items()):
        return ours
    for name, orders in choices.items():
        if len(orders) > 1:
            raise InputError(
                f"{file.path}: {name} has the shape {arrays[name].shape}, whose axes could be {' or '.join(orders)}, "
                f"with {sizes_text(sizes[name])}. {_advice(choices, sizes, file)}"
            )
    return {name: orders[0] for name, orders in choices.items()}


def _usual_orders(axes: str, sizes: Sizes) -> list[str]:
    """Return the usual orders of these axes: ours, ours with the drops last, and each with the rest reversed."""
    drops = "D" * ("D" in axes)
    rest = "".join(axis for axis in sizes if axis in axes and axis != "D")
    return [drops + rest, rest + drops, rest[::-1] + drops, drops + rest[::-1]]


def _advice(choices: Mapping[str, list[str]], sizes: Mapping[str, Sizes], file: NamedFile) -> str:
    """Return the one value of `axes=` that gives every array its likeliest order."""
    usual = {name: _usual_orders(orders[0], sizes[name]) for name, orders in choices.items()}
    habits = sorted(range(4), key=lambda habit: -sum(usual[name][habit] in choices[name] for name in choices))
    likeliest = {}
    sorter = TopologicalSorter[str]()
    for name, orders in choices.items():
        likeliest[name] = next((usual[name][habit] for habit in habits if usual[name][habit] in orders), orders[0])
        for earlier, later in itertools.pairwise(likeliest[name]):
            sorter.add(later, earlier)
    try:
        word = "".join(sorter.static_order())
    except CycleError:
        return "Save every array in our order, with the drops first."
    meaning = " and ".join(f"{name} is ({', '.join(order)})" for name, order in likeliest.items() if len(order) > 1)
    return f"Write {file.with_option('axes', word)} if, as is likeliest, {meaning}. Or order its letters as yours are."


def unflattened(arrays: dict[str, Array], sizes: Mapping[str, Sizes], places: str, file: NamedFile) -> dict[str, Array]:
    """Return in our order those of a table's arrays (D, entries) in which one number counts through several axes.

    The first axis runs fastest, as writetable has it. `axes=` may state another order, from the slowest axis to the
    fastest. `places` names the antennas' positions.
    """
    stated = file.options.get("axes", "").upper()
    ordered = {}
    for name, values in arrays.items():
        axes = {axis: size or 1 for axis, size in sizes[name].items() if axis != "D"}
        shape = (len(values), *axes.values())
        if values.ndim != 2 or values.size != math.prod(shape) or sum(size > 1 for size in shape[1:]) < 2:
            continue
        if name == places and not stated and (np.diff(values.reshape(shape)) > 0).all():
            raise InputError(
                f"{file.path}: the columns of {name} could go waveguide by waveguide, or antenna by antenna as in "
                f"MATLAB. Write {file.with_option('axes', 'DMNK')} for the first, which is the likeliest, or else DNKM."
            )
        order = "".join(sorted(axes, key=stated.index) if set(axes) <= set(stated) else reversed(axes))
        flat = values.reshape(len(values), *(axes[axis] for axis in order))
        ordered[name] = flat.transpose(0, *(1 + order.index(axis) for axis in axes))
    return ordered


def arranged(arrays: Mapping[str, Array], orders: Mapping[str, str], sizes: Mapping[str, Sizes]) -> dict[str, Array]:
    """Return the arrays in our order, from the `orders` that they have."""
    return {name: np.ascontiguousarray(in_our_order(arrays[name], orders[name], sizes[name])) for name in arrays}
