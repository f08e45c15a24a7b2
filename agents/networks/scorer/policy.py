"""The agent as a policy for PASS-v0."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.networks.checkpoint import Checkpoint, checked_layers, has_sites
from agents.networks.scorer.inference import CANDIDATES, LAYERS, Weights, choose_headings, decide
from agents.networks.scorer.sites import SITE_LAYERS, SiteWeights, choose_sites
from agents.networks.variables import SetsVariables
from experts.base import Decision
from pass_env import Frame, InputError
from pass_env.compiled.threads import over_rows
from pass_env.controls.per_antenna.draft import menu
from pass_env.frames.scenes import scenes_of
from pass_env.objectives import physics_of
from pass_env.physics.motion import has_long_reach
from pass_env.support.arrays import Array

MAX_ROUNDS = 100


class ScorerAgent(SetsVariables):
    """Plays a `ScorerNetwork`'s state dict, `tensors`. Each round revisits every antenna once."""

    def __init__(self, env: Any, tensors: Mapping[str, Array], rounds: int, balanced: bool = False) -> None:
        super().__init__(env, tensors)
        self.system = physics_of(self.scenario)
        if not 1 <= rounds <= MAX_ROUNDS:
            raise InputError(f"rounds must be between 1 and {MAX_ROUNDS}, not {rounds}")
        self.weights = Weights(*checked_layers(tensors, LAYERS).values())
        self.balanced = balanced
        self._sites = None
        if has_sites(tensors) and has_long_reach(self.system):
            self._sites = SiteWeights(*checked_layers(tensors, SITE_LAYERS).values())
        # Golden-ratio shifts, so that each round offers positions that the earlier ones did not.
        self._menus = np.array([menu(self.system, CANDIDATES, i * 0.618 % 1) for i in range(rounds)])

    def _antennas(self, frames: Frame) -> Decision:
        self._refuse_own_gains(frames)
        scenes = scenes_of(self.system, frames)
        start = frames.antenna_x_m
        anchors, x, split = np.empty((3, *start.shape))
        if self._sites:
            over_rows(choose_sites, len(start), 64, self.system, self._sites, scenes.users, start, anchors)
        else:
            region = self.scenario.user_region_m
            over_rows(choose_headings, len(start), 64, self.system, self.weights, region, scenes.users, start, anchors)
        network = self.weights, self._menus, self.balanced
        over_rows(decide, len(start), 4, self.system, *network, scenes, start, anchors, x, split)
        return Decision(x, split)


def load(checkpoint: Checkpoint, env: Any) -> ScorerAgent:
    return ScorerAgent(env, checkpoint.tensors, checkpoint.about["rounds"], checkpoint.about.get("balanced", False))
