"""Starting points for the local optimizers.

`admm`, `bcd` and `search` all draw theirs here, by lining each waveguide up on a random user. So they are less
independent than three algorithms would be.
"""

import math

import numpy as np

from experts.problem import Design, Problem
from pass_env.compiled import LANES, Array, inlined, kernel
from pass_env.compiled.intrinsics import on_stack
from pass_env.compiled.lanes import load_pack, store_pack
from pass_env.physics.channel import link_at
from pass_env.physics.linalg import abs2
from pass_env.physics.motion import free_interval, gather, nearest_stop
from pass_env.physics.numerics import rotation, uniform
from pass_env.physics.split import make_legal
from pass_env.physics.system import ANY_SPLIT, EVEN, FIXED_SPLIT, ON_OFF, System

_TRIES = 16


@inlined
def _shuffled(key: int, count: int, place: int) -> int:
    """What a Fisher-Yates shuffle of range(count) leaves at `place`, found by undoing its swaps."""
    for i in range(1, count):
        j = int(uniform(key, i) * (i + 1))
        place = j if place == i else i if place == j else place
    return place


@kernel
def _restrict(system: System, split: Array) -> None:
    """A call of its own, which keeps the usual path short."""
    make_legal(system, split)


@kernel
def focused_start(system: System, problem: Problem, attempt: int, step: float, design: Design) -> None:
    """Give each waveguide a user at random, and roughly line up its antennas' phases there.

    Antennas move by whole multiples of `step`, unless that is zero. Local optima differ mostly in which
    waveguide serves which user and in the phase that it settles on.
    """
    waveguides, antennas = design.x.shape
    users = len(system.targets)
    key = attempt * 65_537
    spread = max(max(system.wavelength_m * 1.5, step * 2.5), system.reach_m * problem.wide_starts)
    places = on_stack(_TRIES, np.float64)
    links = on_stack(_TRIES, np.complex128)
    # Antennas with amplitudes of their own cannot pass one another, so one at a time they would never reach a user.
    gathers = system.radiation == FIXED_SPLIT and system.reach_m >= system.span_m and problem.wide_starts and not step
    gathers = gathers and (attempt % 4 > 0 or system.guides[EVEN, 0, 0] != system.guides[EVEN, 0, antennas - 1])
    spread = 2 * system.wavelength_m if gathers else spread
    for m in range(waveguides):
        k = _shuffled(key, max(waveguides, users), m) % users
        total = 0.0
        cosine, sine = rotation(uniform(key, 100 + m))
        for n in range(antennas):
            design.x[m, n] = problem.start[m, n]
        if gathers:
            gather(system, m, problem.scene.users[k, 0], 4.0, design.x)
        for n in range(antennas):
            low, high = free_interval(system, problem.start, design.x, m, n)
            start = design.x[m, n]
            for i in range(_TRIES):
                draw = uniform(key, 200 + (m * antennas + n) * _TRIES + i)
                places[i] = nearest_stop(start + spread * (2 * draw - 1), low, high, start, step)
            for i in range(0, _TRIES, LANES):
                store_pack(links, i, link_at(system, problem.scene, k, m, n, load_pack(places, i)))
            best = 0
            in_phase = -np.inf
            for i in range(_TRIES):
                value = links[i].real * cosine + links[i].imag * sine
                best = i if value > in_phase else best
                in_phase = max(value, in_phase)
            size = math.sqrt(abs2(links[best]))
            if system.reach_m == 0:  # an antenna that cannot move has only its amplitude to match the phase with
                size = max(in_phase, 0.02 * size)
            is_equal = problem.equal_split and system.radiation != ON_OFF
            design.x[m, n] = places[best]
            design.split[m, n] = 1.0 if is_equal else max(size, 1e-100)
            total += design.split[m, n] ** 2
        for n in range(antennas):
            design.split[m, n] /= math.sqrt(total)
    if system.radiation != ANY_SPLIT:
        _restrict(system, design.split)
