"""The traveller's weights, as torch trains them."""

from typing import Any

import torch

from agents.policies.checkpoint import Checkpoint
from agents.traveller.network import LAYERS, paces
from pass_env.physics.system import System


class TravellerNetwork(torch.nn.ModuleDict):
    def __init__(self, init: Checkpoint | None = None) -> None:
        super().__init__({name: torch.nn.Linear(inputs, outputs) for name, (outputs, inputs) in LAYERS.items()})
        if init:
            own = self.state_dict()
            self.load_state_dict({name: torch.tensor(values) for name, values in init.tensors.items() if name in own})

    def forward(self, system: System, *inputs: Any, learns: bool = True) -> torch.Tensor:
        """`paces`. Unless it `learns`, gradients reach only its inputs."""
        return paces(torch, dict(self.named_parameters()) if learns else self.state_dict(), system, *inputs)

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(
            {"kind": "traveller"}, {name: values.numpy().copy() for name, values in self.state_dict().items()}
        )
