"""The one way this project compiles a function with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from pass_env.compiled.mode import numba_blamed
from pass_env.support.arrays import Array

with numba_blamed(ImportError):
    from pass_env.compiled import scanning  # noqa: F401  (the rest of what builds on numba's internals)
    from pass_env.compiled.kernels import Kernel
    from pass_env.compiled.lanes import LANES

__all__ = ["LANES", "Array", "allocating", "inlined", "kernel"]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile without the GIL or reference counts, so the function cannot create arrays.

    Counting references to the work-space tuples would cost more than the arithmetic on them. A function that
    returns an array, even a view or inside a tuple, must be of the same kind as its caller, or the counts go wrong.
    """
    return cast(Function, Kernel(function, _nrt=False))


def allocating(function: Function) -> Function:
    """Compile a kernel that may create arrays."""
    return cast(Function, Kernel(function, _nrt=True))


def inlined(function: Function) -> Function:
    """Compile a small kernel that LLVM pastes into its callers, so that their loops can be vectorised."""
    return cast(Function, Kernel(function, _nrt=False, forceinline=True))
