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
from pass_env.compiled import Array, allocating
from pass_env.frames.frame import frames_from
from pass_env.frames.scenes import scenes_of
from pass_env.objectives import system_of
from pass_env.objectives.kernels import beamform
from pass_env.physics.belief import scene_at
from pass_env.physics.channel import Scene, fill_array_links
from pass_env.physics.system import System
from pass_env.support.errors import validated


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


def serve_by_array(scenario: Scenario, users_xy_m: ArrayLike, seed: int, options: MimoOptions) -> tuple[Array, Array]:
    """The transmit powers (...) and SINRs in dB (..., K) under the scenario's objective."""
    system, count = system_of(scenario), options.antennas or scenario.n_waveguides
    users, x = frames_from(scenario, users_xy_m, None)
    drops = users.reshape(-1, scenario.n_users, 2)
    seeds = np.random.default_rng(seed).integers(2**53, size=len(drops))
    y = (np.arange(count) - (count - 1) / 2) * system.wavelength_m / 2
    powers, sinr_db = np.empty(users.shape[:-2]), np.full(users.shape[:-1], -np.inf)
    scenes, array_x = (
        scenes_of(system, Frame(drops, x, channel_seed=seeds)),
        scenario.area_m / 2 * (options.at != "origin"),
    )
    _serve(system, scenes, array_x, y, powers.reshape(-1), sinr_db.reshape(len(drops), -1))
    return powers, sinr_db


@allocating
def _serve(system: System, scenes: Scene, x: float, y: Array, powers: Array, sinr_db: Array) -> None:
    links, beams = np.empty((len(system.targets), len(y)), np.complex128), new_beams(len(system.targets), len(y))
    for i in range(len(powers)):
        fill_array_links(system, scene_at(scenes, i), x, y, links)
        powers[i] = beamform(system, system.goal, links, 0.0, system.cap_w, beams)
        for k in range(len(links) if powers[i] < np.inf else 0):
            sinr_db[i, k] = 10 * math.log10(sinr_of(beams, k))
