"""`search`, told the true channel. It shows what knowing the channel is worth, and is no fair competitor."""

from typing import Any

from experts.runs.watching import Watching
from experts.search.expert import Search
from pass_env import Frame
from pass_env.frames.frame import flattened


class Privileged(Watching, Search):
    privileged = True

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        self.watch(env)

    def _known(self, truth: Frame) -> Frame:
        return flattened(self.scenario, truth)[0]

    def _frames(self, observation: Any, episode_start: Any = None) -> Frame:
        return self._watched(super()._frames(observation, episode_start)).true_frames()
