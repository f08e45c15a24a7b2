"""What stands in the benchmark: anything that `compare` takes, or one such thing for each task.

pretrained                            the shipped agent of each task
tuned:constant  tuned:rule  tuned:search    the simple rivals, with the settings tuned for each task
ppo=runs/{task}-0,runs/{task}-1       a path for each task; a task with none is not played
mine@halls=runs/a  mine@racks=runs/b
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym

from agents import pretrained
from agents.benchmark.suite import load_rivals
from agents.evaluation.contest import Entrant, entrant_of, named
from agents.loading import model_file
from experts.drops.drops import Drops
from experts.registry import is_replaced
from pass_env import InputError
from pass_env.files.sources import split_sources, without_options
from pass_env.support.errors import check_keys

PRETRAINED = "pretrained"
TUNED = "tuned:"
PLACEHOLDER = "{task}"
NOT_ENTERED = "Nothing was entered for this task."


def entries_of(policies: Sequence[str] | Mapping[str, Any], tasks: Mapping[str, Any], suite: Any) -> dict[str, Any]:
    """Return, by label, each entry's one source or its dict of sources by task."""
    if isinstance(policies, str):
        raise InputError(f"Give the policies as a list, such as [{policies!r}].")
    entries: dict[str, Any] = {}
    for label, source in named(policies).items():
        name, _, task = label.rpartition("@")
        if name and label != source and not isinstance(policies, Mapping):
            entry = {task: source}
        else:
            name = label
            entry = _by_task(source, tasks, suite)
        if isinstance(entry, dict):
            check_keys("task", entry, tasks)
        if name in entries:
            if not isinstance(entry, dict) or not isinstance(entries[name], dict) or entry.keys() & entries[name]:
                raise InputError(f"{name!r} has two policies for one task. Give each its own label.")
            entry = entries[name] | entry
        entries[name] = entry
    return entries


def restricted(entries: Mapping[str, Any], tasks: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries without their sources for other tasks than these."""
    return {
        label: {task: entry[task] for task in entry if task in tasks} if isinstance(entry, dict) else entry
        for label, entry in entries.items()
    }


def refuse_replaced_experts(sources: Any) -> None:
    """Refuse a name, at any depth, that is a shipped expert's but stands for a user's, since a table would mislead."""
    if isinstance(sources, str) and is_replaced(name := sources.partition(":")[0]):
        raise InputError(
            f"This program has registered its own {name!r}, and a benchmark needs that name for the shipped expert. "
            "Register it under another name."
        )
    if isinstance(sources, Mapping | list | tuple):
        for source in sources.values() if isinstance(sources, Mapping) else sources:
            refuse_replaced_experts(source)


def _by_task(source: Any, tasks: Mapping[str, Any], suite: Any) -> Any:
    """Return a source for each task where `source` stands for several, and else `source` itself."""
    if isinstance(source, Mapping):
        return dict(source)
    if isinstance(source, str) and source == PRETRAINED:
        return {name: pretrained.PREFIX + task.pretrained for name, task in tasks.items()}
    if isinstance(source, str) and source.startswith(TUNED) and not Path(source).exists():
        rivals = load_rivals(suite)
        kind = source.removeprefix(TUNED)
        check_keys("tuned rival", [kind], rivals)
        return {name: expert for name, expert in rivals[kind].items() if name in tasks}

    runs = split_sources(source) if isinstance(source, str) else source
    runs = runs if isinstance(runs, list | tuple) else [runs]
    if not any(isinstance(run, str | Path) and PLACEHOLDER in str(run) for run in runs):
        return source
    paths = {name: [str(run).replace(PLACEHOLDER, name) for run in runs] for name in tasks}
    if present := {name: paths[name] for name in tasks if any(map(_is_there, paths[name]))}:
        return present
    raise InputError(f"There is no agent at {runs[0]} for any task. The tasks are {', '.join(tasks)}.")


def _is_there(text: str) -> bool:
    if text.startswith(pretrained.PREFIX):
        return text.removeprefix(pretrained.PREFIX) in pretrained.ABOUT
    file = re.split(r":vecnormalize=|:trust=|(?<=\.py):", without_options(text))[0]
    path = Path(file).expanduser()
    return path.exists() or model_file(path).exists()


def entrants_of(
    name: str, entry: Any, envs: Mapping[str, gym.Env], drops: Mapping[str, Drops | None]
) -> tuple[dict[str, Entrant], dict[str, str]]:
    """Return what an entry plays in each task, and why it does not play the others.

    A refusal is a mistake, and is raised, if the policy was named for that very task or can play none.
    """

    def entered(source: Any, task: str) -> Entrant:
        return entrant_of(name, source, envs[task], drops=drops[task])

    if isinstance(entry, dict):
        playing = {task: entered(entry[task], task) for task in envs if task in entry}
        return playing, {task: NOT_ENTERED for task in envs if task not in entry}
    playing = {}
    refusals = {}
    for task in envs:
        try:
            playing[task] = entered(entry, task)
        except InputError as error:
            refusals[task] = str(error)
    if not playing:
        raise InputError(next(iter(refusals.values())))
    return playing, refusals
