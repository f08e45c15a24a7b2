"""The one way this project compiles a function with numba."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **extra: Any) -> Function:
    # Multiply-adds may fuse, but NaN and infinity keep their meaning.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, **extra}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        return numba.njit(**options)(function)


def kernel(function: Function) -> Function:
    """Compile without the GIL or reference counts, so the function cannot create arrays.

    Counting references to the work-space tuples would cost more than the arithmetic on them.
    """
    return _compile(function, _nrt=False)


def allocating(function: Function) -> Function:
    """A kernel that may create arrays."""
    return _compile(function, _nrt=True)


def inlined(function: Function) -> Function:
    """A small kernel that LLVM pastes into its callers, so that their loops can be vectorised."""
    return _compile(function, _nrt=False, forceinline=True)
