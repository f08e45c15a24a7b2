"""Moving a waveguide's antennas as one tight cluster.

A user's channel model may couple antennas that are close. One antenna at a time, a search can neither form such a
cluster nor move it, since every step in between is worse.
"""

import numpy as np

from experts.problem import Design
from experts.search.blackbox.probe import Probe, repeated
from pass_env.support.arrays import Array

_TRIALS = 96
_ELITE = 12
_GENERATIONS = 14
_WIDEST_GAP = 2.0  # wavelengths beyond the least spacing


def can_cluster(probe: Probe) -> bool:
    """Return whether the channel is a user's, and some neighbours can come close enough for it to couple them."""
    system = probe.system
    spans = np.diff(probe.start)
    is_near = (spans < 2 * system.reach_m + system.spacing_m + _WIDEST_GAP * system.wavelength_m).any()
    return bool(probe.propagation.code and system.reach_m and is_near)


def cluster(probe: Probe, best: Design, lowest: float, m: int, rng: np.random.Generator) -> tuple[Design, float]:
    """Return the better of `best` and its best cluster on waveguide m, by the cross-entropy method, with that loss.

    A trial is the cluster's centre, a number for each gap, and the amplitudes.
    """
    count = probe.start.shape[1]
    users = probe.scenes.users[0, :, 0]
    trials = rng.uniform(-0.5, 1, (4 * _TRIALS, 2 * count))
    trials[:, 0] = rng.choice(users, len(trials)) + probe.system.height_m * rng.normal(0, 0.7, len(trials))
    trials[:, count:] += 0.5
    # Half of the trials have even gaps, as a coupled array that adds up mostly has.
    trials[::2, 1:count] = trials[::2, 1:2]
    elite = trials[:0]
    elite_losses = np.empty(0)
    for _ in range(_GENERATIONS):
        designs = _designs(probe, best, m, trials)
        losses = probe.losses(designs)
        i = losses.argmin()
        if losses[i] < lowest:
            best = Design(designs.x[[i]], designs.split[[i]])
            lowest = losses[i]
        all_losses = np.append(elite_losses, losses)
        kept = np.argsort(all_losses, kind="stable")[:_ELITE]
        elite = np.vstack([elite, trials])[kept]
        elite_losses = all_losses[kept]
        # A trial is one of the better elite, moved by 0.25 to 1.5 times the elite's spread.
        sizes = (elite.std(axis=0) + 0.02) * 4.0 ** rng.uniform(-1, 0.3, (_TRIALS, 1))
        trials = elite[rng.integers(_ELITE // 2, size=_TRIALS)] + sizes * rng.normal(size=sizes.shape)
    return best, lowest


def _designs(probe: Probe, best: Design, m: int, trials: Array) -> Design:
    """Return the legal design of each trial, in which the other waveguides are as in `best`."""
    system = probe.system
    count = probe.start.shape[1]
    gaps = system.spacing_m + _WIDEST_GAP * system.wavelength_m * trials[:, 1:count].clip(0) ** 2
    offsets = np.cumsum(np.insert(gaps, 0, 0, axis=1), axis=1)
    wishes = repeated(best, len(trials))
    wishes.x[:, m] = trials[:, :1] + offsets - offsets[:, -1:] / 2
    wishes.split[:, m] = 1.0 if probe.problems.equal_split else trials[:, count:].clip(1e-3)
    return probe.nearest_legal(wishes)
