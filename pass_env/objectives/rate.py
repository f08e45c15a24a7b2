"""What every objective but least power shares: a power budget, from which motion is paid."""

import math
from typing import Any

import numpy as np

from pass_env.objectives.base import BaseObjective
from pass_env.objectives.kernels import Budget
from pass_env.physics.system import Demand, typical_power_w
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array
from pass_env.support.units import rates_of, to_watts


class Budgeted(BaseObjective):
    beams: int  # which beamformer `kernels.beamform` solves

    def demand(self, scenario: Scenario, gains: Array) -> Demand:
        """Return the budget, with a typical SINR that it affords as targets.

        Those guide searches and scale features.
        """
        watts = float(to_watts(scenario.power_budget_dbm))
        k = scenario.n_users
        m = scenario.n_waveguides
        load = 0.9 * m / k if k > m else 1
        sinr = min(watts / typical_power_w(scenario, np.ones(k), gains), load / (1 - load + 1e-12))
        return Demand(np.full(k, sinr), math.inf, False, Budget(watts, self.beams))

    def overdrawn(self, scenario: Scenario, motion_energy_j: Array) -> Array:
        return motion_energy_j >= to_watts(scenario.power_budget_dbm) * scenario.sending_s * (1 - 1e-6)


class Rate(Budgeted):
    unit = difference_unit = "bit/s/Hz"
    quantity = "rate"
    suffix = "bps_hz"
    difference_suffix = "bps_hz"
    value_key = "rate_bps_hz"
    follow_ups = 2
    env_id = "PASSRate-v0"
    maximise = True

    def extras(self, sinr_db: Array) -> dict[str, Array]:
        return {"rate_bps_hz": rates_of(sinr_db)}

    def completed(self, info: dict[str, Any]) -> dict[str, Any]:
        return info | self.extras(info["sinr_db"])
