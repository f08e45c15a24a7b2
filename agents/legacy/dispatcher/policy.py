"""The dispatcher as a policy for PASS-v0."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.legacy.dispatcher.features import PACES, Pairs, amplitudes, pairs_of
from agents.legacy.dispatcher.network import LAYERS, embedded, logits
from agents.policies.checkpoint import Checkpoint, checked_layers
from experts.base import Decision, FramePolicy
from pass_env import Frame, Scenario
from pass_env.controls.dispatch.control import hall_of, placed, with_queues
from pass_env.controls.dispatch.step import Hall, unit_m
from pass_env.frames.observations import speed_unit_mps
from pass_env.objectives import physics_of
from pass_env.support.arrays import Array


class Moves:
    """From frames to the network's inputs, and from its choices to a decision."""

    def __init__(self, scenario: Scenario) -> None:
        with_queues(scenario, "The dispatcher")
        self.scenario, self.system = scenario, physics_of(scenario)
        self.offered_m = PACES * unit_m.py_func(self.system)  # type: ignore[attr-defined]

    def shown(self, frames: Frame) -> tuple[Hall, Pairs]:
        hall = hall_of(self.scenario, frames)
        return hall, pairs_of(self.system, speed_unit_mps(self.scenario) * self.scenario.frame_s, hall)

    def decided(self, hall: Hall, pairs: Pairs, choices: Array) -> Decision:
        """Of several antennas on a waveguide, the one with the longest queue in sight radiates."""
        wishes = (hall.x + self.offered_m[choices].reshape(hall.x.shape)).clip(*self.scenario.spans_m.T[..., None])
        if self.scenario.n_antennas == 1:
            return Decision(wishes, np.ones_like(wishes))
        worths = (amplitudes(pairs, choices) * hall.queues[:, None]).max(axis=2)
        return Decision(*placed(wishes, worths.reshape(wishes.shape)))


class DispatcherAgent(FramePolicy):
    """Its network alone moves the antennas."""

    def __init__(self, env: Any, tensors: Mapping[str, Array]) -> None:
        super().__init__(env)
        self.weights, self._moves = checked_layers(tensors, LAYERS), Moves(self.scenario)

    def decide(self, frames: Frame) -> Decision:
        self._refuse_own_gains(frames)
        hall, pairs = self._moves.shown(frames)
        choices = logits(np, self.weights, embedded(np, self.weights, pairs), pairs).argmax(axis=2)
        return self._moves.decided(hall, pairs, choices)


def load(checkpoint: Checkpoint, env: Any) -> DispatcherAgent:
    return DispatcherAgent(env, checkpoint.tensors)
