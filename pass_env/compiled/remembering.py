"""Remember the types of operators' results while a kernel compiles. This too reaches into numba's compiler.

For every `+` and every index, numba asks each of a dozen templates in turn, and does so again when it writes the code.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.types.functions import BaseFunction

_known: dict[tuple, Any] = {}
_FUNCTIONS: Any = BaseFunction
_resolve = BaseFunction.get_call_type


def _remembered(function: Any, context: Any, args: tuple, keywords: dict[str, Any]) -> Any:
    key = function, context, tuple(args)
    if not keywords and key in _known:
        return _known[key]
    signature = _resolve(function, context, args, keywords)
    # An overload is compiled anew for each caller's options, so only what numba writes in place is remembered.
    if not keywords and signature is not None and function._impl_keys.get(signature.args) is function.typing_key:
        _known[key] = signature
    return signature


@contextmanager
def typing_remembered() -> Iterator[None]:
    """Remember types during the block. Hold numba's compiler lock, so that nobody else's code is typed this way."""
    earlier = _FUNCTIONS.get_call_type
    _FUNCTIONS.get_call_type = _remembered
    try:
        yield
    finally:
        _FUNCTIONS.get_call_type = earlier
