"""A particle swarm over positions and split. It needs only the batched objective, so it is also a pattern to copy.

Where the reach is long, half of the particles start with each waveguide's antennas beside a user. Where users walk,
most start with one antenna on each waveguide, and they fly only 12 iterations, since there are no phases to find. A
swarm that finds nothing feasible is scattered again, up to twice.
"""

import math
import zlib
from collections.abc import Callable
from functools import partial

import numpy as np
from pydantic import Field

from experts.base import Decision, Expert, Options
from experts.problem import Design
from experts.search.blackbox.joint import Joint, decide_jointly, variables_alone
from pass_env import Frame, decode_action, encode_action
from pass_env.frames.actions import apply_actions
from pass_env.frames.candidates import Candidates
from pass_env.frames.scoring import INFEASIBLE, losses_of
from pass_env.objectives import physics_of
from pass_env.physics.motion import has_long_reach
from pass_env.physics.system import FIXED_SPLIT, ON_OFF
from pass_env.support.arrays import Array

_WALKING_ITERATIONS = 12  # unless set; there are no phases to find, and a particle costs a beamformer for each instant
_FLIGHTS = 3  # at most, while nothing is feasible
_INERTIA = (0.8, 0.3)  # at the first iteration, and at the last
_PULL = 1.5  # towards a particle's best place, and towards the swarm's


class PsoOptions(Options):
    particles: int = Field(default=100, ge=2, le=100_000)
    iterations: int = Field(default=600, ge=1, le=100_000)
    mutation: float = Field(default=0.5, ge=0, le=1)  # the share of particles that restart beside the best one
    seed: int = Field(default=0, ge=0)


class Pso(Expert):
    """Particle swarm optimization, in which a particle is a raw action.

    The frame and `seed` fix the draws, so the order of frames does not matter.
    """

    options_class = PsoOptions

    def decide(self, frames: Frame) -> Decision:
        if self.declared.is_any:
            return decide_jointly(self, frames, self._problems(frames)[0], self._jointly)
        self._refuse_own_gains(frames)
        scenes = self.propagation.scenes(self.system, frames)
        start = frames.antenna_x_m
        decision = Decision(np.empty_like(start), np.empty_like(start))
        for i in range(len(start)):
            rows = np.full(self.options.particles, i)
            given = Candidates(self.system, scenes, start, rows, start[rows], start[rows], self.propagation)
            rng = self._generator(frames.users_xy_m[i])
            swarm = self._scatter(frames.users_xy_m[i], start[i], rng)
            best, history = self._fly(partial(self._losses, given), swarm, rng)
            decision.x[i], decision.split[i] = decode_action(self.scenario, start[i], best)
            decision.histories.append({self.objective.value_key: self.objective.loss(history)})
        return decision

    def _generator(self, users: Array) -> np.random.Generator:
        return np.random.default_rng([self.options.seed, zlib.crc32(users.tobytes())])

    def _losses(self, given: Candidates, actions: Array) -> Array:
        return losses_of(self.objective, self.scenario, self._decode(given, actions))

    def _decode(self, given: Candidates, actions: Array) -> Candidates:
        """Decode particles into the candidates `given`, without the slow checks of `decode_action`."""
        waveguides, antennas = given.x.shape[1:]
        if not self._is_compiled:  # a sound function may have no value for a waveguide that is all off
            for m in range(waveguides):
                wishes = actions[:, (waveguides + m) * antennas :][:, :antennas]
                wishes[wishes.max(axis=1) <= -1] = 0.0
        apply_actions(
            0, len(actions), physics_of(self.scenario), actions, given.start[given.rows], given.x, given.split
        )
        return given

    def _jointly(self, joint: Joint) -> None:
        """Fly a swarm whose particles hold the objective's variables too.

        Under constraints, it flies again once their margin is known. Where variables follow the channel, particles hold
        only the antennas, and the variables are tuned between short flights.
        """
        probe = joint.probe
        tuner = joint.tuner
        size = 2 * joint.probe.start.size
        rng = self._generator(probe.scenes.users[0])
        x, split = np.empty((2, self.options.particles, *probe.start.shape))
        given = probe.candidates(x, split, np.empty(0))

        def losses(actions: Array) -> Array:
            self._decode(given, actions)
            if joint.follows:
                return probe.losses(Design(given.x, given.split))
            return probe.scored(given._replace(variables=tuner.with_context(tuner.legal(actions[:, size:]))))

        def fly(swarm: Array, share: float = 1.0) -> Array:
            best, history = self._fly(losses, swarm, rng, share)
            joint.history += list(np.minimum(history[:-1], joint.lowest))
            design = Design(*decode_action(self.scenario, probe.start[None], best[:size]))
            if joint.follows:
                joint.tune(design)
            else:
                joint.offer(design, tuner.legal(best[None, size:]), history[-1:])
            return best

        if tuner.size:
            variables_alone(joint)
        if joint.follows:
            swarm = self._scatter(probe.scenes.users[0], probe.start, rng)
            joint.tune(Design(*decode_action(self.scenario, probe.start[None], swarm)), rounds=2)
            for _ in range(_FLIGHTS):
                swarm[0] = encode_action(self.scenario, probe.start, *(part[0] for part in joint.design))
                fly(swarm.copy(), 1 / _FLIGHTS)
            return joint.secure()
        for _ in range(_FLIGHTS):
            swarm = self._scatter(probe.scenes.users[0], probe.start, rng)
            best = fly(np.hstack([swarm, rng.uniform(-1, 1, (len(swarm), tuner.size))]))
            if joint.lowest < INFEASIBLE:
                break
        if joint.widen_margin():
            spreads = np.geomspace(1e-6, 0.1, len(swarm))[:, None]
            fly((best + rng.normal(size=(len(swarm), len(best))) * spreads).clip(-1, 1))
        return None

    @property
    def _wavelength(self) -> float:
        """The wavelength in units of the reach, and at most 1."""
        return min(self.system.wavelength_m / (self.system.reach_m or 1), 1)

    def _scatter(self, users: Array, start: Array, rng: np.random.Generator) -> Array:
        """Return a swarm with moves at every scale from a wavelength to the reach. The first particle holds still.

        Where the reach is long, half of them gather each waveguide's antennas beside a user instead.
        """
        system = self.system
        swarm = rng.uniform(-1, 1, (self.options.particles, 2 * start.size))
        swarm[:, : start.size] *= self._wavelength ** rng.random((len(swarm), 1))
        if has_long_reach(system):
            for particle in swarm[len(swarm) // 2 :]:
                served = rng.permutation(max(len(users), len(start)))[: len(start)] % len(users)
                x = users[served, :1] + np.sort(rng.normal(0, 20 * system.wavelength_m, start.shape))
                particle[: start.size] = ((x - start) / self.scenario.reaches_m).clip(-1, 1).ravel()
        if self.scenario.has_walkers:
            # All but the first quarter radiate from one antenna on each waveguide, and move only that.
            chosen = rng.integers(start.shape[1], size=(len(swarm), len(start)))
            alone = np.eye(start.shape[1])[chosen].reshape(len(swarm), -1)
            swarm[len(swarm) // 4 :] = np.hstack([swarm[:, : start.size] * alone, 2 * alone - 1])[len(swarm) // 4 :]
        swarm[0] = 0
        return swarm

    def _free_entries(self, size: int) -> Array:
        """Return the entries of a particle that the hardware follows: moves, then amplitudes, then any variables."""
        half = self.system.home_x_m.size
        is_split_free = self.system.radiation != FIXED_SPLIT
        first = half if is_split_free and not self.system.reach_m else 0
        return np.r_[first : 2 * half if is_split_free else half, 2 * half : size]

    def _mutate(self, leader: Array, swarm: Array, velocity: Array, followed: Array, rng: np.random.Generator) -> None:
        """Restart some particles at the leader, with one entry changed. A plain swarm stalls among the phases."""
        chosen = rng.permutation(len(swarm))[: round(self.options.mutation * len(swarm))]
        half = self.system.home_x_m.size
        entries = followed[rng.integers(len(followed), size=len(chosen))]
        finest = 0.1 if self.scenario.has_walkers else self._wavelength / 8
        scales = np.where(
            (entries < half) | (entries >= 2 * half),
            finest ** rng.random(len(chosen)),
            1 + (self.system.radiation == ON_OFF),
        )
        swarm[chosen] = leader
        velocity[chosen] = 0
        swarm[chosen, entries] = (leader[entries] + scales * rng.uniform(-1, 1, len(chosen))).clip(-1, 1)

    def _fly(
        self, losses: Callable[[Array], Array], swarm: Array, rng: np.random.Generator, share: float = 1.0
    ) -> tuple[Array, Array]:
        """Run the swarm for a `share` of the iterations, and return its best particle and each one's lowest loss."""
        velocity = np.zeros_like(swarm)
        best = swarm.copy()
        lowest = losses(swarm)
        history = []
        is_brief = self.scenario.has_walkers and "iterations" not in self.options.model_fields_set
        followed = self._free_entries(swarm.shape[1])
        for inertia in np.linspace(
            *_INERTIA, _WALKING_ITERATIONS if is_brief else math.ceil(share * self.options.iterations)
        ):
            cognitive, social = _PULL * rng.random((2, *swarm.shape))
            velocity = inertia * velocity + cognitive * (best - swarm) + social * (best[lowest.argmin()] - swarm)
            swarm = (swarm + velocity).clip(-1, 1)
            self._mutate(best[lowest.argmin()], swarm, velocity, followed, rng)
            trial_losses = losses(swarm)
            better = trial_losses < lowest
            best[better] = swarm[better]
            lowest[better] = trial_losses[better]
            history.append(lowest.min())
        return best[lowest.argmin()], np.array(history)
