"""The largest sum of the users' rates."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pass_env.objectives.kernels import WMMSE
from pass_env.objectives.rate import Rate
from pass_env.physics.system import System, typical_power_w
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array
from pass_env.support.units import to_watts


class SumRate(Rate):
    drops_users = True
    name = "sum_rate"
    label = "sum rate"
    beams = WMMSE

    def value(self, info: Mapping[str, Any]) -> Array:
        return np.sum(info["rate_bps_hz"], axis=-1)

    def reward_scale(self, scenario: Scenario, system: System) -> tuple[float, float]:
        streams = min(scenario.n_users, scenario.n_waveguides)
        sinr = to_watts(scenario.power_budget_dbm) / typical_power_w(scenario, np.ones(1), system.gains)
        return streams * math.log2(1 + sinr), streams * sinr / (1 + sinr)
