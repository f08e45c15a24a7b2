"""Descents in which the function scores every stop of every antenna in turn, as `elementwise` does."""

import copy
import math

import numpy as np

from experts.problem import Design, can_pass
from experts.search.blackbox.probe import Probe, in_order, repeated
from pass_env.physics.system import HIGH, LOW, System
from pass_env.support.arrays import Array

_MOST_STOPS = 2**17
_FEW_STOPS = 512  # over all antennas
_STOPS_IN_A_SWEEP = 60_000  # over all starts, at an effort of 1
_SWEEPS = 8


def stop_distance_m(system: System, wanted_m: float | None) -> float:
    """Return the distance between the stops of a scan: by default the scenario's grid, or else 1 mm at 28 GHz."""
    return max(wanted_m or system.grid_step_m or system.wavelength_m / 10.7, system.grid_step_m)


def _stops_of(probe: Probe, m: int, n: int, step: float) -> Array:
    """Return the places within an antenna's reach that lie whole steps from where it stands."""
    origin = probe.start[m, n]
    low, high = probe.system.guides[[LOW, HIGH], m, n]
    back, on = (int(min(room, probe.system.reach_m) / step + 1e-9) for room in (origin - low, high - origin))
    return origin + step * np.arange(-back, on + 1)


def descents_over_stops(probe: Probe, effort: float) -> list[Design]:
    """Return the best of many descents from random starts, if the grid is coarse. Its optima are many and unrelated."""
    system = probe.system
    step = system.grid_step_m
    if not (step and system.reach_m) or probe.start.size * min(2 * system.reach_m, system.span_m) / step > _FEW_STOPS:
        return []
    stops = {(m, n): _stops_of(probe, m, n, step) for m, n in np.ndindex(probe.start.shape)}
    rng = np.random.default_rng(6)
    wishes = repeated(probe.held(), math.ceil(effort * _STOPS_IN_A_SWEEP / sum(map(len, stops.values()))))
    for (m, n), places in stops.items():
        wishes.x[:, m, n] = rng.choice(places, len(wishes.x))
    designs = probe.nearest_legal(in_order(wishes))
    best = probe.held()
    for _ in range(_SWEEPS):
        losses = probe.losses(designs)
        before = losses.copy()
        for (m, n), places in stops.items():
            amplitudes = designs.split[:, m, n, None].repeat(len(places), axis=1)
            probe.improve(designs, losses, m, n, np.tile(places, (len(losses), 1)), amplitudes)
        if losses.min() < probe.losses(best)[0]:
            best = in_order(Design(designs.x[[losses.argmin()]], designs.split[[losses.argmin()]]))
        going_on = np.unique(np.where(losses < before, losses, np.inf), return_index=True)[1]
        going_on = going_on[losses[going_on] < before[going_on]]  # one of each that has not yet settled
        if not len(going_on):
            break
        designs = Design(designs.x[going_on], designs.split[going_on])
    return [best]


def scan_stops(probe: Probe, step_m: float | None, sweeps: int, design: Design) -> tuple[Design, Array]:
    """Move each antenna of `design` in turn to its best stop. Returns the design, and its loss after each sweep."""
    system = probe.system
    probe = copy.copy(probe)
    step = stop_distance_m(system, step_m or max(stop_distance_m(system, None), system.span_m / _MOST_STOPS))
    losses = probe.losses(design)
    history = list[float]()
    probe.passing = can_pass(system)
    while len(history) < sweeps and (len(history) < 2 or history[-2] - history[-1] > 1e-5 * abs(history[-1])):
        for m, n in zip(*design.split[0].nonzero(), strict=True):
            places = _stops_of(probe, m, n, step)[None]
            probe.improve(design, losses, m, n, places, np.full_like(places, design.split[0, m, n]))
        history.append(losses[0])
    return in_order(design), np.array(history)
