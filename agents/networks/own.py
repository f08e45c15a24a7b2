"""A user's own torch network on the graph control, as a kind that trains and plays as `gnn` does."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch

from agents.networks.checkpoint import Checkpoint
from agents.networks.gnn.distribution import Heads
from agents.networks.gnn.policy import GraphAgent, graph_control_of
from pass_env import InputError
from pass_env.controls.graph.features import column
from pass_env.controls.graph.layout import Graph, Layout
from pass_env.controls.registry import VERSION_KEY

Maker = Callable[[dict[str, list[str]]], torch.nn.Module]
_MOVE_WIDTH = 0.3  # in heights or reaches, whichever is shorter


class OwnNetwork(torch.nn.Module):
    """A user's torch module, with the methods that the graph network's trainer calls."""

    def __init__(self, kind: str, make: Maker, layouts: Sequence[Layout], init: Checkpoint | None = None) -> None:
        super().__init__()
        self.kind = kind
        self.features = layouts[0].features
        self.version = layouts[0].version
        if any(layout.features != self.features for layout in layouts):
            raise InputError(f"The network {kind!r} reads one set of features, and these tasks have several.")
        self.network = make(self.features)
        try:
            if init:
                self.network.load_state_dict({name: torch.tensor(weight) for name, weight in init.tensors.items()})
        except RuntimeError as error:
            raise InputError(f"the weights do not fit the network that is registered as {kind!r}: {error}") from None

    def forward(self, graph: Graph, layout: Layout) -> Heads:
        outputs = self.network(graph)
        count = len(graph["system"])
        shapes = {"value": (), **layout.sized_as(graph).action_shapes}
        if not isinstance(outputs, dict) or "moves" not in outputs or outputs.keys() - shapes.keys():
            raise InputError(f"The network {self.kind!r} must return a dict of 'moves' and any of {list(shapes)}.")
        for name, output in outputs.items():
            if output.shape != (wanted := (count, *shapes[name])):
                raise InputError(
                    f"The network {self.kind!r} gives {name!r} the shape {tuple(output.shape)}, not {wanted}."
                )
        means = outputs["moves"][..., None]
        widths = _MOVE_WIDTH * graph["system"][:, column("system", "scale")].clip(1e-3).reshape(count, 1, 1, 1)
        others = {name: output for name, output in outputs.items() if name not in ("moves", "value")}
        return Heads(torch.zeros_like(means), means, widths, others, outputs.get("value", torch.zeros(count)))

    def unsettle(self) -> None:
        """Do nothing: its moves have one component, so there is no choice to loosen."""

    def checkpoint(self) -> Checkpoint:
        state = self.network.state_dict()
        tensors = {name: weight.cpu().numpy().copy() for name, weight in state.items()}
        return Checkpoint({"kind": self.kind, VERSION_KEY: self.version}, tensors)


@torch.no_grad()
def _heads(network: OwnNetwork, layout: Layout, graph: Graph, only_moves: bool) -> Heads:
    return network({name: torch.tensor(part) for name, part in graph.items()}, layout).as_numpy()


def load(make: Maker, checkpoint: Checkpoint, env: Any) -> GraphAgent:
    def network_for(layout: Layout) -> Callable[[Graph, bool], Heads]:
        with torch.random.fork_rng(devices=[]):  # the first weights are replaced, and must not shift a run's draws
            return partial(_heads, OwnNetwork(checkpoint.about["kind"], make, [layout], checkpoint).eval(), layout)

    return GraphAgent(env, network_for, graph_control_of(checkpoint.about))
