"""The scorer as imitation teaches it: lessons from an expert's raw actions, and their loss."""

from collections.abc import Sequence

import numpy as np
import torch

from agents.networks.checkpoint import Checkpoint, has_sites, scorer_checkpoint
from agents.networks.scorer.examples import Examples, imitation_loss, joined, make_examples
from agents.networks.scorer.network import ScorerNetwork
from agents.training.recipes import CloningRecipe, scenarios_of
from pass_env import Scenario
from pass_env.objectives import physics_of
from pass_env.physics.motion import has_long_reach
from pass_env.support.arrays import Array


class ScorerStudent:
    def __init__(self, recipe: CloningRecipe, scenario: Scenario, init: Checkpoint | None) -> None:
        self.rounds = recipe.rounds
        self.balanced = recipe.balanced or bool(init and init.about.get("balanced"))
        sites = any(has_long_reach(physics_of(case)) for case in scenarios_of(recipe, scenario))
        self.network = ScorerNetwork(sites or bool(init and has_sites(init.tensors)))
        if init:
            self.network.load_tensors(init.tensors)

    def lessons(self, cases: Sequence[tuple[Scenario, Array, Array]]) -> Examples:
        """Return the examples of each scenario's observations and actions."""
        return joined([make_examples(*case, self.balanced) for case in cases])

    def loss(self, lessons: Examples, rng: np.random.Generator, count: int) -> torch.Tensor:
        return imitation_loss(self.network, lessons, rng.integers(len(lessons.angle), size=count))

    def checkpoint(self) -> Checkpoint:
        return scorer_checkpoint(self.network.tensors(), self.rounds, self.balanced)
