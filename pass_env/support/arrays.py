"""Arrays from callers: checked, and broadcast over leading dimensions."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pass_env.support.errors import InputError

Array = NDArray[Any]


def checked(values: ArrayLike, shape: tuple[int, ...], name: str) -> Array:
    """Return `values` as a fresh float64 array, refused unless it has this shape and is finite."""
    if type(values) is not np.ndarray and is_masked(values):
        raise InputError(f"{name} has masked entries, which hold no valid numbers.")
    try:
        given = np.asarray(values)
        array = None if given.dtype.kind == "c" else given.astype(np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers with shape {shape}.") from None
    if array is None:
        raise InputError(f"{name} must be an array of real numbers, not complex ones.")
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}.")
    flat = array.ravel()
    # This is on the path of every step, where a short array's norm settles it at half the cost.
    if not (flat.size < 100 and math.isfinite(math.hypot(*flat.tolist()))) and not np.isfinite(flat).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity.")
    return array


def is_masked(values: Any) -> bool:
    """Whether a masked array, or a list of them, hides any entry. Converting it would bring that entry back."""
    if isinstance(values, list | tuple):
        return any(isinstance(item, np.ndarray) and is_masked(item) for item in values)
    return hasattr(values, "filled") and bool(np.ma.is_masked(values))


def batched(values: ArrayLike, shape: tuple[int, ...], name: str) -> Array:
    """Return `values` as `checked` does, but with any leading dimensions."""
    try:
        leading = np.shape(values)[: -len(shape)]
    except ValueError:  # ragged, which `checked` words
        leading = ()
    return checked(values, (*leading, *shape), name)


def common_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    distinct = set(shapes.values())
    try:
        return distinct.pop() if len(distinct) == 1 else np.broadcast_shapes(*distinct)
    except ValueError:
        raise InputError(f"The leading dimensions do not broadcast together: {shapes}.") from None


def spread(values: Array, batch: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """Return `values` broadcast to `batch` + `own`, with `batch` as one dimension."""
    whole = values if values.shape == (*batch, *shape) else np.broadcast_to(values, (*batch, *shape)).copy()
    return whole.reshape(-1, *shape)


class OwnsArrays:
    """An object whose arrays kernels write to. Unpickled ones may be read-only, as joblib's memory maps are."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _writable(value) for name, value in state.items()})


def _writable(value: Any) -> Any:
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return type(value)(*map(_writable, value))
    return np.array(value, order="C") if isinstance(value, np.ndarray) else value
