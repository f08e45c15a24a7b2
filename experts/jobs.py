"""Run episodes on cores or a cluster."""

import hashlib
import os
import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

from experts.runs.packing import packed_for_workers
from pass_env import InputError
from pass_env.envs.rollout import Episode
from pass_env.support.contents import SHARED_DATA
from pass_env.support.interrupts import never_swallowed

__all__ = ["Workers"]

Progress = Callable[[str, int, int], None]  # what, done, total
Work = Callable[[int], Episode]  # from a seed


def silent(what: str, done: int, total: int) -> None:
    """The default `Progress`."""


@dataclass(frozen=True)
class Workers:
    """Where episodes are played.

    Args:
        jobs: The number of local processes; −1 for one on each core.
        scheduler: The address of a running Dask scheduler, to use its workers instead.
    """

    jobs: int = 1  # local processes; −1 for one per core
    scheduler: str | None = None  # the address of a running Dask scheduler

    def __post_init__(self) -> None:
        if self.jobs == 0 or not -1 <= self.jobs <= 1024:
            raise InputError(f"--jobs must be between 1 and 1024, or -1 for every core, not {self.jobs}.")


LOCAL = Workers()


Result = tuple[int, int, Episode]


def run_tasks(works: Sequence[Work], tasks: list[tuple[int, int]], workers: Workers) -> Iterator[Result]:
    """Run each (index of a work, seed), yielding results in whatever order they finish."""
    if workers == LOCAL:
        return ((index, seed, never_swallowed(works[index], seed)) for index, seed in tasks)
    # A work carries its trace and weights with it, so workers need no shared disk.
    packed = [packed_for_workers(work) for work in works]
    if workers.scheduler:
        return _on_cluster(packed, tasks, workers.scheduler)
    return _on_cores(packed, tasks, workers.jobs)


@dataclass(frozen=True)
class _Packed:
    """A pickled work, known by its digest. As an array, joblib sends a large one once, and not with every task."""

    digest: bytes
    content: Any = field(compare=False)


@lru_cache(maxsize=8)
def _unpacked(packed: _Packed, thread: int) -> Work:
    with SHARED_DATA:  # unpacking fills the data of the user's modules
        return pickle.loads(packed.content)  # one copy per thread, since a work holds a running environment


def _packed(content: bytes) -> _Packed:
    return _Packed(hashlib.sha256(content).digest(), np.frombuffer(content, np.uint8))


def _execute(packed: _Packed, index: int, seed: int) -> Result:
    return index, seed, _unpacked(packed, threading.get_ident())(seed)


def _exit_with(parent: int) -> None:
    """Stop this worker when its parent is killed, which joblib would not notice."""

    import psutil  # `os.getppid` will not do: on Windows it never changes, and may name a launcher

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_cores(packed: list[bytes], tasks: list[tuple[int, int]], jobs: int) -> Iterator[Result]:
    """Run the tasks in local processes."""
    from joblib import Parallel, delayed, parallel_config
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    # Compiling or importing torch grows a worker, which loky takes for a leak. It restarts it and loses nothing.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs")
    with parallel_config("loky", inner_max_num_threads=1, initializer=_exit_with, initargs=(os.getpid(),)):
        parallel = Parallel(n_jobs=jobs, return_as="generator_unordered", batch_size=1)
    shared = list(map(_packed, packed))
    try:
        yield from parallel(delayed(_execute)(shared[index], index, seed) for index, seed in tasks)
    except TerminatedWorkerError:
        raise InputError("A worker process died. Finished episodes are kept: run the same command again.") from None


def _on_cluster(packed: list[bytes], tasks: list[tuple[int, int]], address: str) -> Iterator[Result]:
    """Run the tasks on the workers of a Dask scheduler."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError('--scheduler needs the cluster extra: pip install ".[cluster]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        # Tasks rather than scattered data, so that the scheduler can rebuild them when a worker is lost.
        shared = [client.submit(_packed, work, key=f"pass-gym-work-{uuid.uuid4().hex}") for work in packed]
        submitted = (client.submit(_execute, shared[index], index, seed, pure=False) for index, seed in tasks)
        running = as_completed(loop=client.loop)
        waiting = len(tasks)
        while waiting:
            window = 4 * max(sum(client.nthreads().values()), 1)  # bounds memory, and follows a growing cluster
            running.update(list(islice(submitted, max(window - running.count(), 0))))
            try:
                yield next(running).result()
            except (KilledWorker, CancelledError) as error:
                raise InputError(
                    f"The cluster lost an episode ({error}). Finished ones are kept: run the same command again."
                ) from None
            waiting -= 1
