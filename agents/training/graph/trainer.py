"""What the ways of teaching a graph network have in common."""

from typing import Protocol

import numpy as np
import torch

from agents.networks.gnn.distribution import Heads
from agents.training.graph.pool import tensors_of
from pass_env.controls.graph.layout import Graph, Layout
from pass_env.support.arrays import Array


class TaskTrainer(Protocol):
    """One way to teach one task."""

    def gather(self) -> int:
        """Play or read the frames for the next updates, and return how many were played."""

    def loss(self, part: int, parts: int, anneal_fraction: float) -> torch.Tensor:
        """Return the loss on one of an epoch's minibatches. `anneal_fraction` falls from 1 with the learning rate."""


def heads_for(network: torch.nn.Module, graph: Graph, layout: Layout, rows: Array | None = None) -> Heads:
    """Return the network's outputs for these rows of a batch of graphs, or for all."""
    if rows is not None:
        pairs = graph["pairs"].swapaxes(1, 2)[rows].swapaxes(1, 2)
        graph = {name: pairs if name == "pairs" else part[rows] for name, part in graph.items()}
    return network(tensors_of(graph), layout)


def minibatch_of(order: Array, part: int, parts: int) -> Array:
    """Return one of so many equal parts of these rows. None is empty."""
    return np.array_split(order, min(parts, len(order)))[part % min(parts, len(order))]
