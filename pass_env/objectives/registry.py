"""Objectives by name."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from pass_env.objectives.base import BaseObjective
from pass_env.objectives.min_rate import MinRate
from pass_env.objectives.power import Power
from pass_env.objectives.sum_rate import SumRate
from pass_env.physics.system import System, new_system
from pass_env.scenario import Scenario

_OBJECTIVES = {one.name: one for one in (Power(), SumRate(), MinRate())}


def objective_of(scenario: Scenario | Mapping[str, Any]) -> BaseObjective:
    """The objective of a scenario, or of its stored fields."""
    return _OBJECTIVES[scenario.objective if isinstance(scenario, Scenario) else scenario.get("objective", "power")]


@lru_cache(maxsize=256)
def system_of(scenario: Scenario) -> System:
    """A scenario's constants and its objective's demand, as kernels read them."""
    scenario = scenario.model_copy(update={"n_users": scenario.n_users})  # checks one from `model_construct`, too
    return new_system(scenario, objective_of(scenario).demand)
