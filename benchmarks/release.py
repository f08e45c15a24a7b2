"""Time this tree against the first release, from git history, and against itself with numba's reference counts."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.pages import DOCS, Row, target

RELEASE = "d46dc37"
_FIRST_USE = (
    "import experts, gymnasium as g; e = g.make('PASS-v0'); o, _ = e.reset(); e.step(e.action_space.sample()); "
    "experts.make('search').predict(o)"
)


@dataclass(frozen=True)
class Tree:
    """A version of the source, with a kernel cache of its own."""

    source: Path
    cache: Path

    @property
    def settings(self) -> dict[str, Any]:
        paths = {"PYTHONPATH": str(self.source), "NUMBA_CACHE_DIR": str(self.cache)}
        return {"cwd": self.source, "env": os.environ | paths}

    def cold_seconds(self, *arguments: str) -> float:
        shutil.rmtree(self.cache, ignore_errors=True)
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True, **self.settings)
        return time.perf_counter() - began


def _released(folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=DOCS.parent, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def _counting(folder: Path) -> Path:
    """This tree without numba's private `_nrt` option."""
    for name in ("pass_env", "experts", "configs"):
        shutil.copytree(DOCS.parent / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    decorators = folder / "pass_env" / "compiled" / "__init__.py"
    decorators.write_text(decorators.read_text("utf-8").replace("_nrt=False", "_nrt=True"), "utf-8")
    return folder


def _warm_seconds(trees: list[Tree]) -> np.ndarray:
    """The median time (2, trees) of a step and of a `search` frame. The trees take turns."""

    def ask(probe: subprocess.Popen, job: str) -> float:
        print(job, file=probe.stdin, flush=True)
        return float(probe.stdout.readline())

    command = [sys.executable, "-P", str(Path(__file__).with_name("probe.py"))]  # -P: without its own folder
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        probes = [stack.enter_context(subprocess.Popen(command, **pipes, **tree.settings)) for tree in trees]
        times = [[[ask(probe, job) for probe in probes] for job in ("step", "search")] for _ in range(41)]
    return np.median(times, axis=0)


def against_release(folder: Path) -> Iterator[Row]:
    sources = {"new": DOCS.parent, "old": _released(folder / RELEASE), "counting": _counting(folder / "counting")}
    trees = [Tree(source, folder / f"{name}-cache") for name, source in sources.items()]

    new, old = np.median([[tree.cold_seconds("-c", _FIRST_USE) for tree in trees[:2]] for _ in range(3)], axis=0)
    what = f"empty cache: a step and a `search` frame ÷ {RELEASE}"
    yield target(what, f"{new:.1f} and {old:.1f} s", new / old, high=0.5)
    new, old = (tree.cold_seconds("-m", "pass_cli", "demo", "--out", f"{tree.cache}-demo") for tree in trees[:2])
    yield target(f"empty cache: the demo ÷ {RELEASE}", f"{new:.0f} and {old:.0f} s", new / old, high=0.5)

    step, search = 1e6 * _warm_seconds(trees)
    yield target(f"a step ÷ {RELEASE}", f"{step[0]:.1f} and {step[1]:.1f} µs", step[0] / step[1], high=1.05)
    what = f"a `search` frame ÷ {RELEASE}"
    yield target(what, f"{search[0]:.0f} and {search[1]:.0f} µs", search[0] / search[1], high=0.5)
    what = "a `search` frame with reference counts ÷ without"
    yield target(what, f"{search[2]:.0f} and {search[0]:.0f} µs", search[2] / search[0], low=1.1)
