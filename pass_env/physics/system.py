"""A scenario's constants, in the form that compiled code reads."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pass_env.model.motion import fixed_amplitudes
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
    boxes: Array  # (count, 6): x0, x1, y0, y1, height, and that factor
    shades_scatter: bool
    blockage_per_m: float
    blockage_per_m2: float


# The rows of `System.guides`. Each has an entry for every antenna, so that a pack of antennas can be loaded at once.
# ROW is the index of its waveguide, STRIDE the move for an action of 1, and EVEN its amplitude under the zero action.
ROW, GUIDE_Y, GUIDE_Z, FEED, LOW, HIGH, STRIDE, EVEN = range(8)
ANY_SPLIT, FIXED_SPLIT, ON_OFF = range(3)
_RADIATION = {"free": ANY_SPLIT, "on_off": ON_OFF}
_STAY_AT_REST = ("static", "waypoint", "gauss_markov", "aisles")  # models whose users, seen at rest, mostly stay so


class Demand(NamedTuple):
    """An objective's part of the system; `System` describes the fields."""

    targets: Array
    cap_w: float
    reward_in_db: bool
    goal: Any


class System(NamedTuple):
    """The scenario's constants, in SI units."""

    wavelength_m: float
    n_eff: float
    height_m: float  # the least gap in height between a user and a waveguide
    length_m: float  # of the area
    span_m: float  # of the longest waveguide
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
    radiation: int  # which splits the hardware allows
    max_active: int
    order_axis: int  # along which the waveguides follow one another: y, or for segments x
    guides: Array  # (8, M, N)
    user_z_m: Array  # (K,)
    home_x_m: Array  # (M, N), the origin of each antenna's grid
    targets: Array  # (K,), linear SINR; under a budget, a typical one that it affords
    gains: Array  # (K,), β / σ_k
    # None is a type of its own, so a scenario without these compiles none of their code.
    impairments: Impairments | None
    goal: Any  # only `pass_env.objectives` reads it
    travel_limit_m: float = math.inf  # of all of a frame's moves together, where an overdraft is cut
    variants: bool | None = True  # None only from `plainest`


def new_system(scenario: Scenario, demand: Callable[[Scenario, Array], Demand]) -> System:
    gains = np.ones(scenario.n_users) * scenario.wavelength_m / (4 * np.pi) / np.sqrt(to_watts(scenario.noise_dbm))
    walk_s = scenario.frame_s if scenario.instants_per_frame else 0.0
    return System(
        wavelength_m=scenario.wavelength_m,
        n_eff=scenario.n_eff,
        height_m=scenario.clearance_m,
        length_m=scenario.area_m,
        span_m=float(np.diff(scenario.spans_m).max()),
        width_m=scenario.width_m,
        spacing_m=scenario.min_spacing_m,
        reach_m=scenario.reach_m,
        travel_limit_m=scenario.travel_limit_m,
        grid_step_m=scenario.grid_step_m or 0.0,
        joules_per_m=scenario.joules_per_m,
        price_per_m=scenario.joules_per_m / scenario.sending_s,
        frame_s=scenario.frame_s,
        duty=scenario.sending_s / scenario.frame_s,
        instants=scenario.instants_per_frame or 0,
        samples=scenario.instants_per_frame or 1,
        walk_s=walk_s,
        midway_s=walk_s * (1 - scenario.sending_s / scenario.frame_s / 2),
        # A recorded or custom user who is seen at rest may set off at once.
        still_m=2 * scenario.wavelength_m if scenario.mobility in _STAY_AT_REST else -1.0,
        radiation=_RADIATION.get(scenario.radiation_model, FIXED_SPLIT),
        max_active=scenario.max_active or scenario.n_antennas,
        order_axis=int(np.ptp(scenario.waveguide_y_m) > 0 or not np.ptp(scenario.spans_m, axis=0).any()),
        guides=_guides(scenario),
        user_z_m=np.full(scenario.n_users, scenario.user_height_m, float),
        home_x_m=np.full((scenario.n_waveguides, scenario.n_antennas), scenario.initial_x_m, float),
        gains=gains,
        **demand(scenario, gains)._asdict(),
        impairments=_impairments(scenario),
    )


def _guides(scenario: Scenario) -> Array:
    low, high = scenario.spans_m.T
    feeds = np.array(scenario.waveguide_x_m)[:, 0]
    columns = np.array(
        [
            range(len(low)),
            scenario.waveguide_y_m,
            scenario.waveguide_height_m,
            feeds,
            low,
            high,
            scenario.reaches_m[:, 0],
        ]
    )
    even = fixed_amplitudes(scenario)
    most = scenario.max_active
    if most is not None:
        even[:] = (np.arange(scenario.n_antennas) < most) / np.sqrt(most)
    return np.concatenate([columns[..., None].repeat(scenario.n_antennas, axis=2), even[None]])


def plainest(system: System) -> System:
    """Return the system, typed so that kernels compile nothing for grids, radiation models or walks if it has none.

    Each type is compiled apart, so only the first step's kernel takes this.
    """
    has_variants = system.grid_step_m or system.radiation != ANY_SPLIT or system.instants
    is_plain = system.impairments is None and not has_variants
    return system._replace(variants=None) if is_plain else system


def with_instants(system: System, count: int) -> System:
    """Return the system with a walked frame scored at so many instants; with none, users stand still."""
    return system._replace(instants=count, samples=count or 1)


def without_scatter(system: System) -> System:
    """Return the system whose links are the direct rays alone, each with its share of the power."""
    return system._replace(impairments=system.impairments and system.impairments._replace(scatter=0.0))


def typical_power_w(scenario: Scenario, targets: Array, gains: Array) -> float:
    """Return what these targets take if each user has one waveguide in phase, at a typical distance."""
    return float(
        np.sum(targets / gains**2) * (scenario.clearance_m**2 + scenario.typical_distance_m**2) / scenario.n_antennas
    )


def _impairments(scenario: Scenario) -> Impairments | None:
    k_db = scenario.rician_k_db
    pilot_db = scenario.pilot_error_db
    is_lossy = scenario.waveguide_loss_db_per_m or scenario.obstacles or scenario.boxes or scenario.has_blockage
    if not is_lossy and k_db is None and pilot_db is None:
        return None
    scattered = 0.0 if k_db is None else 1 / (1 + 10 ** (k_db / 10))
    return Impairments(
        loss_per_m=scenario.waveguide_loss_db_per_m * math.log(10) / 20,
        direct=math.sqrt(1 - scattered),
        scatter=math.sqrt(scattered),
        pilot_error=0.0 if pilot_db is None else 10 ** (pilot_db / 20),
        position_error_m=scenario.position_error_m,
        walk_per_m=1 / scenario.wavelength_m if scenario.instants_per_frame else 0.0,
        obstacles=_with_factors(scenario.obstacles, 5),
        boxes=_with_factors(scenario.boxes, 6),
        shades_scatter=scenario.shadowed_scatter,
        blockage_per_m=scenario.blockage_per_m,
        blockage_per_m2=scenario.blockage_per_m2,
    )


def _with_factors(rows: Any, width: int) -> Array:
    table = np.array(rows or (), float).reshape(-1, width)
    table[:, -1] = 10 ** (-table[:, -1] / 20)
    return table


NO_IMPAIRMENTS = Impairments(0.0, 1.0, 0.0, 0.0, 0.0, 0.0, np.empty((0, 5)), np.empty((0, 6)), False, 0.0, 0.0)
