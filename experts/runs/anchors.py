"""A benchmark task's two anchors as returns, which Minari keeps as a dataset's reference scores."""

from typing import Any

import numpy as np

from pass_env import scenario_of
from pass_env.controls import Raw
from pass_env.controls.graph.control import GraphControl
from pass_env.envs.stacks import control_of, wrappers_of
from pass_env.files.records import read_json
from pass_env.objectives import objective_of
from pass_env.scenario.config import PRESETS
from pass_env.scenario.family import family_of
from pass_env.scenario.stored import restored_scenario

SUITE_FORMAT_VERSION = 3
_ANCHORS = {"ref_min_score": "simple", "ref_max_score": "planner"}


def reference_scores(env: Any) -> dict[str, Any]:
    """Return Minari's reference scores, if `env` plays a task of a suite with the task's own figure as its reward."""
    if wrappers_of(env) or control_of(env) not in (Raw, GraphControl) or not (task := _task_of(env)):
        return {}
    scenario = scenario_of(env)
    sign = 1 if objective_of(scenario).maximise else -1
    returns = {key: sign * scenario.episode_frames * float(np.mean(task[anchor])) for key, anchor in _ANCHORS.items()}
    return returns | {"num_episodes_average_score": len(task["simple"])}


def _task_of(env: Any) -> dict[str, Any] | None:
    """Return the stored task whose family `env` plays, if there is one."""
    family = family_of(env)
    if not family:
        return None
    for path in (PRESETS / "suites").glob("*.json"):
        for task in read_json(path, SUITE_FORMAT_VERSION, "a suite")["tasks"].values():
            frozen = restored_scenario(task["scenario"])
            if not frozen.joules_per_m:  # no move can overdraw a budget there
                frozen = frozen.replace(overdraft=family.base.overdraft)
            if frozen == family.base and family.vary == task["family"]["vary"]:
                return task
    return None
