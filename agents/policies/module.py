"""Named linear layers, as torch trains them and a checkpoint stores them."""

from collections.abc import Mapping

import torch

from agents.policies.checkpoint import Checkpoint


class Layers(torch.nn.ModuleDict):
    """`shapes` are each layer's outputs and inputs. Inputs that `init` lacks begin with a weight of zero."""

    def __init__(self, kind: str, shapes: Mapping[str, tuple[int, int]], init: Checkpoint | None = None) -> None:
        super().__init__({name: torch.nn.Linear(inputs, outputs) for name, (outputs, inputs) in shapes.items()})
        self.kind = kind
        if init:
            given = {name: torch.tensor(init.tensors[name]) for name in self.state_dict()}
            lacking = {name: own.shape[-1] - given[name].shape[-1] for name, own in self.state_dict().items()}
            self.load_state_dict({name: torch.nn.functional.pad(given[name], (0, lacking[name])) for name in given})

    def checkpoint(self) -> Checkpoint:
        return Checkpoint({"kind": self.kind}, {name: one.numpy().copy() for name, one in self.state_dict().items()})
