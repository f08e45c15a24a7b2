"""Play every entry on every task of a suite."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from agents.benchmark.entries import entrants_of, entries_of
from agents.benchmark.results import OUTPUTS, Ranking, summary_of, write_results
from agents.benchmark.suite import LATEST, Task, load_suite
from agents.judging.contest import Contest
from agents.judging.statistics import Scores
from experts.runs.episode_store import EpisodeStore
from experts.runs.jobs import LOCAL, Progress, Workers, silent
from experts.runs.run_folder import run_folder
from pass_env.envs.single import PassEnv


def benchmark(
    policies: Sequence[str] | Mapping[str, Any],
    out: str | Path,
    *,
    suite: int = LATEST,
    control: str = "raw",
    workers: Workers = LOCAL,
    force: bool = False,
    progress: Progress = silent,
) -> Ranking:
    """Rank policies on a suite's tasks. The same call continues an interrupted one.

    Args:
        policies: As for `compare`. A dict's value may also be a dict from tasks to policies, and a path may hold
            `{task}`. "pretrained" stands for the shipped agent of each task.
        out: The folder for the table, the JSON file and the plot.
        suite: The suite's version.
        control: The control that policies of your own play. Experts, agents and SB3 models know theirs.
        workers: Where the episodes are played.
        force: Whether to replace another run's results in `out`.
        progress: Called with a stage's name, the work done and the total.

    Returns:
        The `Ranking`.
    """
    out, tasks = Path(out), load_suite(suite)
    with playing(policies, out, suite, tasks, control, workers, force, progress) as entries:
        return write_results(out, summary_of(suite, tasks, entries))


@contextmanager
def playing(
    policies: Sequence[str] | Mapping[str, Any],
    out: Path,
    suite: int,
    tasks: Mapping[str, Task],
    control: str = "raw",
    workers: Workers = LOCAL,
    force: bool = False,
    progress: Progress = silent,
) -> Iterator[dict[str, Any]]:
    """Each entry's episodes by task, not yet scored. The folder stays locked for the block."""
    worlds = {name: PassEnv(task.scenario, control=control) for name, task in tasks.items()}
    found = {name: entrants_of(name, entry, worlds) for name, entry in entries_of(policies, tasks, suite).items()}
    entered = {task: {name: own[task] for name, (own, _) in found.items() if task in own} for task in tasks}
    contests = {task: Contest(tasks[task].scenario, own) for task, own in entered.items() if own}
    identities = {
        name: {task: one.methods[name].identities for task, one in contests.items() if name in one.methods}
        for name in found
    }
    stores = {task: EpisodeStore(out / task) for task in tasks}
    written = [*(out / name for name in OUTPUTS), *(file for store in stores.values() for file in store.files())]
    with run_folder(out, "benchmark", {"suite": suite, "policies": list(identities.items())}, written, force):
        scores = {
            task: contest.play(stores[task], tasks[task].seeds, workers, partial(_report, progress, task))
            for task, contest in contests.items()
        }
        yield {
            name: {
                "privileged": False,
                **{key: True for contest in contests.values() for key in contest.marks(name)},
                "tasks": {
                    task: {"not_played": refusals[task]} if task in refusals else _record(scores[task][name])
                    for task in tasks
                },
            }
            for name, (_, refusals) in found.items()
        }


def _report(progress: Progress, task: str, what: str, done: int, total: int) -> None:
    progress(f"{task}: {what}", done, total)


def _record(scores: Scores) -> dict[str, Any]:
    decision_ms = float(np.median(scores.decision_ms))
    return {
        "episodes": scores.means.tolist(),
        "outage_rate": float(scores.outage_rate.mean()),
        "decision_ms": None if np.isnan(decision_ms) else decision_ms,
    }
