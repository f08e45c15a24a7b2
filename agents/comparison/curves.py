"""Training runs' learning curves, where they are on the level of the scenario that is compared."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from agents.networks.checkpoint import CURVE, case_column
from agents.networks.experience import mixed
from experts.runs.run_folder import read_record
from pass_env import Family, Scenario, load_scenario
from pass_env.objectives import objective_of
from pass_env.scenario.stored import with_paths_of
from pass_env.support.arrays import Array

_SAME_LEVEL = ("episode_frames", "reward", "trace_part", "trace_sha256", "whole_reach", "variable_order", "overdraft")


def curves_on(scenario: Scenario | Family, folders: dict[str, list[Path]]) -> tuple[list[tuple[str, Array]], list[str]]:
    """Return each run's seconds and levels (rows, 2) under its name, and the names whose curves do not apply."""
    curves = []
    inapplicable = []
    for name, runs in folders.items():
        for folder in runs:
            if not (folder / CURVE).is_file():
                continue
            curve = _curve(folder, scenario)
            if len(curve):
                curves.append((name, curve))
            elif name not in inapplicable:
                inapplicable.append(name)
    return curves, inapplicable


def _curve(folder: Path, source: Scenario | Family) -> Array:
    """Return a run's seconds and levels (rows, 2), or no rows if it was not validated on this scenario."""
    scenario, family = (source.base, source.stored()) if isinstance(source, Family) else (source, None)
    key = objective_of(scenario).key
    wanted = Scenario.model_fields.keys() - _SAME_LEVEL
    try:
        settings = (read_record(folder) or {})["settings"]
        if _on_one_level(settings.get("family")) != _on_one_level(family) or settings["recipe"].get("tasks"):
            return np.empty((0, 2))
        cases = mixed(load_scenario(with_paths_of(scenario, settings["scenario"])), settings["recipe"].get("mix"))
        index = [all(getattr(case, name) == getattr(scenario, name) for name in wanted) for case in cases].index(True)
        with (folder / CURVE).open(encoding="utf-8") as file:
            column = case_column(key, index) if len(cases) > 1 else key
            return np.array(
                [(float(row["seconds"]), float(row[column])) for row in csv.DictReader(file) if row[column]]
            )
    except (OSError, KeyError, TypeError, ValueError):
        return np.empty((0, 2))


def _on_one_level(family: dict[str, Any] | None) -> dict[str, Any] | None:
    """Return a stored family without the fields that leave a curve's level alone."""
    return family and family | {
        "config": {key: value for key, value in family["config"].items() if key not in _SAME_LEVEL}
    }
