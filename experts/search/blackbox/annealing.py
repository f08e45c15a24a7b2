"""Simulated annealing, for what sweeps cannot climb: many choices that depend on each other, and values that count.

Chains run side by side from random starts. In a step each gets a few proposals, and takes one of them or stays, with
Boltzmann's chances. The temperature falls from the typical change that a proposal makes to a small part of that. Now
and then the worst chains are replaced by copies of the best.
"""

import math

import numpy as np

from experts.problem import Design
from experts.search.blackbox.coordinate import guessed
from experts.search.blackbox.probe import Probe, in_order, legalise, repeated
from experts.search.blackbox.variables import Tuner
from pass_env.frames.scoring import INFEASIBLE
from pass_env.support.arrays import Array

_CHAINS, _PROPOSALS = 16, 12
_STEPS, _LEAST_STEPS, _MOST_STEPS = 16, 60, 2000  # at an effort of 1: for each entry of the variables; and in all
_STEPS_FOR_AN_ANTENNA = 250
_HOT, _COLD = 0.5, 0.004  # of the typical change
_COLD_FOR_COUNTS = 0.15  # where that change is one step of the count
_CULLS = 12


class Chains:
    """With a `probe`, the antennas move too. `best` is the best design, action (1, size) and loss (1,) so far."""

    def __init__(self, tuner: Tuner, design: Design, actions: Array, probe: Probe | None = None) -> None:
        self.tuner, self.probe, self.rng = tuner, probe, tuner.rng
        self.designs = repeated(design, _CHAINS)
        if probe:
            for part, guesses in zip(self.designs, guessed(probe, _CHAINS), strict=True):
                part[1:] = guesses[1:]
        self.actions = np.vstack([actions, tuner.legal(self.rng.uniform(-1, 1, (_CHAINS - 1, tuner.size)))])
        self.losses = tuner.losses(self.designs, self.actions[:, None])[:, 0]
        self.best, self._typical = (design, actions, self.losses[:1].copy()), 0.0

    def annealed(self, effort: float) -> tuple[Design, Array, Array]:
        moves = [move for move, applies in ((self._vary, self.tuner.size), (self._move, self.probe)) if applies]
        wanted = _STEPS * self.tuner.size + (_STEPS_FOR_AN_ANTENNA * self.probe.start.size if self.probe else 0)
        steps = math.ceil(effort * min(max(wanted, _LEAST_STEPS), _MOST_STEPS))
        for step, heat in enumerate(np.geomspace(_HOT, _COLD_FOR_COUNTS if self.probe else _COLD, steps)):
            moves[step % len(moves)](heat)
            if (step + 1) % max(steps // _CULLS, 1) == 0:
                self._cull()
        return self.best

    def _vary(self, heat: float) -> None:
        """Change one entry, or swap two of one variable. Numbers also take small steps all together."""
        tuner, rng, shape = self.tuner, self.rng, (_CHAINS, _PROPOSALS)
        trials, (chain, proposal) = self.actions[:, None].repeat(_PROPOSALS, axis=1), np.indices(shape)
        first = rng.integers(tuner.size, size=shape)
        starts, sizes = tuner.spans[:, first]
        second, swaps = starts + rng.integers(sizes), (rng.random(shape) < 0.5) & (sizes > 1)
        old, other = trials[chain, proposal, first], trials[chain, proposal, second]
        trials[chain, proposal, second] = np.where(swaps, old, other)
        trials[chain, proposal, first] = np.where(swaps, other, rng.uniform(-1, 1, shape))
        if not tuner.levels.all():
            steps = rng.normal(size=trials[:, 2:].shape) * 30.0 ** -rng.random((_CHAINS, _PROPOSALS - 2, 1)) / 2
            is_small = rng.random((_CHAINS, _PROPOSALS - 2, 1)) < np.mean(tuner.levels == 0)
            trials[:, 2:] = np.where(is_small, self.actions[:, None] + steps * (tuner.levels == 0), trials[:, 2:])
        trials = tuner.legal(trials)
        movers, chosen = self._chosen(tuner.losses(self.designs, trials), heat)
        self.actions[movers] = trials[movers, chosen]
        self._note_best()

    def _move(self, heat: float) -> None:
        """Move one antenna by any way from a part of a wavelength to its reach, and perhaps change its amplitude."""
        assert self.probe
        system, rng, count = self.probe.system, self.rng, _CHAINS * _PROPOSALS
        wishes = repeated(self.designs, _PROPOSALS)
        at = np.arange(count), *rng.integers(self.probe.start.shape, size=(count, 2)).T
        shortest_m = min(system.wavelength_m / 16, system.reach_m)
        wishes.x[at] += rng.normal(size=count) * rng.permutation(
            np.geomspace(shortest_m or 1, system.reach_m or 1, count)
        )
        wishes.split[at] += rng.normal(size=count) * (rng.random(count) < 0.3) * (not self.probe.problems.equal_split)
        trials = Design(*np.empty((2, *wishes.x.shape)))
        legalise(system, self.probe.start, in_order(wishes), trials)
        found = self.tuner.losses(trials, self.actions.repeat(_PROPOSALS, axis=0)[:, None])
        movers, chosen = self._chosen(found.reshape(_CHAINS, _PROPOSALS), heat)
        for part, tried in zip(self.designs, trials, strict=True):
            part[movers] = tried[movers * _PROPOSALS + chosen]
        self._note_best()

    def _chosen(self, found: Array, heat: float) -> tuple[Array, Array]:
        """The chains that take one of their proposals (S, C), and which. Their losses are updated."""
        options = np.column_stack([self.losses, found])
        if not self._typical and (is_feasible := options < INFEASIBLE).any():
            changes = np.abs(found - self.losses[:, None])[is_feasible[:, 1:] & is_feasible[:, :1]]
            self._typical = float(np.median(changes[changes > 0])) if changes.any() else 0.0
        luck = self.rng.gumbel(size=options.shape)
        chosen = np.lexsort((-luck, options - heat * self._typical * luck))[:, 0]  # ties are broken by luck too
        self.losses = options[np.arange(_CHAINS), chosen]
        return np.flatnonzero(chosen), chosen[chosen > 0] - 1

    def _note_best(self) -> None:
        if self.losses[i := self.losses.argmin()] < self.best[2][0]:
            self.best = Design(self.designs.x[[i]], self.designs.split[[i]]), self.actions[[i]], self.losses[[i]]

    def _cull(self) -> None:
        order = self.losses.argsort()
        for part in (*self.designs, self.actions, self.losses):
            part[order[-_CHAINS // 4 :]] = part[order[: _CHAINS // 4]]


def has_steps(probe: Probe, tuner: Tuner, design: Design, actions: Array) -> bool:
    """Whether the value depends on the antennas, yet not on the least nudge of them, as a count does."""
    if not probe.system.reach_m or probe.system.grid_step_m:
        return False
    guesses, rng = guessed(probe, 8), np.random.default_rng(8)
    x, split = (np.concatenate(parts) for parts in zip(design, guesses, strict=True))
    nudged = x + rng.normal(size=x.shape) * 1e-4 * probe.system.wavelength_m
    trials = Design(np.concatenate([x, nudged]), np.concatenate([split, split]))
    before, after = tuner.losses(trials, actions.repeat(2 * len(x), axis=0)[:, None]).reshape(2, -1)
    return bool(np.ptp(before) > 0 and np.mean(before == after) > 0.75)


def defeats_sweeps(tuner: Tuner, design: Design, actions: Array) -> bool:
    """Whether the variables need annealing: several of them are choices, or the value counts."""
    return int(np.count_nonzero(tuner.levels)) > 1 or _is_level(tuner, design, actions)


def _is_level(tuner: Tuner, design: Design, actions: Array) -> bool:
    """Whether the value ignores the least nudge of several numbers among the variables, as a count does."""
    if np.count_nonzero(tuner.levels == 0) < 2:
        return False
    nudges = 1e-5 * np.array([[0], [1], [-1]]) * np.cos(np.arange(tuner.size)) * (tuner.levels == 0)
    return not np.ptp(tuner.losses(design, tuner.legal(actions + nudges)[None]))
