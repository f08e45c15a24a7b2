"""`search` for a function objective: coordinate search from many starts at once, of which ever fewer go on.

Each call of the function scores one antenna's candidates in all starts that are left. The winner is then refined by
moving all antennas together, which follows ridges that no single antenna can.
"""

import math

import numpy as np

from experts.blackbox.changes import changes, pattern_for
from experts.blackbox.clusters import can_cluster, cluster
from experts.blackbox.probe import Probe, in_order, legalise
from experts.blackbox.stops import scan_stops
from experts.problem import Design, Problem, copy_design, holding, row_of
from experts.starts import focused_start
from pass_env.compiled import Array, allocating
from pass_env.physics.motion import has_long_reach
from pass_env.physics.system import System

# For each sweep: the share of the starts that take part, each antenna's candidates, and the share of fine ones.
_OPENING = ((1, 32, 0.0), (0.7, 40, 0.25), (0.45, 48, 0.4), (0.25, 64, 0.4), (0.15, 80, 0.5))
_ROAMING = ((0.15, 1024, 0.05), (0.1, 4096, 0.02))  # a long reach has many turns of phase, and few suit several users
_CLOSING = ((0.1, 128, 0.5), (0.075, 128, 0.75))
_STARTS, _DRAWS = 36, 8  # at an effort of 1 for the paper's twelve antennas; guesses behind each start
_ANTENNAS_AT_ONCE = 2**13  # over all starts; any more starts are taken in further rounds, which bounds memory
_JOINT_STEPS, _JOINT_TRIALS, _CLUSTER_SWEEPS = 10, 128, 3


def coordinate_search(probe: Probe, effort: float, seeds: Design) -> tuple[Design, Array]:
    """The best design, and its loss after each sweep. The draws are fixed, so it depends on the frame alone.

    The `seeds` compete with its own guesses. In a large system with a long reach they beat those, so it takes few.
    """
    share = (12 / probe.start.size) ** 2
    starts = max(round(effort * _STARTS * (share if has_long_reach(probe.system) else max(share, 1))), 1)
    rounds = math.ceil(starts / max(_ANTENNAS_AT_ONCE // probe.start.size, _STARTS))
    found = (_one_round(probe, effort / rounds, math.ceil(starts / rounds), number, seeds) for number in range(rounds))
    return min(found, key=lambda result: result[1][-1])


def _one_round(probe: Probe, effort: float, starts: int, number: int, seeds: Design) -> tuple[Design, Array]:
    (designs, losses), history = _best_guesses(probe, starts, number), list[float]()

    def sweep(population: float, plan: tuple[tuple[float, int, float], ...]) -> None:
        nonlocal designs, losses
        for share, count, fine in plan:
            kept = np.argsort(losses, kind="stable")[: math.ceil(share * population)]
            designs, losses = Design(designs.x[kept], designs.split[kept]), losses[kept]
            pattern = pattern_for(probe.scenario, probe.system.reach_m, len(history), count, fine)
            for m, n in np.ndindex(probe.start.shape):
                probe.improve(designs, losses, m, n, *changes(probe, pattern, designs, m, n))
            history.append(losses.min())

    def enter(more: Design) -> None:
        nonlocal designs, losses
        designs = Design(*map(np.concatenate, zip(designs, more, strict=True)))
        losses = np.append(losses, probe.losses(more))

    if not number:
        kept = np.argsort(probe.losses(seeds))[: max(starts // 4, 5)]
        enter(Design(*(part[kept] for part in seeds)))
    sweep(starts, _OPENING)
    if roams := has_long_reach(probe.system):
        stops = 4 * probe.system.reach_m / probe.system.wavelength_m
        sweep(min(effort * _STARTS, starts), tuple((a, min(b, max(int(stops), 32)), c) for a, b, c in _ROAMING))
    if roams and effort >= 1 and not number and probe.start.size <= 12:  # a scan of every stop is one more start
        enter(scan_stops(probe, None, 6, probe.held())[0])
    sweep(starts, _CLOSING)
    best = in_order(Design(*(part[[losses.argmin()]] for part in designs)))
    steps = math.ceil(_JOINT_STEPS * min(effort, 4) * (1 + 2 * roams))
    lowest, rng = probe.losses(best)[0], np.random.default_rng([2, number])
    for _ in range(math.ceil(_CLUSTER_SWEEPS * effort) if can_cluster(probe) else 0):
        for m in range(len(probe.start)):
            best, lowest = cluster(probe, best, lowest, m, rng)
        designs, losses = best, np.array([lowest])
        sweep(1, _CLOSING)
        best, lowest = in_order(designs), losses[0]
    best, lowest = _refine(probe, best, lowest, steps)
    return best, np.array([*history, lowest])


def polished(probe: Probe, design: Design) -> Design:
    """The search's last stages, from one design."""
    designs = Design(design.x.copy(), design.split.copy())
    losses = probe.losses(designs)
    for sweep, (_, count, fine) in enumerate(_CLOSING):
        pattern = pattern_for(probe.scenario, probe.system.reach_m, sweep, count, fine)
        for m, n in np.ndindex(probe.start.shape):
            probe.improve(designs, losses, m, n, *changes(probe, pattern, designs, m, n))
    return _refine(probe, in_order(designs), losses[0], _JOINT_STEPS)[0]


def guessed(probe: Probe, count: int, number: int = 0) -> Design:
    """Holding still, and guesses that line each waveguide up on some user."""
    guesses = Design(*np.empty((2, count, *probe.start.shape)))
    _fill_guesses(probe.system, probe.problems, probe.i, number * len(guesses.x), guesses)
    if has_long_reach(probe.system):
        _gather(probe, np.random.default_rng([1, number]), guesses)
    return guesses


def _best_guesses(probe: Probe, starts: int, number: int) -> tuple[Design, Array]:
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
    for _ in range(steps):
        sizes = size * 4.0 ** rng.uniform(-1, 1, (_JOINT_TRIALS, 1, 1))
        moves = units * sizes * rng.uniform(-1.4, 1.4, (2, *shape)) ** 3
        moves[:, :24] = trend * np.geomspace(0.1, 10, 24)[:, None, None]
        trials = Design(np.empty(shape), np.empty(shape))
        legalise(system, probe.start, Design(*(point + moves)), trials)
        order = np.argsort(losses := probe.losses(trials))
        trend = 0.5 * trend + (np.array(trials)[:, order[:16]] - point).mean(axis=1, keepdims=True)
        size = float(np.sqrt(size * np.exp(np.log(sizes[order[:16]]).mean()) * 1.5))
        if losses[order[0]] < lowest:
            point, lowest = np.array(trials)[:, order[:1]], losses[order[0]]
    return Design(*point), lowest
