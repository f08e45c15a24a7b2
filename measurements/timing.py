"""Timing on a noisy machine."""

import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Job = Callable[[], object]


def seconds(jobs: Mapping[str, Job], repeats: int = 7, summary: Callable[..., Any] = np.median) -> dict[str, float]:
    """Each job's median time, or another `summary`, after a warm-up. Jobs take turns, so a slow spell hits all."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(repeats + 1):
        for name, job in jobs.items():
            began = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - began)
    return {name: float(summary(values[1:])) for name, values in times.items()}


def one_by_one(function: Any, items: Any) -> Job:
    return lambda: [function(item) for item in items]


def run_python(*arguments: object) -> None:
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)


def elapsed(*arguments: object) -> float:
    began = time.perf_counter()
    run_python(*arguments)
    return time.perf_counter() - began


def peak_megabytes(*arguments: object, **settings: Any) -> float:
    """A command's peak memory, read by a small go-between: a child starts out with its parent's peak."""
    command = [sys.executable, *map(str, arguments)]
    code = (
        f"import resource, subprocess; subprocess.run({command!r}, check=True, capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return int(subprocess.check_output([sys.executable, "-c", code], **settings)) / (
        1e6 if sys.platform == "darwin" else 1e3
    )
