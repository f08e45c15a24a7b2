"""From frames to the channels that kernels read."""

import numpy as np

from pass_env.compiled import Array, allocating
from pass_env.compiled.threads import over_rows
from pass_env.frames.frame import Frame
from pass_env.physics.belief import fill_anchors, is_anchored, scene_at
from pass_env.physics.channel import ANCHOR_SIZE, DIRECT_IMAG, DIRECT_REAL, HIDDEN, Scene, fill_links
from pass_env.physics.system import NO_IMPAIRMENTS, System
from pass_env.support.errors import InputError


def scenes_of(system: System, frames: Frame) -> Scene:
    """Return the channel of each of B frames: the truth if they have a `channel_seed`, and else the belief."""
    count = len(frames.users_xy_m)
    known = known_scenes(frames.users_xy_m, ends_of(system, frames))
    if frames.channel_seed is not None:
        seeds = np.broadcast_to(frames.channel_seed, count)
        if seeds.dtype.kind not in "iu" or (seeds.astype(np.int64) < 0).any():
            raise InputError("channel_seed must be a whole number from 0 to 2⁶³ − 1.")
        return known._replace(seed=seeds.astype(np.int64))
    if frames.channel is None or not is_anchored(system):
        return known
    scenes = known._replace(anchors=np.empty((*frames.channel.shape, ANCHOR_SIZE)))
    over_rows(
        fill_anchors,
        count,
        64,
        system._replace(goal=None),
        frames.antenna_x_m,
        normalised(system, frames.channel),
        scenes,
    )
    return scenes


def known_scenes(users: Array, ends: Array | None = None) -> Scene:
    """Return the model's channel for B sets of users, with nothing hidden or measured.

    Without `ends`, they stand still.
    """
    return Scene(
        users,
        np.empty((len(users), 0, 0, 0, ANCHOR_SIZE)),
        np.full(len(users), HIDDEN),
        users if ends is None else ends,
    )


def ends_of(system: System, frames: Frame) -> Array:
    """Return where the users of B frames will be when their walk in it ends, as far as the frames tell."""
    if not system.walk_s:
        return frames.users_xy_m
    if frames.next_xy_m is not None:
        return frames.next_xy_m
    return frames.users_xy_m + (0.0 if frames.velocity_mps is None else frames.velocity_mps * system.walk_s)


def given_scenes(system: System, frames: Frame) -> tuple[System, Scene]:
    """Return a system and scenes that take B frames' `channel` as exact where their antennas stand."""
    ideal = system._replace(impairments=NO_IMPAIRMENTS)
    plain = scenes_of(ideal, Frame(frames.users_xy_m, frames.antenna_x_m))
    factors = normalised(system, np.asarray(frames.channel)) / links_at(
        ideal, plain, np.arange(len(plain.users)), frames.antenna_x_m
    )
    anchors = np.zeros((*factors.shape, ANCHOR_SIZE))
    anchors[..., DIRECT_REAL] = factors.real
    anchors[..., DIRECT_IMAG] = factors.imag
    return ideal, plain._replace(anchors=anchors)


def normalised(system: System, gains: Array) -> Array:
    """Return gains g (..., K, M, N) as links, which are over the noise amplitude."""
    return np.ascontiguousarray(gains * (4 * np.pi / system.wavelength_m * system.gains)[:, None, None], complex)


def links_at(system: System, scenes: Scene, rows: Array, x: Array) -> Array:
    """Return the links (B, K, M, N) of positions x (B, M, N), where layout i is in the scene `rows[i]`."""
    links = np.empty((len(x), len(system.targets), *x.shape[1:]), complex)
    over_rows(_fill_links, len(x), 256, system._replace(goal=None), scenes, rows, x, links)
    return links


@allocating
def _fill_links(first: int, last: int, system: System, scenes: Scene, rows: Array, x: Array, links: Array) -> None:
    for i in range(first, last):
        fill_links(system, scene_at(scenes, rows[i]), x[i], links[i])


def noise_amplitudes(system: System) -> Array:
    """Return the factors (K, 1) by which a channel of links becomes one in physical units."""
    return system.wavelength_m / (4 * np.pi) / system.gains[:, None]
