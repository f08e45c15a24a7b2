"""A compiled function, and its cache on disk.

numba checks only a function's own file, though the machine code holds every kernel that it calls. So a cache
file's name here carries a digest of all those sources, and no file written for other sources is ever opened.
"""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from pass_env.compiled import tuples  # noqa: F401  (registers them with numba)
from pass_env.compiled.callee import EntryCompiler, callee_type

# Multiply-adds may fuse, but NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_OPTIONS["forceinline"] = False  # left unsaid, it passes from an inlined kernel to all that it calls
_COMPILER = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_digests: dict[str, str] = {}


class Kernel:
    """Callable from Python and from other kernels. Nothing is built until one of them calls it."""

    def __init__(self, function: Any, **options: Any) -> None:
        update_wrapper(self, function)
        self.py_func, self._options = function, _OPTIONS | options
        self._digest = source_digest(function.__globals__)  # now, since an upgrade may replace the files later

    def __call__(self, *args: Any) -> Any:
        return self.dispatcher(*args)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @cached_property
    def _numba_type_(self) -> Any:
        return callee_type(self.py_func, self._options)

    @cached_property
    def dispatcher(self) -> Callable[..., Any]:
        source = self.py_func
        named = FunctionType(source.__code__, source.__globals__, None, source.__defaults__, source.__closure__)
        named.__qualname__ = f"{source.__qualname__}_{self._digest}"
        try:
            dispatcher = numba.njit(cache=bool(self._digest), pipeline_class=EntryCompiler, **self._options)(named)
        except RuntimeError:  # neither the installation nor the user's cache folder is writable
            return numba.njit(pipeline_class=EntryCompiler, **self._options)(named)
        stem = f"{Path(source.__code__.co_filename).stem}.{source.__qualname__}"
        for pattern in (f"{stem}-*.nb[ic]", f"{stem}_{'[0-9a-f]' * len(self._digest)}-*.nb[ic]"):
            for path in Path(dispatcher.stats.cache_path).glob(pattern) if self._digest else ():
                if self._digest not in path.name:
                    with suppress(OSError):
                        path.unlink()
        return dispatcher


def source_digest(namespace: dict[str, Any]) -> str:
    """A digest of a module's file, the constants it imports, and the sources of the kernels and tuples it imports."""
    file = namespace.get("__file__", "")
    if not Path(file).is_file():
        return ""  # typed at a prompt or in a notebook, and so never cached
    if file not in _digests:
        _digests[file] = ""  # a module may reach itself
        digest = hashlib.sha256(_COMPILER + Path(file).read_bytes())
        for name, value in sorted(namespace.items()):
            if isinstance(value, Kernel):
                digest.update(source_digest(value.py_func.__globals__).encode())
            elif isinstance(value, type) and issubclass(value, tuple):
                digest.update(source_digest(vars(sys.modules[value.__module__])).encode())
            elif isinstance(value, ModuleType) and _holds_kernels(value):
                digest.update(source_digest(vars(value)).encode())
            elif isinstance(value, int | float | complex | tuple | np.ndarray | np.generic):
                digest.update(f"{name} {value.tolist() if isinstance(value, np.ndarray) else value!r}".encode())
        _digests[file] = digest.hexdigest()[:16]
    return _digests[file]


@cache
def _holds_kernels(module: ModuleType) -> bool:
    return any(isinstance(value, Kernel) for value in list(vars(module).values()))
