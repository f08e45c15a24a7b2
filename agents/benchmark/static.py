"""A task of the static suite: frozen drops, each with a best-known solution to which an entry's gap is taken."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from agents.evaluation.statistics import Scores, interval
from experts.drops.drops import Drops
from pass_env import Scenario
from pass_env.files.arrays import read_arrays
from pass_env.files.drop_layouts import USERS
from pass_env.files.solutions import CLAIMED
from pass_env.objectives import BaseObjective, objective_of
from pass_env.scenario.config import PRESETS
from pass_env.support.arrays import Array

FOLDER = PRESETS / "static"
_ROUNDING = 1e-5  # of a best-known value; an entry must pass it by more to beat it


@dataclass(frozen=True)
class StaticTask:
    """Frozen drops. Its `file` is a solutions file: the drops, the best-known solution of each, and any `bound`."""

    name: str
    scenario: Scenario
    count: int | None = None  # of its first drops, if not all are played
    pretrained = "gnn"

    @property
    def file(self) -> Path:
        return FOLDER / f"{self.name}.npz"

    @cached_property
    def arrays(self) -> dict[str, Array]:
        return {name: values[: self.count] for name, values in read_arrays(self.file).items() if values.ndim}

    @property
    def best(self) -> Array:
        """The best-known value of each drop."""
        return self.arrays[CLAIMED]

    @property
    def objective(self) -> BaseObjective:
        return objective_of(self.scenario)

    @cached_property
    def drops(self) -> Drops:
        drops = Drops(self.arrays[USERS], self.scenario)
        drops.whole_count = len(read_arrays(self.file)[USERS])
        return drops

    @property
    def source(self) -> Scenario:
        return self.drops.scenario

    @property
    def seeds(self) -> range:
        """The numbers of its batches of drops, which are stored as episodes are."""
        return self.drops.batches

    def first(self, count: int) -> "StaticTask":
        """Return the task with only its first drops."""
        return replace(self, count=count)

    def description(self) -> dict[str, Any]:
        """Return the task as benchmark.json holds it."""
        objective = self.objective
        description = {
            "drops": len(self.best),
            "best": float(objective.level(self.best).mean()),
            "best_values": self.best.tolist(),
            "unit": objective.unit,
            "gap_unit": "dB" if objective.has_targets else "%",
        }
        if "bound" in self.arrays:
            description["bound"] = float(objective.level(self.arrays["bound"]).mean())
        return description

    def result_of(self, scores: Scores) -> dict[str, Any]:
        """Return an entry's gap to the best known: a percentage of the mean for a rate, and dB for a power."""
        objective = self.objective
        values = scores.values.reshape(-1, len(self.best))  # (runs, drops)
        shortfalls = objective.loss(objective.level(values)) - objective.loss(objective.level(self.best))
        gaps = shortfalls if objective.has_targets else 100 * shortfalls / self.best.mean()
        is_better = objective.loss(values) < objective.loss(self.best) - _ROUNDING * np.abs(self.best)
        seconds = float(np.median(scores.decision_ms)) / 1e3
        return {
            "gap": float(gaps.mean()),
            "gap_ci": interval(gaps, shown=np.asarray),
            "level": float(objective.level(values).mean()),
            "beats": np.flatnonzero(is_better.any(axis=0)).tolist(),
            "runs": len(values),
            "values": values.tolist(),
            "margins": (-gaps).tolist(),
            "outage_rate": float(scores.outage_rate.mean()),
            "seconds": None if np.isnan(seconds) else seconds,
            **(scores.checks or {}),
        }
