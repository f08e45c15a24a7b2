"""The frozen suites and their tuned rivals, as they ship. A released suite never changes."""

from collections.abc import Mapping, Sequence
from typing import Any

from agents.benchmark import static
from agents.benchmark.anchored import AnchoredTask
from agents.benchmark.static import StaticTask
from experts.runs.anchors import SUITE_FORMAT_VERSION
from pass_env import InputError, load_scenario
from pass_env.files.records import read_json
from pass_env.scenario.config import PRESETS
from pass_env.support.errors import check_keys, unknown

Task = AnchoredTask | StaticTask

DEFAULT = 3
STATIC = "static"
FOLDER = PRESETS / "suites"
STATIC_FORMAT_VERSION = 1
STATIC_VERSION = 2  # of its best-known solutions; results that name none are of version 1
RIVALS_FORMAT_VERSION = 1


def load_suite(suite: int | str = DEFAULT, names: Sequence[str] | None = None) -> dict[str, Any]:
    """Return a suite's tasks by name, or only those with these `names`."""
    tasks = _static_tasks() if suite == STATIC else _anchored_tasks(suite)
    if names is not None and (isinstance(names, str) or not names):
        raise InputError(f"Give the tasks as a list of at least one of {', '.join(tasks)}.")
    check_keys("task", names or (), tasks)
    return {name: task for name, task in tasks.items() if names is None or name in names}


def _anchored_tasks(suite: int | str) -> dict[str, Any]:
    files = {path.stem: path for path in FOLDER.glob("*.json")}
    if str(suite) not in files:
        raise unknown("suite", suite, [*files, STATIC])
    stored = read_json(files[str(suite)], SUITE_FORMAT_VERSION, "a suite")
    return {name: AnchoredTask(**task) for name, task in stored["tasks"].items()}


def _static_tasks() -> dict[str, Any]:
    stored = read_json(static.FOLDER / "suite.json", STATIC_FORMAT_VERSION, "a suite")
    return {name: StaticTask(name, load_scenario(fields)) for name, fields in stored["tasks"].items()}


def stored_suite(tasks: Mapping[str, AnchoredTask]) -> dict[str, Any]:
    """Return the content of a suite's file."""
    return {"format_version": SUITE_FORMAT_VERSION, "tasks": {name: task.stored() for name, task in tasks.items()}}


def load_rivals(suite: int | str = DEFAULT) -> dict[str, dict[str, str]]:
    """Return, for each kind of simple rival and each task, the expert with its tuned options."""
    path = PRESETS / "rivals" / f"{suite}.json"
    if not path.exists():
        raise InputError(f"Suite {suite} has no tuned rivals.")
    return read_json(path, RIVALS_FORMAT_VERSION, "tuned rivals")["rivals"]
