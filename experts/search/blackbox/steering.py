"""Starts for a function objective: designs of high capacity, log det(I + p·HHᴴ), which most rates follow.

With the other waveguides fixed, capacity rises with hᴴAh, where h is one waveguide's column and A the inverse without
it. That is convex in h, so it rises if every antenna takes the place that projects furthest on Ah. All antennas of a
waveguide thus move at once, in many starts, and the function is never called.
"""

import numpy as np

from experts.problem import Design
from experts.search.blackbox.probe import Probe
from pass_env.physics.system import HIGH, LOW
from pass_env.support.units import to_watts

_SWEEPS = 8
_ROUNDS = 2
_WINDOW = 12  # wavelengths each way
_PER_WAVELENGTH = 10  # places


def high_capacity_designs(probe: Probe, starts: int) -> Design:
    """Return so many designs of high capacity, each reached from a random start."""
    system = probe.system
    waveguides, antennas = probe.start.shape
    rng = np.random.default_rng(3)
    step = max(system.wavelength_m / _PER_WAVELENGTH, system.grid_step_m)
    steps = int(min(system.reach_m, _WINDOW * system.wavelength_m) / step + 1e-9)
    places = (probe.start + step * np.arange(-steps, steps + 1)[:, None, None]).clip(*system.guides[[LOW, HIGH]])
    links = probe.propagation.links(system, probe.scenes, np.zeros(len(places), np.int64), places)
    budget_w = to_watts(probe.scenario.power_budget_dbm)
    table = np.ascontiguousarray(links.transpose(2, 1, 3, 0)) * np.sqrt(budget_w)  # (M, K, N, C)
    users = table.shape[1]
    each = np.arange(antennas)
    split = probe.held().split[0]
    flat = np.concatenate([table.real, table.imag], axis=1).reshape(waveguides, 2 * users, -1)
    channel = np.zeros((starts, users, waveguides), complex)
    designs = Design(*np.empty((2, starts, *split.shape)))
    for sweep, m in np.ndindex(_SWEEPS, waveguides):
        column = channel[..., m].copy() if sweep else rng.normal(size=(starts, users, 2)) @ [1, 1j]
        channel[..., m] = 0
        inverse = np.linalg.inv(np.eye(users) + channel @ channel.conj().mT)
        for _ in range(_ROUNDS):
            aim = (inverse @ column[..., None])[..., 0]
            along = (np.hstack([aim.real, aim.imag]) @ flat[m]).reshape(starts, antennas, -1)
            chosen = along.argmax(axis=2)
            sizes = np.take_along_axis(along, chosen[..., None], axis=2)[..., 0].clip(1e-100)
            designs.split[:, m] = (
                split[m] if probe.problems.equal_split else sizes / np.linalg.norm(sizes, axis=1)[:, None]
            )
            column = np.einsum("ksn,sn->sk", table[m][:, each, chosen], designs.split[:, m])
        channel[..., m] = column
        designs.x[:, m] = places[chosen, m, each]
    return probe.nearest_legal(designs)
