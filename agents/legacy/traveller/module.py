"""The traveller's weights, as torch trains them."""

from typing import Any

import torch

from agents.legacy.traveller.network import LAYERS, PRICED_LAYERS, paces
from agents.policies.checkpoint import Checkpoint
from agents.policies.module import Layers
from pass_env.physics.system import System


class TravellerNetwork(Layers):
    def __init__(self, init: Checkpoint | None = None, priced: bool = False) -> None:
        priced = priced or bool(init and init.about.get("priced"))
        super().__init__("traveller", PRICED_LAYERS if priced else LAYERS, init)
        self.priced = priced

    def forward(self, system: System, *inputs: Any, learns: bool = True) -> torch.Tensor:
        """`paces`. Unless it `learns`, gradients reach only its inputs."""
        return paces(torch, dict(self.named_parameters()) if learns else self.state_dict(), system, *inputs)

    def checkpoint(self) -> Checkpoint:
        checkpoint = super().checkpoint()
        checkpoint.about.update({"priced": True} if self.priced else {})
        return checkpoint
