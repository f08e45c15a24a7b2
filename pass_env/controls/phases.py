"""What the controls' fixed steps share: lining up one waveguide's phases, one antenna at a time.

The aim is a Hermitian form hᴴQh of the waveguide's column h, less a price on moving. For h = a·rest + b·candidate, the
best share is the leading eigenvector of a 2×2 matrix.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import empty, empty_on_stack
from pass_env.physics.channel import Scene, fill_candidate_links, fill_channel, fill_column, fill_links
from pass_env.physics.forms import add_forms, form_at
from pass_env.physics.motion import SLACK_M, free_interval, nearest_stop, reachable
from pass_env.physics.numerics import argmin
from pass_env.physics.split import fill_rest, first_amplitude, give_share
from pass_env.physics.system import FIXED_SPLIT, STRIDE, System
from pass_env.physics.terms import fill_rest_terms, fill_terms

CANDIDATES = 64


class PhaseWork(NamedTuple):
    """The work space in which one frame's phases are lined up."""

    anchor: Array  # (M, N), the positions after travel
    x: Array  # (M, N)
    split: Array  # (M, N)
    places: Array  # (M, N, C)
    table: Array  # (M, N, 2, K, C), float32 links of the places
    links: Array  # (K, M, N)
    channel: Array  # (K, M)
    form: Array  # (K, K), Q
    rest: Array  # (K,)
    lengths: Array  # (M, N, C), of the moves; float32 like the rest
    terms: Array  # (K, K + 1, 2): Q below its diagonal, and Q·rest


@allocating
def new_work(system: System) -> PhaseWork:
    k = len(system.targets)
    m = len(system.home_x_m)
    n = system.home_x_m.shape[1]
    return PhaseWork(
        empty((m, n), 0.0),
        empty((m, n), 0.0),
        empty((m, n), 0.0),
        empty((m, n, CANDIDATES), 0.0),
        empty((m, n, 2, k, CANDIDATES), np.float32),
        empty((k, m, n), np.complex128),
        empty((k, m), np.complex128),
        empty((k, k), np.complex128),
        empty(k, np.complex128),
        empty((m, n, CANDIDATES), np.float32),
        empty((k, k + 1, 2), np.float32),
    )


def moves_m(system: System) -> Array:
    """Return the candidate moves: over two wavelengths each way, densest near zero.

    On a grid, at least a step apart.
    """
    steps = np.arange(CANDIDATES) - CANDIDATES // 2
    even = np.abs(steps) / (CANDIDATES // 2)
    lengths = min(2.3 * system.wavelength_m, system.reach_m) * even * (1 + even) / 2
    return np.sign(steps) * np.maximum(lengths, system.grid_step_m * np.abs(steps))


@inlined
def _leading(a: Any, b: Any, c: Any) -> Any:
    """Return the largest value of [[a, b], [b, c]] over unit vectors with no negative entry."""
    half = (a - c) * np.float32(0.5)
    cross = max(b, np.float32(0))
    return a - half + np.sqrt(half * half + cross * cross)


@inlined
def place(system: System, start: Array, m: int, n: int, users: int, price: float, work: PhaseWork) -> None:
    """Give antenna (m, n) its best candidate and share."""
    g = work.table[m, n]
    places = work.places[m, n]
    lengths = work.lengths[m, n]
    terms = work.terms
    sums = empty_on_stack((3, CANDIDATES), np.float32)
    crosses = sums[0]
    squares = sums[1]
    losses = sums[2]
    is_fixed = system.radiation == FIXED_SPLIT
    fill_rest(work.links, work.split, m, n, work.rest[:users], is_fixed)
    if users == 3:  # work to do while the rest's square roots are under way
        for c in range(CANDIDATES):
            squares[c] = form_at(terms, g, 3, np.float32(0), c)[1]
    value = fill_rest_terms(work.form, work.rest, users, terms)
    rest = np.float32(value if work.x.shape[1] > 1 else -1e3)  # a lone antenna has all the power
    if users != 3:
        for c in range(CANDIDATES):
            crosses[c] = 0.0
            squares[c] = 0.0
        add_forms(terms, g, sums)
    for c in range(CANDIDATES):
        crosses[c] = form_at(terms, g, 3, np.float32(0), c)[0] if users == 3 else crosses[c]
        losses[c] = np.float32(price) * lengths[c] - _leading(rest, crosses[c], squares[c])
    if is_fixed:
        share = work.split[m, n] ** 2
        squared = np.float32(share)
        both = np.float32(2 * math.sqrt(share * (1 - share)))
        for c in range(CANDIDATES):
            losses[c] = np.float32(price) * lengths[c] - both * crosses[c] - squared * squares[c]
    low, high = free_interval(system, start, work.x, m, n)
    if places[0] < low - SLACK_M or places[-1] > high + SLACK_M:
        for c in range(CANDIDATES):
            losses[c] = losses[c] if (places[c] >= low - SLACK_M) & (places[c] <= high + SLACK_M) else np.inf
    best = argmin(losses)
    work.x[m, n] = places[best]
    for k in range(users):
        work.links[k, m, n] = complex(g[0, k, best], g[1, k, best])
    cross = max(np.float64(crosses[best]), 0.0)
    half = (np.float64(rest) - squares[best]) / 2
    if 0 < half * half + cross * cross < np.inf and not is_fixed:
        give_share(work.split, m, n, max(0.5 - 0.5 * half / math.sqrt(half * half + cross * cross), 1e-4))


@kernel
def prepare(system: System, scene: Scene, start: Array, moves: Array, work: PhaseWork) -> None:
    """Put the antennas at `work.anchor` with an equal split, and lay their candidates around that."""
    waveguides, antennas = start.shape
    for m in range(waveguides):
        for n in range(antennas):
            work.x[m, n] = work.anchor[m, n]
            work.split[m, n] = first_amplitude(system, m, n)
            low, high = reachable(system, m, start[m, n])
            anchor = work.anchor[m, n]
            home = system.home_x_m[m, n]
            step = system.grid_step_m
            places = work.places[m, n]
            lengths = work.lengths[m, n]
            for c in range(CANDIDATES):
                places[c] = min(max(anchor + moves[c], low), high)
            if step:
                for c in range(CANDIDATES):
                    places[c] = nearest_stop(places[c], low, high, home, step)
            for c in range(CANDIDATES):
                lengths[c] = abs(places[c] - anchor)
            fill_candidate_links(system, scene, m, n, work.places[m, n], work.table[m, n])
    fill_links(system, scene, work.x, work.links)
    fill_channel(work.links, work.split, work.channel)


@kernel
def line_up(system: System, start: Array, m: int, price: float, work: PhaseWork) -> None:
    """Visit each antenna of waveguide m once, for the form in `work`."""
    fill_terms(work.form, work.terms)
    for n in range(start.shape[1]):
        if len(work.rest) == 3:  # the paper's size, unrolled
            place(system, start, m, n, 3, price, work)
        else:
            place(system, start, m, n, len(work.rest), price, work)
    fill_column(work.links, work.split, m, work.channel)


@inlined
def write_action(system: System, start: Array, work: PhaseWork, action: Array) -> None:
    """Write the positions and the split in `work` as a raw action.

    Under on_off, the action's own rule then switches on the antennas with the largest shares.
    """
    waveguides, antennas = start.shape
    for m in range(waveguides):
        per_reach = 1 / system.guides[STRIDE, m, 0] if system.reach_m else 0.0
        for n in range(antennas):
            action[m * antennas + n] = min(max((work.x[m, n] - start[m, n]) * per_reach, -1.0), 1.0)
            action[(waveguides + m) * antennas + n] = min(2 * work.split[m, n] - 1, 1.0)
