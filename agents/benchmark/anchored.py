"""A task of episodes. Its scores lie on the scale of two anchors: the best simple policy at 0, `planner` at 100."""

import hashlib
import json
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from agents.evaluation.statistics import OVERDRAWN, Scores
from pass_env import Family, Scenario
from pass_env.objectives import BaseObjective, objective_of
from pass_env.scenario.family import restored_family
from pass_env.support.arrays import Array

ANCHORS = ("simple", "planner")
_FIRST_FRESH_SEED = 2**40  # and 2⁴⁸ more: too many to try, and none is a published or a training seed


class AnchoredTask(BaseModel):
    """Episodes that each draw their scenario from `family`. `scenario` is what the draws share."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    scenario: Scenario
    first_seed: int
    pretrained: str  # the shipped agent that plays it
    simple_policy: str  # the best of the tuned rivals, as `experts.make` takes it
    simple: list[float]  # that policy's mean in each episode, in the objective's unit
    planner: list[float]  # the same for `planner`
    family: dict[str, Any]  # as `Family.stored` gives it
    average: Literal["plain", "db"]

    @property
    def drops(self) -> None:
        return None

    @cached_property
    def source(self) -> Family:
        return restored_family(self.family)

    @property
    def objective(self) -> BaseObjective:
        return objective_of(self.scenario)

    @property
    def in_db(self) -> bool:
        """Whether its frames are averaged in dBm, so that an outage does not outweigh all others."""
        return self.average == "db"

    @property
    def seeds(self) -> range:
        return range(self.first_seed, self.first_seed + len(self.simple))

    @property
    def anchor_policies(self) -> dict[str, str]:
        """The expert behind each of the `ANCHORS`."""
        return {"simple": self.simple_policy, "planner": "planner"}

    def level(self, means: Array) -> Array:
        """Return an average of episodes in the unit that tables show."""
        return means if self.in_db else self.objective.level(means)

    def first(self, episodes: int) -> Self:
        """Return the task with only its first episodes."""
        return self.model_copy(update={anchor: getattr(self, anchor)[:episodes] for anchor in ANCHORS})

    def reseeded(self, key: str, name: str) -> Self:
        """Return the task on episodes that follow from a key and its name. Its anchors must be measured again."""
        digest = hashlib.sha256(json.dumps([key, name]).encode()).digest()
        return self.model_copy(update={"first_seed": _FIRST_FRESH_SEED + int.from_bytes(digest[:6])})

    def stored(self) -> dict[str, Any]:
        """Return the task as a suite's file holds it."""
        return self.model_dump() | {"scenario": self.scenario.stored()}

    def description(self) -> dict[str, Any]:
        """Return the task as benchmark.json holds it."""
        return self.stored() | {"unit": self.objective.unit}

    def result_of(self, scores: Scores) -> dict[str, Any]:
        """Return an entry's episodes (runs, episodes) on this task, with its outage rate and decision time."""
        means = scores.means
        result: dict[str, Any] = {"outage_rate": float(scores.outage_rate.mean())}
        if self.in_db:
            result["power_dbm"] = float(self.objective.level(means.mean()))
            means = self.objective.level(scores.values).reshape(*means.shape, -1).mean(axis=-1)
        decision_ms = float(np.median(scores.decision_ms))
        result["decision_ms"] = None if np.isnan(decision_ms) else decision_ms
        if OVERDRAWN in scores.shares:
            result[OVERDRAWN] = scores.shares[OVERDRAWN]
        return {"episodes": means.tolist(), **result}
