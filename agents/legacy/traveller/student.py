"""The traveller as imitation teaches it: lessons from an expert's raw actions, and their loss."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from agents.legacy.traveller.module import TravellerNetwork
from agents.legacy.traveller.policy import inputs_of
from agents.policies.checkpoint import Checkpoint
from agents.training.recipes import Cloning
from agents.training.students import drawn
from pass_env import InputError, Scenario, decode_action, decode_observation
from pass_env.controls.travel import Travel
from pass_env.objectives import system_of
from pass_env.support.arrays import Array


class Student:
    """It learns the expert's moves. The last centimetres and the split are left to the fixed step."""

    def __init__(self, recipe: Cloning, scenario: Scenario, init: Checkpoint | None) -> None:
        if recipe.balanced or getattr(recipe, "mix", None):
            raise InputError("balanced and mix apply to the scorer, and the student is the traveller.")
        self.network, self.system = TravellerNetwork(init), system_of(scenario)

    def lessons(self, cases: Sequence[tuple[Scenario, Array, Array]]) -> list[torch.Tensor]:
        ((scenario, observations, actions),) = cases
        frames = decode_observation(scenario, observations)
        moves = decode_action(scenario, frames.antenna_x_m, actions)[0] - frames.antenna_x_m
        paces = (moves / (Travel(scenario).stride_m or 1)).astype(np.float32)
        return [torch.tensor(part) for part in (*inputs_of(self.system, frames), paces)]

    def loss(self, lessons: list[torch.Tensor], rng: np.random.Generator, count: int) -> torch.Tensor:
        *inputs, paces = drawn(lessons, rng, count)
        return torch.nn.functional.mse_loss(self.network(self.system, *inputs), paces)

    def checkpoint(self) -> Checkpoint:
        return self.network.checkpoint()

    def restore(self, state: Mapping[str, Any]) -> None:
        self.network.load_state_dict(state)
