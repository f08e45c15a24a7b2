"""A frame's decision built up one antenna at a time, and the phase-invariant features that describe each choice.

With the users' channels scaled by their SINR targets, let A be the regularised inverse Gram matrix of
the *other* waveguides. Its leading direction d is the mix of users that they serve worst, and the
remainder A⊥ weighs what they serve already. Every feature is an inner product, along d or under A⊥,
between a candidate's channel g and the channel r of the rest of its waveguide. None depends on a
common phase, on the order of users, or in number on M, N or K. No beamformer is solved.
"""

import math
from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.physics.channel import fill_candidate_links, fill_channel, fill_column, fill_links
from pass_env.physics.linalg import abs2, fill_gram, invert_shifted, scaled
from pass_env.physics.motion import free_interval, nearest_stop
from pass_env.physics.split import fill_rest, give_share
from pass_env.physics.system import System

FEATURES = 6
CONTEXT = 5


class Draft(NamedTuple):
    users: Array  # (K, 2)
    start: Array  # (M, N), where the antennas stand
    anchor: Array  # (M, N), where the draft began; moves are priced from here
    x: Array  # (M, N)
    split: Array  # (M, N)


class View(NamedTuple):
    """One antenna's choices, and the work space that describes them."""

    places: Array  # (C,)
    features: Array  # (FEATURES, C), float32, in [−1, 1]
    context: Array  # (CONTEXT,), float32, in [−1, 1]
    candidates: Array  # (2, K, C)
    links: Array  # (K, M, N)
    channel: Array  # (K, M)
    gram: Array  # (K, K)
    metric: Array  # (K, K), A and then A⊥
    ridge: Array  # (K,)
    vectors: Array  # (3, K), complex
    sums: Array  # (4, C)


def menu(system: System, count: int, shift: float = 0.0) -> Array:
    """The moves, in metres and in order, behind `count` candidates; the last candidate returns to the anchor.

    The middle move is zero. Three fine ones each way trim a phase, and the rest give about four per turn of
    phase, offset by `shift` of their spacing. On a grid they are at least a step apart.
    """
    steps = np.append([0.035, 0.09, 0.18], 0.3 + 0.16 * (shift + np.arange(count // 2 - 4)))
    steps = np.maximum(steps * system.wavelength_m, system.grid_step_m * np.arange(1, count // 2))
    return np.concatenate([-steps[::-1], [0.0], steps])


@allocating
def new_view(system: System, count: int) -> View:
    k, m, n = len(system.targets), len(system.waveguide_y_m), len(system.home_x_m)
    return View(
        np.empty(count),
        np.empty((FEATURES, count), np.float32),
        np.empty(CONTEXT, np.float32),
        np.empty((2, k, count)),
        np.empty((k, m, n), np.complex128),
        np.empty((k, m), np.complex128),
        np.empty((k, k), np.complex128),
        np.empty((k, k), np.complex128),
        np.empty(k),
        np.empty((3, k), np.complex128),
        np.empty((4, count)),
    )


@kernel
def begin(draft: Draft) -> None:
    """Put every antenna at its anchor, with an equal split."""
    for m in range(draft.x.shape[0]):
        for n in range(draft.x.shape[1]):
            draft.x[m, n], draft.split[m, n] = draft.anchor[m, n], 1 / math.sqrt(draft.x.shape[1])


@kernel
def look(system: System, draft: Draft, view: View) -> None:
    """Load a draft's channel into the view. `choose` keeps it current from then on."""
    fill_links(system, draft.users, draft.x, view.links)
    fill_channel(view.links, draft.split, view.channel)
    for k in range(len(view.ridge)):
        strength = 0.0
        for m in range(draft.x.shape[0]):
            for n in range(draft.x.shape[1]):
                strength += abs2(view.links[k, m, n])
        view.ridge[k] = 0.3 * strength / system.targets[k]  # about 1/λ_k of a good design


@kernel
def list_candidates(system: System, draft: Draft, m: int, n: int, moves: Array, view: View) -> None:
    """Antenna (m, n)'s candidate positions and their links. Illegal ones become the nearest legal stop."""
    low, high = free_interval(system, draft.start, draft.x, m, n)
    step, home = system.grid_step_m, system.home_x_m[n]
    for c in range(len(moves)):
        view.places[c] = nearest_stop(draft.x[m, n] + moves[c], low, high, home, step)
    view.places[len(moves)] = nearest_stop(draft.anchor[m, n], low, high, home, step)
    fill_candidate_links(system, draft.users, m, view.places, view.candidates)


@kernel
def choose(draft: Draft, m: int, n: int, c: int, amplitude: float, view: View) -> None:
    """Give antenna (m, n) its listed candidate c and this amplitude; its neighbours share the remainder."""
    draft.x[m, n] = view.places[c]
    give_share(draft.split, m, n, amplitude)
    for k in range(len(view.ridge)):
        view.links[k, m, n] = complex(view.candidates[0, k, c], view.candidates[1, k, c])
    fill_column(view.links, draft.split, m, view.channel)


@inlined
def _multiply(matrix: Array, vector: Array, out: Array) -> float:
    """out = matrix · vector; returns vectorᴴ · out."""
    form = 0.0
    for k in range(len(vector)):
        total = 0j
        for j in range(len(vector)):
            total += matrix[k, j] * vector[j]
        out[k] = total
        form += (vector[k].conjugate() * total).real
    return form


@kernel
def _split_metric(system: System, m: int, view: View) -> tuple[float, float]:
    """Set `metric` to A⊥ and `vectors[0]` to d. Returns the weight of d in A, and the trace of A⊥."""
    users, metric, direction, image = len(view.ridge), view.metric, view.vectors[0], view.vectors[1]
    fill_gram(view.channel, view.channel.shape, m, view.gram)
    invert_shifted(view.gram, view.ridge, users, metric)
    weakest, trace = 0, 0.0
    for k in range(users):
        trace += metric[k, k].real * system.targets[k]
        if metric[k, k].real * system.targets[k] > metric[weakest, weakest].real * system.targets[weakest]:
            weakest = k
    for k in range(users):
        direction[k] = 1.0 if k == weakest else 0.0
    weight = 0.0
    for _ in range(3):  # power iteration; with K = M one step would do
        factor, weight = 1 / math.sqrt(_multiply(metric, direction, image)), 0.0
        for k in range(users):
            image[k] = scaled(image[k], factor)
            direction[k] = scaled(image[k], system.targets[k])
            weight += abs2(image[k]) * system.targets[k]
    for k in range(users):
        direction[k] = scaled(image[k], 1 / math.sqrt(weight))
        for j in range(users):
            metric[k, j] -= image[k] * image[j].conjugate()
    return weight, max(trace - weight, 0.0)


@inlined
def _squash(value: float) -> float:
    return value / (1 + abs(value))


@kernel
def describe(system: System, draft: Draft, m: int, n: int, moves: Array, view: View) -> None:
    """List antenna (m, n)'s candidates and fill in `features` and `context`."""
    list_candidates(system, draft, m, n, moves, view)
    weight, remainder = _split_metric(system, m, view)
    users, direction, rest, shaped = len(view.ridge), view.vectors[0], view.vectors[1], view.vectors[2]
    fill_rest(view.links, draft.split, m, n, rest)
    rest_leak = 1 / math.sqrt(1 + max(_multiply(view.metric, rest, shaped), 0.0))
    potential, rest_along = 1e-300, 0j  # the waveguide's gain along d if all its phases agreed
    for i in range(draft.x.shape[1]):
        along = 0j
        for k in range(users):
            along += direction[k].conjugate() * view.links[k, m, i]
        potential += abs2(along)
    for k in range(users):
        rest_along += direction[k].conjugate() * rest[k]
    unit, rest_size = 1 / math.sqrt(potential), math.sqrt(abs2(rest_along))
    turn = scaled(rest_along, unit / rest_size) if rest_size > 0 else complex(unit)

    g, sums, count = view.candidates, view.sums, len(view.places)
    for row in range(4):
        for c in range(count):
            sums[row, c] = 0.0
    for k in range(users):
        d, s = direction[k] * turn, shaped[k]
        for c in range(count):
            sums[0, c] += d.real * g[0, k, c] + d.imag * g[1, k, c]
            sums[1, c] += d.real * g[1, k, c] - d.imag * g[0, k, c]
        for c in range(count):
            sums[2, c] += s.real * g[0, k, c] + s.imag * g[1, k, c]
        for j in range(k + 1):
            entry = scaled(view.metric[k, j], 1.0 if j == k else 2.0)
            for c in range(count):
                same = g[0, k, c] * g[0, j, c] + g[1, k, c] * g[1, j, c]
                cross = g[1, k, c] * g[0, j, c] - g[0, k, c] * g[1, j, c]
                sums[3, c] += entry.real * same + entry.imag * cross

    out, anchor = view.features, draft.anchor[m, n]
    price = 10 * potential * system.joules_per_m / (system.frame_s * system.duty)
    for c in range(count):
        out[0, c] = min(max(sums[0, c], -1.0), 1.0)  # along d, in phase with the rest
        out[1, c] = min(max(sums[1, c], -1.0), 1.0)  # along d, in quadrature
    for c in range(count):
        out[2, c] = min(math.sqrt(sums[0, c] ** 2 + sums[1, c] ** 2), 1.0)
    for c in range(count):
        leak = 1 / math.sqrt(1 + max(sums[3, c], 0.0))
        out[3, c] = 2 * leak - 1  # 1 if g stays clear of what the other waveguides serve
        out[4, c] = min(max(sums[2, c] * leak * rest_leak, -1.0), 1.0)  # negative if g cancels the rest's leak
    for c in range(count):
        out[5, c] = _squash(price * abs(view.places[c] - anchor))
    for c in range(count if rest_size == 0 else 0):  # alone on its waveguide, a candidate has no phase to match
        out[0, c], out[1, c] = out[2, c], 0.0
    view.context[0], view.context[1] = min(rest_size * unit, 1.0), 2 * rest_leak - 1
    view.context[2] = 1 / math.sqrt(1 + weight * potential)  # near 0 if only this waveguide can serve d
    view.context[3] = _squash(remainder * potential / 4)
    view.context[4] = 1.0 if rest_size == 0 else 0.0
