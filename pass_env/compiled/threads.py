"""Spread a GIL-free kernel over the cores.

Plain threads are used rather than numba's `prange`, whose OpenMP runtime does not survive a fork.
"""

import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache, partial
from queue import SimpleQueue
from threading import Thread
from typing import Any

import numba
import numpy as np

from pass_env.support.errors import InputError

_FIRST_PID = os.getpid()


def main_pid() -> int:
    """Return the process that forked or spawned this one, or else this one."""
    parent = multiprocessing.parent_process()
    return (parent and parent.pid) or _FIRST_PID


def in_worker() -> bool:
    """Whether another process is the main one, and so owns the cores."""
    return os.getpid() != main_pid()


def thread_count() -> int:
    """Return `PASS_GYM_THREADS` if set, or one in a worker process, or else every core that the job may use."""
    if numba.config.DISABLE_JIT:  # Python gains nothing from more, and a debugger follows only one
        return 1
    if setting := os.environ.get("PASS_GYM_THREADS"):
        if not setting.isdigit() or int(setting) < 1:
            raise InputError(f"PASS_GYM_THREADS must be a positive whole number, not {setting!r}.")
        return int(setting)
    if in_worker():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Other libraries own these, and say so if one is malformed. OpenMP's may list a count for each level of nesting.
    limits = (os.environ.get(name, "").partition(",")[0].strip() for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"))
    return min([cores, *(int(limit) for limit in limits if limit.isdecimal() and int(limit))])


@cache
def _pool(pid: int, threads: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix="pass-gym")


def over_rows(function: Callable[..., None], rows: int, grain: int, *args: Any) -> None:
    """Call `function(first, last, *args)` on slices of `range(rows)` of at least `grain` rows each."""
    if rows < 2 * grain:
        function(0, rows, *args)
        return
    threads = thread_count()
    parts = min(threads, rows // grain)
    edges = [rows * i // parts for i in range(parts + 1)]
    others = [_pool(os.getpid(), threads - 1).submit(function, edges[i], edges[i + 1], *args) for i in range(1, parts)]
    try:
        function(0, edges[1], *args)
    finally:
        wait(others)
    for other in others:
        other.result()


@cache
def _helpers(pid: int, threads: int) -> SimpleQueue[Callable[[], None]]:
    """Threads that run what is put here. It hands work over faster than a pool does, having no futures."""
    calls = SimpleQueue[Callable[[], None]]()

    def serve() -> None:
        while True:
            calls.get()()

    for _ in range(threads):
        Thread(target=serve, name="pass-gym", daemon=True).start()
    return calls


class SharedRows:
    """A kernel `function(counters, leads, *args)` on several threads, which take rows from `counters` as they go.

    For work of a few milliseconds at most. Waking a thread takes a good part of that, so the caller starts at once, and
    waits only for rows that another thread has really taken. `pass_env.compiled.sharing` is the kernel's side.

    Types are checked at the first call only, and again in a copy, so its owner must keep passing the same ones. That
    call also compiles, before any other thread is woken.
    """

    def __init__(self, kernel: Any, grain: int) -> None:
        self._kernel = kernel
        self._grain = grain
        self._function: Callable[..., None] | None = None

    def __call__(self, rows: int, *args: Any) -> None:
        counters = np.zeros(4, np.int64)
        if (function := self._function) is None:
            function = self._function = self._kernel.bound(counters, True, *args)
        if rows >= 2 * self._grain:
            threads = thread_count()
            for _ in range(min(threads, rows // self._grain) - 1):
                _helpers(os.getpid(), threads - 1).put(partial(function, counters, False, *args))
        function(counters, True, *args)

    def __reduce__(self) -> tuple:
        return SharedRows, (self._kernel, self._grain)
