"""Observations: user positions, user velocities, antenna positions and links, each scaled to order one."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pass_env.compiled import LANES, allocating, inlined, kernel
from pass_env.compiled.intrinsics import as_parts
from pass_env.compiled.lanes import load_pack, store_pack
from pass_env.frames.frame import Frame, context_of, flattened
from pass_env.frames.misfit import brings_gains
from pass_env.frames.propagation import propagation_of
from pass_env.frames.scenes import normalised
from pass_env.objectives import declared_in, physics_of
from pass_env.objectives.declared import UNBOUNDED
from pass_env.objectives.kernels import Radio
from pass_env.physics.belief import believe
from pass_env.physics.channel import Scene
from pass_env.physics.linalg import scaled
from pass_env.physics.system import System
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, checked
from pass_env.support.errors import InputError

SHORT_LOOPS = True
MEASURED_BOUND = 4.0  # scatter and the pilots' errors can lift a gain above that of a user right below
OWN_BOUND = 1e6  # a user's channel model may give gains of any size
VELOCITY_BOUND = 4.0  # in units of `speed_unit_mps`; faster users are shown at this bound


def speed_unit_mps(scenario: Scenario) -> float:
    return max(scenario.user_speed_mps[1], 1.0)


@inlined
def sections(users: int, antennas: int) -> tuple[int, int, int, int]:
    """Return where velocities, antennas and gains begin in an observation, after the users' positions, and its size."""
    return 2 * users, 4 * users, 4 * users + antennas, 4 * users + (1 + 2 * users) * antennas


def _sections(scenario: Scenario) -> tuple[int, int, int, int]:
    return sections.py_func(scenario.n_users, scenario.n_waveguides * scenario.n_antennas)  # type: ignore[attr-defined]


def observation_size(scenario: Scenario) -> int:
    return _sections(scenario)[-1]


def observation_bounds(scenario: Scenario) -> Array:
    """Return the largest magnitude of each entry."""
    velocities, antennas, gains, size = _sections(scenario)
    bounds = np.ones(size, np.float32)
    bounds[velocities:antennas] = VELOCITY_BOUND
    bounds[gains:] = OWN_BOUND if scenario.channel_model else 1 if scenario.pilot_error_db is None else MEASURED_BOUND
    return bounds


@kernel
def observe(
    system: System, speed_unit: float, users: Array, velocity: Array, x: Array, links: Array, obs: Array
) -> None:
    """Write one observation, with the observed `links` (K, M, N)."""
    count = users.shape[0]
    per_half = 2 / system.length_m
    waveguides, antennas = x.shape
    velocities, at, _, _ = sections(count, x.size)
    for k in range(count):
        obs[2 * k] = users[k, 0] * per_half - 1
        obs[2 * k + 1] = users[k, 1] * (2 / system.width_m)
        for axis in range(2):
            speed = velocity[k, axis] / speed_unit
            obs[velocities + 2 * k + axis] = min(max(speed, -VELOCITY_BOUND), VELOCITY_BOUND)
    for m in range(waveguides):
        for n in range(antennas):
            obs[at] = x[m, n] * per_half - 1
            at += 1
    for k in range(count):
        unit = system.height_m / system.gains[k]  # 1 for a user right below the antenna
        parts = as_parts(links[k])
        for i in range(
            0, len(parts), LANES
        ):  # what spills over into the next user's entries is written over in its turn
            store_pack(obs, at + i, min(max(load_pack(parts, i) * unit, -MEASURED_BOUND), MEASURED_BOUND))
        at += len(parts)


def show_own_links(system: System, links: Array, obs: Array) -> None:
    """Write the links (B, K, M, N) of a user's channel model over the gains of observations (B, size)."""
    parts = (links * (system.height_m / system.gains)[:, None, None]).view(float).reshape(len(obs), -1)
    obs[:, -parts.shape[1] :] = parts.clip(-OWN_BOUND, OWN_BOUND)


@allocating
def read_scene(system: System, obs: Array, users: Array, x: Array, radio: Radio) -> Scene:
    """Decode an observation into users (K, 2) and antennas (M, N), and return the belief that it gives."""
    half = system.length_m / 2
    step = system.grid_step_m
    _, antennas, at, _ = sections(len(users), x.size)
    for k in range(len(users)):
        users[k, 0] = np.float64(obs[2 * k]) * half + half
        users[k, 1] = np.float64(obs[2 * k + 1]) * (system.width_m / 2)
    for m in range(x.shape[0]):
        for n in range(x.shape[1]):
            x[m, n] = (np.float64(obs[antennas + m * x.shape[1] + n]) + 1) * half
            if step:
                x[m, n] = system.home_x_m[m, n] + step * np.rint((x[m, n] - system.home_x_m[m, n]) / step)
    for k in range(len(users)):
        links = radio.links[k].flat
        unit = system.gains[k] / system.height_m
        for i in range(x.size):
            links[i] = scaled(complex(obs[at], obs[at + 1]), unit)
            at = at + 2
    return believe(system, system.impairments, users, x, radio.links, radio.anchors)


def encode_observation(scenario: Scenario, frame: Frame) -> Array:
    """Write one frame as a raw observation.

    Args:
        scenario: The system.
        frame: One frame, with no batch dimension. If the scenario has pilots, they are measured on a frame with a
            `channel_seed`, and otherwise read from its `channel`.

    Returns:
        The float32 observation (4K + MN + 2KMN,), followed by the frame's `state` and `inputs` if it has any.
    """
    system = physics_of(scenario)
    shape = (scenario.n_users, 2)
    frames, batch = flattened(scenario, frame)
    if batch:
        raise InputError(f"encode_observation takes one frame, not a batch of shape {batch}.")
    velocity = np.zeros(shape) if frame.velocity_mps is None else checked(frame.velocity_mps, shape, "velocity_mps")
    if brings_gains(propagation := propagation_of(scenario), frames):
        raise InputError(
            "Without pilots an observation holds the modelled gains, and the frame's channel is another. Give your "
            "gains as a channel_model, or give channel=None to use the model."
        )
    if frames.channel is None or frames.channel_seed is not None or scenario.pilot_error_db is None:
        links = propagation.observed(system, replace(frames, seen_xy_m=None))
    else:
        links = normalised(system, frames.channel)
    return observations_of(scenario, replace(frames, velocity_mps=velocity[None]), links)[0]


def observations_of(scenario: Scenario, frames: Frame, links: Array) -> Array:
    """Return the observations of B frames with velocities, given their observed links."""
    system = physics_of(scenario)
    obs = np.empty((len(links), observation_size(scenario)), np.float32)
    for row in zip(frames.users_xy_m, frames.velocity_mps, frames.antenna_x_m, links, obs, strict=True):  # type: ignore[arg-type]
        observe(system, speed_unit_mps(scenario), *row)
    if scenario.channel_model:
        show_own_links(system, links, obs)
    if frames.state is None and frames.inputs is None:
        return obs
    return with_context(obs, context_of(declared_in(scenario), frames))


def with_context(obs: Array, context: Array) -> Array:
    return np.concatenate([obs, context.clip(-UNBOUNDED, UNBOUNDED)], axis=-1, dtype=np.float32)


def checked_observations(scenario: Scenario, obs: ArrayLike) -> Array:
    k = scenario.n_users
    m = scenario.n_waveguides
    n = scenario.n_antennas
    values = np.asarray(obs, dtype=np.float64)
    size = observation_size(scenario)
    if values.shape[-1:] != (size,) and values.shape[-1:] != (size := size + declared_in(scenario).observed,):
        raise InputError(
            f"Observations of a scenario with M, N, K = {m}, {n}, {k} have {size} values; got shape {values.shape}. "
            'Experts play PASS-v0 with control="raw".'
        )
    if not np.isfinite(values).all():
        raise InputError("The observation holds NaN or infinity.")
    return values


def in_metres(scenario: Scenario, observed: Array) -> Array:
    """Return observed positions of users (..., 2) in metres."""
    xy = observed * np.array([scenario.area_m / 2, scenario.width_m / 2])
    xy[..., 0] += scenario.area_m / 2
    return xy


def decode_observation(scenario: Scenario, obs: ArrayLike) -> Frame:
    """Read raw observations back into physical units.

    float32 leaves positions uncertain by about 3e-8 of the area's side. On a grid, antennas are exact.

    Args:
        scenario: The system that gave them.
        obs: One raw observation, or any batch (..., 4K + MN + 2KMN).

    Returns:
        A `Frame` with the same leading dimensions.
    """
    k = scenario.n_users
    m = scenario.n_waveguides
    n = scenario.n_antennas
    values = checked_observations(scenario, obs)
    batch = values.shape[:-1]
    half = scenario.area_m / 2
    velocities, antennas, gains, size = _sections(scenario)
    users = in_metres(scenario, values[..., :velocities].reshape(*batch, k, 2))
    velocity = values[..., velocities:antennas].reshape(*batch, k, 2) * speed_unit_mps(scenario)
    x = (values[..., antennas:gains].reshape(*batch, m, n) + 1) * half
    if step := scenario.grid_step_m:
        x = scenario.initial_x_m + step * np.rint((x - scenario.initial_x_m) / step)
    links = np.ascontiguousarray(values[..., gains:size]).view(np.complex128).reshape(*batch, k, m, n)
    channel = links * (scenario.wavelength_m / (4 * np.pi * scenario.clearance_m))
    context = declared_in(scenario).named_context(values[..., size:]) if values.shape[-1] > size else {}
    return Frame(np.ascontiguousarray(users), np.ascontiguousarray(x), velocity, channel, **context)


def could_be_observed(scenario: Scenario, obs: Array) -> Array:
    """Return for each row of (B, size) whether some scenario of these sizes could give it. Normalised ones fail."""
    _, antennas, gains, _ = _sections(scenario)
    x = obs[:, antennas:gains].reshape(len(obs), scenario.n_waveguides, -1)
    inside = (np.abs(obs) <= observation_bounds(scenario) + 1e-3).all(axis=1)
    can_be_dark = scenario.has_blockage or bool(scenario.boxes or scenario.obstacles)
    has_gains = obs[:, 0 if can_be_dark else gains :].any(axis=1)
    return np.all([inside, (np.diff(x) > -1e-6).all(axis=(1, 2)), has_gains], axis=0)
