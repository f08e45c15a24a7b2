"""The networks that imitation can teach. Each makes its own lessons from an expert's raw actions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from agents.dispatcher import network as dispatcher
from agents.dispatcher.features import Pairs
from agents.dispatcher.policy import Moves
from agents.policies.checkpoint import Checkpoint, has_sites, scorer_checkpoint
from agents.policies.module import Layers
from agents.scorer.examples import Examples, imitation_loss, joined, make_examples
from agents.scorer.network import ScorerNetwork
from agents.training.recipes import Cloning, scenarios_of
from agents.training.variables import WithVariables
from agents.traveller.module import TravellerNetwork
from agents.traveller.policy import inputs_of
from pass_env import InputError, Scenario, decode_action, decode_observation
from pass_env.controls.travel import Travel
from pass_env.objectives import objective_of, physics_of, system_of
from pass_env.physics.motion import has_long_reach
from pass_env.support.arrays import Array


class ScorerStudent:
    def __init__(self, recipe: Cloning, scenario: Scenario, init: Checkpoint | None) -> None:
        self.rounds, self.balanced = recipe.rounds, recipe.balanced or bool(init and init.about.get("balanced"))
        sites = any(has_long_reach(physics_of(case)) for case in scenarios_of(recipe, scenario))
        self.network = ScorerNetwork(sites or bool(init and has_sites(init.tensors)))
        if init:
            self.network.load_tensors(init.tensors)

    def lessons(self, cases: Sequence[tuple[Scenario, Array, Array]]) -> Examples:
        """From each scenario's observations and actions."""
        return joined([make_examples(*case, self.balanced) for case in cases])

    def loss(self, lessons: Examples, rng: np.random.Generator, count: int) -> torch.Tensor:
        return imitation_loss(self.network, lessons, rng.integers(len(lessons.angle), size=count))

    def checkpoint(self) -> Checkpoint:
        return scorer_checkpoint(self.network.tensors(), self.rounds, self.balanced)

    def restore(self, state: Mapping[str, Any]) -> None:
        self.network = ScorerNetwork(has_sites(state))  # the first release trained none
        self.network.load_state_dict(state)


class TravellerStudent:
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
        *inputs, paces = _drawn(lessons, rng, count)
        return torch.nn.functional.mse_loss(self.network(self.system, *inputs), paces)

    def checkpoint(self) -> Checkpoint:
        return self.network.checkpoint()

    def restore(self, state: Mapping[str, Any]) -> None:
        self.network.load_state_dict(state)


class DispatcherStudent:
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
        *shown, choices = _drawn(lessons, rng, count)
        weights, pairs = dict(self.network.named_parameters()), Pairs(*shown)
        logits = dispatcher.logits(torch, weights, dispatcher.embedded(torch, weights, pairs), pairs)
        return torch.nn.functional.cross_entropy(logits.flatten(0, 1), choices.flatten())

    def checkpoint(self) -> Checkpoint:
        return self.network.checkpoint()

    def restore(self, state: Mapping[str, Any]) -> None:
        self.network.load_state_dict(state)


def _drawn(lessons: list[torch.Tensor], rng: np.random.Generator, count: int) -> list[Any]:
    rows = torch.tensor(rng.integers(len(lessons[0]), size=count))
    return [part[rows] for part in lessons]


_STUDENTS = {"scorer": ScorerStudent, "traveller": TravellerStudent, "dispatcher": DispatcherStudent}


def student_for(recipe: Cloning, scenario: Scenario, init: Checkpoint | None) -> Any:
    kind = init.about["kind"] if init else recipe.student
    if kind != recipe.student and "student" in recipe.model_fields_set:
        raise InputError(f"The recipe teaches the {recipe.student}, but --init is a {kind}.")
    student = _STUDENTS[kind](recipe, scenario, init)
    if not objective_of(scenario).declared(scenario).variables.size:
        return student
    if getattr(recipe, "mix", None):
        raise InputError("A recipe with a mix of scenarios cannot teach an objective's variables.")
    return WithVariables(student, scenario, init)
