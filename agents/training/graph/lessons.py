"""What the ways of teaching a graph network have in common."""

from typing import Protocol

import numpy as np
import torch

from agents.networks.gnn.distribution import Heads
from agents.training.graph.pool import tensors_of
from pass_env.controls.graph.layout import Graph, Layout
from pass_env.support.arrays import Array


class Course(Protocol):
    """One way to teach one task."""

    def gather(self) -> int:
        """Play or read the frames for the next updates, and return how many were played."""

    def loss(self, part: int, parts: int, fading: float) -> torch.Tensor:
        """The loss on one of so many `parts` of an epoch. `fading` falls from 1 with the learning rate."""


def heads_for(network: torch.nn.Module, graph: Graph, layout: Layout, rows: Array | None = None) -> Heads:
    if rows is not None:
        pairs = graph["pairs"].swapaxes(1, 2)[rows].swapaxes(1, 2)
        graph = {name: pairs if name == "pairs" else part[rows] for name, part in graph.items()}
    return network(tensors_of(graph), layout)


def share_of(order: Array, part: int, parts: int) -> Array:
    """One of so many equal parts of these rows. None is empty."""
    return np.array_split(order, min(parts, len(order)))[part % min(parts, len(order))]
