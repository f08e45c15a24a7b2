"""`elementwise` for a function objective: every stop of every antenna in turn is scored by the function."""

import numpy as np

from experts.blackbox.probe import Probe, in_order
from experts.problem import Design, can_pass
from pass_env.support.arrays import Array


def scan_stops(probe: Probe, moves: Array, count: int, sweeps: int) -> tuple[Design, Array]:
    """The stops are `moves` from where each antenna stood, or with none given, `count` along the waveguide."""
    design = Design(probe.start[None].copy(), np.full((1, *probe.start.shape), probe.start.shape[1] ** -0.5))
    losses, history = probe.losses(design), list[float]()
    probe.passing = can_pass(probe.system)
    while len(history) < sweeps and (len(history) < 2 or history[-2] - history[-1] > 1e-5 * abs(history[-1])):
        for m, n in np.ndindex(probe.start.shape):
            places = probe.start[m, n] + moves if len(moves) else np.linspace(0, probe.system.length_m, count)
            probe.improve(design, losses, m, n, places[None], np.full((1, count), design.split[0, m, n]))
        history.append(losses[0])
    return in_order(design), np.array(history)
