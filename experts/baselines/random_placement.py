"""Antennas at random places, with the best split of power and the best variables there."""

import zlib
from typing import Any

import numpy as np
from pydantic import Field

from experts.base import Decision
from experts.baselines.fixed import Fixed, FixedOptions
from experts.problem import Design
from experts.search.blackbox.joint import Joint, decide_jointly
from experts.search.blackbox.probe import legalise
from pass_env import Frame
from pass_env.objectives import physics_of
from pass_env.support.arrays import Array


class RandomPlacementOptions(FixedOptions):
    seed: int = Field(default=0, ge=0)


class RandomPlacement(Fixed):
    """Places each antenna uniformly within its reach. The frame and `seed` fix the draws."""

    options_class = RandomPlacementOptions  # type: ignore[assignment]

    def decide(self, frames: Frame) -> Decision:
        problems, designs = self._problems(frames)
        places = np.array([self._draw_positions(*pair) for pair in zip(frames.users_xy_m, problems.start, strict=True)])
        decision = self.finish(frames, problems._replace(start=places), designs._replace(x=places.copy()))
        if not (self.declared.is_any and self.scenario.joules_per_m):
            return decision

        def with_energy(joint: Joint) -> None:
            """Tune the variables again, since the function has not yet been shown what the move cost."""
            joint.begin_at(decision)
            joint.secure()

        return decide_jointly(self, frames, problems, with_energy)

    def _draw_positions(self, users: Array, start: Array) -> Array:
        """Draw legal positions (M, N) within reach of `start`."""
        rng = np.random.default_rng([self.options.seed, zlib.crc32(users.tobytes())])
        system = physics_of(self.scenario)
        low, high = self.scenario.spans_m.T[..., None]
        wishes = np.sort(rng.uniform(np.maximum(start - system.reach_m, low), np.minimum(start + system.reach_m, high)))
        legal: Any = Design(*np.empty((2, 1, *start.shape)))
        legalise(system, start, Design(wishes[None], np.ones_like(legal.x)), legal)
        return legal.x[0]
