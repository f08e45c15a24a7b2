"""A suite: its tasks' scenarios, their test seeds, and the two anchors of each score. A version of it never changes."""

import json
from typing import Any

from pydantic import BaseModel, ConfigDict

from pass_env import Scenario
from pass_env.objectives import BaseObjective, objective_of
from pass_env.scenario.config import PRESETS
from pass_env.support.errors import unknown
from pass_env.support.versions import check_version

LATEST = 1
FOLDER, RIVALS = PRESETS / "suites", PRESETS / "rivals"
ANCHORS = ("hold", "search")  # they score 0 and 100


class Task(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    scenario: Scenario
    first_seed: int
    pretrained: str  # the shipped agent that plays it
    hold: list[float]  # each episode's mean, in watts or bit/s/Hz
    search: list[float]

    @property
    def objective(self) -> BaseObjective:
        return objective_of(self.scenario)

    @property
    def seeds(self) -> range:
        return range(self.first_seed, self.first_seed + len(self.hold))

    def stored(self) -> dict[str, Any]:
        return self.model_dump() | {"scenario": self.scenario.stored()}


def load_suite(version: int = LATEST) -> dict[str, Task]:
    files = {path.stem: path for path in FOLDER.glob("*.json")}
    if str(version) not in files:
        raise unknown("suite", version, files)
    return {name: Task(**task) for name, task in json.loads(files[str(version)].read_text("utf-8"))["tasks"].items()}


def load_rivals(version: int = LATEST) -> dict[str, dict[str, str]]:
    """For each kind of simple rival, and each task, the expert with the options that training seeds favour."""
    path = RIVALS / f"{version}.json"
    stored = json.loads(path.read_text("utf-8"))
    check_version(stored["format_version"], 1, path)
    return stored["rivals"]
