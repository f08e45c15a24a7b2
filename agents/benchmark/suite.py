"""A suite: its tasks' scenarios, their test seeds, and the two anchors of each score. A version of it never changes."""

import json
from collections.abc import Sequence
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict

from pass_env import InputError, Scenario
from pass_env.objectives import BaseObjective, objective_of
from pass_env.scenario.config import PRESETS
from pass_env.scenario.seeds import whole
from pass_env.support.errors import check_keys, unknown
from pass_env.support.versions import check_version

DEFAULT = 1  # what is played unless another is named
FOLDER, RIVALS = PRESETS / "suites", PRESETS / "rivals"
ANCHORS = ("hold", "search")  # of suite 1


class BaseTask(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    # The two fields whose policies score 0 and 100. Each holds every episode's mean, in the objective's own unit.
    anchors: ClassVar[tuple[str, str]]
    scenario: Scenario
    first_seed: int
    pretrained: str  # the shipped agent that plays it

    @property
    def objective(self) -> BaseObjective:
        return objective_of(self.scenario)

    @property
    def frozen(self) -> list[list[float]]:
        return [getattr(self, anchor) for anchor in self.anchors]

    @property
    def seeds(self) -> range:
        return range(self.first_seed, self.first_seed + len(self.frozen[0]))

    def first(self, episodes: int) -> Self:
        """The task with only its first episodes."""
        if whole(episodes, "episodes") < 2:
            raise InputError(f"A score's interval needs at least 2 episodes, not {episodes}.")
        return self.model_copy(update={anchor: getattr(self, anchor)[:episodes] for anchor in self.anchors})

    def player_of(self, anchor: str) -> str:
        return anchor

    def stored(self) -> dict[str, Any]:
        return self.model_dump() | {"scenario": self.scenario.stored()}


class Task(BaseTask):
    """In version 1 of the format."""

    anchors = ANCHORS
    hold: list[float]
    search: list[float]


class HardTask(BaseTask):
    """In version 2."""

    anchors = ("simple", "planner")
    simple_policy: str  # the best of the tuned rivals, as `experts.make` takes it
    simple: list[float]
    planner: list[float]

    def player_of(self, anchor: str) -> str:
        return self.simple_policy if anchor == self.anchors[0] else anchor


KINDS: dict[int, type[BaseTask]] = {1: Task, 2: HardTask}


def load_suite(version: int = DEFAULT, names: Sequence[str] | None = None) -> dict[str, Any]:
    """Its tasks, or only those with these `names`."""
    files = {path.stem: path for path in FOLDER.glob("*.json")}
    if str(version) not in files:
        raise unknown("suite", version, sorted(files))
    stored = json.loads(files[str(version)].read_text("utf-8"))
    check_version(stored["format_version"], max(KINDS), files[str(version)])
    if names is not None and (isinstance(names, str) or not names):
        raise InputError(f"Give the tasks as a list of at least one of {', '.join(stored['tasks'])}.")
    check_keys("task", names or (), stored["tasks"])
    kind = KINDS[stored["format_version"]]
    return {name: kind(**task) for name, task in stored["tasks"].items() if names is None or name in names}


def task_names() -> set[str]:
    """Of all suites."""
    return {name for path in FOLDER.glob("*.json") for name in json.loads(path.read_text("utf-8"))["tasks"]}


def stored_suite(tasks: dict[str, Any]) -> dict[str, Any]:
    version = next(version for version, kind in KINDS.items() if all(type(one) is kind for one in tasks.values()))
    return {"format_version": version, "tasks": {name: task.stored() for name, task in tasks.items()}}


def load_rivals(version: int = DEFAULT) -> dict[str, dict[str, str]]:
    """For each kind of simple rival, and each task, the expert with the options that training seeds favour."""
    path = RIVALS / f"{version}.json"
    stored = json.loads(path.read_text("utf-8"))
    check_version(stored["format_version"], 1, path)
    return stored["rivals"]
