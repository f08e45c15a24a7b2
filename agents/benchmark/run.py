"""Play every entry on every task of a suite."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from agents.benchmark.entries import entrants_of, entries_of
from agents.benchmark.replay import check_replays, keep_actions
from agents.benchmark.results import FRAMES, OUTPUTS, Ranking, summary_of, write_results
from agents.benchmark.static.run import run_static
from agents.benchmark.static.suite import NAME as STATIC
from agents.benchmark.suite import DEFAULT, BaseTask, FamilyTask, load_suite, task_names
from agents.judging.contest import Contest
from agents.judging.policies import Method
from agents.judging.statistics import OVERDRAWN, Scores
from experts.registry import is_shipped
from experts.runs.episode_store import EpisodeStore
from experts.runs.jobs import LOCAL, Progress, Workers, silent
from experts.runs.run_folder import run_folder
from pass_env import InputError
from pass_env.controls import control_named
from pass_env.envs.stacks import own_copy
from pass_env.mobility.registry import synthetic_of
from pass_env.objectives.delay import delay
from pass_env.support.errors import check_keys

ANCHORS_FOLDER = "anchors"  # in a run with fresh episodes


def benchmark(
    policies: Sequence[str] | Mapping[str, Any],
    out: str | Path,
    *,
    suite: int | str = DEFAULT,
    tasks: Sequence[str] | None = None,
    episodes: int | None = None,
    control: str = "raw",
    training_frames: Mapping[str, int] | None = None,
    fresh: str | None = None,
    sampled: bool | Sequence[str] = False,
    workers: Workers = LOCAL,
    force: bool = False,
    progress: Progress = silent,
) -> Ranking:
    """Rank policies on a suite's tasks. The same call continues an interrupted one.

    Each entry's actions are played again in a new environment, and an entry whose results differ is refused.

    Args:
        policies: As for `compare`. A dict's value may also be a dict from tasks to policies, and a path may hold
            `{task}`. "pretrained" stands for the shipped agent of each task.
        out: The folder for the table, the JSON file and the plot.
        suite: 3, "static", 1 or 2. On the static suite, a policy may also be a solutions file.
        tasks: The names of the tasks to play; by default all.
        episodes: For a quick trial, play only so many of each task's episodes, and at least 2.
        control: The control that policies of your own play. Experts, agents and SB3 models know theirs.
        training_frames: For entries by label, how many frames one of their agents trained on. Agents from `train`
            and SB3 models know that themselves.
        fresh: Any text, from which other episodes are drawn. Both anchors are then measured on those too.
        sampled: The labels of entries that sample their actions, or true for all.
        workers: Where the episodes are played.
        force: Whether to replace another run's results in `out`.
        progress: Called with a stage's name, the work done and the total.

    Returns:
        The `Ranking`.
    """
    if suite == STATIC:
        if given := [
            name for name, one in (("training_frames", training_frames), ("fresh", fresh), ("sampled", sampled)) if one
        ]:
            raise InputError(f"The static suite has frozen drops and best-known solutions, and takes no {given[0]}.")
        return Ranking(Path(out), run_static(policies, Path(out), tasks, episodes, control, workers, force, progress))
    suite = int(suite) if str(suite).isdecimal() else suite
    out, whole, chosen, stated = Path(out), load_suite(suite), load_suite(suite, tasks), dict(training_frames or {})
    entries, is_trial = entries_of(policies, whole, suite), episodes is not None
    chosen = {name: task if episodes is None else task.first(episodes) for name, task in chosen.items()}
    check_keys("label in training_frames", stated, entries)
    if any(isinstance(count, bool) or not isinstance(count, Integral) or count < 0 for count in stated.values()):
        raise InputError(f"training_frames must be whole numbers from 0, not {stated}.")
    sampled = list(entries) if sampled is True else [sampled] if isinstance(sampled, str) else list(sampled or ())
    check_keys("label in sampled", sampled, entries)
    chosen = _frozen(chosen) if fresh is None else _fresh(chosen, fresh)
    how: dict[str, Any] = {"control": control, "workers": workers, "force": force, "progress": progress}
    with playing(_within(entries, chosen), out, suite, chosen, **how, sampled=sampled, fresh=fresh) as played:
        if fresh is not None:
            chosen = anchored(chosen, out / ANCHORS_FOLDER, suite, workers, force, progress, fresh)
        for name, entry in played.items():
            if name in stated:
                entry[FRAMES] = int(stated[name])
        left_out = [name for name in whole if name not in chosen]
        return write_results(out, summary_of(suite, chosen, played, left_out, is_trial, fresh))


def _frozen(tasks: dict[str, BaseTask]) -> dict[str, BaseTask]:
    for name, task in tasks.items():
        if isinstance(task, FamilyTask) and task.source.stored()["draws_sha256"] != task.family["draws_sha256"]:
            raise InputError(
                f"This NumPy draws other scenarios for {name} than its frozen anchors were measured on. Give --fresh "
                "with any key, which measures them again."
            )
    return tasks


def _fresh(tasks: Mapping[str, BaseTask], key: str) -> dict[str, BaseTask]:
    if not isinstance(key, str) or not key.strip():
        raise InputError(f"fresh takes a key as text that is not empty, not {key!r}.")
    for player in {task.player_of(anchor) for task in tasks.values() for anchor in task.anchors}:
        if not is_shipped(player):
            raise InputError(f"This program has registered its own {player!r}, which is one of the suite's anchors.")
    return {name: task.fresh(key, name) for name, task in tasks.items()}


def _within(entries: dict[str, Any], tasks: Mapping[str, BaseTask]) -> dict[str, Any]:
    return {
        name: {task: one for task, one in entry.items() if task in tasks} if isinstance(entry, dict) else entry
        for name, entry in entries.items()
    }


def anchored(
    tasks: Mapping[str, BaseTask],
    folder: Path,
    suite: int | str,
    workers: Workers = LOCAL,
    force: bool = False,
    progress: Progress = silent,
    fresh: str | None = None,
) -> dict[str, Any]:
    """The tasks with their anchors measured afresh."""
    anchors = next(iter(tasks.values())).anchors
    players = {anchor: {name: task.player_of(anchor) for name, task in tasks.items()} for anchor in anchors}
    progress = partial(_report, progress, "anchors on")
    with playing(players, folder, suite, tasks, workers=workers, force=force, progress=progress, fresh=fresh) as played:
        return {
            name: task.model_copy(update={one: played[one]["tasks"][name]["episodes"][0] for one in anchors})
            for name, task in tasks.items()
        }


@contextmanager
def playing(
    policies: Sequence[str] | Mapping[str, Any],
    out: Path,
    suite: int | str,
    tasks: Mapping[str, BaseTask],
    control: str = "raw",
    workers: Workers = LOCAL,
    force: bool = False,
    progress: Progress = silent,
    sampled: Sequence[str] = (),
    fresh: str | None = None,
) -> Iterator[dict[str, Any]]:
    """Each entry's episodes by task, not yet scored. The folder stays locked for the block."""
    worlds = {name: _world(task, control) for name, task in tasks.items()}
    found = {name: entrants_of(name, entry, worlds) for name, entry in entries_of(policies, tasks, suite).items()}
    for entrant in (one for name in sampled for one in found[name][0].values() if isinstance(one, Method)):
        entrant.sample()
    entered = {task: {name: own[task] for name, (own, _) in found.items() if task in own} for task in tasks}
    contests = {task: Contest(tasks[task].scenario, own) for task, own in entered.items() if own}
    identities = {
        name: {task: one.methods[name].identities for task, one in contests.items() if name in one.methods}
        for name in found
    }
    # An earlier run here may have played other tasks, whose episodes must go when it is replaced.
    stores = {task: EpisodeStore(out / task) for task in {*tasks, *task_names()}}
    written = [file for store in stores.values() for file in store.files()]
    settings = {"suite": suite, "policies": list(identities.items())} | ({} if fresh is None else {"fresh": fresh})
    with run_folder(out, "benchmark", settings, OUTPUTS, force, written):
        scores = {}
        for task, contest in contests.items():
            keep_actions(contest)
            scores[task] = contest.play(stores[task], tasks[task].seeds, workers, partial(_report, progress, task))
            check_replays(contest, stores[task], task, tasks[task].source, tasks[task].seeds)
        yield {
            name: {
                "privileged": False,
                **{key: mark for contest in contests.values() for key, mark in contest.marks(name).items()},
                FRAMES: _frames([one.methods[name] for one in contests.values() if name in one.methods]),
                "tasks": {
                    task: {"not_played": refusals[task]}
                    if task in refusals
                    else _record(scores[task][name], tasks[task])
                    for task in tasks
                },
            }
            for name, (_, refusals) in found.items()
        }


def _world(task: BaseTask, control: str) -> gym.Env:
    scenario, objective = task.scenario, task.objective
    if not synthetic_of(scenario) or (objective.code and objective.code.definition != delay):
        raise InputError(
            f"This program has registered its own {scenario.objective!r} or {scenario.mobility!r}, so the suite's "
            "frozen anchors would not hold. Register it under another name."
        )
    kind = control_named(control)  # an unknown name is no matter of tasks
    try:
        return own_copy(task.source, kind)
    except InputError as error:
        raise InputError(f"{error} To leave out the tasks that a control cannot serve, give --tasks.") from None


def _frames(methods: list[Method]) -> int | None:
    """The most that any of an entry's agents trained on; None if that is not known of one."""
    counts = [count for method in methods for count in method.training_frames]
    return None if None in counts else max(filter(None, counts), default=0)


def _report(progress: Progress, task: str, what: str, done: int, total: int) -> None:
    progress(f"{task} {what}" if ":" in what else f"{task}: {what}", done, total)


def _record(scores: Scores, task: BaseTask) -> dict[str, Any]:
    decision_ms, means = float(np.median(scores.decision_ms)), scores.means
    if task.in_db:
        means = task.objective.level(scores.values).reshape(*means.shape, -1).mean(axis=-1)
    return {
        "episodes": means.tolist(),
        "outage_rate": float(scores.outage_rate.mean()),
        **({"power_dbm": float(task.objective.level(scores.means.mean()))} if task.in_db else {}),
        "decision_ms": None if np.isnan(decision_ms) else decision_ms,
        **({OVERDRAWN: scores.shares[OVERDRAWN]} if OVERDRAWN in scores.shares else {}),
    }
