"""A compiled function."""

import os
import time
from collections.abc import Callable
from functools import update_wrapper
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from pass_env.compiled import cache
from pass_env.compiled.digest import kernel_digest
from pass_env.compiled.interpreted import interpreted
from pass_env.compiled.lanes import BUILTINS
from pass_env.compiled.mode import HOOKED, INTERPRETED, IS_SUPPORTED, numba_blamed
from pass_env.compiled.notice import announce

if HOOKED:
    from pass_env.compiled import callee

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Multiply-adds may fuse, but NaN and infinity keep their meaning. Under stock numba, which ones fuse depends on what
# else a process has compiled or loaded, and workers would then differ in the last bit.
_OPTIONS["fastmath"] = {"contract"} if HOOKED else False
_OPTIONS["forceinline"] = False  # left unsaid, it passes from an inlined kernel to all that it calls
_DROPS_COUNTS = hasattr(getattr(numba.core.cpu, "CPUTargetOptions", None), "_nrt")

if hasattr(os, "register_at_fork"):
    # A child has only the thread that forked, so a lock that another one held would stay locked for ever.
    release = global_compiler_lock.release
    os.register_at_fork(before=global_compiler_lock.acquire, after_in_parent=release, after_in_child=release)


class Kernel:
    """A function that Python and other kernels can call compiled. Nothing is built until one of them calls it."""

    def __init__(self, function: Any, **options: Any) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self.options = _OPTIONS | options
        if not _DROPS_COUNTS:
            del self.options["_nrt"]
        self._dispatcher: Any = None
        self._type: Any = None

    def __call__(self, *args: Any) -> Any:
        if IS_SUPPORTED:
            return (self._dispatcher or self.dispatcher)(*args)
        with numba_blamed(RuntimeError):
            return self.dispatcher(*args)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    def bound(self, *args: Any) -> Callable[..., Any]:
        """The machine code for arguments of exactly these types, down to each array's layout and writability.

        Calling it skips numba's look at the types, which costs more than a whole frame. Other types are misread.
        """
        with numba_blamed(RuntimeError):
            return self.dispatcher if INTERPRETED else self.dispatcher.compile(tuple(map(numba.typeof, args)))

    @property
    def _numba_type_(self) -> Any:
        with global_compiler_lock:
            if self._type is None:
                self._type = callee.callee_type(self._source(), self.options) if HOOKED else self._stock_callee()
        return self._type

    @property
    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            with global_compiler_lock:
                self._dispatcher = self._dispatcher or (interpreted(self.py_func) if INTERPRETED else self._build())
        return self._dispatcher

    def _source(self) -> FunctionType:
        function = self.py_func
        source = FunctionType(
            function.__code__, BUILTINS | function.__globals__, None, function.__defaults__, function.__closure__
        )
        source.__qualname__ = function.__qualname__
        return source

    def _stock_callee(self) -> Any:
        """Return its type for stock numba, with no entry from Python, which could not take or return packs."""
        self._callee = self._build(no_cpython_wrapper=True)  # numba's type holds it only weakly
        return numba.typeof(self._callee)

    def _build(self, **options: Any) -> Any:
        source = self.py_func
        named = self._source()
        digest = kernel_digest(self)
        named.__qualname__ = f"{source.__qualname__}{'_callee' * bool(options)}_{digest}"  # type: ignore[attr-defined]
        named._is_kernel = True  # type: ignore[attr-defined]
        is_entry = not options
        options |= {"pipeline_class": callee.EntryCompiler} if HOOKED else {}
        dispatcher = numba.njit(**self.options, **options)(named)
        if is_entry and (file := Path(source.__code__.co_filename)).is_file() and "__file__" in source.__globals__:
            cache.attach(dispatcher, f"{file.stem}.{source.__qualname__}".replace("<locals>", "locals"), digest)
        return dispatcher


class _Compiling(event.Listener):
    """Announces compiling, and counts the time that it takes."""

    seconds = 0.0
    _began = 0.0
    _depth = 0

    def on_start(self, started: Any) -> None:
        if hasattr(started.data["dispatcher"].py_func, "_is_kernel"):
            announce()
        self._depth += 1  # numba's lock is held, so compiles nest but never overlap
        self._began = self._began if self._depth > 1 else time.perf_counter()

    def on_end(self, ended: Any) -> None:
        self._depth -= 1
        self.seconds += 0.0 if self._depth else time.perf_counter() - self._began


COMPILING = _Compiling()
event.register("numba:compile", COMPILING)
