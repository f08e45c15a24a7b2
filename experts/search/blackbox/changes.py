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
    rng, layout = np.random.default_rng(sweep), (scenario.n_waveguides, scenario.n_antennas)
    small, step_m = round(fine * count), max(scenario.wavelength_m / 4, 3 * (scenario.grid_step_m or 0))
    far = small + (count - small) // 2

    def stratified(size: int) -> Array:
        return (np.arange(size) + rng.random((*layout, size))) / size

    (along, share), sizes = rng.uniform(-1, 1, (2, *layout, count)), 30.0 ** -rng.random((*layout, count))
    moves, spots, turns, floors = step_m * sizes * along, np.zeros_like(along), sizes * share, np.zeros_like(along)
    moves[..., small:far], moves[..., far:] = (2 * stratified(far - small) - 1) * min(10 * step_m, reach_m), np.nan
    if reach_m > 100 * step_m:  # every scale between a wavelength and the reach, as phase and path loss both ask
        moves[..., small:far:2] = (along * step_m * (reach_m / step_m) ** rng.random(along.shape))[..., small:far:2]
    spots[..., far:], spots[..., -1] = stratified(count - far), np.nan
    turns[..., small:], floors[..., small:] = 0.3 * share[..., small:], 0.35 * (1 + share[..., small:])
    turns[..., small::2], floors[..., small::2] = 0.0, 0.4
    if not reach_m:  # only the amplitude can change, so every one is tried
        turns[..., small:], floors[..., small:] = -np.pi, 1.1 * np.pi / 2 * stratified(count - small) - 0.08
    return Pattern(moves, spots, turns, floors)


def changes(probe: Probe, pattern: Pattern, designs: Design, m: int, n: int) -> tuple[Array, Array]:
    """The places and amplitudes (S, C) to try for antenna (m, n) of S designs."""
    origin, system = probe.start[m, n], probe.system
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
        here, amplitude = designs.x[s, m, n], min(designs.split[s, m, n], 1.0)
        angle, lit = math.asin(amplitude), math.sqrt(share_if_on(system, designs.split[s], m, n))
        for c in range(places.shape[1]):
            move, spot = pattern.moves[m, n, c], pattern.spots[m, n, c]
            places[s, c] = origin if np.isnan(spot) else low + (high - low) * spot if np.isnan(move) else here + move
            turned = min(max(angle + pattern.turns[m, n, c], max(pattern.floors[m, n, c], 0.0)), np.pi / 2)
            amplitudes[s, c] = amplitude if equal_split else min(rotation(turned / (2 * np.pi))[1], 1.0)
            if system.radiation == ON_OFF:  # the last candidate, which undoes the move, is the one that is off
                amplitudes[s, c] = lit * (c < places.shape[1] - 1)
