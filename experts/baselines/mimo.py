"""A conventional array with an RF chain for each antenna. The paper's has M antennas at the origin."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from experts.base import Options
from pass_env import Frame, InputError, Scenario
from pass_env.compiled import Array, allocating
from pass_env.config import scenario_of
from pass_env.errors import validated
from pass_env.frame import frames_from, scenes_of
from pass_env.physics.beamforming import fill_sinr_db, new_beams
from pass_env.physics.belief import Scenes, scene_at
from pass_env.physics.channel import fill_array_links
from pass_env.physics.power import beamform
from pass_env.physics.system import System, system_of


class MimoOptions(Options):
    antennas: int | None = Field(default=None, ge=1, le=4096)  # M by default
    at: Literal["origin", "centre", "center"] = "origin"


def mimo_power(env: Any, users_xy_m: ArrayLike, *, seed: int = 0, **options: Any) -> Any:
    """The least transmit power in watts for users (..., K, 2); inf in an outage. The options are `antennas` and `at`.

    The antennas stand half a wavelength apart along y at the waveguides' height. Obstacles shade them, and `seed`
    draws any scatter, afresh for each drop.
    """
    scenario = scenario_of(env)
    if scenario.objective != "power":
        raise InputError(f"Under objective = {scenario.objective!r} the power is the budget. Compare `mimo` instead.")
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
def _serve(system: System, scenes: Scenes, x: float, y: Array, powers: Array, sinr_db: Array) -> None:
    links, beams = np.empty((len(system.targets), len(y)), np.complex128), new_beams(len(system.targets), len(y))
    for i in range(len(powers)):
        fill_array_links(system, scene_at(scenes, i), x, y, links)
        powers[i] = beamform(system, system.budget, links, 0.0, system.cap_w, beams)
        if powers[i] < np.inf:
            fill_sinr_db(beams, sinr_db[i])
