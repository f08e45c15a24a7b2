"""A conventional array with an RF chain for each antenna. The paper's has M antennas at the origin."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from experts import needs
from experts.base import Options
from pass_env import Frame, Scenario, scenario_of
from pass_env.beamforming.duality import new_beams, sinr_of
from pass_env.compiled import Array, allocating, kernel
from pass_env.frames.frame import frames_from
from pass_env.frames.scenes import noise_amplitudes, scenes_of
from pass_env.model.libraries import Library
from pass_env.model.propagation import law
from pass_env.objectives import Placement, objective_of, system_of
from pass_env.objectives.kernels import beamform
from pass_env.physics.belief import scene_at
from pass_env.physics.channel import Scene, fill_array_links
from pass_env.physics.system import System
from pass_env.support.arrays import batched
from pass_env.support.errors import validated
from pass_env.support.units import to_watts


class MimoOptions(Options):
    antennas: int | None = Field(default=None, ge=1, le=4096)  # M by default
    at: Literal["origin", "centre", "center"] = "origin"


def mimo_power(env: Any, users_xy_m: ArrayLike, *, seed: int = 0, **options: Any) -> Any:
    """Serve users by a conventional array, whose antennas stand half a wavelength apart at the waveguides' height.

    Args:
        env: An environment, or its scenario as a preset name, TOML path, dict or `Scenario`.
        users_xy_m: The users' positions (..., K, 2), in metres.
        seed: Draws any scatter, afresh for each set of users.
        **options: `antennas` (M by default), and `at`, which is "origin" or "centre".

    Returns:
        The least transmit power (...) in watts; inf in an outage.
    """
    scenario = scenario_of(env)
    needs.require(scenario, "mimo_power", needs.TARGETS, needs.OUR_LAW, advice="For a rate, compare `mimo`.")
    return serve_by_array(scenario, users_xy_m, seed, validated(MimoOptions, options, "mimo option"))[0][()]


def _array_for(scenario: Scenario, options: MimoOptions) -> Array:
    """The antennas' positions (A, 3)."""
    count, x = options.antennas or scenario.n_waveguides, scenario.area_m / 2 * (options.at != "origin")
    y = (np.arange(count) - (count - 1) / 2) * scenario.wavelength_m / 2
    return np.stack(np.broadcast_arrays(x, y, np.mean(scenario.waveguide_height_m)), axis=1)


def _drops(scenario: Scenario, users_xy_m: ArrayLike, seed: int) -> tuple[Scene, tuple[int, ...]]:
    users, x = frames_from(scenario, users_xy_m, None)
    drops = users.reshape(-1, scenario.n_users, 2)
    seeds = np.random.default_rng(seed).integers(2**53, size=len(drops))
    return scenes_of(system_of(scenario), Frame(drops, x, channel_seed=seeds)), users.shape[:-2]


def serve_by_array(scenario: Scenario, users_xy_m: ArrayLike, seed: int, options: MimoOptions) -> tuple[Array, Array]:
    """The transmit powers (...) and SINRs in dB (..., K) under a compiled objective."""
    scenes, batch = _drops(scenario, users_xy_m, seed)
    powers, sinr_db = np.empty(len(scenes.seed)), np.full(scenes.users.shape[:2], -np.inf)
    _serve(system_of(scenario), scenes, _array_for(scenario, options), powers, sinr_db)
    return powers.reshape(batch), sinr_db.reshape(*batch, -1)


def score_array(scenario: Scenario, users_xy_m: ArrayLike, seed: int, options: MimoOptions) -> dict[str, Array]:
    """A function objective's results for B frames, from the users (B, n, K, 2) at their instants.

    It sees each of the array's antennas as a waveguide with one antenna.
    """
    system, (scenes, batch), xyz = (
        system_of(scenario),
        _drops(scenario, users_xy_m, seed),
        _array_for(scenario, options),
    )
    channels = np.empty((*scenes.users.shape[:2], len(xyz)), complex)
    _fill_channels(system, scenes, xyz, channels)
    channels *= noise_amplitudes(system)
    ones, nothing = np.ones((len(channels), len(xyz), 1)), np.zeros(len(channels))

    def channel_to(points_xyz_m: Any) -> Array:
        points = batched(points_xyz_m, (3,), "points_xyz_m")
        points = np.broadcast_to(points, (len(channels), *points.shape[-2:]))
        return law(Library(), scenario, points, xyz[:, None], np.zeros((len(xyz), 1)))[..., 0]

    parts = {"gains": channels[..., None], "antenna_x_m": xyz[0, 0] * ones, "radiation": ones}
    parts |= {"users_xy_m": scenes.users, "believed_channel": channels}
    left_w, objective = nothing + to_watts(scenario.power_budget_dbm), objective_of(scenario)
    found = objective.score(
        Placement(scenario, channels.copy(), left_w, nothing, lambda name: parts.get(name, channel_to))
    )
    found = objective.declared(scenario).settled(found, batch[1])
    return found


@kernel
def _fill_channels(system: System, scenes: Scene, xyz: Array, channels: Array) -> None:
    for i in range(len(channels)):
        fill_array_links(system, scene_at(scenes, i), xyz, channels[i])


@allocating
def _serve(system: System, scenes: Scene, xyz: Array, powers: Array, sinr_db: Array) -> None:
    links, beams = np.empty((len(system.targets), len(xyz)), np.complex128), new_beams(len(system.targets), len(xyz))
    for i in range(len(powers)):
        fill_array_links(system, scene_at(scenes, i), xyz, links)
        powers[i] = beamform(system, system.goal, links, 0.0, system.cap_w, beams)
        for k in range(len(links) if powers[i] < np.inf else 0):
            sinr_db[i, k] = 10 * math.log10(sinr_of(beams, k))
