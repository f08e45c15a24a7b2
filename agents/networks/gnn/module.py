"""The network's weights, as torch trains them."""

from collections.abc import Sequence

import torch

from agents.networks.checkpoint import Checkpoint
from agents.networks.gnn.binding import bind_weights, check_variables, part_read_by
from agents.networks.gnn.distribution import Heads
from agents.networks.gnn.forward import FINE_MOVES, WIDTH, Forward, shared_shapes, variable_shapes
from agents.networks.gnn.operations import TORCH
from pass_env.controls.graph.features import FEATURES, UNMIRRORED
from pass_env.controls.graph.layout import Graph, Layout

KIND = "gnn"
_WITH_BIAS = ("system", "link", "hidden", "out")  # one of the layers that are added up has it
_SMALL_START = {"paces.out": 0.3, "pointer.out": 0.3}  # other outputs start at zero, which is the plain action
_SOFTER = 0.2
_LOGITS = {"paces.out": 3, "pointer.out": 1, "fine.out": 1, "edges.out": 2}  # the first outputs of each layer
_RARE_LOGIT = -1.0  # of the fine moves at first, since there are many
_UNTRIED_LOGIT = -6.0  # of those that a trained network gains, which must not change its decisions


class Gnn(torch.nn.Module):
    """The graph network in torch, for all features and variables of these layouts. What `init` lacks starts afresh."""

    def __init__(self, layouts: Sequence[Layout], init: Checkpoint | None = None) -> None:
        super().__init__()
        self.names = {part: list(init.about["features"][part]) if init else [] for part in FEATURES}
        for layout in layouts:
            for part, features in layout.features.items():
                self.names[part] += [name for name in features if name not in (*self.names[part], *UNMIRRORED[part])]
        given = {name: torch.tensor(weight) for name, weight in init.tensors.items()} if init else {}
        shapes = shared_shapes() | {part: (len(names), WIDTH) for part, names in self.names.items()}
        for layout in layouts:
            check_variables(given, layout)
            shapes |= FINE_MOVES if layout.version > 1 else {}
            for slot in layout.slots:
                parts = ["system", "users"] if slot.owner == "user" else ["system"]
                shapes |= variable_shapes(slot) | {f"variables.{slot.name}.{part}": shapes[part] for part in parts}
        weights = {name: _initial_weights(name, shape) for name, shape in shapes.items()}
        weights |= {f"{name}.bias": torch.zeros(shapes[name][1]) for name in shapes if name.endswith(_WITH_BIAS)}
        for name in FINE_MOVES.keys() & shapes.keys():
            weights[f"{name}.bias"][: _LOGITS[name]] += _UNTRIED_LOGIT if init else _RARE_LOGIT
        for name, stored in given.items():
            lacking = len(self.names[read]) - len(stored) if (read := part_read_by(name)) else 0
            weights[name] = torch.cat([stored, torch.zeros(lacking, *stored.shape[1:])])
        self._layers = list(weights)  # torch allows no dot in a parameter's name
        self.values = torch.nn.ParameterList(weights.values())

    @classmethod
    def exactly(cls, checkpoint: Checkpoint) -> "Gnn":
        """Return the network that has a checkpoint's features and no others, and its layers in their order."""
        network = cls([], checkpoint)
        network._layers = list(checkpoint.tensors)
        network.values = torch.nn.ParameterList(map(torch.tensor, checkpoint.tensors.values()))
        return network

    @property
    def weights(self) -> dict[str, torch.Tensor]:
        return dict(zip(self._layers, self.values.parameters(), strict=True))

    def forward(self, graph: Graph, layout: Layout) -> Heads:
        weights = bind_weights(torch, self.weights, self.names, layout)
        return Forward(TORCH, weights, graph).heads(layout.slots, with_value=True)

    @torch.no_grad()
    def unsettle(self) -> None:
        """Keep every decision but make it less sure, so that a new objective's rewards can find others."""
        for name, weight in self.weights.items():
            weight[..., : _LOGITS.get(name.removesuffix(".bias"), 0)] *= _SOFTER
        for layer in ("critic.out", "critic.out.bias"):
            self.weights[layer].zero_()

    def checkpoint(self) -> Checkpoint:
        tensors = {name: weight.detach().cpu().numpy().copy() for name, weight in self.weights.items()}
        return Checkpoint({"kind": KIND, "features": self.names}, tensors)


def _initial_weights(name: str, shape: tuple[int, int]) -> torch.Tensor:
    if name.endswith(".out"):
        return _SMALL_START.get(name, 0.0) * torch.randn(shape) / shape[0] ** 0.5
    return (0.3 if name.startswith("round") else 0.7) * torch.randn(shape) / shape[0] ** 0.5
