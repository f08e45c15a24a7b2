"""`elementwise` for a function objective: every stop of every antenna in turn is scored by the function."""

import copy

import numpy as np

from experts.problem import Design, can_pass
from experts.search.blackbox.probe import Probe, in_order
from pass_env.physics.system import HIGH, LOW, System
from pass_env.support.arrays import Array

_MOST_STOPS = 2**17


def stop_distance_m(system: System, wanted_m: float | None) -> float:
    """Return the distance between the stops of a scan: by default the scenario's grid, or else 1 mm at 28 GHz."""
    return max(wanted_m or system.grid_step_m or system.wavelength_m / 10.7, system.grid_step_m)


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
            origin = probe.start[m, n]
            low, high = system.guides[[LOW, HIGH], m, n]
            back, on = (int(min(room, system.reach_m) / step + 1e-9) for room in (origin - low, high - origin))
            places = origin + step * np.arange(-back, on + 1)[None]
            probe.improve(design, losses, m, n, places, np.full_like(places, design.split[0, m, n]))
        history.append(losses[0])
    return in_order(design), np.array(history)
