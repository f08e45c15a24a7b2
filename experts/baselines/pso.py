"""A particle swarm over positions and split. It needs only the batched objective, so it is also a pattern to copy."""

import zlib
from collections.abc import Callable

import numpy as np
from pydantic import Field

from experts.base import Decision, Expert, Options
from pass_env import Frame, decode_action
from pass_env.compiled import Array
from pass_env.evaluation import score
from pass_env.frame import scenes_of

_INERTIA, _PULL = (0.8, 0.3), 1.5  # the inertia falls from the first to the last iteration


class PsoOptions(Options):
    particles: int = Field(default=100, ge=2, le=100_000)
    iterations: int = Field(default=300, ge=1, le=100_000)
    seed: int = Field(default=0, ge=0)


class Pso(Expert):
    """A particle is a raw action. The frame and `seed` fix the draws, so the order of frames does not matter."""

    options_class = PsoOptions

    def decide(self, frames: Frame) -> Decision:
        scenes, start = scenes_of(self.system, frames), frames.antenna_x_m
        decision = Decision(np.empty_like(start), np.empty_like(start))
        for i in range(len(start)):
            rows = np.full(self.options.particles, i)

            def losses(actions: Array, i: int = i, rows: Array = rows) -> Array:
                x, split = decode_action(self.scenario, start[i], actions)
                return score(self.system, scenes, start, rows, x, split).figures[3]

            rng = np.random.default_rng([self.options.seed, zlib.crc32(frames.users_xy_m[i].tobytes())])
            best, history = self._fly(losses, self._scatter(rng), rng)
            decision.x[i], decision.split[i] = decode_action(self.scenario, start[i], best)
            decision.histories.append(self._history(history if self.system.budget else history / self.system.duty))
        return decision

    def _scatter(self, rng: np.random.Generator) -> Array:
        """Particles at every scale of move from a wavelength to the reach. The first holds still."""
        size, nearest = self.system.antenna_y_m.size, min(self.system.wavelength_m / (self.system.reach_m or 1), 1)
        swarm = rng.uniform(-1, 1, (self.options.particles, 2 * size))
        swarm[:, :size] *= nearest ** rng.random((len(swarm), 1))
        swarm[0] = 0
        return swarm

    def _fly(self, losses: Callable[[Array], Array], swarm: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        velocity, best, lowest, history = np.zeros_like(swarm), swarm.copy(), losses(swarm), []
        for inertia in np.linspace(*_INERTIA, self.options.iterations):
            own, social = _PULL * rng.random((2, *swarm.shape))
            velocity = inertia * velocity + own * (best - swarm) + social * (best[lowest.argmin()] - swarm)
            swarm = (swarm + velocity).clip(-1, 1)
            found = losses(swarm)
            better = found < lowest
            best[better], lowest[better] = swarm[better], found[better]
            history.append(lowest.min())
        return best[lowest.argmin()], np.array(history)
