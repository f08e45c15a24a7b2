"""The static suite's tasks, and their export for other programs."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from agents.benchmark.suite import check_first, chosen_tasks
from experts.drops.drops import Drops
from experts.runs.run_folder import run_folder
from pass_env import InputError, Scenario, load_scenario
from pass_env.files.arrays import read_arrays
from pass_env.files.atomic import write_bytes
from pass_env.files.drops import USERS
from pass_env.files.solutions import CLAIMED, write_arrays
from pass_env.frames.frame import preinstalled
from pass_env.objectives import BaseObjective, objective_of
from pass_env.scenario.config import PRESETS
from pass_env.support.arrays import Array
from pass_env.support.units import to_watts
from pass_env.support.versions import check_version

NAME, FOLDER, FORMAT_VERSION = "static", PRESETS / "static", 1


@dataclass(frozen=True)
class StaticTask:
    """Its file is a solutions file: the drops, the best-known solution of each, and any `bound`."""

    name: str
    scenario: Scenario
    count: int | None = None  # of its first drops, if not all are played
    pretrained = "gnn"

    @property
    def file(self) -> Path:
        return FOLDER / f"{self.name}.npz"

    @cached_property
    def arrays(self) -> dict[str, Array]:
        return {name: one[: self.count] for name, one in read_arrays(self.file).items() if one.ndim}

    @property
    def best(self) -> Array:
        return self.arrays[CLAIMED]

    @property
    def objective(self) -> BaseObjective:
        return objective_of(self.scenario)

    @cached_property
    def drops(self) -> Drops:
        return Drops(self.arrays[USERS], self.scenario)

    def first(self, count: int) -> "StaticTask":
        return replace(self, count=check_first(count))


def load_static(names: Sequence[str] | None = None) -> dict[str, StaticTask]:
    stored = json.loads((FOLDER / "suite.json").read_text("utf-8"))
    check_version(stored["format_version"], FORMAT_VERSION, FOLDER / "suite.json")
    return {name: StaticTask(name, load_scenario(one)) for name, one in chosen_tasks(stored["tasks"], names).items()}


def export(folder: str | Path, tasks: Sequence[str] | None = None, force: bool = False) -> list[Path]:
    """Write each static task's drops and settings as TASK_drops.mat, and its scenario as TASK.toml.

    Args:
        folder: Where they go. Your solutions may go there too.
        tasks: The names of the tasks; by default all.
        force: Whether to write into a folder that holds something else.

    Returns:
        The paths of the .mat files.
    """
    folder, chosen = Path(folder), load_static(tasks)
    scenarios = {folder / f"{name}.toml": _as_toml(task.scenario) for name, task in chosen.items()}
    for path, content in scenarios.items():  # the suite is frozen, so ours always has this content
        if path.exists() and path.read_bytes() != content:
            raise InputError(
                f"{path} has been edited, and the export would replace it. Move it, or choose another folder."
            )
    with run_folder(folder, "export", {"suite": NAME}, [f"{name}_drops.mat" for name in chosen], force):
        for name, task in chosen.items():
            write_arrays(folder / f"{name}_drops.mat", {USERS: task.arrays[USERS], **_settings(task.scenario)})
        for path, content in scenarios.items():
            write_bytes(path, content)
    return [folder / f"{name}_drops.mat" for name in chosen]


def _as_toml(scenario: Scenario) -> bytes:
    fields = scenario.model_dump(mode="json", exclude_unset=True)
    lines = ["format_version = 1", *(f"{key} = {_toml(one)}" for key, one in fields.items() if one is not None)]
    return "\n".join([*lines, ""]).encode()


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(one)}' for key, one in value.items())} }}"
    return json.dumps(value)


def _settings(scenario: Scenario) -> dict[str, Any]:
    """Every field that has a value, any options of the objective, and what a script would derive from them."""
    fields = {name: one for name, one in vars(scenario).items() if one is not None and not isinstance(one, dict)}
    fields |= scenario.objective_options | {"initial_x_m": preinstalled(scenario), "reach_m": scenario.reach_m}
    fields |= {"wavelength_m": scenario.wavelength_m, "noise_w": to_watts(np.array(scenario.noise_dbm))}
    fields["budget_w"] = to_watts(scenario.power_budget_dbm)
    return {name: one if isinstance(one, str) else np.asarray(one, float) for name, one in fields.items()}
