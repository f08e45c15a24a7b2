"""What the coordinate search tries for one antenna: fine steps, other turns of phase nearby, and the whole reach."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from experts.problem import Design
from experts.search.blackbox.probe import Probe
from pass_env import Scenario
from pass_env.compiled import Array, kernel
from pass_env.physics.motion import reachable
from pass_env.physics.numerics import rotation
from pass_env.physics.split import share_if_on
from pass_env.physics.system import ON_OFF, System


class Pattern(NamedTuple):
    """C changes for each antenna. Every array is (M, N, C)."""

    moves: Array  # metres from where the antenna is now; NaN for a place in `spots`
    spots: Array  # from 0 to 1 over its reach; NaN for where it stood before the frame
    turns: Array  # added to the angle whose sine is its amplitude
    floors: Array  # the least such angle, so that a silent antenna can return


@lru_cache(maxsize=32)
def pattern_for(scenario: Scenario, reach_m: float, sweep: int, count: int, fine: float) -> Pattern:
    """Return `count` changes for each antenna in this sweep, of which the share `fine` are small steps.

    Half of the others try further turns of phase nearby, and half the whole reach.
    """
    rng = np.random.default_rng(sweep)
    layout = (scenario.n_waveguides, scenario.n_antennas)
    small = round(fine * count)
    step_m = max(scenario.wavelength_m / 4, 3 * (scenario.grid_step_m or 0))
    far = small + (count - small) // 2

    def stratified(size: int) -> Array:
        return (np.arange(size) + rng.random((*layout, size))) / size

    along, share = rng.uniform(-1, 1, (2, *layout, count))
    sizes = 30.0 ** -rng.random((*layout, count))
    moves = step_m * sizes * along
    spots = np.zeros_like(along)
    turns = sizes * share
    floors = np.zeros_like(along)
    moves[..., small:far] = (2 * stratified(far - small) - 1) * min(10 * step_m, reach_m)
    moves[..., far:] = np.nan
    if reach_m > 100 * step_m:  # every scale between a wavelength and the reach, as phase and path loss both ask
        moves[..., small:far:2] = (along * step_m * (reach_m / step_m) ** rng.random(along.shape))[..., small:far:2]
    spots[..., far:] = stratified(count - far)
    spots[..., -1] = np.nan
    turns[..., small:] = 0.3 * share[..., small:]
    floors[..., small:] = 0.35 * (1 + share[..., small:])
    turns[..., small::2] = 0.0
    floors[..., small::2] = 0.4
    if not reach_m:  # only the amplitude can change, so every one is tried
        turns[..., small:] = -np.pi
        floors[..., small:] = 1.1 * np.pi / 2 * stratified(count - small) - 0.08
    return Pattern(moves, spots, turns, floors)


def trial_changes(probe: Probe, pattern: Pattern, designs: Design, m: int, n: int) -> tuple[Array, Array]:
    """Return the places and amplitudes (S, C) to try for antenna (m, n) of S designs."""
    origin = probe.start[m, n]
    system = probe.system
    places, amplitudes = np.empty((2, len(designs.x), pattern.moves.shape[2]))
    _fill_changes(system, pattern, origin, probe.problems.equal_split, designs, m, n, places, amplitudes)
    return places, amplitudes


@kernel
def _fill_changes(
    system: System,
    pattern: Pattern,
    origin: float,
    equal_split: bool,
    designs: Design,
    m: int,
    n: int,
    places: Array,
    amplitudes: Array,
) -> None:
    low, high = reachable(system, m, origin)
    for s in range(len(places)):
        here = designs.x[s, m, n]
        amplitude = min(designs.split[s, m, n], 1.0)
        angle = math.asin(amplitude)
        lit = math.sqrt(share_if_on(system, designs.split[s], m, n))
        for c in range(places.shape[1]):
            move = pattern.moves[m, n, c]
            spot = pattern.spots[m, n, c]
            if np.isnan(spot):
                places[s, c] = origin
            else:
                places[s, c] = low + (high - low) * spot if np.isnan(move) else here + move
            turned = min(max(angle + pattern.turns[m, n, c], max(pattern.floors[m, n, c], 0.0)), np.pi / 2)
            amplitudes[s, c] = amplitude if equal_split else min(rotation(turned / (2 * np.pi))[1], 1.0)
            if system.radiation == ON_OFF:  # the last candidate, which undoes the move, is the one that is off
                amplitudes[s, c] = lit * (c < places.shape[1] - 1)
