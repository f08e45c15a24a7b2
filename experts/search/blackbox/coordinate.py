"""`search` for a function objective: coordinate search from many starts at once, of which ever fewer go on.

Each call of the function scores one antenna's candidates in all starts that are left. The winner is then refined by
moving all antennas together, which follows ridges that no single antenna can.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from experts.problem import Design, Problem, copy_design, holding, row_of
from experts.search.blackbox.changes import Pattern, pattern_for, trial_changes
from experts.search.blackbox.clusters import can_cluster, cluster
from experts.search.blackbox.probe import Probe, in_order
from experts.starts import focused_start
from pass_env.compiled import Array, allocating
from pass_env.physics.motion import has_long_reach
from pass_env.physics.system import System

Sweeps = tuple[tuple[float, int, float], ...]
# For each sweep: the share of the starts that take part, each antenna's candidates, and the share of fine ones.
_OPENING = ((1, 32, 0.0), (0.7, 40, 0.25), (0.45, 48, 0.4), (0.25, 64, 0.4), (0.15, 80, 0.5))
_CLOSING = ((0.1, 128, 0.5), (0.075, 128, 0.75))
_STARTS = 36  # at an effort of 1 for the paper's twelve antennas
_DRAWS = 8  # guesses behind each start
_ANTENNAS_AT_ONCE = 2**13  # over all starts; any more starts are taken in further rounds, which bounds memory
_JOINT_STEPS = 10
_JOINT_TRIALS = 128
_CLUSTER_SWEEPS = 3
_ONWARD = np.geomspace(0.1, 10, 24)[:, None, None]  # multiples of the trend
# Further joint steps stop once so many have gained less than this part of the loss.
_PATIENCE = 6
_STALLED = 2e-5


class Population:
    """Designs that are improved side by side, with their losses, and the least of those after each sweep."""

    def __init__(self, probe: Probe, designs: Design, losses: Array) -> None:
        self.probe = probe
        self.designs = designs
        self.losses = losses
        self.history = list[float]()

    def keep(self, count: float) -> None:
        """Keep only the best `count` designs."""
        kept = np.argsort(self.losses, kind="stable")[: math.ceil(count)]
        self.designs = Design(self.designs.x[kept], self.designs.split[kept])
        self.losses = self.losses[kept]

    def enter(self, more: Design, most: int | None = None) -> None:
        """Add the best `most` of these designs, or all."""
        kept = np.argsort(losses := self.probe.losses(more))[:most]
        self.designs = Design(*(np.concatenate([old, new[kept]]) for old, new in zip(self.designs, more, strict=True)))
        self.losses = np.append(self.losses, losses[kept])

    def sweep(self, improve: Callable[[Design, Array, int, int], object]) -> None:
        """Call `improve` for each antenna in turn, on all designs at once."""
        for m, n in np.ndindex(self.probe.start.shape):
            improve(self.designs, self.losses, m, n)
        self.history.append(self.losses.min())

    def vary(self, starts: float, plan: Sweeps) -> None:
        """Run sweeps that try a pattern of changes, with ever fewer of the `starts`."""
        for share, count, fine in plan:
            self.keep(share * starts)
            pattern = pattern_for(self.probe.scenario, self.probe.system.reach_m, len(self.history), count, fine)
            self.sweep(partial(self._vary, pattern))

    def _vary(self, pattern: Pattern, designs: Design, losses: Array, m: int, n: int) -> None:
        self.probe.improve(designs, losses, m, n, *trial_changes(self.probe, pattern, designs, m, n))

    def best(self) -> Design:
        return in_order(Design(*(part[[self.losses.argmin()]] for part in self.designs)))


def coordinate_search(probe: Probe, effort: float, seeds: Design) -> tuple[Design, Array]:
    """Return the best design, and its loss after each sweep. The draws are fixed, so it depends on the frame alone.

    The `seeds` compete with its own guesses.
    """
    starts = max(round(effort * _STARTS * max((12 / probe.start.size) ** 2, 1)), 1)
    rounds = math.ceil(starts / max(_ANTENNAS_AT_ONCE // probe.start.size, _STARTS))
    results = (
        _one_round(probe, effort / rounds, math.ceil(starts / rounds), number, seeds) for number in range(rounds)
    )
    return min(results, key=lambda result: result[1][-1])


def _one_round(probe: Probe, effort: float, starts: int, number: int, seeds: Design) -> tuple[Design, Array]:
    """Search from so many starts, and return the best design with its loss after each sweep."""
    population = Population(probe, *best_guesses(probe, starts, number))
    if not number:
        population.enter(seeds, max(starts // 4, 5))
    population.vary(starts, _OPENING + _CLOSING)
    return finish_round(population, effort, number, math.ceil(_JOINT_STEPS * min(effort, 4)))


def finish_round(population: Population, effort: float, number: int, steps: int) -> tuple[Design, Array]:
    """End a round with any clustering and so many joint steps.

    Returns its best design, and its loss after each sweep.
    """
    probe = population.probe
    best = population.best()
    lowest = probe.losses(best)[0]
    rng = np.random.default_rng([2, number])
    cluster_sweeps = math.ceil(_CLUSTER_SWEEPS * effort) if can_cluster(probe) else 0
    for _ in range(cluster_sweeps):
        for m in range(len(probe.start)):
            best, lowest = cluster(probe, best, lowest, m, rng)
        population.designs = best
        population.losses = np.array([lowest])
        population.vary(1, _CLOSING)
        best = population.best()
        lowest = population.losses[0]
    best, lowest = _refine(probe, best, lowest, steps)
    return best, np.array([*population.history, lowest])


def polish_design(probe: Probe, design: Design) -> Design:
    """Return a design after the search's last stages alone."""
    population = Population(probe, Design(design.x.copy(), design.split.copy()), probe.losses(design))
    population.vary(1, _CLOSING)
    return _refine(probe, population.best(), population.losses[0], _JOINT_STEPS)[0]


def guess_designs(probe: Probe, count: int, number: int = 0) -> Design:
    """Return `count` starts: holding still, and guesses that line each waveguide up on some user."""
    guesses = Design(*np.empty((2, count, *probe.start.shape)))
    _fill_guesses(probe.system, probe.problems, probe.i, number * len(guesses.x), guesses)
    if has_long_reach(probe.system):
        _gather(probe, np.random.default_rng([1, number]), guesses)
    return guesses


def best_guesses(probe: Probe, starts: int, number: int) -> tuple[Design, Array]:
    """Return the best `starts` of many guesses, and their losses."""
    losses = probe.losses(guesses := guess_designs(probe, starts * _DRAWS, number))
    kept = np.argsort(losses, kind="stable")[:starts]
    return Design(guesses.x[kept], guesses.split[kept]), losses[kept]


def _gather(probe: Probe, rng: np.random.Generator, guesses: Design) -> None:
    """In every second guess, gather each waveguide's antennas beside a user, or between two."""
    users = probe.scenes.users[0, :, 0]
    gathered = Design(guesses.x[1::2], guesses.split[1::2])
    first, second = rng.choice(users, (2, *gathered.x.shape[:2], 1))
    centre = first + (second - first) * rng.uniform(-1, 1, first.shape).clip(0)
    wishes = Design(
        centre + np.sort(rng.normal(0, 20 * probe.system.wavelength_m, gathered.x.shape)), np.ones_like(gathered.x)
    )
    gathered.x[:], gathered.split[:] = probe.nearest_legal(wishes)


@allocating
def _fill_guesses(system: System, problems: Problem, i: int, first: int, guesses: Design) -> None:
    problem = row_of(problems, Design(problems.start, problems.start), i)[0]
    copy_design(holding(system, problem.start), Design(guesses.x[0], guesses.split[0]))
    for attempt in range(1, len(guesses.x)):
        focused_start(
            system, problem, first + attempt, system.grid_step_m, Design(guesses.x[attempt], guesses.split[attempt])
        )


def _refine(probe: Probe, best: Design, lowest: float, steps: int) -> tuple[Design, float]:
    """Move all antennas together by an evolution strategy, and return the best design with its loss.

    Part of each generation goes on in the direction of the last gains.
    """
    system = probe.system
    rng = np.random.default_rng(0)
    shape = (_JOINT_TRIALS, *probe.start.shape)
    units = np.array([system.wavelength_m / 8, 0.0 if probe.problems.equal_split else 0.4])[:, None, None, None]
    point = np.array(best)
    trend = np.zeros((2, 1, *probe.start.shape))
    step_size = 0.1
    history = [lowest]
    for _ in range(steps):
        sizes = step_size * 4.0 ** rng.uniform(-1, 1, (_JOINT_TRIALS, 1, 1))
        draws = rng.uniform(-1.4, 1.4, (2, *shape))
        moves = units * sizes * (draws**2 * draws)  # NumPy is slow to cube
        moves[:, : len(_ONWARD)] = trend * _ONWARD
        trials = probe.nearest_legal(Design(*(point + moves)))
        order = np.argsort(losses := probe.losses(trials))
        trend = 0.5 * trend + (np.array(trials)[:, order[:16]] - point).mean(axis=1, keepdims=True)
        step_size = float(np.sqrt(step_size * np.exp(np.log(sizes[order[:16]]).mean()) * 1.5))
        if losses[order[0]] < lowest:
            point = np.array(trials)[:, order[:1]]
            lowest = losses[order[0]]
        history.append(lowest)
        if len(history) > _JOINT_STEPS and np.isclose(history[-_PATIENCE], lowest, rtol=_STALLED, atol=0):
            break
    return Design(*point), lowest
