"""The fixed step. It lines up phases for the users that the action names, and knows no SINR, power or beamformer.

For each waveguide m in turn, with column h of the channel, it maximises

    Σ_k c_k·|h_k|²/G_km  −  μ·Σ_{j≠m} |⟨H_j, h⟩|²/‖H_j‖²  −  price·Σ|move|,      G_km = Σ_n |g_kmn|²,

one antenna at a time. The first two terms are hᴴQh, so for h = a·rest + b·candidate the best share is the leading
eigenvector of a 2×2 matrix.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import on_stack
from pass_env.physics.channel import Scene, fill_candidate_links, fill_channel, fill_column, fill_links
from pass_env.physics.forms import add_forms, fill_terms, form_at
from pass_env.physics.linalg import abs2, argmin, scaled
from pass_env.physics.motion import SLACK_M, free_interval, nearest_stop, project, reachable
from pass_env.physics.split import fill_rest, give_share
from pass_env.physics.system import System

CANDIDATES = 64
SWEEPS = 4


class Work(NamedTuple):
    weights: Array  # (M, K), c in the users' own order
    penalties: Array  # (M, 2): μ, and the price of a metre
    anchor: Array  # (M, N), the positions after travel
    x: Array  # (M, N)
    split: Array  # (M, N)
    places: Array  # (M, N, C)
    table: Array  # (M, N, 2, K, C), float32 links of the places
    links: Array  # (K, M, N)
    channel: Array  # (K, M)
    strength: Array  # (K, M), G
    form: Array  # (K, K), Q
    rest: Array  # (K,)
    lengths: Array  # (M, N, C), of the moves; float32 like the rest
    terms: Array  # (K, K + 1, 2): Q below its diagonal, and Q·rest


@allocating
def new_work(system: System) -> Work:
    k, m, n = len(system.targets), len(system.waveguide_y_m), len(system.home_x_m)
    return Work(
        np.empty((m, k)),
        np.empty((m, 2)),
        np.empty((m, n)),
        np.empty((m, n)),
        np.empty((m, n)),
        np.empty((m, n, CANDIDATES)),
        np.empty((m, n, 2, k, CANDIDATES), np.float32),
        np.empty((k, m, n), np.complex128),
        np.empty((k, m), np.complex128),
        np.empty((k, m)),
        np.empty((k, k), np.complex128),
        np.empty(k, np.complex128),
        np.empty((m, n, CANDIDATES), np.float32),
        np.empty((k, k + 1, 2), np.float32),
    )


def moves_m(system: System) -> Array:
    """The candidate moves: over two wavelengths each way, densest near zero. On a grid, at least a step apart."""
    steps = np.arange(CANDIDATES) - CANDIDATES // 2
    even = np.abs(steps) / (CANDIDATES // 2)
    lengths = min(2.3 * system.wavelength_m, system.reach_m) * even * (1 + even) / 2
    return np.sign(steps) * np.maximum(lengths, system.grid_step_m * np.abs(steps))


@kernel
def fill_strength(links: Array, strength: Array) -> None:
    for k in range(links.shape[0]):
        for m in range(links.shape[1]):
            total = 1e-300
            for n in range(links.shape[2]):
                total += abs2(links[k, m, n])
            strength[k, m] = total


@kernel
def _travel(system: System, users: Array, start: Array, dials: Array, work: Work) -> None:
    """Antennas further than D·(1 − travel)² from their waveguide's users head for them."""
    waveguides, antennas = start.shape
    stride = max(system.reach_m - system.wavelength_m, system.reach_m / 2)  # the rest is spent on phase
    for m in range(waveguides):
        total, centre = 0.0, 0.0
        for k in range(len(users)):
            weight = (1.001 + work.weights[m, k]) ** 8
            total, centre = total + weight, centre + weight * users[k, 0]
        radius = system.length_m * (1 - dials[m, 1]) ** 2
        for n in range(antennas):
            room = (n - (antennas - 1) / 2) * (system.spacing_m + 5 * system.wavelength_m)
            gap = centre / total + room - start[m, n]
            excess = max(abs(gap) - radius, 0.0)
            length = min(excess, stride * min(10 * excess / system.length_m, 1.0))
            work.x[m, n] = start[m, n] + math.copysign(length, gap)
    project(system, start, work.x, work.anchor)


@inlined
def _fill_form(m: int, clearance: float, work: Work) -> None:
    users, waveguides = work.channel.shape
    wanted, served = 0.0, 1e-300
    for k in range(users):
        wanted += max(work.weights[m, k], 0.0)
        served += max(work.weights[m, k], 0.0) * work.strength[k, m]
        for i in range(users):
            work.form[k, i] = 0.0
        work.form[k, k] = work.weights[m, k] / work.strength[k, m]
    for j in range(waveguides):
        if j != m:
            norm = 1e-300
            for k in range(users):
                norm += abs2(work.channel[k, j])
            factor = clearance * wanted * wanted / served / norm
            for k in range(users):
                for i in range(users):
                    work.form[k, i] -= scaled(work.channel[k, j] * work.channel[i, j].conjugate(), factor)


@inlined
def _leading(a: Any, b: Any, c: Any) -> Any:
    """The largest value of [[a, b], [b, c]] over unit vectors with no negative entry."""
    half, cross = (a - c) * np.float32(0.5), max(b, np.float32(0))
    return a - half + np.sqrt(half * half + cross * cross)


@inlined
def _place(system: System, start: Array, m: int, n: int, price: float, work: Work) -> None:
    """Give antenna (m, n) its best candidate and share."""
    users, g, places, lengths = len(work.rest), work.table[m, n], work.places[m, n], work.lengths[m, n]
    sums = on_stack((2, CANDIDATES), np.float32)
    crosses, owns = sums[0], sums[1]
    fill_rest(work.links, work.split, m, n, work.rest)
    if users == 3:  # the paper's size, unrolled into one loop
        value = fill_terms(work.form, work.rest[:3], work.terms)
        for c in range(CANDIDATES):
            crosses[c], owns[c] = form_at(work.terms, g, 3, np.float32(0), c)
    else:
        value = fill_terms(work.form, work.rest, work.terms)
        add_forms(work.terms, g, sums)
    rest = np.float32(value if work.x.shape[1] > 1 else -1e3)  # a lone antenna has all the power
    losses, (low, high) = on_stack(CANDIDATES, np.float32), free_interval(system, start, work.x, m, n)
    for c in range(CANDIDATES):
        losses[c] = np.float32(price) * lengths[c] - _leading(rest, crosses[c], owns[c])
    for c in range(CANDIDATES if places[0] < low - SLACK_M or places[-1] > high + SLACK_M else 0):
        losses[c] = losses[c] if (places[c] >= low - SLACK_M) & (places[c] <= high + SLACK_M) else np.inf
    best = argmin(losses)
    work.x[m, n] = places[best]
    for k in range(users):
        work.links[k, m, n] = complex(g[0, k, best], g[1, k, best])
    cross, half = max(np.float64(crosses[best]), 0.0), (np.float64(rest) - owns[best]) / 2
    if cross > 0 or half != 0:
        give_share(work.split, m, n, math.sqrt(max(0.5 - 0.5 * half / math.sqrt(half * half + cross * cross), 1e-4)))


@kernel
def line_up(system: System, scene: Scene, start: Array, dials: Array, moves: Array, work: Work) -> None:
    """Fill `work.x` and `work.split` for `work.weights` and dials (M, 2), which are clearance and travel."""
    waveguides, antennas = start.shape
    _travel(system, scene.users, start, dials, work)
    for m in range(waveguides):
        for n in range(antennas):
            work.x[m, n], work.split[m, n] = work.anchor[m, n], 1 / math.sqrt(antennas)
            low, high = reachable(system, start[m, n])
            anchor, home, step = work.anchor[m, n], system.home_x_m[n], system.grid_step_m
            places, lengths = work.places[m, n], work.lengths[m, n]
            for c in range(CANDIDATES):
                places[c] = min(max(anchor + moves[c], low), high)
            for c in range(CANDIDATES if step else 0):
                places[c] = nearest_stop(places[c], low, high, home, step)
            for c in range(CANDIDATES):
                lengths[c] = abs(places[c] - anchor)
            fill_candidate_links(system, scene, m, n, work.places[m, n], work.table[m, n])
    fill_links(system, scene, work.x, work.links)
    fill_strength(work.links, work.strength)
    fill_channel(work.links, work.split, work.channel)
    for m in range(waveguides):
        work.penalties[m, 0], work.penalties[m, 1] = 0.5 * 3 ** dials[m, 0], 40 ** (min(dials[m, 1], 0.0) ** 2)
    for _ in range(SWEEPS):
        for m in range(waveguides):
            _fill_form(m, work.penalties[m, 0], work)
            for n in range(antennas):
                _place(system, start, m, n, work.penalties[m, 1], work)
            fill_column(work.links, work.split, m, work.channel)
