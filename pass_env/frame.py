"""What is known at the start of a frame, outside any environment."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pass_env.arrays import batched, checked, common_shape, spread
from pass_env.compiled import Array, allocating
from pass_env.errors import InputError
from pass_env.physics.belief import Scenes, fill_anchors, is_anchored, scene_at
from pass_env.physics.channel import ANCHOR_SIZE, DIRECT_IMAG, DIRECT_REAL, HIDDEN, fill_links
from pass_env.physics.motion import SLACK_M
from pass_env.physics.system import Impairments, System, system_of
from pass_env.scenario import Scenario
from pass_env.threads import over_rows


@dataclass(frozen=True)
class Frame:
    """What a policy knows at the start of a frame. Arrays may have leading batch dimensions."""

    users_xy_m: Array  # (K, 2)
    antenna_x_m: Array  # (M, N)
    velocity_mps: Array | None = None  # (K, 2)
    channel: Array | None = None  # (K, M, N), the gains g: measured by pilots, modelled, or your own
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


def blurred(scenario: Scenario, users: Array, seed: Any) -> Array:
    """Users (..., 2) as they are observed: with the position error, and inside the area."""
    if not scenario.position_error_m:
        return users
    x0, x1, y0, y1 = scenario.area_bounds_m
    return np.random.default_rng(seed).normal(users, scenario.position_error_m).clip((x0, y0), (x1, y1))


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


def given_scenes(system: System, frames: Frame) -> tuple[System, Scenes]:
    """B frames whose `channel` is taken as exact where their antennas stand, and a system that reads them so."""
    ideal = system._replace(impairments=Impairments(0.0, 1.0, 0.0, 0.0, 0.0, np.empty((0, 5))))
    plain = scenes_of(ideal, Frame(frames.users_xy_m, frames.antenna_x_m))
    factors = normalised(system, np.asarray(frames.channel)) / links_at(
        ideal, plain, np.arange(len(plain.users)), frames.antenna_x_m
    )
    anchors = np.zeros((*factors.shape, ANCHOR_SIZE))
    anchors[..., DIRECT_REAL], anchors[..., DIRECT_IMAG] = factors.real, factors.imag
    return ideal, plain._replace(anchors=anchors)


def normalised(system: System, gains: Array) -> Array:
    """Gains g (..., K, M, N) as links, which are over the noise amplitude."""
    return np.ascontiguousarray(gains * (4 * np.pi / system.wavelength_m * system.gains)[:, None, None], complex)


def links_at(system: System, scenes: Scenes, rows: Array, x: Array) -> Array:
    """The links (B, K, M, N) of positions x (B, M, N), where layout i is in the scene `rows[i]`."""
    links = np.empty((len(x), len(system.targets), *x.shape[1:]), complex)
    over_rows(_fill_links, len(x), 256, system, scenes, rows, x, links)
    return links


@allocating
def _fill_links(first: int, last: int, system: System, scenes: Scenes, rows: Array, x: Array, links: Array) -> None:
    for i in range(first, last):
        fill_links(system, scene_at(scenes, rows[i]), x[i], links[i])


def gap_to_model(scenario: Scenario, frames: Frame, phases: bool = True) -> Array:
    """For B frames, how far each one's `channel` lies from the model at its positions. Up to 1 is rounding."""
    system, scale = system_of(scenario), scenario.height_m / system_of(scenario).gains[:, None, None]
    scenes, rows = scenes_of(system, Frame(frames.users_xy_m, frames.antenna_x_m)), np.arange(len(frames.users_xy_m))
    model, given = links_at(system, scenes, rows, frames.antenna_x_m), normalised(system, np.asarray(frames.channel))
    rounding = 1e-6 * (1 + scenario.n_eff) * scenario.area_m / scenario.wavelength_m  # of a position, as a phase
    gaps = np.abs(model - given) / (1e-3 + rounding) if phases else np.abs(np.abs(model) - np.abs(given)) / 1e-3
    return (gaps * scale).max(axis=(1, 2, 3))


def has_own_channel(scenario: Scenario, frames: Frame) -> bool:
    """Whether B frames bring gains that neither pilots nor the scenario's model account for."""
    return (
        frames.channel is not None
        and scenario.pilot_error_db is None
        and gap_to_model(scenario, frames).max(initial=0) > 1
    )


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
    if frame.channel is not None:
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
