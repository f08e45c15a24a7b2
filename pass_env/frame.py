"""What is known at the start of a frame, outside any environment."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pass_env.arrays import batched, checked, common_shape, spread
from pass_env.compiled import Array
from pass_env.errors import InputError
from pass_env.physics.belief import Scenes, fill_anchors, is_anchored
from pass_env.physics.channel import ANCHOR_SIZE, HIDDEN
from pass_env.physics.motion import SLACK_M
from pass_env.physics.system import System
from pass_env.scenario import Scenario
from pass_env.threads import over_rows


@dataclass(frozen=True)
class Frame:
    """What a policy knows at the start of a frame. Arrays may have leading batch dimensions."""

    users_xy_m: Array  # (K, 2)
    antenna_x_m: Array  # (M, N)
    velocity_mps: Array | None = None  # (K, 2)
    channel: Array | None = None  # (K, M, N), the gains g: measured if there are pilots, and else modelled
    channel_seed: Any = None  # fixes the scatter and the pilots' errors; only a true frame has one

    def row(self, i: int) -> "Frame":
        """One frame of a batch."""
        return replace(self, **{name: part[i] for name, part in vars(self).items() if np.ndim(part)})


def preinstalled(scenario: Scenario) -> Array:
    """The antennas' positions (M, N) before any move."""
    return np.tile(scenario.initial_x_m, (scenario.n_waveguides, 1))


def checked_users(scenario: Scenario, users: ArrayLike) -> Array:
    """User positions (K, 2), refused if one is outside the service area."""
    xy = checked(users, (scenario.n_users, 2), "users")
    half = scenario.area_m / 2
    if len(outside := xy[(np.abs(xy - (half, 0)) > half + SLACK_M).any(axis=1)]):
        x, y = outside[0]
        raise InputError(
            f"The user at ({x:g}, {y:g}) is outside the service area: area_m = {2 * half:g} "
            f"allows x in [0, {2 * half:g}] and y in ±{half:g}."
        )
    return xy


def checked_antennas(scenario: Scenario, antennas: ArrayLike) -> Array:
    """Antenna positions (M, N), refused if they break a constraint."""
    x = checked(antennas, (scenario.n_waveguides, scenario.n_antennas), "antennas")
    if step := scenario.grid_step_m:
        stops = scenario.initial_x_m + step * np.rint((x - scenario.initial_x_m) / step)
        if np.abs(x - stops).max() > 1e-7 * scenario.area_m:
            raise InputError(f"antennas must stand at initial_x_m plus whole steps of grid_step_m = {step:g}.")
        x = stops
    if x.min() < -SLACK_M or x.max() > scenario.area_m + SLACK_M:
        raise InputError(f"antennas must lie on the waveguide, between 0 and area_m = {scenario.area_m:g}.")
    if (np.diff(x) < scenario.min_spacing_m - SLACK_M).any():
        raise InputError(f"antennas must be in order and min_spacing_m = {scenario.min_spacing_m:g} apart.")
    return x.clip(0, scenario.area_m)


def scenes_of(system: System, frames: Frame) -> Scenes:
    """The channel of each of B frames: the truth if they have a `channel_seed`, and else the belief."""
    users, count = frames.users_xy_m, len(frames.users_xy_m)
    if frames.channel_seed is not None:
        seeds = np.broadcast_to(frames.channel_seed, count)
        if seeds.dtype.kind not in "iu" or (seeds.astype(np.int64) < 0).any():
            raise InputError("channel_seed must be a whole number from 0 to 2⁶³ − 1.")
        return Scenes(users, np.empty((count, 0, 0, 0, ANCHOR_SIZE)), seeds.astype(np.int64))
    if frames.channel is None or not is_anchored(system):
        return Scenes(users, np.empty((count, 0, 0, 0, ANCHOR_SIZE)), np.full(count, HIDDEN))
    scenes = Scenes(users, np.empty((*frames.channel.shape, ANCHOR_SIZE)), np.full(count, HIDDEN))
    over_rows(fill_anchors, count, 64, system, frames.antenna_x_m, normalised(system, frames.channel), scenes)
    return scenes


def normalised(system: System, gains: Array) -> Array:
    """Gains g (..., K, M, N) as links, which are over the noise amplitude."""
    return np.ascontiguousarray(gains * (4 * np.pi / system.wavelength_m * system.gains)[:, None, None], complex)


def flattened(scenario: Scenario, frame: Frame) -> tuple[Frame, tuple[int, ...]]:
    """Frames with any leading dimensions, checked and broadcast to a single one. Also returns those dimensions."""
    k, m, n = scenario.n_users, scenario.n_waveguides, scenario.n_antennas
    parts = {
        "users_xy_m": batched(frame.users_xy_m, (k, 2), "users_xy_m"),
        "antenna_x_m": batched(frame.antenna_x_m, (m, n), "antenna_x_m"),
    }
    own: dict[str, tuple[int, ...]] = {
        "users_xy_m": (k, 2),
        "antenna_x_m": (m, n),
        "channel": (k, m, n),
        "channel_seed": (),
    }
    if frame.channel is not None and scenario.pilot_error_db is not None:
        parts["channel"] = np.asarray(frame.channel, complex)
        if parts["channel"].shape[-3:] != (k, m, n) or not np.isfinite(parts["channel"]).all():
            raise InputError(f"channel must be finite, with shape {(k, m, n)}.")
    if frame.channel_seed is not None:
        parts["channel_seed"] = np.asarray(frame.channel_seed)
    batch = common_shape({name: part.shape[: part.ndim - len(own[name])] for name, part in parts.items()})
    return Frame(**{name: spread(part, batch, own[name]) for name, part in parts.items()}), batch


def frames_from(scenario: Scenario, users: ArrayLike, antennas: ArrayLike | None) -> tuple[Array, Array]:
    """Users (..., K, 2) and antennas (..., M, N), preinstalled by default, with their shapes checked."""
    x = preinstalled(scenario) if antennas is None else antennas
    return batched(users, (scenario.n_users, 2), "users_xy_m"), batched(
        x, (scenario.n_waveguides, scenario.n_antennas), "antenna_x_m"
    )
