"""A scenario's constants, in the form that compiled code reads."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pass_env.scenario import Scenario
from pass_env.support.arrays import Array
from pass_env.support.units import to_watts


class Impairments(NamedTuple):
    """What sets a channel apart from the ideal one."""

    loss_per_m: float  # of amplitude, in nepers
    direct: float  # √(K/(K + 1))
    scatter: float  # √(1/(K + 1))
    pilot_error: float  # relative amplitude; 0 without pilots
    position_error_m: float
    walk_per_m: float  # turns of the scatter's phases for each metre that a user walks; 0 if frames ignore that
    obstacles: Array  # (count, 5): x, y, radius, height, and the factor on amplitude


class Demand(NamedTuple):
    """An objective's part of the system; `System` describes the fields."""

    targets: Array
    cap_w: float
    reward_in_db: bool
    goal: Any


class System(NamedTuple):
    wavelength_m: float
    n_eff: float
    height_m: float
    length_m: float
    width_m: float
    spacing_m: float
    reach_m: float
    grid_step_m: float  # 0 for continuous movement
    joules_per_m: float
    price_per_m: float  # the same in watts of transmit power, which is spent only for T2
    frame_s: float
    duty: float  # T2 / (T1 + T2)
    instants: int  # at which a walked frame is scored; 0 if users stand still in it
    samples: int  # the channels on which a frame is scored: its instants, or else one
    walk_s: float  # how long users walk on in a frame: all of it, or 0
    midway_s: float  # how far into that walk the middle of the transmission is
    still_m: float  # the longest walk in a frame after which phases can still be foreseen; negative for none
    cap_w: float
    reward_in_db: bool
    waveguide_y_m: Array  # (M,)
    antenna_y_m: Array  # (M·N,)
    home_x_m: Array  # (N,), the origin of each antenna's grid
    targets: Array  # (K,), linear SINR; under a budget, a typical one that it affords
    gains: Array  # (K,), β / σ_k
    # None is a type of its own, so a scenario without these compiles none of their code.
    impairments: Impairments | None
    goal: Any  # only `pass_env.objectives` reads it


def new_system(scenario: Scenario, demand: Callable[[Scenario, Array], Demand]) -> System:
    gains = np.ones(scenario.n_users) * scenario.wavelength_m / (4 * np.pi) / np.sqrt(to_watts(scenario.noise_dbm))
    walk_s = scenario.frame_s if scenario.instants_per_frame else 0.0
    return System(
        wavelength_m=scenario.wavelength_m,
        n_eff=scenario.n_eff,
        height_m=scenario.height_m,
        length_m=scenario.area_m,
        width_m=scenario.width_m,
        spacing_m=scenario.min_spacing_m,
        reach_m=scenario.reach_m,
        grid_step_m=scenario.grid_step_m or 0.0,
        joules_per_m=scenario.motor_power_w / scenario.motor_speed_mps,
        price_per_m=scenario.motor_power_w / scenario.motor_speed_mps / scenario.transmit_time_s,
        frame_s=scenario.frame_s,
        duty=scenario.transmit_time_s / scenario.frame_s,
        instants=scenario.instants_per_frame or 0,
        samples=scenario.instants_per_frame or 1,
        walk_s=walk_s,
        midway_s=walk_s * (1 - scenario.transmit_time_s / scenario.frame_s / 2),
        # A recorded or custom user who is seen at rest may set off at once.
        still_m=2 * scenario.wavelength_m if scenario.mobility in ("static", "waypoint", "gauss_markov") else -1.0,
        waveguide_y_m=np.array(scenario.waveguide_y_m),
        antenna_y_m=np.repeat(scenario.waveguide_y_m, scenario.n_antennas),
        home_x_m=np.array(scenario.initial_x_m),
        gains=gains,
        **demand(scenario, gains)._asdict(),
        impairments=_impairments(scenario),
    )


def with_instants(system: System, count: int) -> System:
    """The system with a walked frame scored at so many instants; with none, on users who stand where they are."""
    return system._replace(instants=count, samples=count or 1)


def typical_power_w(scenario: Scenario, targets: Array, gains: Array) -> float:
    """What these targets take if each user has one waveguide in phase, at a typical distance."""
    return float(
        np.sum(targets / gains**2) * (scenario.height_m**2 + scenario.typical_distance_m**2) / scenario.n_antennas
    )


def _impairments(scenario: Scenario) -> Impairments | None:
    k_db, pilot_db = scenario.rician_k_db, scenario.pilot_error_db
    if not (scenario.waveguide_loss_db_per_m or scenario.obstacles) and k_db is None and pilot_db is None:
        return None
    scattered = 0.0 if k_db is None else 1 / (1 + 10 ** (k_db / 10))
    obstacles = np.array(scenario.obstacles or (), float).reshape(-1, 5)
    obstacles[:, 4] = 10 ** (-obstacles[:, 4] / 20)
    return Impairments(
        loss_per_m=scenario.waveguide_loss_db_per_m * math.log(10) / 20,
        direct=math.sqrt(1 - scattered),
        scatter=math.sqrt(scattered),
        pilot_error=0.0 if pilot_db is None else 10 ** (pilot_db / 20),
        position_error_m=scenario.position_error_m,
        walk_per_m=1 / scenario.wavelength_m if scenario.instants_per_frame else 0.0,
        obstacles=obstacles,
    )
