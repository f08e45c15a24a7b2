"""`search` by calls where the reach is long, so that each antenna has thousands of turns of phase to choose from.

Many starts take sweeps in which an `Atlas` leads each antenna to a place, and ever fewer go on.
"""

import math
from functools import partial

import numpy as np

from experts.problem import Design
from experts.search.blackbox.atlas import Atlas
from experts.search.blackbox.coordinate import Population, best_guesses, finish_round
from experts.search.blackbox.probe import Probe
from experts.search.blackbox.stops import scan_stops
from pass_env.support.arrays import Array

_STARTS = 12  # at an effort of 1, for up to twelve antennas
_ROAMING = (1, 0.4, 0.25, 0.16, 0.16, 0.16, 0.16, 0.16)  # the share of the starts that take part in each sweep
_WORTH_A_SWEEP = 5e-4  # of the loss, at an effort of 1
_CLOSING = ((0.08, 64, 0.9),)
_MOST_STARTS = 64  # at once; any more are taken in further rounds, which bounds memory
_SCANNED = 2  # antennas, up to which a scan of every stop is one more start
_STEPS = 40
# Parts of the losses' variance that the atlas leaves unexplained.
_LOOSE_FIT = 0.02
_POOR_FIT = 0.1
_RUGGED_ROUNDS = 9
_SLOW = 6  # entries of a round's history, past which it has been slow to settle


def roaming_search(probe: Probe, effort: float, seeds: Design) -> tuple[Design, Array]:
    """Return the best design, and its loss after each sweep. The draws are fixed, so it depends on the frame alone."""
    starts = math.ceil(effort * _STARTS * min(12 / probe.start.size, 1) ** 2)
    rounds = math.ceil(starts / _MOST_STARTS)
    atlas = Atlas(probe)
    one_round = partial(_one_round, atlas, effort / rounds, math.ceil(starts / rounds), seeds)
    results = [one_round(number) for number in range(rounds)]
    unexplained = np.median(atlas.unexplained or 0)
    is_in_doubt = len(results[0][1]) > _SLOW or unexplained > _LOOSE_FIT
    more = _RUGGED_ROUNDS if unexplained > _POOR_FIT else int(is_in_doubt)  # the optima of such functions differ most
    if effort >= 1 and not probe.follow:  # variables that follow gain more from being tuned between rounds
        results += [one_round(rounds + number) for number in range(more)]
    return min(results, key=lambda result: result[1][-1])


def _one_round(atlas: Atlas, effort: float, starts: int, seeds: Design, number: int) -> tuple[Design, Array]:
    """Search from so many starts, and return the best design with its loss after each sweep."""
    probe = atlas.probe
    population = Population(probe, *best_guesses(probe, starts, number))
    if not number:
        population.enter(seeds, max(starts // 4, 3))
    for sweep, share in enumerate(_ROAMING):
        population.keep(share * starts)
        before = population.losses.copy()
        population.sweep(atlas.improve)
        if sweep > 1 and np.allclose(before, population.losses, rtol=_WORTH_A_SWEEP / effort, atol=0):
            break
    if probe.start.size <= _SCANNED and effort >= 1 and not number:
        population.enter(scan_stops(probe, None, 6, probe.held())[0])
    population.vary(starts, _CLOSING)
    return finish_round(population, effort, number, math.ceil(_STEPS * min(effort, 4)))
