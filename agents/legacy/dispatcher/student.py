"""The dispatcher as imitation teaches it: lessons from an expert's raw actions, and their loss."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from agents.legacy.dispatcher import network as dispatcher
from agents.legacy.dispatcher.features import Pairs
from agents.legacy.dispatcher.policy import Moves
from agents.policies.checkpoint import Checkpoint
from agents.policies.module import Layers
from agents.training.recipes import Cloning
from agents.training.students import drawn
from pass_env import InputError, Scenario, decode_action, decode_observation
from pass_env.support.arrays import Array


class Student:
    """For each antenna it learns which of its moves comes nearest to the expert's."""

    def __init__(self, recipe: Cloning, scenario: Scenario, init: Checkpoint | None) -> None:
        if recipe.balanced or getattr(recipe, "mix", None):
            raise InputError("balanced and mix apply to the scorer, and the student is the dispatcher.")
        self.network, self.moves = Layers("dispatcher", dispatcher.LAYERS, init), Moves(scenario)

    def lessons(self, cases: Sequence[tuple[Scenario, Array, Array]]) -> list[torch.Tensor]:
        ((scenario, observations, actions),) = cases
        hall, pairs = self.moves.shown(decode_observation(scenario, observations))
        moves = (decode_action(scenario, hall.x, actions)[0] - hall.x).reshape(len(actions), -1, 1)
        return [torch.tensor(part) for part in (*pairs, np.abs(moves - self.moves.offered_m).argmin(axis=2))]

    def loss(self, lessons: list[torch.Tensor], rng: np.random.Generator, count: int) -> torch.Tensor:
        *shown, choices = drawn(lessons, rng, count)
        weights, pairs = dict(self.network.named_parameters()), Pairs(*shown)
        logits = dispatcher.logits(torch, weights, dispatcher.embedded(torch, weights, pairs), pairs)
        return torch.nn.functional.cross_entropy(logits.flatten(0, 1), choices.flatten())

    def checkpoint(self) -> Checkpoint:
        return self.network.checkpoint()

    def restore(self, state: Mapping[str, Any]) -> None:
        self.network.load_state_dict(state)
