"""What differs between NumPy, PyTorch and JAX."""

from typing import Any

import numpy as np
from array_api_compat import array_namespace, device, is_array_api_obj, is_jax_array, is_numpy_array, is_torch_array

from pass_env.support.arrays import common_shape, is_masked
from pass_env.support.errors import InputError

Tensor = Any  # an array of any of them


class Library:
    """The library and the device of a call's arguments. Lists and NumPy arrays go along with any of them."""

    def __init__(self, *arguments: Any) -> None:
        arrays = [
            argument for argument in arguments if is_array_api_obj(argument) and not is_numpy_array(argument)
        ] or [np.empty(0)]
        try:
            self.xp: Any = array_namespace(*arrays)
        except TypeError:
            raise InputError(
                "The arrays come from different libraries. Give all of them in one, or in NumPy."
            ) from None
        self._device = None if is_jax_array(arrays[0]) else device(arrays[0])  # JAX moves its constants by itself
        if is_jax_array(arrays[0]) and self.xp.result_type(float) != np.float64:
            raise InputError('Phases need float64. Call jax.config.update("jax_enable_x64", True) first.')
        self._batches: dict[str, tuple[int, ...]] = {}

    def real(self, values: Any) -> Tensor:
        return self._cast(values, self.xp.float64)

    def given(self, values: Any, name: str, shape: tuple[int | None, ...], is_complex: bool = False) -> Tensor:
        """Return an argument, checked to end in this shape (None is any size) and to broadcast with earlier ones."""
        array = self._cast(values, self.xp.complex128 if is_complex else self.xp.float64, name)
        actual = tuple(array.shape)
        split = array.ndim - len(shape)
        if split < 0 or any(size not in (None, length) for size, length in zip(shape, actual[split:], strict=True)):
            wanted = ", ".join("any" if size is None else str(size) for size in shape)
            raise InputError(f"{name} must have shape (..., {wanted}), not {actual}.")
        self._batches[name] = actual[:split]
        common_shape(self._batches)
        return array

    def _cast(self, values: Any, dtype: Any, name: str = "") -> Tensor:
        is_real = dtype != self.xp.complex128
        fault = InputError(f"{name} must be an array of {'real ' * is_real}numbers.")
        if is_array_api_obj(values) and not is_numpy_array(values):
            if is_real and self.xp.isdtype(values.dtype, "complex floating"):
                raise fault
            return self.xp.astype(values, dtype, copy=False)  # which keeps its gradient
        array = np.array(values)
        if array.dtype.kind not in ("biuf" if is_real else "biufc") or is_masked(values):
            raise fault
        return self.xp.asarray(array, dtype=dtype, device=self._device)


def held(values: Tensor) -> Tensor:
    """Return the same values, through which no gradient flows."""
    if is_jax_array(values):
        import jax

        return jax.lax.stop_gradient(values)
    return values.detach() if is_torch_array(values) else values


def known(condition: Tensor, otherwise: bool) -> bool:
    """Return a condition's truth, or `otherwise` while a library traces the function and has no values."""
    try:
        return bool(condition)
    except (TypeError, RuntimeError):  # from JAX's transformations, and from torch's
        return otherwise


def ratio(xp: Any, above: Tensor, below: Tensor) -> Tensor:
    """Return above / below, and 0 where `below` is. No NaN enters a gradient there."""
    return xp.where(below == 0, xp.zeros_like(above), above) / xp.where(below == 0, xp.ones_like(below), below)


def root(xp: Any, values: Tensor) -> Tensor:
    """Return the square root, with a gradient of 0 at 0."""
    return xp.where(values > 0, xp.sqrt(xp.where(values > 0, values, xp.ones_like(values))), xp.zeros_like(values))


def abs2(xp: Any, values: Tensor) -> Tensor:
    return xp.real(values * xp.conj(values))
