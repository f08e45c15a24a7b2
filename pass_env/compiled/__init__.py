"""The one way this project compiles a function with numba."""

from collections.abc import Callable, Hashable
from functools import cache
from typing import Any, TypeVar, cast

from numba import typeof
from numpy.typing import NDArray

from pass_env.compiled.kernels import Kernel

Array = NDArray[Any]
LANES = 8  # float64 values in the widest vector register
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile without the GIL or reference counts, so the function cannot create arrays.

    Counting references to the work-space tuples would cost more than the arithmetic on them. A function that
    returns an array, even a view or inside a tuple, must be of the same kind as its caller, or the counts go wrong.
    """
    return cast(Function, Kernel(function, _nrt=False))


def allocating(function: Function) -> Function:
    """A kernel that may create arrays."""
    return cast(Function, Kernel(function, _nrt=True))


def inlined(function: Function) -> Function:
    """A small kernel that LLVM pastes into its callers, so that their loops can be vectorised."""
    return cast(Function, Kernel(function, _nrt=False, forceinline=True))


@cache
def unchecked(function: Any, kind: Hashable) -> Callable[..., Any]:
    """A kernel without numba's look at its arguments' types, which costs more than a whole frame.

    Every call under one `kind` must pass the same types, down to each array's layout, or memory is misread.
    """
    entry: list[Callable[..., Any]] = []

    def call(*args: Any) -> Any:
        if not entry:  # threads may both get here, and numba then compiles once
            entry.append(function.dispatcher.compile(tuple(map(typeof, args))))
        return entry[0](*args)

    return call
