"""`search` for a function objective: coordinate search from many starts at once, of which ever fewer go on.

Each call of the function scores one antenna's candidates in all starts that are left. The winner is then refined by
moving all antennas together, which follows ridges that no single antenna can.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from experts.problem import Design, Problem, copy_design, holding, row_of
from experts.search.blackbox.changes import Pattern, changes, pattern_for
from experts.search.blackbox.clusters import can_cluster, cluster
from experts.search.blackbox.probe import Probe, in_order, legalise
from experts.starts import focused_start
from pass_env.compiled import Array, allocating
from pass_env.physics.motion import has_long_reach
from pass_env.physics.system import System

Sweeps = tuple[tuple[float, int, float], ...]
# For each sweep: the share of the starts that take part, each antenna's candidates, and the share of fine ones.
_OPENING = ((1, 32, 0.0), (0.7, 40, 0.25), (0.45, 48, 0.4), (0.25, 64, 0.4), (0.15, 80, 0.5))
_CLOSING = ((0.1, 128, 0.5), (0.075, 128, 0.75))
_STARTS, _DRAWS = 36, 8  # at an effort of 1 for the paper's twelve antennas; guesses behind each start
_ANTENNAS_AT_ONCE = 2**13  # over all starts; any more starts are taken in further rounds, which bounds memory
_JOINT_STEPS, _JOINT_TRIALS, _CLUSTER_SWEEPS = 10, 128, 3
_ONWARD = np.geomspace(0.1, 10, 24)[:, None, None]  # multiples of the trend
_PATIENCE, _STALLED = 6, 2e-5  # further joint steps stop once so many have gained less than this part


class Population:
    """Designs that are improved side by side, with their losses, and the least of those after each sweep."""

    def __init__(self, probe: Probe, designs: Design, losses: Array) -> None:
        self.probe, self.designs, self.losses, self.history = probe, designs, losses, list[float]()

    def keep(self, count: float) -> None:
        kept = np.argsort(self.losses, kind="stable")[: math.ceil(count)]
        self.designs, self.losses = Design(self.designs.x[kept], self.designs.split[kept]), self.losses[kept]

    def enter(self, more: Design, most: int | None = None) -> None:
        kept = np.argsort(losses := self.probe.losses(more))[:most]
        self.designs = Design(*(np.concatenate([old, new[kept]]) for old, new in zip(self.designs, more, strict=True)))
        self.losses = np.append(self.losses, losses[kept])

    def sweep(self, improve: Callable[[Design, Array, int, int], object]) -> None:
        for m, n in np.ndindex(self.probe.start.shape):
            improve(self.designs, self.losses, m, n)
        self.history.append(self.losses.min())

    def vary(self, starts: float, plan: Sweeps) -> None:
        """Sweeps that try a pattern of changes."""
        for share, count, fine in plan:
            self.keep(share * starts)
            pattern = pattern_for(self.probe.scenario, self.probe.system.reach_m, len(self.history), count, fine)
            self.sweep(partial(self._vary, pattern))

    def _vary(self, pattern: Pattern, designs: Design, losses: Array, m: int, n: int) -> None:
        self.probe.improve(designs, losses, m, n, *changes(self.probe, pattern, designs, m, n))

    def best(self) -> Design:
        return in_order(Design(*(part[[self.losses.argmin()]] for part in self.designs)))


def coordinate_search(probe: Probe, effort: float, seeds: Design) -> tuple[Design, Array]:
    """The best design, and its loss after each sweep. The draws are fixed, so it depends on the frame alone.

    The `seeds` compete with its own guesses.
    """
    starts = max(round(effort * _STARTS * max((12 / probe.start.size) ** 2, 1)), 1)
    rounds = math.ceil(starts / max(_ANTENNAS_AT_ONCE // probe.start.size, _STARTS))
    found = (_one_round(probe, effort / rounds, math.ceil(starts / rounds), number, seeds) for number in range(rounds))
    return min(found, key=lambda result: result[1][-1])


def _one_round(probe: Probe, effort: float, starts: int, number: int, seeds: Design) -> tuple[Design, Array]:
    population = Population(probe, *best_guesses(probe, starts, number))
    if not number:
        population.enter(seeds, max(starts // 4, 5))
    population.vary(starts, _OPENING + _CLOSING)
    return finished(population, effort, number, math.ceil(_JOINT_STEPS * min(effort, 4)))


def finished(population: Population, effort: float, number: int, steps: int) -> tuple[Design, Array]:
    """A round's best design after any clustering and so many joint steps, and its loss after each sweep."""
    probe, best = population.probe, population.best()
    lowest, rng = probe.losses(best)[0], np.random.default_rng([2, number])
    for _ in range(math.ceil(_CLUSTER_SWEEPS * effort) if can_cluster(probe) else 0):
        for m in range(len(probe.start)):
            best, lowest = cluster(probe, best, lowest, m, rng)
        population.designs, population.losses = best, np.array([lowest])
        population.vary(1, _CLOSING)
        best, lowest = population.best(), population.losses[0]
    best, lowest = _refine(probe, best, lowest, steps)
    return best, np.array([*population.history, lowest])


def polished(probe: Probe, design: Design) -> Design:
    """The search's last stages, from one design."""
    population = Population(probe, Design(design.x.copy(), design.split.copy()), probe.losses(design))
    population.vary(1, _CLOSING)
    return _refine(probe, population.best(), population.losses[0], _JOINT_STEPS)[0]


def guessed(probe: Probe, count: int, number: int = 0) -> Design:
    """Holding still, and guesses that line each waveguide up on some user."""
    guesses = Design(*np.empty((2, count, *probe.start.shape)))
    _fill_guesses(probe.system, probe.problems, probe.i, number * len(guesses.x), guesses)
    if has_long_reach(probe.system):
        _gather(probe, np.random.default_rng([1, number]), guesses)
    return guesses


def best_guesses(probe: Probe, starts: int, number: int) -> tuple[Design, Array]:
    losses = probe.losses(guesses := guessed(probe, starts * _DRAWS, number))
    kept = np.argsort(losses, kind="stable")[:starts]
    return Design(guesses.x[kept], guesses.split[kept]), losses[kept]


def _gather(probe: Probe, rng: np.random.Generator, guesses: Design) -> None:
    """In every second guess, each waveguide's antennas gather beside a user, or between two."""
    users, own = probe.scenes.users[0, :, 0], Design(guesses.x[1::2], guesses.split[1::2])
    first, second = rng.choice(users, (2, *own.x.shape[:2], 1))
    centre = first + (second - first) * rng.uniform(-1, 1, first.shape).clip(0)
    wishes = Design(centre + np.sort(rng.normal(0, 20 * probe.system.wavelength_m, own.x.shape)), np.ones_like(own.x))
    legal = Design(*np.empty((2, *own.x.shape)))
    legalise(probe.system, probe.start, wishes, legal)
    own.x[:], own.split[:] = legal


@allocating
def _fill_guesses(system: System, problems: Problem, i: int, first: int, guesses: Design) -> None:
    problem = row_of(problems, Design(problems.start, problems.start), i)[0]
    copy_design(holding(system, problem.start), Design(guesses.x[0], guesses.split[0]))
    for attempt in range(1, len(guesses.x)):
        focused_start(
            system, problem, first + attempt, system.grid_step_m, Design(guesses.x[attempt], guesses.split[attempt])
        )


def _refine(probe: Probe, best: Design, lowest: float, steps: int) -> tuple[Design, float]:
    """An evolution strategy about one design. Part of each generation goes on in the direction of the last gains."""
    system, rng, shape = probe.system, np.random.default_rng(0), (_JOINT_TRIALS, *probe.start.shape)
    units = np.array([system.wavelength_m / 8, 0.0 if probe.problems.equal_split else 0.4])[:, None, None, None]
    point, trend, size = np.array(best), np.zeros((2, 1, *probe.start.shape)), 0.1
    history = [lowest]
    for _ in range(steps):
        sizes = size * 4.0 ** rng.uniform(-1, 1, (_JOINT_TRIALS, 1, 1))
        draws = rng.uniform(-1.4, 1.4, (2, *shape))
        moves = units * sizes * (draws**2 * draws)  # NumPy is slow to cube
        moves[:, : len(_ONWARD)] = trend * _ONWARD
        trials = Design(np.empty(shape), np.empty(shape))
        legalise(system, probe.start, Design(*(point + moves)), trials)
        order = np.argsort(losses := probe.losses(trials))
        trend = 0.5 * trend + (np.array(trials)[:, order[:16]] - point).mean(axis=1, keepdims=True)
        size = float(np.sqrt(size * np.exp(np.log(sizes[order[:16]]).mean()) * 1.5))
        if losses[order[0]] < lowest:
            point, lowest = np.array(trials)[:, order[:1]], losses[order[0]]
        history.append(lowest)
        if len(history) > _JOINT_STEPS and np.isclose(history[-_PATIENCE], lowest, rtol=_STALLED, atol=0):
            break
    return Design(*point), lowest
