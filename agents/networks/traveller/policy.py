"""The traveller as a policy for PASS-v0."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.networks.checkpoint import Checkpoint, checked_layers
from agents.networks.traveller.network import LAYERS, PRICED_LAYERS, own_waveguides, paces
from agents.networks.variables import SetsVariables
from experts.base import Decision
from pass_env import Frame, decode_action
from pass_env.controls.assignment import midway
from pass_env.controls.travel import Travel
from pass_env.frames.frame import velocities_mps
from pass_env.physics.system import System
from pass_env.support.arrays import Array


def inputs_of(system: System, frames: Frame) -> list[Array]:
    """Return the network's last four arguments for B frames, in float32."""
    users = midway(system, frames)
    x = frames.antenna_x_m
    velocity = velocities_mps(frames)
    return [part.astype(np.float32) for part in (users, velocity, x, own_waveguides(system, users, x))]


class TravellerAgent(SetsVariables):
    """A policy whose network moves the antennas by metres. The travel control's fixed step does the rest."""

    def __init__(self, env: Any, tensors: Mapping[str, Array], priced: bool = False) -> None:
        super().__init__(env, tensors)
        self.weights = checked_layers(tensors, PRICED_LAYERS if priced else LAYERS)
        self._travel = Travel(self.scenario)

    def _antennas(self, frames: Frame) -> Decision:
        self._refuse_own_gains(frames)
        start = frames.antenna_x_m
        moves = paces(self.weights, self.system, *inputs_of(self.system, frames))
        wishes = np.sort(start + self._travel.stride_m * moves)  # antennas that would pass swap roles instead
        return Decision(*decode_action(self.scenario, start, self._travel.arrive(frames, wishes - start)))


def load(checkpoint: Checkpoint, env: Any) -> TravellerAgent:
    return TravellerAgent(env, checkpoint.tensors, checkpoint.about.get("priced", False))
