"""The paper's first baseline: a conventional array of M antennas at the origin."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pass_env.config import scenario_of
from pass_env.frame import frames_from
from pass_env.physics.beamforming import least_power, new_beams
from pass_env.physics.system import system_of


def mimo_power(env: Any, users_xy_m: ArrayLike) -> Any:
    """The least transmit power in watts for users (..., K, 2); inf in an outage.

    The antennas stand half a wavelength apart along y at the waveguides' height, facing the area.
    """
    scenario = scenario_of(env)
    system, count = system_of(scenario), scenario.n_waveguides
    users, _ = frames_from(scenario, users_xy_m, None)
    y = (np.arange(count) - (count - 1) / 2) * system.wavelength_m / 2
    distance = np.sqrt(users[..., :1] ** 2 + (users[..., 1:] - y) ** 2 + system.height_m**2)
    channels = system.gains[:, None] * np.exp(-2j * np.pi * distance / system.wavelength_m) / distance
    beams = new_beams(scenario.n_users, count)
    powers = [least_power(h, system.targets, system.cap_w, beams) for h in channels.reshape(-1, *channels.shape[-2:])]
    return np.reshape(powers, users.shape[:-2])[()]
