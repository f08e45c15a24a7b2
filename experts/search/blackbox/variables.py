"""The best values of a function objective's variables, for several placements side by side.

A variable is searched as its entries of the action, from −1 to 1. Sweeps over one entry at a time scale to many
entries. Differential evolution follows the ridges where constraints or sums tie a few of them together.
"""

import math

import numpy as np

from experts.problem import Design
from experts.search.blackbox.probe import Probe, in_order, repeated
from pass_env.frames.scoring import chunks
from pass_env.objectives.declared import Declared, joined
from pass_env.support.arrays import Array

_POINTS, _ZOOM = 17, 6  # on a line; and how much shorter the next line is
_OPTIONS_IN_A_SWEEP, _LEAST_OPTIONS = 2**16, 64  # of choices, over all designs and entries; more are sampled
_FINALISTS = 4
_EVOLVED_UP_TO = 24  # entries, beyond which evolution is too slow to add to the sweeps
_CROSSOVER = 0.9


class Tuner:
    """Every array of actions is (S, size) or (S, C, size), for S designs. A subclass scores them."""

    def __init__(self, declared: Declared, context: Array) -> None:
        self.declared, self.context, self.rng = declared, context, np.random.default_rng(4)
        self.size = declared.variables.size
        self.levels = declared.for_each_entry(lambda kind: kind.levels_in(declared.scenario) or 0)
        parts = [(part.start, part.stop - part.start) for part in declared.variables.slices.values()]
        self.spans = np.array([part for part in parts for _ in range(part[1])]).T  # each entry's variable: start, size

    def legal(self, actions: Array) -> Array:
        """As an action carries them, in float32."""
        return self.declared.wrapped(actions).clip(-1, 1).astype(np.float32).astype(float)

    def own(self, actions: Array) -> Array:
        return joined(self.declared.values_of(actions), self.context)

    def losses(self, designs: Design, actions: Array) -> Array:
        """(S, C)."""
        raise NotImplementedError

    def scanned(self, design: Design, count: int) -> tuple[Array, Array]:
        """For one design, the best few of so many random actions, each tuned nearby; and their losses."""
        strata = self.rng.permuted(np.tile(np.arange(count)[:, None], self.size), axis=0)
        trials = self.legal(2 * (strata + self.rng.random(strata.shape)) / count - 1)
        best = trials[self.losses(design, trials[None])[0].argsort()[:_FINALISTS]]
        designs = repeated(design, len(best))
        return self.tuned(designs, best, 3, min(4 * count ** (-1 / self.size), 0.5))

    def tuned(self, designs: Design, actions: Array, rounds: int, width: float = 1.0) -> tuple[Array, Array]:
        """Better actions and their losses. The first round looks `width` each way, and each later one more closely."""
        actions = self.legal(actions)
        losses = self.losses(designs, actions[:, None])[:, 0]
        if 1 < self.size <= _EVOLVED_UP_TO and not (self.declared.is_periodic | (self.levels > 0)).all():
            self._evolve(designs, actions, losses, rounds * (4 + 2 * min(self.size, 6)), width)
        for turn in range(min(rounds, 1) if self.size == 1 and self.levels[0] else rounds if self.size else 0):
            before = actions.copy()
            for entry in range(self.size):
                self._keep_best(designs, actions, losses, self._line(actions, entry, turn, width))
            if self.size > 1:
                self._keep_best(designs, actions, losses, self._together(actions, before))
        return actions, losses

    def _keep_best(self, designs: Design, actions: Array, losses: Array, trials: Array) -> None:
        found = self.losses(designs, trials := self.legal(trials))
        best = np.arange(len(found)), found.argmin(axis=1)
        is_better = found[best] < losses
        actions[is_better], losses[is_better] = trials[best][is_better], found[best][is_better]

    def _line(self, actions: Array, entry: int, turn: int, width: float) -> Array:
        """With several entries, each moves the others' best, so lines shorten more slowly and keep some long steps."""
        if levels := int(self.levels[entry]):
            most = max(_OPTIONS_IN_A_SWEEP // (len(actions) * self.size), _LEAST_OPTIONS)
            options = np.arange(levels) if levels <= most else self.rng.choice(levels, most, replace=False)
            points = np.broadcast_to((2 * options + 1) / levels - 1, (len(actions), len(options)))
        elif width == 1 and not turn:
            points = np.broadcast_to(np.linspace(-1, 1, _POINTS), (len(actions), _POINTS))
        elif self.size == 1:
            points = actions[:, entry, None] + np.linspace(-1, 1, _POINTS) * width / _ZOOM**turn
        else:
            steps = np.geomspace(width / 2, width / 8 / 3**turn, _POINTS // 2)
            points = actions[:, entry, None] + np.append(steps, -steps)
        trials = np.repeat(actions[:, None], points.shape[1], axis=1)
        trials[..., entry] = points
        return trials

    def _together(self, actions: Array, before: Array) -> Array:
        """Going on as the last sweep went, and turning all phases of one variable alike."""
        moves = [(actions - before)[:, None] * np.geomspace(0.25, 16, 7)[:, None]]
        for name, part in self.declared.variables.slices.items():
            if self.declared.kinds[name].is_periodic:
                moves.append(np.zeros((len(actions), 4 * _POINTS, self.size)))
                moves[-1][..., part] = np.linspace(-1, 1, 4 * _POINTS)[:, None]
        return actions[:, None] + np.concatenate(moves, axis=1)

    def _evolve(self, designs: Design, actions: Array, losses: Array, generations: int, width: float) -> None:
        shape, rng, each = (len(actions), 12 + 4 * self.size, self.size), self.rng, np.arange(len(actions))[:, None]
        swarm = self.legal(width * rng.uniform(-1, 1, shape) + (width < 1) * actions[:, None])
        swarm[:, 0] = actions
        found = self.losses(designs, swarm)
        for _ in range(generations):
            leaders = np.argsort(found, axis=1)[each, rng.integers(shape[1] // 4, size=shape[:2])]
            first, second = swarm[each, rng.integers(shape[1], size=(2, *shape[:2]))]
            moves = rng.uniform(0.4, 1, (*shape[:2], 1)) * (swarm[each, leaders] - swarm + first - second)
            trials = self.legal(swarm + moves * (rng.random(shape) < _CROSSOVER))
            is_kept = (new := self.losses(designs, trials)) <= found
            swarm[is_kept], found[is_kept] = trials[is_kept], new[is_kept]
        actions[:], losses[:] = swarm[each[:, 0], found.argmin(axis=1)], found.min(axis=1)


class ProbeTuner(Tuner):
    """For antennas on waveguides."""

    def __init__(self, probe: Probe, context: Array) -> None:
        super().__init__(probe.objective.declared(probe.scenario), context)
        self.probe = probe

    def losses(self, designs: Design, actions: Array) -> Array:
        probe, own, count = self.probe, self.own(actions), actions.shape[1]
        own = own.reshape(math.prod(actions.shape[:2]), own.shape[2])
        found, (x, split), of_design = np.empty(len(own)), in_order(designs), np.arange(len(own)) // count
        for part in chunks(probe.system, len(own)):
            found[part] = probe.scored(probe.candidates(x[of_design[part]], split[of_design[part]], own[part]))
        return found.reshape(actions.shape[:2])
