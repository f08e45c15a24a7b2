"""A frame's decision, built up one antenna at a time from a menu of moves."""

from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.physics.channel import Scene, fill_candidate_links, fill_channel, fill_column, fill_links
from pass_env.physics.linalg import abs2, fill_gram, invert_shifted
from pass_env.physics.motion import free_interval, nearest_stop
from pass_env.physics.path_gains import faintest
from pass_env.physics.split import first_amplitude, give_share
from pass_env.physics.system import FIXED_SPLIT, System

FEATURES = 6
CONTEXT = 5


class Draft(NamedTuple):
    """One frame's decision while it is being built."""

    scene: Scene
    start: Array  # (M, N), where the antennas stand
    anchor: Array  # (M, N), where the draft began; moves are priced from here
    x: Array  # (M, N)
    split: Array  # (M, N)


class View(NamedTuple):
    """One antenna's choices, and the work space in which `pass_env.controls.per_antenna.features` describes them."""

    places: Array  # (C,)
    features: Array  # (FEATURES, C), float32, in [−1, 1]
    context: Array  # (CONTEXT,), float32, in [−1, 1]
    candidates: Array  # (2, K, C)
    links: Array  # (K, M, N)
    channel: Array  # (K, M)
    gram: Array  # (K, K)
    metric: Array  # (K, K), A and then A⊥
    ridge: Array  # (K,)
    vectors: Array  # (2, K), complex
    terms: Array  # (K, K + 1, 2), of `physics.forms`
    sums: Array  # (4, C)


def menu(system: System, count: int, shift: float = 0.0) -> Array:
    """Return the moves, in metres and in order, behind `count` candidates; the last candidate returns to the anchor.

    The middle move is zero. Three fine ones each way trim a phase, and the rest give about four per turn of
    phase, offset by `shift` of their spacing. On a grid they are at least a step apart.
    """
    steps = np.append([0.035, 0.09, 0.18], 0.3 + 0.16 * (shift + np.arange(count // 2 - 4)))
    steps = np.maximum(steps * system.wavelength_m, system.grid_step_m * np.arange(1, count // 2))
    return np.concatenate([-steps[::-1], [0.0], steps])


@allocating
def new_view(system: System, count: int) -> View:
    k = len(system.targets)
    m = len(system.home_x_m)
    n = system.home_x_m.shape[1]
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
        np.empty((2, k), np.complex128),
        np.empty((k, k + 1, 2)),
        np.empty((4, count)),
    )


@kernel
def begin(system: System, draft: Draft) -> None:
    """Put every antenna at its anchor, with an equal split or the hardware's own."""
    for m in range(draft.x.shape[0]):
        for n in range(draft.x.shape[1]):
            draft.x[m, n] = draft.anchor[m, n]
            draft.split[m, n] = first_amplitude(system, m, n)


@kernel
def look(system: System, draft: Draft, view: View) -> None:
    """Load a draft's channel into the view. `choose` keeps it current from then on."""
    fill_links(system, draft.scene, draft.x, view.links)
    fill_channel(view.links, draft.split, view.channel)
    for k in range(len(view.ridge)):
        strength = 0.0
        for m in range(draft.x.shape[0]):
            for n in range(draft.x.shape[1]):
                strength += abs2(view.links[k, m, n])
        view.ridge[k] = 0.3 * max(strength, faintest(system, k)) / system.targets[k]  # about 1/λ_k of a good design


@kernel
def balance(system: System, steps: int, view: View) -> None:
    """Move each user's ridge towards the value at which its uplink SINR would meet its target.

    With more users than waveguides, who is short of signal depends on the whole draft and not on path loss alone.
    """
    users = len(view.ridge)
    fill_gram(view.channel, view.channel.shape, -1, view.gram)
    for _ in range(steps):
        if not invert_shifted(view.gram, view.ridge, users, view.metric):
            return
        for k in range(users):
            error = view.ridge[k] * view.metric[k, k].real  # 1/(1 + SINR)
            surplus = (1 - error) / (error * system.targets[k])
            floor = 1e-3 * view.gram[k, k].real / system.targets[k] + 1e-30
            view.ridge[k] = max(view.ridge[k] * min(max(surplus, 0.25), 4.0), floor)


@inlined
def list_candidates(system: System, draft: Draft, m: int, n: int, moves: Array, view: View) -> None:
    """Antenna (m, n)'s candidate positions and their links. Illegal ones become the nearest legal stop."""
    low, high = free_interval(system, draft.start, draft.x, m, n)
    step = system.grid_step_m
    home = system.home_x_m[m, n]
    for c in range(len(moves)):
        view.places[c] = nearest_stop(draft.x[m, n] + moves[c], low, high, home, step)
    view.places[len(moves)] = nearest_stop(draft.anchor[m, n], low, high, home, step)
    fill_candidate_links(system, draft.scene, m, n, view.places, view.candidates)


@inlined
def choose(system: System, draft: Draft, m: int, n: int, c: int, amplitude: float, view: View) -> None:
    """Give antenna (m, n) its listed candidate c and this amplitude; its neighbours share the remainder."""
    draft.x[m, n] = view.places[c]
    if system.radiation != FIXED_SPLIT:
        give_share(draft.split, m, n, amplitude * amplitude)
    for k in range(len(view.ridge)):
        view.links[k, m, n] = complex(view.candidates[0, k, c], view.candidates[1, k, c])
    fill_column(view.links, draft.split, m, view.channel)
