"""A suite: its tasks' scenarios, their test seeds, and the two anchors of each score. A version of it never changes."""

import hashlib
import json
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict

from pass_env import Family, InputError, Scenario
from pass_env.objectives import BaseObjective, objective_of
from pass_env.scenario.config import PRESETS
from pass_env.scenario.family import restored_family
from pass_env.scenario.seeds import whole
from pass_env.scenario.stored import migrated
from pass_env.support.arrays import Array
from pass_env.support.errors import check_keys, unknown
from pass_env.support.versions import check_version

DEFAULT = 3  # what is played unless another is named
FOLDER, RIVALS = PRESETS / "suites", PRESETS / "rivals"
ANCHORS = ("hold", "search")  # of suite 1
_FRESH_SEEDS = 2**40  # and 2⁴⁸ more: too many to try, and none is a published or a training seed


def frame_figures(objective: BaseObjective, values: Array, in_db: bool) -> Array:
    """What a task averages over the frames."""
    return objective.level(values) if in_db else values


def check_first(count: int) -> int:
    if whole(count, "episodes") < 2:
        raise InputError(f"A score's interval needs at least 2 episodes, not {count}.")
    return count


def chosen_tasks(tasks: dict[str, Any], names: Sequence[str] | None) -> dict[str, Any]:
    if names is not None and (isinstance(names, str) or not names):
        raise InputError(f"Give the tasks as a list of at least one of {', '.join(tasks)}.")
    check_keys("task", names or (), tasks)
    return {name: task for name, task in tasks.items() if names is None or name in names}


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
    def source(self) -> Scenario | Family:
        return self.scenario

    @property
    def in_db(self) -> bool:
        """Whether its frames are averaged in dBm, so that an outage does not outweigh all others."""
        return False

    def level(self, means: Array) -> Array:
        """An average of episodes, as it is shown."""
        return means if self.in_db else self.objective.level(means)

    @property
    def frozen(self) -> list[list[float]]:
        return [getattr(self, anchor) for anchor in self.anchors]

    @property
    def seeds(self) -> range:
        return range(self.first_seed, self.first_seed + len(self.frozen[0]))

    def first(self, episodes: int) -> Self:
        """The task with only its first episodes."""
        check_first(episodes)
        return self.model_copy(update={anchor: getattr(self, anchor)[:episodes] for anchor in self.anchors})

    def fresh(self, key: str, name: str) -> Self:
        """The task on other episodes, which follow from a key and its name. Its anchors must be measured again."""
        digest = hashlib.sha256(json.dumps([key, name]).encode()).digest()
        return self.model_copy(update={"first_seed": _FRESH_SEEDS + int.from_bytes(digest[:6])})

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


class FamilyTask(HardTask):
    """In version 3. Each episode has another scenario, and `scenario` is what they share."""

    family: dict[str, Any]  # as `Family.stored` gives it
    average: Literal["plain", "db"]

    @cached_property
    def source(self) -> Family:
        return restored_family(self.family)

    @property
    def in_db(self) -> bool:
        return self.average == "db"


KINDS: dict[int, type[BaseTask]] = {1: Task, 2: HardTask, 3: FamilyTask}


def load_suite(version: int | str = DEFAULT, names: Sequence[str] | None = None) -> dict[str, Any]:
    """Its tasks, or only those with these `names`."""
    files = {path.stem: path for path in FOLDER.glob("*.json")}
    if str(version) not in files:
        raise unknown("suite", version, [*sorted(files), "static"])
    stored = json.loads(files[str(version)].read_text("utf-8"))
    check_version(stored["format_version"], max(KINDS), files[str(version)])
    kind = KINDS[stored["format_version"]]
    return {name: kind(**migrated(task)) for name, task in chosen_tasks(stored["tasks"], names).items()}


def task_names() -> set[str]:
    """Of all suites."""
    return {name for path in FOLDER.glob("*.json") for name in json.loads(path.read_text("utf-8"))["tasks"]}


def stored_suite(tasks: dict[str, Any]) -> dict[str, Any]:
    version = next(version for version, kind in KINDS.items() if all(type(one) is kind for one in tasks.values()))
    return {"format_version": version, "tasks": {name: task.stored() for name, task in tasks.items()}}


def load_rivals(version: int = DEFAULT) -> dict[str, dict[str, str]]:
    """For each kind of simple rival, and each task, the expert with the options that training seeds favour."""
    if not (path := RIVALS / f"{version}.json").exists():
        raise InputError(f"Suite {version} has no tuned rivals.")
    stored = json.loads(path.read_text("utf-8"))
    check_version(stored["format_version"], 1, path)
    return stored["rivals"]
