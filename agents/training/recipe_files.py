"""Build a run's recipe from layers: the method's own file, its control's, a chosen one, and single options."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agents.training.recipes import METHODS, GraphRecipe, Recipe, Sb3Recipe
from pass_env import Control, Scenario
from pass_env.controls import Raw, control_named
from pass_env.controls.graph.control import GraphControl
from pass_env.controls.team.control import ContinuousTeam, Team
from pass_env.objectives import objective_of
from pass_env.scenario.config import PRESETS, find_config, read_versioned
from pass_env.support.errors import InputError, unknown, validated

FORMAT_VERSION = 2
# Without a fixed step, on the raw or per-antenna control, these take the place of a method's own recipe.
_WITHOUT_FIXED_STEP = {"ppo": "ppo_per_antenna", "sac": "sac_flat"}
_SHARED_WITH_SB3 = ("learning_rate", "batch_size")  # SB3's names for what a recipe sets itself

# Where one frame affects the next, a discount per frame below the first value gives way to this γ and λ.
_SHORT_SIGHTED = 0.9
_GAMMA = 0.95
_GAE_LAMBDA = 0.8
_TEAMS = (Team.name, ContinuousTeam.name)
_TEAM_GAMMA = 0.85

# With at most so many pairs of an antenna and a user, frames are cheap, and variables get so many times the steps.
_FEW_PAIRS = 36
_MORE_STEPS = 4


def load_recipe(
    method: str,
    recipe: str | Path | None = None,
    options: Mapping[str, Any] | None = None,
    control: type[Control] | None = None,
    scenario: Scenario | None = None,
) -> Recipe:
    """Return the checked recipe for a run.

    Args:
        method: A key of `METHODS`.
        recipe: A shipped recipe's name or a TOML file.
        options: Keys that replace all others. `sb3.gamma` sets one key of the table `sb3`.
        control: That of the environment that was given, which the recipe must not contradict.
        scenario: What is to be learned. Some defaults follow from its objective.
    """
    if method not in METHODS:
        raise unknown("training method", method, METHODS)
    chosen = read_recipe(recipe, method) if recipe else {}
    given = {**chosen, **(options or {})}
    implied = {}
    if control and METHODS[method] is Sb3Recipe and not given.keys() & {"env", "control"}:
        implied = {"control": Raw.name} | control.stored()
    given |= implied

    has_fixed_step = "env" not in given or "control" in control_named(given.get("control", Raw.name)).stored()
    base = method if has_fixed_step else _WITHOUT_FIXED_STEP.get(method, method)
    values = read_recipe(base, method) | implied
    defaults = _defaults_for_control(base, given.get("control")) | _defaults_for_variables(values, scenario)
    for layer in (defaults, _far_sighted_defaults(values | defaults, scenario), chosen, options or {}):
        _overlay(values, layer)
    if values["method"] != method:
        raise InputError(f"The recipe is for `train {values['method']}`, not `train {method}`.")

    checked = validated(METHODS[method], values, f"{method} recipe")
    _check_fit(checked, control, scenario)
    return checked


def read_recipe(name: str | Path, method: str) -> dict[str, Any]:
    """Return the keys of one recipe file for `method`, as the latest version of the format has them."""
    version, values = read_versioned(find_config("recipes", name), FORMAT_VERSION)
    if version == 1 and method in _WITHOUT_FIXED_STEP and values.get("control", Raw.name) == Raw.name:
        values.setdefault("env", read_recipe(_WITHOUT_FIXED_STEP[method], method)["env"])  # there was no fixed step
    if values.get("student") == "scorer":  # the only network that `bc` and `dagger` teach
        del values["student"]
    return values


def _overlay(values: dict[str, Any], layer: Mapping[str, Any]) -> None:
    """Lay one layer over `values`. Tables are merged, and other keys replaced."""
    for key, value in layer.items():
        if key.startswith("sb3."):
            value = {key.removeprefix("sb3."): value}
            key = "sb3"
        if key == "sb3" and isinstance(value, dict):
            values |= {name: value[name] for name in _SHARED_WITH_SB3 if name in value}
            value = {name: item for name, item in value.items() if name not in _SHARED_WITH_SB3}
        is_table = isinstance(value, dict) and isinstance(values.get(key), dict)
        values[key] = values[key] | value if is_table else value


def _check_fit(recipe: Recipe, control: type[Control] | None, scenario: Scenario | None) -> None:
    """Refuse a recipe for another control than the environment's, and warn of one that ignores the future."""
    trained_on: type[Control] = GraphControl if isinstance(recipe, GraphRecipe) else Raw
    if isinstance(recipe, Sb3Recipe):
        trained_on = control_named(recipe.control, recipe.env)
    if control and control is not trained_on:
        raise InputError(
            f"The environment has control={control.name!r}, but this `train {recipe.method}` learns with "
            f"control={trained_on.name!r}. Give its scenario instead, or a recipe with that control."
        )
    if isinstance(recipe, Sb3Recipe) and recipe.sb3.get("gamma") == 0 and _links_frames(scenario):
        warnings.warn(
            "With sb3.gamma = 0 a learner ignores later frames, though this objective has state or an end. "
            f"Set sb3.gamma = {_GAMMA}, or leave it out.",
            stacklevel=4,
        )


def _defaults_for_control(method: str, control: Any) -> dict[str, Any]:
    """Return the shipped recipe that is named after a method and a control, or nothing."""
    name = f"{method}_{Team.name if control in _TEAMS else control}"
    shipped = {path.stem for path in (PRESETS / "recipes").glob("*.toml")}
    values = read_recipe(name, method) if name in shipped else {}
    if "control" not in values:
        return {}
    return values | {"control": control} | ({"log_std_init": None} if control == Team.name else {})


def _defaults_for_variables(values: dict[str, Any], scenario: Scenario | None) -> dict[str, Any]:
    """Return more steps for `gnn` where it has variables to learn too, and frames are cheap."""
    if METHODS[values["method"]] is not GraphRecipe or not scenario:
        return {}
    is_small = scenario.n_waveguides * scenario.n_antennas * scenario.n_users <= _FEW_PAIRS
    has_variables = objective_of(scenario).declared(scenario).variables.size
    return {key: _MORE_STEPS * values[key] for key in ("steps", "eval_every")} if is_small and has_variables else {}


def _far_sighted_defaults(values: dict[str, Any], scenario: Scenario | None) -> dict[str, Any]:
    """Return a teacher that plans, or a real discount, for an objective that links one frame to the next."""
    if values.get("control") in _TEAMS:  # a move pays in later frames, whatever the objective
        return {} if values.get("sb3", {}).get("gamma") else {"sb3": {"gamma": _TEAM_GAMMA}}
    if not scenario or not _links_frames(scenario):
        return {}
    if "expert" in values:
        return {"expert": "planner"}
    if values.get("sb3", {}).get("gamma", 1) >= _SHORT_SIGHTED:
        return {}
    frames_per_step = (
        1 / control_named(values.get("control", Raw.name), values.get("env", Raw.env_id))(scenario).steps_per_frame
    )
    keywords = {"gamma": _GAMMA**frames_per_step}
    if values["method"] == "ppo":
        keywords["gae_lambda"] = _GAE_LAMBDA**frames_per_step
    return {"sb3": keywords}


def _links_frames(scenario: Scenario | None) -> bool:
    """Return whether the objective has state, or can end an episode."""
    declared = scenario and objective_of(scenario).declared(scenario)
    return bool(declared and (declared.state.size or declared.ends))
