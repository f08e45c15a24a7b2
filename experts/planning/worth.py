"""What a function objective's state is worth in later frames, by fitted value iteration through that function.

The function is first rolled forward under random variables, which shows the states that can be reached. Then, from the
horizon backwards, each of some such states gets its mean least loss over forecast users and freshly drawn inputs.
Between those states the loss is interpolated. No choice sees the inputs of a later frame, as no real policy does.

It takes 14 states for each entry of the state and at most 64, looks 16 frames ahead, and draws 16 inputs for each,
whatever this episode's have been. In a later frame the antennas either stay or line up their phases. A history's
`value` includes the worth.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from scipy.interpolate import RBFInterpolator

from experts.base import Expert
from experts.problem import Design
from pass_env.frames.candidates import Candidates
from pass_env.frames.placements import call_function
from pass_env.frames.scenes import known_scenes, noise_amplitudes
from pass_env.frames.scoring import chunks
from pass_env.objectives.declared import joined
from pass_env.physics.system import EVEN, with_instants
from pass_env.support.arrays import Array
from pass_env.support.units import to_watts

HORIZON = 16  # frames, unless the planner's option sets it
_STATES = 14  # for each entry of the state
_MOST_STATES = 64  # in all
_DRAWS = 16
_EPISODES = 256
_WALKS = 96
_CHOICES = 12  # for each entry of the variables
_MOST_CHOICES = 64  # in all
Later = Callable[[Mapping[str, Array]], Array]


def _ranges(states: Array) -> Array:
    return np.where((spread := np.ptp(states, axis=0)) > 0, spread, 1)


class _Fit:
    """The loss as a function of the state, interpolated between sampled states."""

    def __init__(self, states: Array, losses: Array) -> None:
        self._ranges = _ranges(states)
        self._between = RBFInterpolator(states / self._ranges, losses, kernel="linear")

    def __call__(self, states: Array) -> Array:
        return self._between(states / self._ranges)


class Worth:
    """Fitted value iteration over a function objective's state."""

    def __init__(self, expert: Expert) -> None:
        self.expert = expert
        self.declared = expert.declared
        self.system = with_instants(expert.system, 0)
        # From seeds of our own, which no episode has. Fewer are kept where they would take much memory.
        size = (expert.scenario.episode_frames + 1) * self.declared.inputs.size
        episodes = max(min(_EPISODES, 2**22 // size), _DRAWS) if size else 1
        self._inputs = np.array([self.declared.episode_inputs(2**60 + i) for i in range(episodes)])

    def later(self, state: Array, frame: int, start: Array, users: Array, lined_up: Design) -> Later:
        """Return the loss of the next J frames, as a function of this frame's results.

        `users` (J, S, K, 2) are their forecasts. In each, antennas stay at `start`, or are `lined_up` (J·S, M, N).
        """
        rng = np.random.default_rng([6, frame])
        count = users.shape[1]
        frames = [
            _Future(
                self,
                start,
                users[j],
                Design(*(part[j * count : (j + 1) * count] for part in lined_up)),
                self._inputs[:, frame + 1 + j],
            )
            for j in range(len(users))
        ]
        states = self._reachable(state, frames, rng)
        later = partial(self._later_loss, None)
        for future in reversed(frames):
            losses = future.least_losses(states, self._choices(rng), later, rng)
            later = partial(self._later_loss, _Fit(states, losses))
        return later

    def next_state(self, results: Mapping[str, Array]) -> Array:
        return np.hstack(
            [results[name].reshape(len(results[name]), -1) for name in self.declared.state.shapes], dtype=float
        )

    def _later_loss(self, fit: Callable[[Array], Array] | None, results: Mapping[str, Array]) -> Array:
        """Return the fitted loss of the state that these results leave, or zero where the episode ends."""
        losses = fit(self.next_state(results)) if fit else np.zeros(len(results["value"]))
        return np.where(results[self.declared.ends], 0.0, losses) if self.declared.ends else losses

    def _choices(self, rng: np.random.Generator) -> Array:
        """Return values of the variables, spread evenly over each entry's range, with both its ends."""
        size = self.declared.variables.size
        count = min(_CHOICES * size, _MOST_CHOICES) or 1
        evenly = (np.arange(count)[:, None] - rng.random(size)) / max(count - 2, 1)
        return self.declared.values_of(2 * rng.permuted(evenly, axis=0) - 1)

    def _reachable(self, state: Array, frames: list["_Future"], rng: np.random.Generator) -> Array:
        """Return some of the states that random walks meet, each as far as can be from those chosen before it."""
        declared = self.declared
        met = [np.tile(state, (_WALKS, 1))]
        habits = rng.uniform(-1.2, 1.2, (_WALKS, declared.variables.size))  # a walk keeps its own, and so gets far
        for future in frames:
            draws = rng.integers(2**31, size=_WALKS)
            results = future.results(declared.values_of(habits), met[-1], draws, np.arange(_WALKS) % future.options)
            met.append(
                np.where(results[declared.ends][:, None], met[-1], self.next_state(results))
                if declared.ends
                else self.next_state(results)
            )
        pool = np.concatenate(met)
        units = pool / _ranges(pool)
        chosen = [0]
        gaps = np.linalg.norm(units - units[0], axis=1)
        while len(chosen) < min(_STATES * len(state), _MOST_STATES) and gaps.max() > 1e-6:
            chosen.append(int(gaps.argmax()))
            gaps = np.minimum(gaps, np.linalg.norm(units - units[chosen[-1]], axis=1))
        return pool[chosen]


class _Future:
    """One later frame: S forecasts, each with one or two placements."""

    def __init__(self, worth: Worth, start: Array, users: Array, lined_up: Design, inputs: Array) -> None:
        expert = worth.expert
        system = worth.system
        count = len(users)
        held = Design(*(np.broadcast_to(part, lined_up.x.shape) for part in (start, system.guides[EVEN])))
        designs = [held] if np.allclose(held, lined_up, rtol=0, atol=1e-9) else [held, lined_up]
        self.expert = expert
        self.options = len(designs)
        self.count = count
        self.inputs = inputs
        x, split = (np.ascontiguousarray(np.concatenate(parts)) for parts in zip(*designs, strict=True))
        rows = np.tile(np.arange(count), len(designs))
        starts = np.tile(start, (count, 1, 1))
        self.given = Candidates(
            system, known_scenes(np.ascontiguousarray(users)), starts, rows, x, split, expert.propagation
        )
        self.channels = self.given.channels() * noise_amplitudes(system)
        self.energy_j = system.joules_per_m * np.abs(x - start).sum(axis=(1, 2))
        self.left_w = np.maximum(
            to_watts(expert.scenario.power_budget_dbm) - self.energy_j / expert.scenario.sending_s, 0
        )

    def results(self, values: Array, states: Array, draws: Array, options: Array) -> dict[str, Array]:
        """Return the function's results for these variables and states.

        Each of the `draws` picks a forecast and inputs.
        """
        at = options * self.count + draws % self.count
        given = self.given
        expert = self.expert

        def candidates() -> Candidates:
            return given._replace(rows=given.rows[at], x=given.x[at], split=given.split[at])

        context = joined(values, states, self.inputs[draws % len(self.inputs)])
        return call_function(
            expert.objective,
            expert.scenario,
            candidates,
            self.channels[at],
            self.energy_j[at],
            self.left_w[at],
            context,
        )

    def least_losses(self, states: Array, values: Array, later: Later, rng: np.random.Generator) -> Array:
        """Return for each state the mean, over draws, of the least loss from this frame on."""
        draws = rng.integers(2**31) + np.arange(_DRAWS if len(self.inputs) > 1 else self.count)
        shape = (len(states), len(draws), len(values), self.options)
        losses = np.empty(math.prod(shape))
        state, draw, value, option = np.indices(shape).reshape(4, -1)
        for part in chunks(self.given.system, len(losses)):
            results = self.results(values[value[part]], states[state[part]], draws[draw[part]], option[part])
            losses[part] = self.expert.objective.loss(results["value"]) + later(results)
        return losses.reshape(*shape[:2], -1).min(axis=2).mean(axis=1)
