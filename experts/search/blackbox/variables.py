"""The best values of a function objective's variables, for several placements side by side.

A variable is searched as its entries of the action, from −1 to 1. Sweeps over one entry at a time scale to many
entries. Differential evolution follows the ridges where constraints or sums tie a few of them together. Beams
and users' factors start from guesses for the channel instead, and go on by gradients.
"""

import math

import numpy as np

from experts.problem import Design
from experts.search.blackbox import following, gradients, structured
from experts.search.blackbox.charts import apply_all, design_coordinates, variable_coordinates
from experts.search.blackbox.probe import Probe, in_order, repeated
from pass_env.frames.scoring import chunks
from pass_env.objectives.declared import Declared, joined
from pass_env.support.arrays import Array
from pass_env.support.units import to_watts

_POINTS = 17  # on a line
_ZOOM = 6  # how much shorter the next line is
_OPTIONS_IN_A_SWEEP = 2**16  # of choices, over all designs and entries
_LEAST_OPTIONS = 64  # more are sampled
_FINALISTS = 4
_DESCENDED = 2
_EVOLVED_UP_TO = 24  # entries, beyond which evolution is too slow to add to the sweeps
_CROSSOVER = 0.9
_IN_USE = 0.05  # a beam's least norm
_ITERATIONS = 5  # of a gradient method, for each round


class Tuner:
    """Searches the variables of S designs, as actions (S, size) or (S, C, size). A subclass scores them."""

    def __init__(self, declared: Declared, context: Array) -> None:
        self.declared = declared
        self.context = context
        self.rng = np.random.default_rng(4)
        self.size = declared.variables.size
        self.levels = declared.for_each_entry(lambda kind: kind.levels_in(declared.scenario) or 0)
        parts = [(part.start, part.stop - part.start) for part in declared.variables.slices.values()]
        self.spans = np.array([part for part in parts for _ in range(part[1])]).T  # each entry's variable: start, size
        self.carried = following.carried_in(declared)
        self.conjugates = False  # whether the function applies its beams to the channel's conjugate
        self.sinrs: Array | None = None  # that a `Beams` variable gives in the best decision so far

    @property
    def guessed(self) -> int:
        """How many entries start from guesses for the channel, which beat any random ones."""
        if self.declared.scenario.instants_per_frame:
            return 0
        return 2 * sum(variable.entries.size for variable in self.carried)

    def channels(self, designs: Design) -> Array | None:
        """Return the designs' channels (S, K, M) in units of the noise, if each has one that no variable changes."""
        raise NotImplementedError

    def smooth_scores(self, designs: Design, actions: Array) -> Array:
        """Return what `Probe.smooth_scores` does, for S designs that each have one action."""
        raise NotImplementedError

    def scaled(self, channels: Array) -> Array:
        """Return channels as the variables meet them: a beam of unit norm then sends the whole budget."""
        scaled = channels * math.sqrt(to_watts(self.declared.scenario.power_budget_dbm))
        return scaled.conj() if self.conjugates else scaled

    def legal(self, actions: Array) -> Array:
        """Return actions within their range, rounded to float32 as an environment gets them."""
        return self.declared.wrapped(actions).clip(-1, 1).astype(np.float32).astype(float)

    def with_context(self, actions: Array) -> Array:
        """Return the variables' values for these actions, followed by the frame's state and inputs."""
        return joined(self.declared.values_of(actions), self.context)

    def losses(self, designs: Design, actions: Array) -> Array:
        """Return the losses (S, C) of C actions for each of S designs."""
        raise NotImplementedError

    def scanned(self, design: Design, count: int) -> tuple[Array, Array]:
        """Return the best few of so many random actions for one design, each tuned nearby, and their losses."""
        strata = self.rng.permuted(np.tile(np.arange(count)[:, None], self.size), axis=0)
        trials = self.legal(2 * (strata + self.rng.random(strata.shape)) / count - 1)
        best = trials[self.losses(design, trials[None])[0].argsort()[:_FINALISTS]]
        designs = repeated(design, len(best))
        return self.tuned(designs, best, 3, min(4 * count ** (-1 / self.size), 0.5))

    def tuned(self, designs: Design, actions: Array, rounds: int, width: float = 1.0) -> tuple[Array, Array]:
        """Return better actions and their losses.

        The first round looks `width` each way, and later ones more closely.
        """
        actions = self.legal(actions)
        losses = self.losses(designs, actions[:, None])[:, 0]
        if (self.carried or self.declared.beams) and (channels := self.channels(designs)) is not None:
            self._follow_channels(designs, channels, actions, losses, rounds, width)
            return actions, losses
        if 1 < self.size <= _EVOLVED_UP_TO and not (self.declared.is_periodic | (self.levels > 0)).all():
            self._evolve(designs, actions, losses, rounds * (4 + 2 * min(self.size, 6)), width)
        if not self.size:
            return actions, losses
        is_single_choice = self.size == 1 and self.levels[0]  # one sweep tries all its options
        for turn in range(min(rounds, 1) if is_single_choice else rounds):
            before = actions.copy()
            for entry in range(self.size):
                self._keep_best(designs, actions, losses, self._line_trials(actions, entry, turn, width))
            if self.size > 1:
                self._keep_best(designs, actions, losses, self._joint_trials(actions, before))
        return actions, losses

    def _follow_channels(
        self, designs: Design, channels: Array, actions: Array, losses: Array, rounds: int, width: float
    ) -> None:
        """Improve `actions` and `losses` in place: by guesses, by sweeps of the other entries, and by gradients."""
        self._keep_best(designs, actions, losses, np.stack(self._guesses(channels, actions), axis=1))
        is_swept = np.ones(self.size, bool)
        for variable in self.carried:
            is_swept[variable.entries] = is_swept[variable.entries + 1] = False
        for turn in range(min(rounds, 2)):
            for entry in np.flatnonzero(is_swept).tolist():
                self._keep_best(designs, actions, losses, self._line_trials(actions, entry, turn, width))
        for i in losses.argsort()[:_DESCENDED]:
            design = Design(designs.x[[i]], designs.split[[i]])
            better = self.legal(self.descended(design, actions[i], _ITERATIONS * rounds)[1])
            if (loss := self.losses(design, better[None]).item()) < losses[i]:
                actions[i] = better
                losses[i] = loss

    def _guesses(self, channels: Array, actions: Array) -> list[Array]:
        scaled = self.scaled(channels)
        guesses = list(following.guesses_for(self.carried, scaled, actions, self.rng)) if self.carried else []
        if self.declared.beams:
            guesses += structured.guesses_for(self.declared, scaled, actions, self.sinrs)
        return guesses

    def rival_starts(self, designs: Design, count: int) -> list[tuple[Design, Array]]:
        """Return so many good pairs of a design and guessed actions (1, size), in which other beams are in use.

        A beam that is off stays off while it follows, though another placement might have room for it.
        """
        channels = self.channels(designs)
        if not self.carried or channels is None:
            return []
        guesses = self.legal(np.stack(self._guesses(channels, np.zeros((len(channels), self.size))), axis=1))
        losses = self.losses(designs, guesses)
        beams = [variable.read(guesses) for variable in self.carried if variable.holds_beams]
        in_use = [np.linalg.norm(part, axis=2) > _IN_USE for part in beams] or [np.indices(losses.shape)[0][..., None]]
        order = losses.ravel().argsort()
        firsts = np.unique(np.concatenate(in_use, axis=2).reshape(losses.size, -1)[order], return_index=True, axis=0)[1]
        pairs = (divmod(i, losses.shape[1]) for i in order[np.sort(firsts)[:count]])
        return [(Design(designs.x[[i]], designs.split[[i]]), guesses[[i], j]) for i, j in pairs]

    def takes_conjugates(self, design: Design) -> bool:
        """Return whether the function takes Hᴴ·w, as many papers do, and not H·w. Its guessed beams tell."""
        if not any(variable.holds_beams for variable in self.carried) or (channels := self.channels(design)) is None:
            return False
        guesses = (self._guesses(one, np.zeros((1, self.size))) for one in (channels, channels.conj()))
        plain, conjugate = (self.losses(design, np.stack(trials, axis=1)).min() for trials in guesses)
        return bool(conjugate < plain)

    def even_actions(self, design: Design) -> Array:
        """Return actions (1, size) for one design in which every beam is in use."""
        actions = np.zeros((1, self.size))
        channels = self.channels(design)
        return self._guesses(channels, actions)[0] if self.carried and channels is not None else actions

    def descended(
        self, design: Design, actions: Array, iterations: int, probe: Probe | None = None
    ) -> tuple[Design, Array]:
        """Return the nearest local optimum of one design's `actions` (size,). With a `probe`, antennas move too."""
        channels = self.channels(design) if self.carried else None
        channel = None if channels is None else self.scaled(channels[0])
        carry = None if channel is None else following.carrier_from(self.carried, channel, actions)

        def carried(designs: Design) -> Array:
            moved = self.channels(designs) if carry and probe else None
            return carry(self.scaled(moved)) if carry and moved is not None else np.tile(actions, (len(designs.x), 1))

        def losses(designs: Design) -> Array:
            return self.losses(designs, carried(designs)[:, None])

        of_design = design_coordinates(probe, design, losses) if probe else []
        of_variables = variable_coordinates(self.declared, self.carried, actions, channel)
        count = sum(len(part.low) for part in of_design)

        def decisions(points: Array) -> tuple[Design, Array]:
            designs = repeated(design, len(points))
            if probe and of_design:
                apply_all(of_design, points, designs)
                designs = probe.nearest_legal(designs)
            batch = carried(designs)
            apply_all(of_variables, points[:, count:], batch)
            return designs, self.declared.wrapped(batch)

        low, high = (np.concatenate([[], *(part[side] for part in of_design + of_variables)]) for side in (0, 1))
        if not 0 < len(low) <= gradients.MOST_COORDINATES:
            return design, actions[None]
        return decisions(gradients.descended(lambda z: self.smooth_scores(*decisions(z)), low, high, iterations)[None])

    def _keep_best(self, designs: Design, actions: Array, losses: Array, trials: Array) -> None:
        """Replace each design's action and loss by its best trial's, where that is better."""
        trial_losses = self.losses(designs, trials := self.legal(trials))
        best = np.arange(len(trial_losses)), trial_losses.argmin(axis=1)
        is_better = trial_losses[best] < losses
        actions[is_better] = trials[best][is_better]
        losses[is_better] = trial_losses[best][is_better]

    def _line_trials(self, actions: Array, entry: int, turn: int, width: float) -> Array:
        """Return trials (S, C, size) that change one entry.

        With several entries, each moves the others' best, so lines shorten more slowly and keep some long steps.
        """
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

    def _joint_trials(self, actions: Array, before: Array) -> Array:
        """Return trials that go on as the last sweep went, and that turn all phases of one variable alike."""
        moves = [(actions - before)[:, None] * np.geomspace(0.25, 16, 7)[:, None]]
        for name, part in self.declared.variables.slices.items():
            if self.declared.kinds[name].is_periodic:
                moves.append(np.zeros((len(actions), 4 * _POINTS, self.size)))
                moves[-1][..., part] = np.linspace(-1, 1, 4 * _POINTS)[:, None]
        return actions[:, None] + np.concatenate(moves, axis=1)

    def _evolve(self, designs: Design, actions: Array, losses: Array, generations: int, width: float) -> None:
        """Improve `actions` and `losses` in place, by differential evolution towards the best quarter of the swarm."""
        shape = (len(actions), 12 + 4 * self.size, self.size)
        rng = self.rng
        each = np.arange(len(actions))[:, None]
        swarm = self.legal(width * rng.uniform(-1, 1, shape) + (width < 1) * actions[:, None])
        swarm[:, 0] = actions
        swarm_losses = self.losses(designs, swarm)
        for _ in range(generations):
            leaders = np.argsort(swarm_losses, axis=1)[each, rng.integers(shape[1] // 4, size=shape[:2])]
            first, second = swarm[each, rng.integers(shape[1], size=(2, *shape[:2]))]
            moves = rng.uniform(0.4, 1, (*shape[:2], 1)) * (swarm[each, leaders] - swarm + first - second)
            trials = self.legal(swarm + moves * (rng.random(shape) < _CROSSOVER))
            is_kept = (new := self.losses(designs, trials)) <= swarm_losses
            swarm[is_kept] = trials[is_kept]
            swarm_losses[is_kept] = new[is_kept]
        actions[:] = swarm[each[:, 0], swarm_losses.argmin(axis=1)]
        losses[:] = swarm_losses.min(axis=1)


class ProbeTuner(Tuner):
    """A `Tuner` for antennas on waveguides, which scores through a `Probe`."""

    def __init__(self, probe: Probe, context: Array) -> None:
        super().__init__(probe.objective.declared(probe.scenario), context)
        self.probe = probe

    def losses(self, designs: Design, actions: Array) -> Array:
        probe = self.probe
        variables = self.with_context(actions)
        count = actions.shape[1]
        variables = variables.reshape(math.prod(actions.shape[:2]), variables.shape[2])
        losses = np.empty(len(variables))
        x, split = in_order(designs)
        of_design = np.arange(len(variables)) // count
        for part in chunks(probe.system, len(variables)):
            losses[part] = probe.scored(probe.candidates(x[of_design[part]], split[of_design[part]], variables[part]))
        return losses.reshape(actions.shape[:2])

    def channels(self, designs: Design) -> Array | None:
        if self.probe.system.instants:
            return None
        return self.probe.candidates(*in_order(designs), np.empty(0)).channels()

    def smooth_scores(self, designs: Design, actions: Array) -> Array:
        variables = self.with_context(actions) if self.declared.extends else None
        return self.probe.smooth_scores(self.probe.candidates(*designs, variables))
