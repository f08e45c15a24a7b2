"""Time this tree against the first release, which is taken from git history."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.pages import DOCS, Row, target

RELEASE = "d46dc37"
_FIRST_USE = (
    "import experts, gymnasium as g; e = g.make('PASS-v0'); o, _ = e.reset(); e.step(e.action_space.sample()); "
    "experts.make('search').predict(o)"
)


def against_release(folder: Path) -> Iterator[Row]:
    old = folder / RELEASE
    old.mkdir()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=DOCS.parent, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
    trees = {"new": DOCS.parent, "old": old}

    def settings(tree: str, cache: str) -> dict:
        paths = {"PYTHONPATH": str(trees[tree]), "NUMBA_CACHE_DIR": str(folder / f"{cache}-{tree}")}
        return {"cwd": trees[tree], "env": os.environ | paths}

    def cold(tree: str, cache: str, *arguments: str) -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True, **settings(tree, cache))
        return time.perf_counter() - began

    new, was = (cold(tree, "first", "-c", _FIRST_USE) for tree in trees)
    yield target(
        f"empty cache: a step and a `search` frame ÷ {RELEASE}", f"{new:.1f} and {was:.1f} s", new / was, high=0.5
    )
    new, was = (cold(tree, "demo", "-m", "pass_cli", "demo", "--out", str(folder / f"{tree}-demo")) for tree in trees)
    yield target(f"empty cache: the demo ÷ {RELEASE}", f"{new:.0f} and {was:.0f} s", new / was, high=0.5)

    with ExitStack() as stack:
        command = [sys.executable, "-P", str(Path(__file__).with_name("probe.py"))]  # -P: without its own folder
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        probes = [stack.enter_context(subprocess.Popen(command, **pipes, **settings(tree, "first"))) for tree in trees]
        step, search = (
            np.median([[_ask(probe, job) for probe in probes] for _ in range(16)], axis=0) for job in ("step", "search")
        )
    yield target(f"a step ÷ {RELEASE}", f"{200 * step[0]:.1f} and {200 * step[1]:.1f} µs", step[0] / step[1], high=1.05)
    yield target(
        f"a `search` frame ÷ {RELEASE}",
        f"{10 * search[0]:.2f} and {10 * search[1]:.2f} ms",
        search[0] / search[1],
        high=0.5,
    )


def _ask(probe: subprocess.Popen, job: str) -> float:
    print(job, file=probe.stdin, flush=True)
    return float(probe.stdout.readline())
