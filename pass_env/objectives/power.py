"""The paper's objective: meet every user's SINR target at the least average power."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pass_env.objectives.base import BaseObjective
from pass_env.physics.system import Demand, System, typical_power_w
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError
from pass_env.support.units import DOUBLING_DB, to_dbm, to_watts


class Power(BaseObjective):
    name = label = quantity = "power"
    unit = "dBm"
    difference_unit = "dB"
    suffix = "dbm"
    difference_suffix = "db"
    value_key = "power_w"
    maximise = False
    has_targets = True
    is_fair = True
    outage_note = "A frame in outage is charged the power cap."
    history_keys = ("objective_w",)
    unused_fields = ("power_budget_dbm",)
    reading = "Power is averaged in watts and shown in dBm; lower is better."

    def demand(self, scenario: Scenario, gains: Array) -> Demand:
        targets = np.ones(len(gains)) * 10 ** (np.array(scenario.sinr_db) / 10)
        return Demand(targets, float(to_watts(scenario.max_power_dbm)), scenario.reward == "db", None)

    def check(self, scenario: Scenario) -> None:
        super().check(scenario)
        if scenario.overdraft == "cut":
            raise InputError("overdraft = 'cut' holds moves to a budget, and objective = 'power' has none.")

    def value(self, info: Mapping[str, Any]) -> Array:
        return info["power_w"]

    def reward_scale(self, scenario: Scenario, system: System) -> tuple[float, float]:
        typical_w = typical_power_w(scenario, system.targets, system.gains)
        return (-to_dbm(typical_w), DOUBLING_DB) if scenario.reward == "db" else (-typical_w, typical_w)

    def summary(self, value: float) -> list[str]:
        return []

    def level(self, value: Any) -> Any:
        return to_dbm(np.maximum(value, 0))  # an algorithm's own objective may fall below zero

    def from_loss(self, system: System, losses: Array) -> Array:
        return losses * system.duty
