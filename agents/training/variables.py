"""Imitating an expert's variables, beside its antennas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import nn

from agents.networks.checkpoint import Checkpoint
from agents.networks.variables import PREFIX, features_of, forward, layers_for, weights_in
from pass_env import InputError, Scenario, decode_observation
from pass_env.frames.actions import action_size
from pass_env.objectives import objective_of
from pass_env.support.arrays import Array


class WithVariables:
    """A student of the antennas, together with a network that learns the variables by least squares."""

    def __init__(self, student: Any, scenario: Scenario, init: Checkpoint | None) -> None:
        self.student = student
        self.declared = objective_of(scenario).declared(scenario)
        k = scenario.n_users
        m = scenario.n_waveguides
        n = scenario.n_antennas
        features = 2 * k + m * n + k * m + self.declared.observed
        shapes = layers_for(features, self.declared.variables.size)
        self.head = nn.ModuleDict({name: nn.Linear(*shape[::-1]) for name, shape in shapes.items()})
        for name, values in {"centre": torch.zeros(features), "scale": torch.ones(features)}.items():
            self.head.register_buffer(name, values)
        self._is_periodic = torch.tensor(self.declared.is_periodic)
        try:
            if weights := weights_in(init.tensors if init else {}):
                self.head.load_state_dict({name: torch.tensor(weight) for name, weight in weights.items()})
        except RuntimeError:
            raise InputError("--init learned other variables, state or sizes than this scenario has.") from None

    @property
    def network(self) -> nn.Module:
        return nn.ModuleDict({"antennas": self.student.network, "variables": self.head})

    def lessons(self, cases: Sequence[tuple[Scenario, Array, Array]]) -> tuple[Any, torch.Tensor, torch.Tensor]:
        ((scenario, observations, actions),) = cases
        features = torch.tensor(features_of(self.declared, decode_observation(scenario, observations)))
        if not (centre := self.head.get_buffer("centre")).any():  # the first lessons fix the features' scale
            spread = features.std(dim=0, correction=0)
            centre.copy_(features.mean(dim=0))
            self.head.get_buffer("scale").copy_(torch.where(spread > 1e-5 * centre.abs(), spread, 1 + centre.abs()))
        antenna_actions, wanted = np.hsplit(actions, [action_size(scenario)])
        return (
            self.student.lessons([(scenario, observations, antenna_actions.copy())]),
            features,
            torch.tensor(wanted).float(),
        )

    def loss(self, lessons: Any, rng: np.random.Generator, count: int) -> torch.Tensor:
        antenna_lessons, features, wanted = lessons
        rows = torch.tensor(rng.integers(len(wanted), size=count))
        errors = forward(torch, self.head.state_dict(keep_vars=True), features[rows]) - wanted[rows]
        errors = torch.where(self._is_periodic, torch.sin(errors * (np.pi / 2)), errors)
        return self.student.loss(antenna_lessons, rng, count) + errors.square().mean()

    def checkpoint(self) -> Checkpoint:
        antennas = self.student.checkpoint()
        head = self.head.state_dict()
        return Checkpoint(
            antennas.about, antennas.tensors | {PREFIX + name: weight.numpy().copy() for name, weight in head.items()}
        )
