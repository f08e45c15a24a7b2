"""Time this tree against the last release, from git history, and against itself with numba's reference counts."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from measurements.pages import DOCS, Row, target
from measurements.probe import GRAPH_JOBS, JOBS
from measurements.searching import CASES, FUNCTIONS
from measurements.timing import seconds

RELEASE = "0dd05b2"
SEARCH_RELEASE = "1363001"  # the targets for function objectives are set against this one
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


def released(parent: Path, release: str) -> Path:
    (folder := parent / release).mkdir(exist_ok=True)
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


@contextmanager
def probes(trees: list[Tree], script: str) -> Iterator[Callable[[str], list[Any]]]:
    """Runs a script of this folder in each tree. The function puts a request to each in turn, for its JSON answer."""

    def ask(probe: subprocess.Popen, request: str) -> Any:
        print(request, file=probe.stdin, flush=True)
        return json.loads(probe.stdout.readline())

    command = [sys.executable, "-P", str(Path(__file__).with_name(script))]  # -P: without its own folder
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        probes = [stack.enter_context(subprocess.Popen(command, **pipes, **tree.settings)) for tree in trees]
        yield lambda request: [ask(probe, request) for probe in probes]


def _warm_ratios(trees: list[Tree], jobs: list[str], repeats: int = 21) -> np.ndarray:
    """For each job, the median of the first tree's time over the second's. The trees take turns."""
    with probes(trees, "probe.py") as ask:
        times = np.array([[ask(job) for job in jobs] for _ in range(repeats)])
    return np.median(times[..., 0] / times[..., 1], axis=0)


def cold_start(folder: Path) -> Iterator[Row]:
    trees = {"new": DOCS.parent, "old": released(folder, COLD_RELEASE)}
    starts = {name: partial(Tree(tree, folder / "cold-cache").run_cold, FIRST_STEP) for name, tree in trees.items()}
    times = np.array(list(seconds(starts, 3).values()))  # its warm-up gives both their bytecode, as an install does
    yield target(f"empty cache: the first step ÷ {COLD_RELEASE}", f"{times.round(1)} s", times[0] / times[1], high=0.7)


def against_release(folder: Path) -> Iterator[Row]:
    """Regression checks, which go to the benchmark's output and not into the manual."""
    sources = {"new": DOCS.parent, "old": released(folder, RELEASE), "counting": _counting(folder / "counting")}
    new, old, counting = (Tree(source, folder / f"{name}-cache") for name, source in sources.items())
    for job, ratio in zip(JOBS, _warm_ratios([old, new], list(JOBS)), strict=True):
        yield target(f"{job}: speed ÷ {RELEASE}'s", "", ratio, AS_FAST)
    stock = Tree(DOCS.parent, folder / "stock-cache", {"PASS_GYM_STOCK_NUMBA": "1"})
    slower = _warm_ratios([stock, new], [f"{what}, `default`" for what in ("a step", "a batch", "a `search` frame")])
    print(
        "On stock numba, a default step takes {:.1f} times as long, a batch {:.1f} and `search` {:.1f}.".format(*slower)
    )
    (ratio,) = _warm_ratios([counting, new], ["a `search` frame, `default`"])
    yield target("a `search` frame with reference counts ÷ without", "", ratio, low=1.1)


def graphs_and_teams(folder: Path) -> Iterator[Row]:
    """The graph control, and stock PPO's frames a second, against the last release."""
    sources = {"old": released(folder, RELEASE), "new": DOCS.parent}
    trees = [Tree(source, folder / f"{name}-cache") for name, source in sources.items()]
    for job, ratio in zip(GRAPH_JOBS, _warm_ratios(trees, list(GRAPH_JOBS), 3), strict=True):
        yield target(f"{job}: speed ÷ 0.5.0's", "", ratio, 12 if job.startswith("PPO") else 3)


def searches(folder: Path) -> Iterator[Row]:
    """The two trees take turns on the same drops."""
    sources = {"old": released(folder, SEARCH_RELEASE), "new": DOCS.parent}
    speeds = []
    with probes([Tree(source, folder / f"{name}-cache") for name, source in sources.items()], "searching.py") as ask:
        for name, (_, drops) in CASES.items():
            (old_s, old), (new_s, new) = np.mean([ask(json.dumps([name, drop])) for drop in range(drops)], axis=0)
            speeds.append(old_s / new_s)
            measured = f"{1e3 * new_s:.0f} ms a drop"
            yield target(f"`search` with {name}: speed ÷ release {SEARCH_RELEASE}'s", measured, speeds[-1], 4)
            yield target("and its mean value over that release's, %", f"{new:.3f}", 100 * (new / old - 1), -0.1)
    mean = np.exp(np.mean(np.log(speeds[: len(FUNCTIONS)])))
    yield target("the geometric mean of the four objectives' speeds", "", mean, 8)
