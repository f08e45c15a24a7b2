"""Scenario fields in the words and units that an axis carries."""

from typing import Any

AXIS_LABELS = {
    "n_waveguides": "number of waveguides",
    "n_antennas": "antennas per waveguide",
    "n_users": "number of users",
    "area_m": "side of the service area (m)",
    "width_m": "width of the service area (m)",
    "instants_per_frame": "instants per frame",
    "height_m": "height of the waveguides (m)",
    "carrier_hz": "carrier frequency (Hz)",
    "n_eff": "effective refractive index",
    "move_time_s": "time to move (s)",
    "transmit_time_s": "time to transmit (s)",
    "motor_power_w": "motor power (W)",
    "motor_speed_mps": "motor speed (m/s)",
    "noise_dbm": "noise power (dBm)",
    "sinr_db": "SINR target (dB)",
    "max_power_dbm": "cap on transmit power (dBm)",
    "grid_step_m": "distance between stops (m)",
    "episode_frames": "frames per episode",
    "mobility": "mobility model",
    "user_speed_mps": "users' speed (m/s)",
    "trace": "trace file",
    "trace_scale": "scale of the trace",
    "trace_sample_s": "time between the trace's samples (s)",
    "trace_columns": "columns of the trace",
    "trace_fps": "frame rate of the trace (1/s)",
    "trace_unit": "unit of the trace",
    "trace_time_unit": "unit of the trace's times",
    "trace_users": "choice of the trace's users",
    "trace_part": "part of the trace",
    "trace_sha256": "digest of the trace",
    "whole_reach": "antennas reach the whole waveguide",
    "variable_order": "order of the users' variables",
    "position_error_m": "error of observed positions (m)",
    "reward": "unit of the reward",
    "waveguide_loss_db_per_m": "waveguide loss (dB/m)",
    "obstacles": "obstacles",
    "rician_k_db": "Rician factor (dB)",
    "pilot_error_db": "relative error of the pilots (dB)",
    "layout": "layout of the waveguides",
    "waveguide_x_m": "feeds and ends of the waveguides (m)",
    "waveguide_height_m": "heights of the waveguides (m)",
    "user_height_m": "height of the users (m)",
    "movement": "movement",
    "radiation_model": "radiation model",
    "max_active": "most active antennas per waveguide",
    "radiated_share": "share radiated by each antenna",
    "boxes": "boxes",
    "shadowed_scatter": "scatter is shadowed",
    "blockage_per_m": "blockage coefficient (1/m)",
    "blockage_per_m2": "blockage coefficient (1/m²)",
    "channel_model": "channel model",
    "channel_options": "options of the channel model",
    "objective": "objective",
    "objective_options": "options of the objective",
    "overdraft": "moves over the budget",
    "power_budget_dbm": "power budget (dBm)",
    "waveguide_y_m": "positions of the waveguides (m)",
    "initial_x_m": "antennas' initial positions (m)",
    "min_spacing_m": "least antenna spacing (m)",
    "user_region_m": "users' region (m)",
}
_SYMBOLS = {"n_waveguides": "M", "n_antennas": "N", "n_users": "K"}


def axis_label(field: str) -> str:
    """Return a field's label. An objective's option goes by its own name."""
    return AXIS_LABELS.get(field) or field.partition(".")[2]


def value_label(value: Any) -> str:
    return f"{value:g}" if isinstance(value, int | float) else "none" if value is None else str(value)


def case_label(case: dict[str, Any]) -> str:
    return ", ".join(f"{_SYMBOLS.get(key) or axis_label(key)} = {value_label(value)}" for key, value in case.items())
