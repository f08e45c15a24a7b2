"""Kernels as plain Python, for `NUMBA_DISABLE_JIT=1`, with the arithmetic that they have when compiled.

There, a division by zero or the logarithm of zero gives infinity or NaN, as NumPy's scalars do. Python would raise.
"""

import math
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

_NAMES = ("sqrt", "exp", "log", "log2", "log10", "log1p", "expm1", "sin", "cos")
_MATH = SimpleNamespace(**vars(math) | {name: getattr(np, name) for name in _NAMES})


def interpreted(source: FunctionType) -> Callable[..., Any]:
    """Return the same code object, so that breakpoints and tracebacks work."""
    names = source.__globals__ | ({"math": _MATH} if source.__globals__.get("math") is math else {})
    function = FunctionType(source.__code__, names, None, source.__defaults__, source.__closure__)

    def call(*args: Any) -> Any:
        with np.errstate(all="ignore"):
            return _numpy(function(*map(_numpy, args)))

    return call


def _numpy(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_numpy, value))
    return np.float64(value) if type(value) is float else np.complex128(value) if type(value) is complex else value
