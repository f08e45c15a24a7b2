"""What stands in the benchmark: anything that `compare` takes, or one such thing for each task.

pretrained                            the shipped agent of each task
tuned:constant  tuned:rule  tuned:search    the simple rivals, with the settings tuned for each task
ppo=runs/{task}-0,runs/{task}-1       a path for each task; a task with none is not played
mine@corridor=runs/a  mine@walking=runs/b
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym

from agents import pretrained
from agents.benchmark.suite import load_rivals
from agents.judging.contest import Entrant, entrant_of, named
from agents.loading import model_file
from experts.drops.drops import Drops
from pass_env import InputError
from pass_env.support.errors import check_keys

PRETRAINED, TUNED, PLACEHOLDER = "pretrained", "tuned:", "{task}"
NOT_ENTERED = "Nothing was entered for this task."


def entries_of(policies: Sequence[str] | Mapping[str, Any], tasks: Mapping[str, Any], suite: Any) -> dict[str, Any]:
    """Each entry's one source, or its dict of sources by task."""
    if isinstance(policies, str):
        raise InputError(f"Give the policies as a list, such as [{policies!r}].")
    entries: dict[str, Any] = {}
    for label, source in named(policies).items():
        name, _, task = label.rpartition("@")
        if isinstance(policies, Mapping) or not name or label == source:
            name, own = label, _by_task(source, tasks, suite)
        else:
            own = {task: source}
        if name in entries and not (
            isinstance(own, dict) and isinstance(entries[name], dict) and not own.keys() & entries[name]
        ):
            raise InputError(f"{name!r} has two policies for one task. Give each its own label.")
        entries[name] = entries[name] | own if name in entries else own
        check_keys("task", own if isinstance(own, dict) else (), tasks)
    return entries


def _by_task(source: Any, tasks: Mapping[str, Any], suite: Any) -> Any:
    if isinstance(source, Mapping):
        return dict(source)
    if isinstance(source, str) and source == PRETRAINED:
        return {name: pretrained.PREFIX + task.pretrained for name, task in tasks.items()}
    if isinstance(source, str) and source.startswith(TUNED) and not Path(source).exists():
        rivals = load_rivals(suite)
        check_keys("tuned rival", [source.removeprefix(TUNED)], rivals)
        return {name: own for name, own in rivals[source.removeprefix(TUNED)].items() if name in tasks}
    parts = source.split(",") if isinstance(source, str) else source if isinstance(source, list | tuple) else [source]
    if not any(isinstance(part, str | Path) and PLACEHOLDER in str(part) for part in parts):
        return source
    filled = {name: [str(part).replace(PLACEHOLDER, name) for part in parts] for name in tasks}
    if found := {name: own for name, own in filled.items() if any(map(_is_there, own))}:
        return found
    raise InputError(f"There is no agent at {parts[0]} for any task. The tasks are {', '.join(tasks)}.")


def _is_there(text: str) -> bool:
    if text.startswith(pretrained.PREFIX):
        return text.removeprefix(pretrained.PREFIX) in pretrained.ABOUT
    path = Path(
        re.split(":vecnormalize=|:trust=|:axes=", text)[0].partition(".py:")[0] + ".py" * (".py:" in text)
    ).expanduser()
    return path.exists() or model_file(path).exists()


def entrants_of(
    name: str, entry: Any, worlds: Mapping[str, gym.Env], drops: Mapping[str, Drops] | None = None
) -> tuple[dict[str, Entrant], dict[str, str]]:
    """What an entry plays in each task, and why it does not play the others.

    A refusal is a mistake, and is raised, if the policy was named for that very task or can play none.
    """

    def entered(source: Any, task: str) -> Entrant:
        return entrant_of(name, source, worlds[task], drops=drops[task] if drops else None)

    if isinstance(entry, dict):
        playing = {task: entered(entry[task], task) for task in worlds if task in entry}
        return playing, {task: NOT_ENTERED for task in worlds if task not in entry}
    playing, refusals = {}, {}
    for task in worlds:
        try:
            playing[task] = entered(entry, task)
        except InputError as error:
            refusals[task] = str(error)
    if not playing:
        raise InputError(next(iter(refusals.values())))
    return playing, refusals
