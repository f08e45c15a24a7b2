"""The two policies that optimise nothing."""

import zlib
from typing import Any

import numpy as np
from pydantic import Field

from experts.base import Decision, Expert, Options
from experts.search.blackbox.joint import decide_jointly, variables_alone
from pass_env import Frame
from pass_env.frames.actions import action_as_wished
from pass_env.support.arrays import Array


class Hold(Expert):
    """The zero action: no movement, and an equal split. Any variables of the objective are optimized."""

    def decide(self, frames: Frame) -> Decision:
        if self.declared.variables.size:
            return decide_jointly(self, frames, self._problems(frames)[0], variables_alone)
        return Decision(frames.antenna_x_m, np.full_like(frames.antenna_x_m, 0.5))


class RandomOptions(Options):
    seed: int = Field(default=0, ge=0)


class Random(Expert):
    """Uniform actions. Each episode's first observation reseeds them, so results do not depend on episode order."""

    options_class = RandomOptions
    _encode = staticmethod(action_as_wished)

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        self._rng = np.random.default_rng(self.options.seed)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        if episode_start is not None and np.all(episode_start):
            self._rng = np.random.default_rng([self.options.seed, zlib.crc32(np.asarray(observation).tobytes())])
        return super().predict(observation, state)

    def decide(self, frames: Frame) -> Decision:
        move, split = self._rng.random((2, *frames.antenna_x_m.shape))
        values = self.declared.values_of(self._rng.uniform(-1, 1, (len(move), self.declared.variables.size)))
        x = frames.antenna_x_m + self.scenario.reaches_m * (2 * move - 1)
        return Decision(x, split, variables=self.declared.variables.named(values))
