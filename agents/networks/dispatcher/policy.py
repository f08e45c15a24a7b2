"""The dispatcher as a policy for PASS-v0."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.networks.checkpoint import Checkpoint, checked_layers
from agents.networks.dispatcher.features import PACES, amplitudes, pairs_of
from agents.networks.dispatcher.network import LAYERS, move_logits
from experts.base import Decision, FramePolicy
from pass_env import Frame
from pass_env.controls.queues import hall_of, order_and_split, require_queues, unit_m
from pass_env.frames.observations import speed_unit_mps
from pass_env.objectives import physics_of
from pass_env.support.arrays import Array


class DispatcherAgent(FramePolicy):
    """A policy whose network picks one of five moves for each antenna, with no fixed step after it."""

    def __init__(self, env: Any, tensors: Mapping[str, Array]) -> None:
        super().__init__(env)
        require_queues(self.scenario, "The dispatcher")
        self.weights = checked_layers(tensors, LAYERS)
        self._physics = physics_of(self.scenario)
        self._moves_m = PACES * unit_m.py_func(self._physics)  # type: ignore[attr-defined]

    def decide(self, frames: Frame) -> Decision:
        self._refuse_own_gains(frames)
        scenario = self.scenario
        hall = hall_of(scenario, frames)
        pairs = pairs_of(self._physics, speed_unit_mps(scenario) * scenario.frame_s, hall)
        choices = move_logits(self.weights, pairs).argmax(axis=2)
        goals = hall.x + self._moves_m[choices].reshape(hall.x.shape)
        goals = goals.clip(*scenario.spans_m.T[..., None])
        if scenario.n_antennas == 1:
            return Decision(goals, np.ones_like(goals))
        # Of several antennas on a waveguide, the one with the longest queue in sight radiates.
        worths = (amplitudes(pairs, choices) * hall.queues[:, None]).max(axis=2)
        return Decision(*order_and_split(goals, worths.reshape(goals.shape)))


def load(checkpoint: Checkpoint, env: Any) -> DispatcherAgent:
    return DispatcherAgent(env, checkpoint.tensors)
