"""The paper's first baseline: a conventional array of M antennas at the origin."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pass_env import Frame
from pass_env.compiled import Array, allocating
from pass_env.config import scenario_of
from pass_env.frame import frames_from, scenes_of
from pass_env.physics.beamforming import least_power, new_beams
from pass_env.physics.belief import Scenes, scene_at
from pass_env.physics.channel import fill_array_links
from pass_env.physics.system import System, system_of


def mimo_power(env: Any, users_xy_m: ArrayLike, *, seed: int = 0) -> Any:
    """The least transmit power in watts for users (..., K, 2); inf in an outage.

    The antennas stand half a wavelength apart along y at the waveguides' height, facing the area. Obstacles shade
    them, and `seed` draws any scatter, afresh for each drop.
    """
    scenario = scenario_of(env)
    system, count = system_of(scenario), scenario.n_waveguides
    users, x = frames_from(scenario, users_xy_m, None)
    drops = users.reshape(-1, scenario.n_users, 2)
    scenes = scenes_of(
        system, Frame(drops, x, channel_seed=np.random.default_rng(seed).integers(2**53, size=len(drops)))
    )
    y = (np.arange(count) - (count - 1) / 2) * system.wavelength_m / 2
    return _powers(system, scenes, 0.0, y).reshape(users.shape[:-2])[()]


@allocating
def _powers(system: System, scenes: Scenes, x: float, y: Array) -> Array:
    powers, links = np.empty(len(scenes.users)), np.empty((len(system.targets), len(y)), np.complex128)
    beams = new_beams(len(system.targets), len(y))
    for i in range(len(powers)):
        fill_array_links(system, scene_at(scenes, i), x, y, links)
        powers[i] = least_power(links, system.targets, system.cap_w, beams)
    return powers
