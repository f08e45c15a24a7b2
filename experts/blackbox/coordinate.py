"""`search` for a function objective: coordinate search from many starts at once, of which ever fewer go on.

Each call of the function scores one antenna's candidates in all starts that are left. The winner is then refined by
moving all antennas together, which follows ridges that no single antenna can.
"""

import math

import numpy as np

from experts.blackbox.probe import Probe, in_order
from experts.problem import Design, Problem, copy_design, holding, row_of
from experts.starts import focused_start
from pass_env.compiled import Array, allocating, kernel
from pass_env.physics.motion import has_long_reach, project
from pass_env.physics.system import System

# For each sweep: the share of the starts that take part, each antenna's candidates, and the share of fine ones.
_SWEEPS = (
    (1, 32, 0.0),
    (0.75, 40, 0.25),
    (0.5, 48, 0.4),
    (0.3, 64, 0.4),
    (0.2, 80, 0.5),
    (0.1, 128, 0.5),
    (0.1, 128, 0.75),
)
_STARTS, _DRAWS = 40, 8  # at an effort of 1 for the paper's twelve antennas; guesses behind each start
_JOINT_STEPS, _JOINT_TRIALS = 12, 160


def coordinate_search(probe: Probe, effort: float) -> tuple[Design, Array]:
    """The best design, and its loss after each sweep. The draws are fixed, so it depends on the frame alone."""
    rng, antennas = np.random.default_rng(0), probe.start.size
    starts = max(round(effort * _STARTS * max(12 / antennas, 1) ** 2), 1)
    designs, losses = _best_guesses(probe, starts)
    history = []
    for share, count, fine in _SWEEPS:
        kept = np.argsort(losses, kind="stable")[: math.ceil(share * starts)]
        designs, losses = Design(designs.x[kept], designs.split[kept]), losses[kept]
        for m, n in np.ndindex(probe.start.shape):
            probe.improve(designs, losses, m, n, *_changes(probe, designs, m, n, count, fine, rng))
        history.append(losses.min())
    best = in_order(Design(*(part[[losses.argmin()]] for part in designs)))
    best, lowest = _refine(probe, best, probe.losses(best)[0], math.ceil(_JOINT_STEPS * min(effort, 4)), rng)
    return best, np.array([*history, lowest])


def _best_guesses(probe: Probe, starts: int) -> tuple[Design, Array]:
    """Holding still, and the best of many guesses that line each waveguide up on some user."""
    guesses = Design(*np.empty((2, starts * _DRAWS, *probe.start.shape)))
    _fill_guesses(probe.system, probe.problems, probe.i, guesses)
    losses = probe.losses(guesses)
    kept = np.argsort(losses, kind="stable")[:starts]
    return Design(guesses.x[kept], guesses.split[kept]), losses[kept]


@allocating
def _fill_guesses(system: System, problems: Problem, i: int, guesses: Design) -> None:
    problem = row_of(problems, Design(problems.start, problems.start), i)[0]
    copy_design(holding(problem.start), Design(guesses.x[0], guesses.split[0]))
    for attempt in range(1, len(guesses.x)):
        focused_start(system, problem, attempt, system.grid_step_m, Design(guesses.x[attempt], guesses.split[attempt]))


def _changes(
    probe: Probe, designs: Design, m: int, n: int, count: int, fine: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Places and amplitudes (S, count) to try: fine steps, other turns of phase nearby, and the whole reach."""
    system, here, amplitude = probe.system, designs.x[:, m, n, None], designs.split[:, m, n, None]
    small, origin = round(fine * count), probe.start[m, n]
    near = (count - small) // 2
    low, high = max(origin - system.reach_m, 0), min(origin + system.reach_m, system.length_m)
    spread, sizes = rng.uniform(-1, 1, (2, count)), 30.0 ** -rng.random(count)
    step_m = max(system.wavelength_m / 4, 3 * system.grid_step_m)
    places = here + step_m * sizes * spread[0]
    places[:, small : small + near] = here + _stratified(near, rng) * min(10 * step_m, system.reach_m)
    if has_long_reach(system):  # every scale between a wavelength and the reach, as path loss and phase both ask
        scales = (system.reach_m / step_m) ** rng.random(near // 2)
        places[:, small : small + near : 2][:, : near // 2] = here + step_m * scales * spread[0, : near // 2]
    places[:, small + near :] = low + (high - low) * (1 + _stratified(count - small - near, rng)) / 2
    places[:, -1] = origin
    if probe.problems.equal_split:
        return places, np.broadcast_to(amplitude, places.shape)
    angles = np.arcsin(amplitude.clip(0, 1)) + np.where(np.arange(count) < small, sizes, 0.3) * spread[1]
    angles[:, small:] = np.maximum(angles[:, small:], 0.35 * (1 + spread[1, small:]))  # so that a silent one can return
    if not system.reach_m:
        angles[:, small:] = np.pi / 4 * (1 + 1.1 * _stratified(count - small, rng))
    return places, np.sin(angles.clip(0, np.pi / 2))


def _stratified(count: int, rng: np.random.Generator) -> Array:
    """One number from each of `count` equal parts of [−1, 1]."""
    return 2 * (np.arange(count) + rng.random(count)) / count - 1


def _refine(probe: Probe, best: Design, lowest: float, steps: int, rng: np.random.Generator) -> tuple[Design, float]:
    """An evolution strategy about one design. Part of each generation goes on in the direction of the last gains."""
    system, shape = probe.system, (_JOINT_TRIALS, *probe.start.shape)
    units = np.array([system.wavelength_m / 8, 0.0 if probe.problems.equal_split else 0.4])[:, None, None, None]
    point, trend, size = np.array(best), np.zeros((2, 1, *probe.start.shape)), 0.1
    for _ in range(steps):
        sizes = size * 4.0 ** rng.uniform(-1, 1, (_JOINT_TRIALS, 1, 1))
        moves = units * sizes * rng.standard_normal((2, *shape)) * (rng.random((2, *shape)) < 0.5)
        moves[:, :24] = trend * np.geomspace(0.1, 10, 24)[:, None, None]
        trials = Design(np.empty(shape), np.empty(shape))
        _legalise(system, probe.start, Design(*(point + moves)), trials)
        order = np.argsort(losses := probe.losses(trials))
        trend = 0.5 * trend + (np.array(trials)[:, order[:16]] - point).mean(axis=1, keepdims=True)
        size = float(np.sqrt(size * np.exp(np.log(sizes[order[:16]]).mean()) * 1.5))
        if losses[order[0]] < lowest:
            point, lowest = np.array(trials)[:, order[:1]], losses[order[0]]
    return Design(*point), lowest


@kernel
def _legalise(system: System, start: Array, wishes: Design, designs: Design) -> None:
    for s in range(len(designs.x)):
        project(system, start, wishes.x[s], designs.x[s])
        for m in range(start.shape[0]):
            total = 1e-300
            for n in range(start.shape[1]):
                total += max(wishes.split[s, m, n], 0.0) ** 2
            for n in range(start.shape[1]):
                designs.split[s, m, n] = max(wishes.split[s, m, n], 0.0) / math.sqrt(total)
