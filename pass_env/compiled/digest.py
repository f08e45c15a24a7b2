"""A digest of everything that goes into a kernel's machine code.

numba looks only at a function's own file, though the machine code holds every kernel that it calls and every constant
that they read. This follows the names in the code itself, so it also sees `module.NAME`.
"""

import hashlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from pass_env.support.reads import names_in

# Read now, since an upgrade may replace the files later.
_COMPILER = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_LIBRARIES = ("numpy", "math", "numba", "builtins")


def kernel_digest(kernel: Any) -> str:
    return hashlib.sha256(_COMPILER + "\n".join(_parts(kernel, (), set())).encode()).hexdigest()[:16]


def _parts(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """Yield what a kernel takes from a value, of whose attributes it may read those in `names`."""
    if isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.tolist()}"
    elif isinstance(value, tuple):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        yield from (part for item in value for part in _parts(item, names, seen))
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | None):
        yield repr(value)
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames} {value.co_argcount}"
        yield from _parts(value.co_consts, names, seen)
    elif isinstance(function := getattr(value, "py_func", value), FunctionType):
        yield f"{function.__module__}.{function.__qualname__} {getattr(value, 'options', '')}"
        if function not in seen and not _is_library(function.__module__):
            seen.add(function)
            yield from _function_parts(function, seen)
    elif isinstance(value, partial):
        yield from _parts((value.func, value.args, tuple(value.keywords.items())), names, seen)
    elif isinstance(value, ModuleType | type):
        yield f"{value.__name__} {getattr(value, '_fields', '')}"
        if (value, names) not in seen and not _is_library(getattr(value, "__module__", value.__name__)):
            seen.add((value, names))
            yield from (
                part for name in names if name in vars(value) for part in _parts(vars(value)[name], names, seen)
            )
    elif isinstance(method := getattr(value, "__func__", None) or type(value).__call__, FunctionType):
        yield from _parts(method, names, seen)  # of an object that is called; its attributes may be state
    else:
        yield str(getattr(value, "value", getattr(value, "__name__", type(value))))  # an enum's member, or a builtin


def _function_parts(function: FunctionType, seen: set[Any]) -> Iterator[str]:
    code = function.__code__
    names = names_in(function.__code__)
    undocumented = code.replace(co_consts=tuple("" if c is function.__doc__ else c for c in code.co_consts))
    cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
    keywords = tuple((function.__kwdefaults__ or {}).items())
    read = tuple(function.__globals__[name] for name in (*names, "SHORT_LOOPS") if name in function.__globals__)
    yield from _parts(
        (undocumented if function.__doc__ else code, function.__defaults__, keywords, cells, read), names, seen
    )


def _is_library(module: str) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES
