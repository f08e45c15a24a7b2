"""The scenario's hardware: what follows where fields are left unset, and which fields contradict each other.

These functions take a `Scenario` that is still being built.
"""

import warnings
from typing import Any

import numpy as np

from pass_env.scenario import limits

_NO_MOTOR_MPS = 100  # a speed that only stands for free movement
_WHOLE_REACH_MPS = 400.0  # the least under `whole_reach`, so that an action means the same in every area up to 40 m


def derive(scenario: Any) -> None:
    """Fill in the unset fields, each from those before it."""
    m = scenario.n_waveguides
    n = scenario.n_antennas
    length = scenario.area_m
    is_cut = scenario.layout == "segments"

    def fill(name: str, value: Any) -> None:
        if name not in scenario.model_fields_set:
            vars(scenario)[name] = value

    fill("width_m", length)
    segments = tuple((length * i / m, length * (i + 1) / m if i + 1 < m else length) for i in range(m))
    fill("waveguide_x_m", segments if is_cut else ((0.0, length),) * m)
    across = tuple(0.375 * scenario.width_m * (2 * i - m + 1) / max(m - 1, 1) for i in range(m))
    fill("waveguide_y_m", (0.0,) * m if is_cut else across)
    fill("waveguide_height_m", (scenario.height_m,) * m)
    rows = tuple(
        tuple(low + (high - low) * (i + 1) / (n + 1) for i in range(n))
        for low, high in map(sorted, scenario.waveguide_x_m)
    )
    fill("initial_x_m", rows if is_cut or "waveguide_x_m" in scenario.model_fields_set else rows[0])
    fill("min_spacing_m", scenario.wavelength_m / 2)
    if scenario.whole_reach and scenario.move_time_s:
        longest_m = max(abs(end - feed) for feed, end in scenario.waveguide_x_m)
        fill("motor_speed_mps", max(longest_m / scenario.move_time_s, _WHOLE_REACH_MPS))
    if is_cut and scenario.waveguide_x_m != segments:
        raise ValueError(
            "layout = 'segments' derives waveguide_x_m. To place the waveguides yourself, leave layout out"
        )


def check(scenario: Any) -> None:
    for part in (_check_waveguides, _check_antennas, _check_radiation, _check_shadows, _warn_of_reach):
        part(scenario)


def _check_waveguides(scenario: Any) -> None:
    for name in ("waveguide_y_m", "waveguide_x_m", "waveguide_height_m"):
        if (count := len(getattr(scenario, name))) != scenario.n_waveguides:
            raise ValueError(f"{name} has {count} values but n_waveguides is {scenario.n_waveguides}")
    if max(map(abs, scenario.waveguide_y_m)) > scenario.width_m / 2:
        raise ValueError(f"waveguide_y_m must lie inside the area; {scenario.bounds_text}")
    for m, (low, high) in enumerate(scenario.spans_m):
        if not 0 <= low < high <= scenario.area_m:
            raise ValueError(
                f"waveguide_x_m[{m}] must be a feed and an end apart, inside the area; {scenario.bounds_text}"
            )
    if scenario.clearance_m < 0.01 - 1e-12:
        name = "waveguide_height_m" if "waveguide_height_m" in scenario.model_fields_set else "height_m"
        raise ValueError(f"user_height_m must be at least 0.01 m below every waveguide, and {name} leaves less")


def _check_antennas(scenario: Any) -> None:
    m = scenario.n_waveguides
    n = scenario.n_antennas
    spacing = scenario.min_spacing_m
    given = scenario.initial_x_m
    rows = given if given and isinstance(given[0], tuple) else [given] * m
    if len(rows) != m:
        raise ValueError(f"initial_x_m has {len(rows)} rows but n_waveguides is {m}")
    is_whole = (scenario.spans_m == (0, scenario.area_m)).all()
    for i, (x, (low, high)) in enumerate(zip(rows, scenario.spans_m, strict=True)):
        where = f"area_m = {high:g}" if is_whole else f"{high:g}, on waveguide {i} of waveguide_x_m"
        if len(x) != n:
            raise ValueError(f"initial_x_m has {len(x)} values but n_antennas is {n}")
        if (n - 1) * spacing > high - low:
            room = where if is_whole else f"the {high - low:g} m of waveguide {i}; see layout and waveguide_x_m"
            raise ValueError(f"n_antennas = {n} at min_spacing_m = {spacing:g} do not fit in {room}")
        if min(x) < low or max(x) > high:
            raise ValueError(f"initial_x_m must lie between {low:g} and {where}")
        if np.any(np.diff(x) < spacing - 1e-12):
            raise ValueError(f"initial_x_m must increase by at least min_spacing_m = {spacing:g}")
    step = scenario.grid_step_m
    source = "motor_speed_mps × move_time_s" if scenario.has_motors else "a waveguide's length"
    reach = f"the reach, {source} = {scenario.reach_m:g} m"
    if step and scenario.reach_m / step > limits.GRID_STEPS_IN_REACH:
        raise ValueError(
            f"grid_step_m = {step:g} puts more than the limit of {limits.GRID_STEPS_IN_REACH} steps in {reach}"
        )
    if step and step > scenario.reach_m * (1 + 1e-9) > 0:
        raise ValueError(f"grid_step_m = {step:g} exceeds {reach}, so no antenna could ever move")


def _check_radiation(scenario: Any) -> None:
    for name, model in (("max_active", "on_off"), ("radiated_share", "proportional")):
        if getattr(scenario, name) is not None and scenario.radiation_model != model:
            raise ValueError(f"{name} needs radiation_model = {model!r}, not {scenario.radiation_model!r}")
    if scenario.radiation_model == "proportional" and scenario.radiated_share is None:
        raise ValueError(
            "radiation_model = 'proportional' needs radiated_share, the share of power that each antenna takes"
        )
    if (scenario.max_active or 0) > scenario.n_antennas:
        raise ValueError(f"max_active = {scenario.max_active} is more than n_antennas = {scenario.n_antennas}")


def _check_shadows(scenario: Any) -> None:
    if scenario.waveguide_loss_db_per_m * np.ptp(scenario.spans_m, axis=1).max() > limits.LOSS_DB:
        raise ValueError(f"waveguide_loss_db_per_m × a waveguide's length is over the limit of {limits.LOSS_DB} dB")
    for name in ("obstacles", "boxes"):
        if len(getattr(scenario, name) or ()) > limits.OBSTACLES:
            raise ValueError(f"{name} holds more than the limit of {limits.OBSTACLES}")
    losses = f"a loss_db from 0 to {limits.LOSS_DB}"
    for i, (x, y, radius, height, loss_db) in enumerate(scenario.obstacles or ()):
        if radius <= 0 or height <= 0 or not 0 <= loss_db <= limits.LOSS_DB:
            raise ValueError(f"obstacles[{i}] needs a positive radius_m and height_m, and {losses}")
        if scenario.outside((x, y), radius):
            raise ValueError(f"obstacles[{i}] at ({x:g}, {y:g}) lies outside the area; {scenario.bounds_text}")
    for i, (x0, x1, y0, y1, height, loss_db) in enumerate(scenario.boxes or ()):
        if x0 >= x1 or y0 >= y1:
            raise ValueError(
                f"boxes[{i}] has its corners swapped or equal: write [x0, x1, y0, y1, ...] with x0 < x1 and y0 < y1"
            )
        if height <= 0 or not 0 <= loss_db <= limits.LOSS_DB:
            raise ValueError(f"boxes[{i}] needs a positive height_m, and {losses}")
        if scenario.outside(((x0 + x1) / 2, (y0 + y1) / 2), np.array([x1 - x0, y1 - y0]) / 2):
            raise ValueError(f"boxes[{i}] lies outside the area; {scenario.bounds_text}")


def _warn_of_reach(scenario: Any) -> None:
    """Warn of values that are legal, but probably do something other than was meant."""
    reach = "The reach is motor_speed_mps × move_time_s"
    length = np.ptp(scenario.spans_m, axis=1).max()
    if scenario.has_motors and not scenario.move_time_s:
        advice = "Say which you mean with movement = 'free' or 'none'."
        warnings.warn(f"{reach}, so with move_time_s = 0 no antenna can move. {advice}", stacklevel=2)
    elif (
        not scenario.motor_power_w
        and scenario.motor_speed_mps >= _NO_MOTOR_MPS
        and 0 < scenario.reach_m < length - 1e-9
    ):
        warnings.warn(
            f"{reach} = {scenario.reach_m:g} m, so antennas cannot cross area_m = {scenario.area_m:g} in one frame. "
            f"For free movement, set movement = 'free', or motor_speed_mps = {length / scenario.move_time_s:g} "
            "or more.",
            stacklevel=2,
        )
