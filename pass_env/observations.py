"""Observations: user positions, user velocities, antenna positions and links, each scaled to order one."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from pass_env.arrays import checked
from pass_env.compiled import Array, allocating, kernel
from pass_env.errors import InputError
from pass_env.frame import Frame, flattened, gap_to_model, has_own_channel, normalised, scenes_of
from pass_env.physics.belief import believe
from pass_env.physics.channel import Scene, fill_observed_links
from pass_env.physics.linalg import scaled
from pass_env.physics.power import Radio, new_radio
from pass_env.physics.system import System, system_of
from pass_env.scenario import Scenario

MEASURED_BOUND = 4.0  # scatter and the pilots' errors can lift a gain above that of a user right below
VELOCITY_BOUND = 4.0  # in units of `speed_unit_mps`; faster users are shown at this bound


def speed_unit_mps(scenario: Scenario) -> float:
    return max(scenario.user_speed_mps[1], 1.0)


def observation_size(scenario: Scenario) -> int:
    return 4 * scenario.n_users + (1 + 2 * scenario.n_users) * scenario.n_waveguides * scenario.n_antennas


def observation_bounds(scenario: Scenario) -> Array:
    """The largest magnitude of each entry."""
    k, antennas = scenario.n_users, scenario.n_waveguides * scenario.n_antennas
    bounds = np.ones(observation_size(scenario), np.float32)
    bounds[2 * k : 4 * k] = VELOCITY_BOUND
    bounds[4 * k + antennas :] = 1 if scenario.pilot_error_db is None else MEASURED_BOUND
    return bounds


@kernel
def observe(
    system: System, speed_unit: float, users: Array, velocity: Array, x: Array, links: Array, obs: Array
) -> None:
    """Write one observation, with the observed `links` (K, M, N)."""
    count, per_half = users.shape[0], 2 / system.length_m
    waveguides, antennas = x.shape
    for k in range(count):
        obs[2 * k] = users[k, 0] * per_half - 1
        obs[2 * k + 1] = users[k, 1] * per_half
        for axis in range(2):
            speed = velocity[k, axis] / speed_unit
            obs[2 * (count + k) + axis] = min(max(speed, -VELOCITY_BOUND), VELOCITY_BOUND)
    at = 4 * count
    for m in range(waveguides):
        for n in range(antennas):
            obs[at] = x[m, n] * per_half - 1
            at += 1
    for k in range(count):
        unit = system.height_m / system.gains[k]  # 1 for a user right below the antenna
        for m in range(waveguides):
            for n in range(antennas):
                obs[at] = min(max(links[k, m, n].real * unit, -MEASURED_BOUND), MEASURED_BOUND)
                obs[at + 1] = min(max(links[k, m, n].imag * unit, -MEASURED_BOUND), MEASURED_BOUND)
                at += 2


@allocating
def read_scene(system: System, obs: Array, users: Array, x: Array, radio: Radio) -> Scene:
    """Decode an observation into users (K, 2) and antennas (M, N), and return the belief that it gives."""
    half, step = system.length_m / 2, system.grid_step_m
    for k in range(len(users)):
        users[k, 0], users[k, 1] = np.float64(obs[2 * k]) * half + half, np.float64(obs[2 * k + 1]) * half
    for m in range(x.shape[0]):
        for n in range(x.shape[1]):
            x[m, n] = (np.float64(obs[4 * len(users) + m * x.shape[1] + n]) + 1) * half
            if step:
                x[m, n] = system.home_x_m[n] + step * np.rint((x[m, n] - system.home_x_m[n]) / step)
    at = 4 * len(users) + x.size
    for k, m, n in np.ndindex(radio.links.shape):
        radio.links[k, m, n] = scaled(complex(obs[at], obs[at + 1]), float(system.gains[k]) / system.height_m)
        at += 2
    return believe(system, system.impairments, users, x, radio.links, radio.anchors)


def encode_observation(scenario: Scenario, frame: Frame) -> Array:
    """One frame's observation. Pilots are measured on a frame with a `channel_seed`, or else read from `channel`."""
    system, shape, (frames, batch) = system_of(scenario), (scenario.n_users, 2), flattened(scenario, frame)
    if batch:
        raise InputError(f"encode_observation takes one frame, not a batch of shape {batch}.")
    velocity = np.zeros(shape) if frame.velocity_mps is None else checked(frame.velocity_mps, shape, "velocity_mps")
    users, x, links = frames.users_xy_m[0], frames.antenna_x_m[0], new_radio(system).links
    if has_own_channel(scenario, frames):
        warnings.warn("Without pilots an observation holds the modelled gains, not the frame's channel.", stacklevel=2)
    if frames.channel is None or frames.channel_seed is not None or scenario.pilot_error_db is None:
        _, anchors, seeds = scenes_of(system, frames)
        fill_observed_links(system, system.impairments, Scene(users, anchors[0], seeds[0]), users, x, links)
    else:
        links = normalised(system, frames.channel[0])
    obs = np.empty_like(observation_bounds(scenario))
    observe(system, speed_unit_mps(scenario), users, velocity, x, links, obs)
    return obs


def checked_observations(scenario: Scenario, obs: ArrayLike) -> Array:
    k, m, n = scenario.n_users, scenario.n_waveguides, scenario.n_antennas
    values, size = np.asarray(obs, dtype=np.float64), observation_size(scenario)
    if values.shape[-1:] != (size,):
        raise InputError(
            f"Observations of a scenario with M, N, K = {m}, {n}, {k} have {size} values; got shape {values.shape}. "
            'Experts play PASS-v0 with control="raw".'
        )
    if not np.isfinite(values).all():
        raise InputError("The observation holds NaN or infinity.")
    return values


def decode_observation(scenario: Scenario, obs: ArrayLike) -> Frame:
    """The frame, in metres, behind one observation or a batch (..., size).

    float32 leaves positions uncertain by about 3e-8 of the area's side. On a grid, antennas are exact.
    """
    k, m, n = scenario.n_users, scenario.n_waveguides, scenario.n_antennas
    values = checked_observations(scenario, obs)
    batch, half = values.shape[:-1], scenario.area_m / 2
    users = values[..., : 2 * k].reshape(*batch, k, 2) * half + (half, 0)
    velocity = values[..., 2 * k : 4 * k].reshape(*batch, k, 2) * speed_unit_mps(scenario)
    x = (values[..., 4 * k : 4 * k + m * n].reshape(*batch, m, n) + 1) * half
    if step := scenario.grid_step_m:
        x = scenario.initial_x_m + step * np.rint((x - scenario.initial_x_m) / step)
    links = np.ascontiguousarray(values[..., 4 * k + m * n :]).view(np.complex128).reshape(*batch, k, m, n)
    channel = links * (scenario.wavelength_m / (4 * np.pi * scenario.height_m))
    return Frame(np.ascontiguousarray(users), np.ascontiguousarray(x), velocity, channel)


def could_be_observed(scenario: Scenario, obs: Array) -> Array:
    """For each row of (B, size), whether some scenario of these sizes could give it. Normalised ones fail."""
    k, m, n = scenario.n_users, scenario.n_waveguides, scenario.n_antennas
    x = obs[:, 4 * k : 4 * k + m * n].reshape(-1, m, n)
    inside = (np.abs(obs) <= observation_bounds(scenario) + 1e-3).all(axis=1)
    return np.all([inside, (np.diff(x) > -1e-6).all(axis=(1, 2)), obs[:, 4 * k + m * n :].any(axis=1)], axis=0)


def misfit(scenario: Scenario, obs: Array, phases: bool = True) -> Array:
    """For each row of (B, size), how far its gains lie from those that its positions give here; up to 1 is rounding.

    Pilots pass unchecked.
    """
    has_pilots = scenario.pilot_error_db is not None
    return np.zeros(len(obs)) if has_pilots else gap_to_model(scenario, decode_observation(scenario, obs), phases)


def is_observed(scenario: Scenario, obs: Array) -> Array:
    """For each row of (B, size), whether this scenario could have given it."""
    return could_be_observed(scenario, obs) & (misfit(scenario, obs) < 1)
