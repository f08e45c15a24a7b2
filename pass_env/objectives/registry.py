"""Objectives by name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from pass_env.objectives import delay, energy_efficiency, locating, noma, ofdma, secrecy, sensing, tdma, uplink
from pass_env.objectives.base import BaseObjective
from pass_env.objectives.declared import NOTHING, Declared
from pass_env.objectives.function import FunctionObjective, Objective
from pass_env.objectives.min_rate import MinRate
from pass_env.objectives.own_code import OwnCode, Shelf
from pass_env.objectives.power import Power
from pass_env.objectives.sum_rate import SumRate
from pass_env.objectives.variables import Variable
from pass_env.physics.system import System, new_system
from pass_env.scenario import Scenario
from pass_env.support.errors import InputError

_COMPILED = {objective.name: objective for objective in (Power(), SumRate(), MinRate())}
_SHELF = Shelf("objective", Objective, "register_objective", _COMPILED)
_SHELF.shipped |= {
    "tdma": tdma.tdma,
    "noma": noma.noma,
    "uplink": uplink.uplink,
    "secrecy": secrecy.secrecy,
    "delay": delay.delay,
    "locating": locating.locating,
    "ofdma": ofdma.ofdma,
    "sensing": sensing.sensing,
    "energy_efficiency": energy_efficiency.energy_efficiency,
}


def register_objective(
    name: str,
    function: Any,
    unit: str | None = None,
    maximise: bool | None = None,
    *,
    variables: Mapping[str, Variable] | None = None,
    constraints: Sequence[str] | None = None,
    outage_value: float | None = None,
    state: Any = None,
    inputs: Any = None,
    ends: str | None = None,
    percentiles: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    spends_budget: bool | None = None,
) -> None:
    """Make `objective=name` score frames by a function of your own.

    Registering a name replaces what it stood for. The name exists in this process, and in the workers of `collect`,
    `compare` and `study`.

    Args:
        name: Any name without a colon, but "power", "sum_rate" or "min_rate", which are compiled into the kernels.
        function: Called as `function(placement, **objective_options)` with a `Placement` of B candidates. It returns
            their values (B,), or a dict of such arrays whose "value" is the objective. It may also be an `Objective`.
        unit: The value's unit, as reports show it; none by default.
        maximise: Whether higher is better, as it is by default.
        variables: Further decisions by name. `Objective` describes this and the next eight.
        constraints: Names of returned entries that must be at least 0.
        outage_value: The value of a frame that breaks one.
        state: Names with their values at reset, or a function of the scenario that gives them.
        inputs: A function of the scenario and a generator, which draws arrays with a row for each frame.
        ends: The name of a returned entry that terminates the episode.
        percentiles: Returned entries of which reports show a percentile, such as {"backlog": 95}.
        bounds: The least and greatest values of state entries or inputs, such as {"store": (0, 2)}.
        spends_budget: Whether its beams always send the whole budget, so that `info` can give the power.
    """
    if not isinstance(name, str) or not name or ":" in name or name.lower() in _COMPILED:
        raise InputError(f"{name!r} cannot name an objective: it is empty, has a colon, or is a compiled one's name.")
    given: dict[str, Any] = {"unit": unit, "maximise": maximise, "variables": variables, "constraints": constraints}
    given |= {"outage_value": outage_value, "state": state, "inputs": inputs, "ends": ends, "percentiles": percentiles}
    given |= {"bounds": bounds, "spends_budget": spends_budget}
    given = {key: value for key, value in given.items() if value is not None}
    _SHELF.registered[name] = (
        replace(function, **given) if isinstance(function, Objective) else Objective(function, **given)
    )


def objective_names() -> list[str]:
    return [*_COMPILED, *_SHELF.shipped | _SHELF.registered]


def is_shipped(name: str) -> bool:
    """Whether an objective's name still stands for ours."""
    return name in _COMPILED or (name in _SHELF.shipped and name not in _SHELF.registered)


def objective_of(scenario: Scenario) -> BaseObjective:
    """Return the objective of a scenario. No code of a user's is loaded until it is used."""
    return _COMPILED.get(scenario.objective) or FunctionObjective(OwnCode(_SHELF.kind, scenario.objective))


def objective_is_known(scenario: Scenario) -> bool:
    """Whether using it would run no code that this process has not been asked to run before."""
    return scenario.objective in _COMPILED or _SHELF.has_met(scenario.objective)


def declared_in(scenario: Scenario) -> Declared:
    """Return what the objective declares, if this process has met its code. A stored scenario must not import any."""
    return objective_of(scenario).declared(scenario) if _SHELF.has_met(scenario.objective) else NOTHING


def stored_objective(result: Mapping[str, Any]) -> BaseObjective:
    """Return the objective of a stored result, as far as showing it needs. Its code is never loaded."""
    name = result["scenario"].get("objective", "power")
    return _COMPILED.get(name) or FunctionObjective(
        OwnCode(_SHELF.kind, name, (Objective(len, **result["objective"]), ""))
    )


@lru_cache(maxsize=256)
def system_of(scenario: Scenario) -> System:
    """Return a scenario's constants and its objective's demand, as kernels read them."""
    scenario = scenario.model_copy(update={"n_users": scenario.n_users})  # checks one from `model_construct`, too
    return new_system(scenario, objective_of(scenario).demand)


@lru_cache(maxsize=256)
def physics_of(scenario: Scenario) -> System:
    """Return `system_of` without its goal, so that kernels which never score a frame compile once for all goals."""
    return system_of(scenario)._replace(goal=None)
