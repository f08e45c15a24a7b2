"""A scenario's constants, in the form that compiled code reads."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array
from pass_env.scenario import Scenario
from pass_env.units import to_watts


class System(NamedTuple):
    wavelength_m: float
    n_eff: float
    height_m: float
    length_m: float
    spacing_m: float
    reach_m: float
    grid_step_m: float  # 0 for continuous movement
    joules_per_m: float
    frame_s: float
    duty: float  # T2 / (T1 + T2)
    cap_w: float
    waveguide_y_m: Array  # (M,)
    antenna_y_m: Array  # (M·N,)
    home_x_m: Array  # (N,), the origin of each antenna's grid
    targets: Array  # (K,), linear SINR
    gains: Array  # (K,), β / σ_k


@lru_cache(maxsize=256)
def system_of(scenario: Scenario) -> System:
    per_user = np.ones(scenario.n_users)
    return System(
        wavelength_m=scenario.wavelength_m,
        n_eff=scenario.n_eff,
        height_m=scenario.height_m,
        length_m=scenario.area_m,
        spacing_m=scenario.min_spacing_m,
        reach_m=scenario.reach_m,
        grid_step_m=scenario.grid_step_m or 0.0,
        joules_per_m=scenario.motor_power_w / scenario.motor_speed_mps,
        frame_s=scenario.frame_s,
        duty=scenario.transmit_time_s / scenario.frame_s,
        cap_w=float(to_watts(scenario.max_power_dbm)),
        waveguide_y_m=np.array(scenario.waveguide_y_m),
        antenna_y_m=np.repeat(scenario.waveguide_y_m, scenario.n_antennas),
        home_x_m=np.array(scenario.initial_x_m),
        targets=per_user * 10 ** (np.array(scenario.sinr_db) / 10),
        gains=per_user * scenario.wavelength_m / (4 * np.pi) / np.sqrt(to_watts(scenario.noise_dbm)),
    )
