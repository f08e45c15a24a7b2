"""Write the static suite's tasks as files that other programs read."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from agents.benchmark.suite import STATIC, STATIC_VERSION, load_suite
from experts.runs.run_folder import run_folder
from pass_env import InputError, Scenario
from pass_env.files.atomic import write_bytes
from pass_env.files.drop_layouts import USERS
from pass_env.files.solutions import write_arrays
from pass_env.frames.frame import preinstalled
from pass_env.scenario.config import FORMAT_VERSION
from pass_env.support.units import to_watts


def export(folder: str | Path, tasks: Sequence[str] | None = None, force: bool = False) -> list[Path]:
    """Write each static task's drops, best-known values and settings as TASK_drops.mat, and its scenario as TASK.toml.

    Args:
        folder: Where they go. Your solutions may go there too.
        tasks: The names of the tasks; by default all.
        force: Whether to write into a folder that holds something else.

    Returns:
        The paths of the .mat files.
    """
    folder = Path(folder)
    chosen = load_suite(STATIC, tasks)
    configs = {folder / f"{name}.toml": _config_of(task.scenario) for name, task in chosen.items()}
    for path, config in configs.items():
        if path.exists() and not _holds(path, config):
            raise InputError(
                f"{path} has been edited, and the export would replace it. Move it, or choose another folder."
            )
    files = {f"{name}_drops.mat": task for name, task in chosen.items()}
    with run_folder(folder, "export", {"suite": STATIC}, files, force):
        for file, task in files.items():
            write_arrays(
                folder / file,
                {
                    USERS: task.arrays[USERS],
                    "best_known": task.best,
                    "suite_version": np.array(STATIC_VERSION),
                    **_settings_of(task.scenario),
                },
            )
        for path, config in configs.items():
            if not path.exists():
                write_bytes(path, tomli_w.dumps(config).encode())
    return [folder / file for file in files]


def _config_of(scenario: Scenario) -> dict[str, Any]:
    fields = scenario.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    return {"format_version": FORMAT_VERSION, **fields}


def _holds(path: Path, config: dict[str, Any]) -> bool:
    """Return whether a TOML file has exactly these values."""
    try:
        return tomllib.loads(path.read_text("utf-8")) == config
    except ValueError:
        return False


def _settings_of(scenario: Scenario) -> dict[str, Any]:
    """Return every field that has a value, the objective's options, and what a script would derive from them."""
    settings = {name: value for name, value in vars(scenario).items() if not isinstance(value, dict | None)}
    settings |= scenario.objective_options
    settings |= {
        "initial_x_m": preinstalled(scenario),
        "reach_m": scenario.reach_m,
        "wavelength_m": scenario.wavelength_m,
        "noise_w": to_watts(np.array(scenario.noise_dbm)),
        "budget_w": to_watts(scenario.power_budget_dbm),
    }
    return {name: value if isinstance(value, str) else np.asarray(value, float) for name, value in settings.items()}
