"""Solve every task of the static suite with every entry."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from agents.benchmark.entries import entrants_of, entries_of
from agents.benchmark.results import OUTPUTS
from agents.benchmark.static.gaps import gaps_of, summary_of, write_gaps
from agents.benchmark.static.suite import NAME, StaticTask, load_static
from agents.judging.contest import Contest
from agents.judging.statistics import Scores
from experts.runs.episode_store import EpisodeStore
from experts.runs.jobs import Progress, Workers
from experts.runs.run_folder import run_folder
from pass_env import InputError
from pass_env.controls import control_named
from pass_env.envs.stacks import own_copy
from pass_env.objectives.registry import is_shipped


def run_static(
    policies: Sequence[str] | Mapping[str, Any],
    out: Path,
    names: Sequence[str] | None,
    first: int | None,
    control: str,
    workers: Workers,
    force: bool,
    progress: Progress,
) -> dict[str, Any]:
    """Returns the summary that it has written."""
    whole = load_static()
    tasks = {name: task if first is None else task.first(first) for name, task in load_static(names).items()}
    if taken := [task.scenario.objective for task in tasks.values() if not is_shipped(task.scenario.objective)]:
        raise InputError(
            f"This program has registered its own {taken[0]!r}, so the best-known solutions would not hold."
        )
    drops = {name: task.drops for name, task in tasks.items()}
    worlds = {name: own_copy(one.scenario, control_named(control)) for name, one in drops.items()}
    found = {name: entrants_of(name, one, worlds, drops) for name, one in entries_of(policies, whole, NAME).items()}
    entered = {task: {name: own[task] for name, (own, _) in found.items() if task in own} for task in tasks}
    contests = {task: Contest(drops[task].scenario, own, drops=drops[task]) for task, own in entered.items() if own}
    settings = {"suite": NAME, "first": first, "policies": [[task, one.identities] for task, one in contests.items()]}
    stores = {task: EpisodeStore(out / task) for task in whole}
    written = [file for store in stores.values() for file in store.files()]
    with run_folder(out, "benchmark", settings, OUTPUTS, force, written):
        entries: dict[str, Any] = {name: {"tasks": {}} for name in found}
        for task, contest in contests.items():
            scores = contest.play(stores[task], drops[task].batches, workers, partial(_report, progress, task))
            for name, own in scores.items():
                entries[name] |= contest.marks(name)
                entries[name]["tasks"][task] = _record(own, tasks[task])
        for name, (_, refusals) in found.items():
            own = entries[name]["tasks"]
            entries[name]["tasks"] = {task: own.get(task) or {"not_played": refusals[task]} for task in tasks}
        summary = summary_of(tasks, entries, [name for name in whole if name not in tasks], first is not None)
        write_gaps(out, summary)
    return summary


def _report(progress: Progress, task: str, what: str, done: int, total: int) -> None:
    progress(f"{task}: {what}", done, total)


def _record(scores: Scores, task: StaticTask) -> dict[str, Any]:
    seconds = float(np.median(scores.decision_ms)) / 1e3
    found = {"outage_rate": float(scores.outage_rate.mean()), "seconds": None if np.isnan(seconds) else seconds}
    return gaps_of(scores.values.reshape(-1, len(task.best)), task) | found | (scores.checks or {})
