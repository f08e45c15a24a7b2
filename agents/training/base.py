"""What every trainer with gradients of its own shares: the optimizer, its schedule, and resuming."""

from typing import Any

import numpy as np
import torch

from agents.training.recipes import Recipe
from pass_env.scenario.seeds import episode_seeds


def learning_rate(recipe: Recipe, steps: int) -> float:
    """Return the recipe's learning rate after so many steps. It falls linearly to a twentieth."""
    return recipe.learning_rate * max(1 - steps / recipe.steps, 0.05)


def stage_generator(seed: int, stage: int) -> np.random.Generator:
    """Return the generator of all of a stage's randomness, so that a resumed run equals an unbroken one."""
    return np.random.default_rng(episode_seeds("training", seed, stage)[-1])


class GradientLearner:
    """A learner that trains every parameter of `trained` by Adam, whose keywords are `adam`."""

    def __init__(self, recipe: Recipe, seed: int, trained: torch.nn.Module, **adam: Any) -> None:
        self.recipe = recipe
        self.seed = seed
        self.trained = trained
        self.steps = 0
        self.optimizer = torch.optim.Adam(trained.parameters(), **adam)

    def learning_rate(self) -> float:
        return learning_rate(self.recipe, self.steps)

    def descend(self, loss: torch.Tensor, largest_norm: float | None = None) -> float | None:
        """Take one gradient step. With a `largest_norm`, clip the gradient to it and return its norm before that."""
        self.optimizer.param_groups[0]["lr"] = self.learning_rate()
        self.optimizer.zero_grad()
        loss.backward()
        norm = None
        if largest_norm is not None:
            norm = torch.nn.utils.clip_grad_norm_(self.trained.parameters(), largest_norm).item()
        self.optimizer.step()
        return norm

    def state(self) -> dict[str, Any]:
        weights = self.trained.state_dict()
        return {"steps": self.steps, "network": weights, "optimizer": self.optimizer.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self.steps = state["steps"]
        self.trained.load_state_dict(state["network"])
        self.optimizer.load_state_dict(state["optimizer"])
