"""Starting points for the local optimizers."""

import numpy as np

from experts.objective import Design, Problem
from pass_env.compiled import allocating
from pass_env.physics.channel import link_at
from pass_env.physics.motion import free_interval, nearest_stop
from pass_env.physics.numerics import uniform
from pass_env.physics.system import System

_TRIES = 16


@allocating
def focused_start(system: System, problem: Problem, attempt: int, step: float, design: Design) -> None:
    """Give each waveguide a user at random, and roughly line up its antennas' phases there.

    Antennas move by whole multiples of `step`, unless that is zero. Local optima differ mostly in which
    waveguide serves which user and in the phase that it settles on.
    """
    waveguides, antennas = design.x.shape
    count, key = len(system.targets), attempt * 65_537
    order = np.arange(max(waveguides, count))
    for i in range(len(order) - 1, 0, -1):
        j = int(uniform(key, i) * (i + 1))
        order[i], order[j] = order[j], order[i]
    spread = max(system.wavelength_m * 1.5, step * 2.5)
    if problem.wide_starts:
        spread = max(spread, system.reach_m)
    for m in range(waveguides):
        k = order[m] % count
        phase = np.exp(2j * np.pi * uniform(key, 100 + m))
        for n in range(antennas):
            design.x[m, n] = problem.start[m, n]
        total = 0.0
        for n in range(antennas):
            low, high = free_interval(system, problem.start, design.x, m, n)
            best = -np.inf
            for i in range(_TRIES):
                draw = uniform(key, 200 + (m * antennas + n) * _TRIES + i)
                wish = problem.start[m, n] + spread * (2 * draw - 1)
                x = nearest_stop(wish, low, high, problem.start[m, n], step)
                link = link_at(system, problem.scene, k, m, n, x)
                real, imag = link.real, link.imag
                if real * phase.real + imag * phase.imag > best:
                    best, design.x[m, n] = real * phase.real + imag * phase.imag, x
                    # An antenna that cannot move has only its amplitude to match the phase with.
                    size = np.hypot(real, imag) if system.reach_m > 0 else max(best, 0.02 * np.hypot(real, imag))
                    design.split[m, n] = 1.0 if problem.equal_split else max(size, 1e-100)
            total += design.split[m, n] ** 2
        for n in range(antennas):
            design.split[m, n] /= np.sqrt(total)
