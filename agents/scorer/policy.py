"""The agent as a policy for PASS-v0."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.scorer.inference import CANDIDATES, LAYERS, Weights, decide
from experts.base import Decision, FramePolicy
from pass_env import Frame, InputError
from pass_env.compiled import Array
from pass_env.draft import menu
from pass_env.frame import scenes_of
from pass_env.threads import over_rows

MAX_ROUNDS = 100


class ScorerAgent(FramePolicy):
    """`tensors` is a `ScorerNetwork`'s state dict. Each round revisits every antenna once."""

    def __init__(self, env: Any, tensors: Mapping[str, Array], rounds: int) -> None:
        super().__init__(env)
        if not 1 <= rounds <= MAX_ROUNDS:
            raise InputError(f"rounds must be between 1 and {MAX_ROUNDS}, not {rounds}")
        layers = []
        for layer, shape in LAYERS.items():
            for name, expected in ((f"{layer}.weight", shape), (f"{layer}.bias", shape[:1])):
                if name not in tensors or tensors[name].shape != expected:
                    raise InputError(f"the tensor {name} is missing or does not have shape {expected}")
                layers.append(np.array(tensors[name], np.float32, order="C"))
        self.weights = Weights(*layers)
        # Golden-ratio shifts, so that each round offers positions that the earlier ones did not.
        self._menus = np.array([menu(self.system, CANDIDATES, i * 0.618 % 1) for i in range(rounds)])

    def decide(self, frames: Frame) -> Decision:
        scenes, start = scenes_of(self.system, frames), frames.antenna_x_m
        x, split = np.empty_like(start), np.empty_like(start)
        settings = (self.system, self.weights, self._menus, self.scenario.user_region_m)
        over_rows(decide, len(start), 4, *settings, scenes, start, x, split)
        return Decision(x, split)
