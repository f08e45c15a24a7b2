"""Choosing the network that `train bc` or `dagger` teaches."""

from typing import Any

import numpy as np
import torch

from agents.networks.kinds import KINDS
from agents.policies.checkpoint import Checkpoint
from agents.training.recipes import Cloning
from agents.training.variables import WithVariables
from pass_env import InputError, Scenario
from pass_env.objectives import objective_of
from pass_env.support.errors import unknown


def drawn(lessons: list[torch.Tensor], rng: np.random.Generator, count: int) -> list[Any]:
    rows = torch.tensor(rng.integers(len(lessons[0]), size=count))
    return [part[rows] for part in lessons]


def student_for(recipe: Cloning, scenario: Scenario, init: Checkpoint | None) -> Any:
    kind = init.about["kind"] if init else recipe.student
    if kind != recipe.student and "student" in recipe.model_fields_set:
        raise InputError(f"The recipe teaches the {recipe.student}, but --init is a {kind}.")
    students = {name: one.student for name, one in KINDS.items() if one.student}
    if kind not in students:
        raise InputError(f"{unknown('student', kind, students)} A graph network learns by `train gnn`.")
    student = students[kind](recipe, scenario, init)
    if not objective_of(scenario).declared(scenario).variables.size:
        return student
    if getattr(recipe, "mix", None):
        raise InputError("A recipe with a mix of scenarios cannot teach an objective's variables.")
    return WithVariables(student, scenario, init)
