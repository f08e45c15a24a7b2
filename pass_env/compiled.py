"""The one way this project compiles a function with numba."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **extra: Any) -> Function:
    """Compile without the GIL. Multiply-adds may fuse, but NaN and infinity keep their meaning."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, **extra}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        return numba.njit(**options)(function)


def inlined(function: Function) -> Function:
    """A small kernel pasted into its callers, so that their loops can be vectorised."""
    return kernel(function, inline="always")
