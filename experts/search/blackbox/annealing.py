"""Simulated annealing, for what sweeps cannot climb: many choices that depend on each other, and values that count.

Chains run side by side from random starts. In a step each gets a few proposals, and takes one of them or stays, with
Boltzmann's chances. The temperature falls from the typical change that a proposal makes to a small part of that. Now
and then the worst chains are replaced by copies of the best.
"""

import math

import numpy as np

from experts.problem import Design
from experts.search.blackbox.coordinate import guess_designs
from experts.search.blackbox.probe import Probe, in_order, repeated
from experts.search.blackbox.variables import Tuner
from pass_env.frames.scoring import INFEASIBLE
from pass_env.support.arrays import Array

_CHAINS = 16
_PROPOSALS = 12
# Steps at an effort of 1.
_STEPS_FOR_AN_ENTRY = 16
_STEPS_FOR_AN_ANTENNA = 250
_LEAST_STEPS = 60
_MOST_STEPS = 2000
# Temperatures, as parts of the typical change of the loss.
_HOT = 0.5
_COLD = 0.004
_COLD_FOR_COUNTS = 0.15  # where that change is one step of the count
_CULLS = 12


class Chains:
    """Markov chains over the variables, and with a `probe` over the antennas too.

    `best` is the best design, action (1, size) and loss (1,) so far.
    """

    def __init__(self, tuner: Tuner, design: Design, actions: Array, probe: Probe | None = None) -> None:
        self.tuner = tuner
        self.probe = probe
        self.rng = tuner.rng
        self.designs = repeated(design, _CHAINS)
        if probe:
            for part, guesses in zip(self.designs, guess_designs(probe, _CHAINS), strict=True):
                part[1:] = guesses[1:]
        self.actions = np.vstack([actions, tuner.legal(self.rng.uniform(-1, 1, (_CHAINS - 1, tuner.size)))])
        self.losses = tuner.losses(self.designs, self.actions[:, None])[:, 0]
        self.best = (design, actions, self.losses[:1].copy())
        self._typical = 0.0

    def anneal(self, effort: float) -> tuple[Design, Array, Array]:
        """Cool the chains from hot to cold, and return `best`."""
        moves = [
            move
            for move, applies in ((self._propose_variables, self.tuner.size), (self._propose_moves, self.probe))
            if applies
        ]
        wanted = _STEPS_FOR_AN_ENTRY * self.tuner.size + (
            _STEPS_FOR_AN_ANTENNA * self.probe.start.size if self.probe else 0
        )
        steps = math.ceil(effort * min(max(wanted, _LEAST_STEPS), _MOST_STEPS))
        for step, temperature in enumerate(np.geomspace(_HOT, _COLD_FOR_COUNTS if self.probe else _COLD, steps)):
            moves[step % len(moves)](temperature)
            if (step + 1) % max(steps // _CULLS, 1) == 0:
                self._cull()
        return self.best

    def _propose_variables(self, temperature: float) -> None:
        """Change one entry, or swap two of one variable. Numbers also take small steps all together."""
        tuner = self.tuner
        rng = self.rng
        shape = (_CHAINS, _PROPOSALS)
        trials = self.actions[:, None].repeat(_PROPOSALS, axis=1)
        chain, proposal = np.indices(shape)
        first = rng.integers(tuner.size, size=shape)
        starts, sizes = tuner.spans[:, first]
        second = starts + rng.integers(sizes)
        swaps = (rng.random(shape) < 0.5) & (sizes > 1)
        old = trials[chain, proposal, first]
        other = trials[chain, proposal, second]
        trials[chain, proposal, second] = np.where(swaps, old, other)
        trials[chain, proposal, first] = np.where(swaps, other, rng.uniform(-1, 1, shape))
        if not tuner.levels.all():
            steps = rng.normal(size=trials[:, 2:].shape) * 30.0 ** -rng.random((_CHAINS, _PROPOSALS - 2, 1)) / 2
            is_small = rng.random((_CHAINS, _PROPOSALS - 2, 1)) < np.mean(tuner.levels == 0)
            trials[:, 2:] = np.where(is_small, self.actions[:, None] + steps * (tuner.levels == 0), trials[:, 2:])
        trials = tuner.legal(trials)
        movers, chosen = self._accept(tuner.losses(self.designs, trials), temperature)
        self.actions[movers] = trials[movers, chosen]
        self._note_best()

    def _propose_moves(self, temperature: float) -> None:
        """Move one antenna by any way from a part of a wavelength to its reach, and perhaps change its amplitude."""
        assert self.probe
        system = self.probe.system
        rng = self.rng
        count = _CHAINS * _PROPOSALS
        wishes = repeated(self.designs, _PROPOSALS)
        at = np.arange(count), *rng.integers(self.probe.start.shape, size=(count, 2)).T
        shortest_m = min(system.wavelength_m / 16, system.reach_m)
        wishes.x[at] += rng.normal(size=count) * rng.permutation(
            np.geomspace(shortest_m or 1, system.reach_m or 1, count)
        )
        wishes.split[at] += rng.normal(size=count) * (rng.random(count) < 0.3) * (not self.probe.problems.equal_split)
        trials = self.probe.nearest_legal(in_order(wishes))
        proposal_losses = self.tuner.losses(trials, self.actions.repeat(_PROPOSALS, axis=0)[:, None])
        movers, chosen = self._accept(proposal_losses.reshape(_CHAINS, _PROPOSALS), temperature)
        for part, tried in zip(self.designs, trials, strict=True):
            part[movers] = tried[movers * _PROPOSALS + chosen]
        self._note_best()

    def _accept(self, proposal_losses: Array, temperature: float) -> tuple[Array, Array]:
        """Let each chain stay or take one of its proposals, by Boltzmann's chances for their losses (S, C).

        Returns the chains that move, and the proposal that each takes.
        """
        options = np.column_stack([self.losses, proposal_losses])
        if not self._typical and (is_feasible := options < INFEASIBLE).any():
            chains, proposals = np.nonzero(is_feasible[:, 1:] & is_feasible[:, :1])
            changes = np.abs(proposal_losses[chains, proposals] - self.losses[chains])
            self._typical = float(np.median(changes[changes > 0])) if changes.any() else 0.0
        gumbel = self.rng.gumbel(size=options.shape)
        chosen = np.lexsort((-gumbel, options - temperature * self._typical * gumbel))[
            :, 0
        ]  # ties are broken by luck too
        self.losses = options[np.arange(_CHAINS), chosen]
        return np.flatnonzero(chosen), chosen[chosen > 0] - 1

    def _note_best(self) -> None:
        if self.losses[i := self.losses.argmin()] < self.best[2][0]:
            self.best = Design(self.designs.x[[i]], self.designs.split[[i]]), self.actions[[i]], self.losses[[i]]

    def _cull(self) -> None:
        """Replace the worst quarter of the chains by copies of the best."""
        order = self.losses.argsort()
        for part in (*self.designs, self.actions, self.losses):
            part[order[-_CHAINS // 4 :]] = part[order[: _CHAINS // 4]]


def is_piecewise_constant(probe: Probe, tuner: Tuner, design: Design, actions: Array) -> bool:
    """Return whether the value depends on the antennas, yet not on the least nudge of them, as a count does."""
    if not probe.system.reach_m or probe.system.grid_step_m:
        return False
    guesses = guess_designs(probe, 8)
    rng = np.random.default_rng(8)
    x, split = (np.concatenate(parts) for parts in zip(design, guesses, strict=True))
    nudged = x + rng.normal(size=x.shape) * 1e-4 * probe.system.wavelength_m
    trials = Design(np.concatenate([x, nudged]), np.concatenate([split, split]))
    before, after = tuner.losses(trials, actions.repeat(2 * len(x), axis=0)[:, None]).reshape(2, -1)
    return bool(np.ptp(before) > 0 and np.mean(before == after) > 0.75)


def needs_annealing(tuner: Tuner, design: Design, actions: Array) -> bool:
    """Return whether the variables need annealing: several of them are choices, or the value counts."""
    return int(np.count_nonzero(tuner.levels)) > 1 or _ignores_nudges(tuner, design, actions)


def _ignores_nudges(tuner: Tuner, design: Design, actions: Array) -> bool:
    """Return whether the value ignores the least nudge of several numbers among the variables, as a count does."""
    if np.count_nonzero(tuner.levels == 0) < 2:
        return False
    nudges = 1e-5 * np.array([[0], [1], [-1]]) * np.cos(np.arange(tuner.size)) * (tuner.levels == 0)
    return not np.ptp(tuner.losses(design, tuner.legal(actions + nudges)[None]))
