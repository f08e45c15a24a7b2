"""The part of our own agents that sets a function objective's variables: a small network on what a frame shows."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from agents.networks.checkpoint import checked_layers
from experts.base import Decision, FramePolicy
from pass_env import Frame, InputError, gains
from pass_env.frames.frame import context_of
from pass_env.objectives.declared import Declared
from pass_env.support.arrays import Array

PREFIX = "variables."
HIDDEN = 64


def features_of(declared: Declared, frames: Frame) -> Array:
    """Return B frames' users, antennas, path gains by waveguide, state and inputs, as one row for each."""
    assert frames.channel is not None
    strengths = np.log(np.sum(np.abs(frames.channel) ** 2, axis=-1) + 1e-30)
    parts = frames.users_xy_m, frames.antenna_x_m, strengths, context_of(declared, frames)
    return np.hstack([part.reshape(len(strengths), part[0].size) for part in parts], dtype=np.float32)


def layers_for(features: int, outputs: int) -> dict[str, tuple[int, int]]:
    return {"input": (HIDDEN, features), "hidden": (HIDDEN, HIDDEN), "output": (outputs, HIDDEN)}


def forward(xp: Any, weights: Mapping[str, Any], features: Any) -> Any:
    """Return the variables' entries of the action, before clipping. `xp` is NumPy or torch."""
    values = (features - weights["centre"]) / weights["scale"]
    for layer in ("input", "hidden"):
        values = xp.tanh(values @ weights[f"{layer}.weight"].T + weights[f"{layer}.bias"])
    return values @ weights["output.weight"].T + weights["output.bias"]


def weights_in(tensors: Mapping[str, Array]) -> dict[str, Array]:
    return {name.removeprefix(PREFIX): weight for name, weight in tensors.items() if name.startswith(PREFIX)}


class SetsVariables(FramePolicy):
    """An agent whose other networks decide only the antennas. Subclasses write `_antennas`."""

    def __init__(self, env: Any, tensors: Mapping[str, Array]) -> None:
        super().__init__(env)
        self._head = weights_in(tensors)

    def decide(self, frames: Frame) -> Decision:
        return replace(self._antennas(frames), variables=self._variables(frames))

    def _antennas(self, frames: Frame) -> Decision:
        raise NotImplementedError

    def _variables(self, frames: Frame) -> dict[str, Array]:
        """Return the values of the objective's variables for B frames."""
        if not (size := (declared := self.declared).variables.size):
            return {}
        if not self._head:
            warnings.warn(
                f"This agent has not learned {list(declared.kinds)}, and leaves them in the middle of their ranges.",
                stacklevel=4,
            )
            return declared.plain_variables(len(frames.antenna_x_m))
        if frames.channel is None:
            frames = replace(frames, channel=gains(self.scenario, frames, frames.antenna_x_m))
        features = features_of(declared, frames)
        try:
            checked_layers(self._head, layers_for(features.shape[1], size))
        except InputError:
            raise InputError(
                f"This agent learned other variables, state or sizes than {self.objective.name!r} has here."
            ) from None
        actions = declared.wrapped(forward(np, self._head, features))
        return declared.variables.named(declared.values_of(actions))
