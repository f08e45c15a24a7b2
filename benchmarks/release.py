"""Time this tree against the last release, from git history, and against itself with numba's reference counts."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.pages import DOCS, Row, publish, target
from benchmarks.probe import JOBS
from benchmarks.timing import seconds

RELEASE = "1363001"
COLD_RELEASE = "f11845b"  # the target for an empty cache is set against this one
AS_FAST = 0.95  # allows for the noise in "no slower"
FIRST_STEP = "import pass_env, gymnasium as g; e = g.make('PASS-v0'); e.reset(); e.step(e.action_space.sample())"


@dataclass(frozen=True)
class Tree:
    """A version of the source, with a kernel cache of its own."""

    source: Path
    cache: Path
    switches: dict[str, str] = field(default_factory=dict)

    @property
    def settings(self) -> dict[str, Any]:
        paths = {"PYTHONPATH": str(self.source), "NUMBA_CACHE_DIR": str(self.cache)}
        return {"cwd": self.source, "env": os.environ | paths | self.switches}

    def run_cold(self, code: str) -> None:
        shutil.rmtree(self.cache, ignore_errors=True)
        subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, **self.settings)


def _released(parent: Path, release: str) -> Path:
    (folder := parent / release).mkdir()
    archive = subprocess.run(["git", "archive", release], cwd=DOCS.parent, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def _counting(folder: Path) -> Path:
    """This tree without numba's private `_nrt` option."""
    for name in ("pass_env", "experts", "configs"):
        shutil.copytree(DOCS.parent / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    decorators = folder / "pass_env" / "compiled" / "__init__.py"
    decorators.write_text(decorators.read_text("utf-8").replace("_nrt=False", "_nrt=True"), "utf-8")
    return folder


def _warm_ratios(trees: list[Tree], jobs: list[str], repeats: int = 21) -> np.ndarray:
    """For each job, the median of the first tree's time over the second's. The trees take turns."""

    def ask(probe: subprocess.Popen, job: str) -> float:
        print(job, file=probe.stdin, flush=True)
        return float(probe.stdout.readline())

    command = [sys.executable, "-P", str(Path(__file__).with_name("probe.py"))]  # -P: without its own folder
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        probes = [stack.enter_context(subprocess.Popen(command, **pipes, **tree.settings)) for tree in trees]
        times = np.array([[[ask(probe, job) for probe in probes] for job in jobs] for _ in range(repeats)])
    return np.median(times[..., 0] / times[..., 1], axis=0)


def cold_start(folder: Path) -> Iterator[Row]:
    trees = {"new": DOCS.parent, "old": _released(folder, COLD_RELEASE)}
    starts = {name: partial(Tree(tree, folder / "cold-cache").run_cold, FIRST_STEP) for name, tree in trees.items()}
    times = np.array(list(seconds(starts, 3).values()))  # its warm-up gives both their bytecode, as an install does
    publish("performance.md", "cold", f"With an empty cache, importing and the first step take {times[0]:.0f} s.")
    yield target(f"empty cache: the first step ÷ {COLD_RELEASE}", f"{times.round(1)} s", times[0] / times[1], high=0.7)


def against_release(folder: Path) -> Iterator[Row]:
    """Regression checks, which go to the benchmark's output and not into the manual."""
    sources = {"new": DOCS.parent, "old": _released(folder, RELEASE), "counting": _counting(folder / "counting")}
    new, old, counting = (Tree(source, folder / f"{name}-cache") for name, source in sources.items())
    for job, ratio in zip(JOBS, _warm_ratios([old, new], list(JOBS)), strict=True):
        yield target(f"{job}: speed ÷ {RELEASE}'s", "", ratio, AS_FAST)
    stock = Tree(DOCS.parent, folder / "stock-cache", {"PASS_GYM_STOCK_NUMBA": "1"})
    slower = _warm_ratios([stock, new], [f"{what}, `default`" for what in ("a step", "a batch", "a `search` frame")])
    text = "Without that tuning, a default step takes {:.1f} times as long, a batch {:.1f} and `search` {:.1f}."
    publish("performance.md", "stock", text.format(*slower))
    (ratio,) = _warm_ratios([counting, new], ["a `search` frame, `default`"])
    yield target("a `search` frame with reference counts ÷ without", "", ratio, low=1.1)
