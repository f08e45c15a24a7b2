"""`search` where users walk on during the frame. It raises the frame's expected objective.

Far-apart antennas then add with random phases, so a waveguide mostly does best with one antenna, or with one tight
cluster. The search starts from such designs, and improves the best one waveguide at a time.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from experts.base import Decision
from experts.problem import Design, Problem
from experts.search.blackbox.probe import Probe
from pass_env.controls.assignment import assign_users
from pass_env.physics.channel import Scene
from pass_env.physics.motion import has_long_reach
from pass_env.physics.system import ON_OFF
from pass_env.physics.walking import count_walkers
from pass_env.support.arrays import Array

_SWEEPS = 2  # at an effort of 1, like the next
_TRADES = 12
_STEPS = np.array([1, 0.3, 0.08, -0.08, -0.3, -1])  # of the reach, or of the height if that is less
_WORTH_A_SWEEP = 1e-3
Standing = Callable[[Problem, Design], Decision]


def walking_search(probe: Probe, effort: float, standing: Standing) -> tuple[Design, Array]:
    """Return the best design, and its loss after each sweep. `standing` is the search for users who stand still."""
    system = probe.system
    scenes = probe.scenes
    midway = scenes.users + (scenes.ends - scenes.users) * (system.midway_s / system.frame_s)
    starts = list(_starts(probe, midway, effort))
    walkers = count_walkers(system, scenes.users[0], scenes.ends[0])
    if walkers < len(midway[0]):  # phases can be lined up for those who stand
        start = probe.start[None]
        problems = probe.problems
        problem = problems._replace(scene=Scene(midway, *scenes[1:3], midway), start=start, pull=np.zeros_like(start))
        for_standing = standing(problem, Design(start.copy(), np.ones_like(start)))
        starts.append(Design(for_standing.x[0], for_standing.split[0]))
    best, first_loss = _best_of(probe, starts)
    losses = [first_loss]
    sweeps = int(_SWEEPS * effort) if walkers else 0
    for _ in range(sweeps):
        lowest = losses[-1]
        for m in range(len(probe.start)):
            if changes := list(_changes(probe, midway[0], best, m)):
                changed, loss = _best_of(probe, changes)
                if loss < lowest:
                    best = changed
                    lowest = loss
        losses.append(lowest)
        if losses[-2] - lowest <= _WORTH_A_SWEEP * abs(lowest):
            break
    return Design(best.x[None], best.split[None]), np.array(losses)


def _is_split_set(probe: Probe) -> bool:
    return probe.problems.equal_split and probe.system.radiation != ON_OFF


def _best_of(probe: Probe, wishes: list[Design]) -> tuple[Design, float]:
    """Return the best of these designs once they are made legal, and its loss."""
    given = Design(*map(np.array, zip(*wishes, strict=True)))
    if _is_split_set(probe):
        given.split[:] = 1.0
    legal = probe.nearest_legal(given)
    best = (losses := probe.losses(legal)).argmin()
    return Design(legal.x[best], legal.split[best]), losses[best]


def _starts(probe: Probe, midway: Array, effort: float) -> Iterator[Design]:
    """Yield holding still, and an antenna or a cluster for each user, in the best assignment and near ones."""
    system = probe.system
    start = probe.start
    waveguides, antennas = start.shape
    pairs = assign_users(system, midway, start[None])
    yield Design(start, np.ones_like(start))
    trades = itertools.islice(itertools.combinations(range(pairs.served.shape[1]), 2), math.ceil(_TRADES * effort))
    guided_m = system.wavelength_m / system.n_eff  # antennas so far apart are in phase for a user beside them
    cluster = (np.arange(antennas) - (antennas - 1) / 2) * guided_m * math.ceil(system.spacing_m / guided_m)
    for trade in [(0, 0), *trades]:
        served = pairs.served[0].copy()
        served[list(trade)] = served[list(trade[::-1])]
        users = np.where(served[:waveguides] < len(midway[0]), served[:waveguides], pairs.gains[0].argmax(axis=0))
        yield Design(start, np.eye(antennas)[pairs.antennas[0, users, np.arange(waveguides)]])
        if has_long_reach(system):
            yield Design(midway[0, users, :1] + cluster, np.ones_like(start))


def _changes(probe: Probe, midway: Array, design: Design, m: int) -> Iterator[Design]:
    """Yield other splits for waveguide m, moves of its radiating antennas, and one antenna that heads for a user."""
    x = design.x[m]
    split = design.split[m]
    start = probe.start[m]
    alone = np.eye(design.x.shape[1])
    rows = []
    if not _is_split_set(probe):
        for selected in alone[split < 1]:
            resting = np.where(selected > 0, x, start)
            rows += [(resting if np.all(np.diff(resting) > 0) else x, selected), (x, split + 0.6 * selected)]
    if reach_m := probe.system.reach_m:
        groups = [*alone[split > 0], *[split > 0] * int(np.count_nonzero(split) > 1)]
        rows += [(x + step * group, split) for group in groups for step in _STEPS * min(reach_m, probe.system.height_m)]
        for user_x in midway[:, 0]:
            selected = alone[np.abs(start - user_x).argmin()]
            rows.append((np.where(selected > 0, user_x, start), selected))
    for row in rows:
        changed = Design(design.x.copy(), design.split.copy())
        changed.x[m], changed.split[m] = row
        yield changed
