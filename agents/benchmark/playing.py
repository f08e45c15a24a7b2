"""Play every entry on every task of a suite. Batches of drops are played and stored as episodes are."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym

from agents.benchmark.entries import entrants_of, refuse_replaced_experts
from agents.benchmark.replay import check_replays, keep_actions
from agents.benchmark.results import OUTPUTS
from agents.benchmark.suite import DEFAULT, STATIC, Task, load_suite
from agents.benchmark.tables import FRAMES
from agents.evaluation.contest import Contest
from agents.evaluation.policies import Method
from experts.jobs import LOCAL, Progress, Workers, silent
from experts.runs.episode_store import EpisodeStore
from experts.runs.run_folder import run_folder
from pass_env import InputError
from pass_env.controls import control_named
from pass_env.envs.stacks import own_copy
from pass_env.mobility.registry import synthetic_of
from pass_env.objectives.registry import is_shipped


class PlayOptions(NamedTuple):
    """The arguments of `benchmark` that say how its entries are played."""

    control: str = "raw"
    sampled: Sequence[str] = ()
    fresh: str | None = None
    workers: Workers = LOCAL
    force: bool = False
    progress: Progress = silent


@contextmanager
def play_entries(
    entries: Mapping[str, Any], out: Path, suite: int | str, tasks: Mapping[str, Task], options: PlayOptions
) -> Iterator[dict[str, Any]]:
    """Yield each entry's results by task, not yet ranked. The folder `out` stays locked for the block."""
    refuse_replaced_experts(entries)
    contests, refusals = _contests_of(entries, tasks, options)
    identities = [[name, _identities_of(name, contests)] for name in entries]
    settings: dict[str, Any] = {"suite": suite, "policies": identities}
    if options.fresh is not None:
        settings["fresh"] = options.fresh
    if suite == STATIC:  # their number decides how they are split into batches
        settings["drop_counts"] = {name: contest.drops and contest.drops.count for name, contest in contests.items()}
    # The run that `force` replaces may have played other tasks.
    stores = {name: EpisodeStore(out / name) for name in {*tasks, *load_suite(DEFAULT), *load_suite(STATIC)}}
    leftovers = [file for store in stores.values() for file in store.files()]

    with run_folder(out, "benchmark", settings, OUTPUTS, options.force, leftovers):
        results = {name: _play_task(name, tasks[name], contests[name], stores[name], options) for name in contests}
        played = {}
        for label in entries:
            by_task = {name: {"not_played": reason} for name, reason in refusals[label].items()}
            by_task |= {name: results[name][label] for name in results if label in results[name]}
            played[label] = _marks_of(label, contests) | {"tasks": {name: by_task[name] for name in tasks}}
        yield played


def _contests_of(
    entries: Mapping[str, Any], tasks: Mapping[str, Task], options: PlayOptions
) -> tuple[dict[str, Contest], dict[str, dict[str, str]]]:
    """Return a contest for each task that has entrants, and for each entry why it does not play the others."""
    envs = {name: _env_of(task, options.control) for name, task in tasks.items()}
    drops = {name: task.drops for name, task in tasks.items()}
    entrants: dict[str, dict[str, Any]] = {name: {} for name in tasks}
    refusals = {}
    for label, entry in entries.items():
        by_task, refusals[label] = entrants_of(label, entry, envs, drops)
        for name, entrant in by_task.items():
            if label in options.sampled and isinstance(entrant, Method):
                entrant.sample()
            entrants[name][label] = entrant
    contests = {}
    for name, task in tasks.items():
        if entrants[name]:
            scenario = task.drops.scenario if task.drops else task.scenario
            contests[name] = Contest(scenario, entrants[name], drops=task.drops)
    return contests, refusals


def _env_of(task: Task, control: str) -> gym.Env:
    scenario = task.scenario
    if not is_shipped(scenario.objective) or not synthetic_of(scenario):
        replaced = scenario.mobility if is_shipped(scenario.objective) else scenario.objective
        raise InputError(
            f"This program has registered its own {replaced!r}, so the suite's frozen anchors and best-known "
            "solutions would not hold. Register it under another name."
        )
    control_class = control_named(control)  # an unknown name is no matter of tasks
    try:
        return own_copy(task.source, control_class)
    except InputError as error:
        raise InputError(f"{error} To leave out the tasks that a control cannot serve, give --tasks.") from None


def _identities_of(label: str, contests: Mapping[str, Contest]) -> dict[str, list[str]]:
    return {name: contest.methods[label].identities for name, contest in contests.items() if label in contest.methods}


def _play_task(name: str, task: Task, contest: Contest, store: EpisodeStore, options: PlayOptions) -> dict[str, Any]:
    """Return each entrant's result on one task, once its actions have given the same in a new environment."""
    keep_actions(contest)
    scores = contest.play(store, task.seeds, options.workers, partial(_report, options.progress, name))
    check_replays(contest, store, name, task.source, task.seeds)
    return {label: task.result_of(scores[label]) | contest.readings(label) for label in scores}


def _report(progress: Progress, task: str, stage: str, done: int, total: int) -> None:
    progress(f"{task}: {stage}", done, total)


def _marks_of(label: str, contests: Mapping[str, Contest]) -> dict[str, Any]:
    """Return an entry's marks, and the most frames that any of its agents trained on; None if one does not say."""
    marks: dict[str, Any] = {"privileged": False}
    frames = []
    for contest in contests.values():
        marks |= contest.marks(label)
        frames += contest.methods[label].training_frames if label in contest.methods else []
    return marks | {FRAMES: None if None in frames else max(filter(None, frames), default=0)}
