"""What a frame is scored by. Each objective is one object, and no other code asks which one is in use."""

from pass_env.objectives.base import BaseObjective
from pass_env.objectives.registry import objective_of, system_of

__all__ = ["BaseObjective", "objective_of", "system_of"]
