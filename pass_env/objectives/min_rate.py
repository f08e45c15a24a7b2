"""The largest rate that every user gets."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pass_env.objectives.kernels import MAX_MIN
from pass_env.objectives.rate import Rate
from pass_env.physics.system import System
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array


class MinRate(Rate):
    name = "min_rate"
    label = "least rate"
    beams = MAX_MIN
    is_fair = shares_target = True

    def value(self, info: Mapping[str, Any]) -> Array:
        return np.min(info["rate_bps_hz"], axis=-1)

    def reward_scale(self, scenario: Scenario, system: System) -> tuple[float, float]:
        return math.log2(1 + system.targets[0]), system.targets[0] / (1 + system.targets[0])
