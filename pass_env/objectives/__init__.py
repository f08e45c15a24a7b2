"""What a frame is scored by. Each objective is one object, and no other code asks which one is in use."""

from pass_env.objectives.base import BaseObjective
from pass_env.objectives.function import Objective
from pass_env.objectives.placement import Placement
from pass_env.objectives.registry import (
    declared_in,
    objective_of,
    physics_of,
    register_objective,
    stored_objective,
    system_of,
)
from pass_env.objectives.variables import Beams, Choice, Complex, Phases, Real, Shares

__all__ = [
    "BaseObjective",
    "Beams",
    "Choice",
    "Complex",
    "Objective",
    "Phases",
    "Placement",
    "Real",
    "Shares",
    "declared_in",
    "objective_of",
    "physics_of",
    "register_objective",
    "stored_objective",
    "system_of",
]
