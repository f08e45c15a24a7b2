"""What is known at the start of a frame, outside any environment."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pass_env.objectives import objective_of
from pass_env.objectives.declared import Declared, joined
from pass_env.physics.motion import SLACK_M
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, batched, checked, common_shape, spread
from pass_env.support.errors import InputError


@dataclass(frozen=True)
class Frame:
    """What is known at the start of a frame. Every array may have leading batch dimensions.

    Args:
        users_xy_m: The users' positions (K, 2), in metres.
        antenna_x_m: Where the antennas stand before they move (M, N), in metres.
        velocity_mps: The users' velocities (K, 2), in metres per second.
        channel: The complex gain g from each antenna to each user (K, M, N): measured by pilots, modelled, or your
            own.
        channel_seed: A whole number that fixes the scatter and the pilots' errors. Only a true frame has one.
        next_xy_m: Where users who walk on during the frame end it (K, 2), in metres. Only a true frame has these.
            Without them, users keep their `velocity_mps`.
        seen_xy_m: Where the observation of a true frame shows the users (K, 2), in metres; by default where they are.
        state: A function objective's state by name; by default as at a reset.
        inputs: This frame's row of each of its inputs, by name.
    """

    users_xy_m: Array  # (K, 2)
    antenna_x_m: Array  # (M, N)
    velocity_mps: Array | None = None  # (K, 2)
    channel: Array | None = None  # (K, M, N), the gains g: measured by pilots, modelled, or your own
    channel_seed: Any = None  # fixes the scatter and the pilots' errors; only a true frame has one
    next_xy_m: Array | None = None  # (K, 2)
    seen_xy_m: Array | None = None  # (K, 2)
    state: dict[str, Any] | None = None
    inputs: dict[str, Any] | None = None

    def row(self, i: int) -> "Frame":
        """Return frame `i` of a batch."""
        named: dict[str, Any] = {
            name: {key: values[i] for key, values in part.items()}
            for name, part in vars(self).items()
            if isinstance(part, dict)
        }
        return replace(self, **{name: part[i] for name, part in vars(self).items() if np.ndim(part)} | named)


def preinstalled(scenario: Scenario) -> Array:
    """Return the antennas' positions (M, N) before any move."""
    return np.full((scenario.n_waveguides, scenario.n_antennas), scenario.initial_x_m, float)


def checked_users(scenario: Scenario, users: ArrayLike) -> Array:
    """Return user positions (K, 2), refused if one is outside the service area."""
    xy = checked(users, (scenario.n_users, 2), "users")
    if len(outside := xy[scenario.outside(xy, SLACK_M)]):
        x, y = outside[0]
        raise InputError(f"The user at ({x:g}, {y:g}) is outside the service area: {scenario.bounds_text}.")
    return xy


def checked_antennas(scenario: Scenario, antennas: ArrayLike) -> Array:
    """Return antenna positions (M, N), refused if they break a constraint."""
    x = checked(antennas, (scenario.n_waveguides, scenario.n_antennas), "antennas")
    if step := scenario.grid_step_m:
        stops = scenario.initial_x_m + step * np.rint((x - scenario.initial_x_m) / step)
        if np.abs(x - stops).max() > 1e-7 * scenario.area_m:
            raise InputError(f"antennas must stand at initial_x_m plus whole steps of grid_step_m = {step:g}.")
        x = stops
    low, high = np.hsplit(scenario.spans_m, 2)
    if len(off := np.flatnonzero(((x < low - SLACK_M) | (x > high + SLACK_M)).any(axis=1))):
        span = "between {:g} and {:g} m".format(*scenario.spans_m[off[0]])
        raise InputError(f"antennas must lie on the waveguide: in row {off[0]}, {span}, by area_m and waveguide_x_m.")
    if (np.diff(x) < scenario.min_spacing_m - SLACK_M).any():
        raise InputError(f"antennas must be in order and min_spacing_m = {scenario.min_spacing_m:g} apart.")
    return x.clip(low, high)


def blurred(scenario: Scenario, users: Array, seed: Any) -> Array:
    """Return users (..., 2) as they are observed: with the position error, and inside the area."""
    if not scenario.position_error_m:
        return users
    x0, x1, y0, y1 = scenario.area_bounds_m
    return np.random.default_rng(seed).normal(users, scenario.position_error_m).clip((x0, y0), (x1, y1))


def flattened(scenario: Scenario, frame: Frame) -> tuple[Frame, tuple[int, ...]]:
    """Return frames checked and broadcast to a single leading dimension, and the dimensions that they had."""
    k = scenario.n_users
    m = scenario.n_waveguides
    n = scenario.n_antennas
    parts = {
        "users_xy_m": batched(frame.users_xy_m, (k, 2), "users_xy_m"),
        "antenna_x_m": batched(frame.antenna_x_m, (m, n), "antenna_x_m"),
    }
    shapes: dict[str, tuple[int, ...]] = {
        "users_xy_m": (k, 2),
        "antenna_x_m": (m, n),
        "channel": (k, m, n),
        "channel_seed": (),
    }
    for name in ("velocity_mps", "next_xy_m", "seen_xy_m"):
        if getattr(frame, name) is not None:
            parts[name] = batched(getattr(frame, name), (k, 2), name)
            shapes[name] = (k, 2)
    if frame.channel is not None:
        parts["channel"] = np.asarray(frame.channel, complex)
        if parts["channel"].shape[-3:] != (k, m, n) or not np.isfinite(parts["channel"]).all():
            raise InputError(f"channel must be finite, with shape {(k, m, n)}.")
    if frame.channel_seed is not None:
        parts["channel_seed"] = np.asarray(frame.channel_seed)
    if frame.state is not None or frame.inputs is not None:
        declared = objective_of(scenario).declared(scenario)
        parts["context"] = declared.context(frame.state, frame.inputs)
        shapes["context"] = (declared.observed,)
    batch = common_shape({name: part.shape[: part.ndim - len(shapes[name])] for name, part in parts.items()})
    flat: dict[str, Any] = {
        name: spread(part, batch, shapes[name]) for name, part in parts.items() if part.size or name != "context"
    }
    flat |= declared.named_context(flat.pop("context")) if "context" in flat else {}
    return Frame(**flat), batch


def velocities_mps(frames: Frame) -> Array:
    """Return the users' velocities (..., K, 2), which are zero where the frames give none."""
    return np.zeros_like(frames.users_xy_m) if frames.velocity_mps is None else frames.velocity_mps


def context_of(declared: Declared, frames: Frame) -> Array:
    """Return the state and inputs of B frames, as rows (B, size)."""
    rows = np.empty((len(frames.users_xy_m), declared.observed))
    rows[:] = declared.context(frames.state, frames.inputs)
    return rows


def sample_context(declared: Declared, seed: int, count: int | None = None) -> dict[str, Any]:
    """Return a `Frame`'s state at reset, and the inputs of an episode's first frame, or of `count` frames in turn."""
    if not declared.observed:
        return {}
    inputs = declared.episode_inputs(seed)
    return declared.named_context(
        joined(declared.first_state, inputs[0 if count is None else np.arange(count) % len(inputs)])
    )


def frames_from(scenario: Scenario, users: ArrayLike, antennas: ArrayLike | None) -> tuple[Array, Array]:
    """Return users (..., K, 2) and antennas (..., M, N), preinstalled by default, with their shapes checked."""
    x = preinstalled(scenario) if antennas is None else antennas
    return batched(users, (scenario.n_users, 2), "users_xy_m"), batched(
        x, (scenario.n_waveguides, scenario.n_antennas), "antenna_x_m"
    )
