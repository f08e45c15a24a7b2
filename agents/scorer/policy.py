"""The agent as a policy for PASS-v0."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from agents.policies.checkpoint import has_sites
from agents.scorer.inference import CANDIDATES, LAYERS, Weights, choose_headings, decide
from agents.scorer.sites import SITE_LAYERS, SiteWeights, choose_sites
from experts.base import Decision, FramePolicy
from pass_env import Frame, InputError
from pass_env.compiled.threads import over_rows
from pass_env.controls.per_antenna.draft import menu
from pass_env.frames.scenes import scenes_of
from pass_env.physics.motion import has_long_reach
from pass_env.support.arrays import Array

MAX_ROUNDS = 100


class ScorerAgent(FramePolicy):
    """`tensors` is a `ScorerNetwork`'s state dict. Each round revisits every antenna once."""

    def __init__(self, env: Any, tensors: Mapping[str, Array], rounds: int, balanced: bool = False) -> None:
        super().__init__(env)
        if not 1 <= rounds <= MAX_ROUNDS:
            raise InputError(f"rounds must be between 1 and {MAX_ROUNDS}, not {rounds}")
        self.weights = Weights(*_layers(tensors, LAYERS))
        self.balanced, self._sites = balanced, None
        if has_sites(tensors) and has_long_reach(self.system):
            self._sites = SiteWeights(*_layers(tensors, SITE_LAYERS))
        # Golden-ratio shifts, so that each round offers positions that the earlier ones did not.
        self._menus = np.array([menu(self.system, CANDIDATES, i * 0.618 % 1) for i in range(rounds)])

    def decide(self, frames: Frame) -> Decision:
        scenes, start = scenes_of(self.system, frames), frames.antenna_x_m
        anchors, x, split = np.empty((3, *start.shape))
        if self._sites:
            over_rows(choose_sites, len(start), 64, self.system, self._sites, scenes.users, start, anchors)
        else:
            region = self.scenario.user_region_m
            over_rows(choose_headings, len(start), 64, self.system, self.weights, region, scenes.users, start, anchors)
        network = self.weights, self._menus, self.balanced
        over_rows(decide, len(start), 4, self.system, *network, scenes, start, anchors, x, split)
        return Decision(x, split)


def _layers(tensors: Mapping[str, Array], shapes: Mapping[str, tuple[int, int]]) -> Iterator[Array]:
    for layer, shape in shapes.items():
        for name, expected in ((f"{layer}.weight", shape), (f"{layer}.bias", shape[:1])):
            if name not in tensors or tensors[name].shape != expected:
                raise InputError(f"the tensor {name} is missing or does not have shape {expected}")
            yield np.array(tensors[name], np.float32, order="C")
