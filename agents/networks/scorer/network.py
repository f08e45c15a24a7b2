"""The agent's networks in torch, for training. `inference` computes the same function."""

import numpy as np
import torch
from torch import Tensor, nn

from agents.networks.scorer.inference import LAYERS
from agents.networks.scorer.sites import SITE_LAYERS
from pass_env.controls.per_antenna.draft import FEATURES
from pass_env.support.arrays import Array


class ScorerNetwork(nn.Module):
    def __init__(self, sites: bool = False) -> None:
        super().__init__()
        layers = {name: nn.Linear(inputs, outputs) for name, (outputs, inputs) in LAYERS.items()}
        self.input = layers["input"]
        self.hidden = layers["hidden"]
        self.output = layers["output"]
        self.travel_input = layers["travel_input"]
        self.travel_hidden = layers["travel_hidden"]
        self.travel_output = layers["travel_output"]
        if sites:
            layers = {name: nn.Linear(inputs, outputs) for name, (outputs, inputs) in SITE_LAYERS.items()}
            self.site_input, self.site_hidden, self.site_output = layers.values()

    def forward(self, features: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        """Return scores and amplitude angles, both (B, C), for features (B, F, C) and context (B, CONTEXT)."""
        shared = nn.functional.linear(context, self.input.weight[:, FEATURES:], self.input.bias)
        by_candidate = nn.functional.linear(features.transpose(1, 2), self.input.weight[:, :FEATURES])
        out = self.output(self.hidden((by_candidate + shared[:, None]).relu_()).relu_())
        return out[..., 0], torch.sigmoid(out[..., 1]) * (np.pi / 2)

    def travel(self, surroundings: Tensor) -> Tensor:
        """Return logits (B, 3) for back, stay and forward, from surroundings (B, K, TRAVEL_FEATURES). NaN pads K."""
        present = ~surroundings[..., :1].isnan()
        pooled = (self.travel_input(surroundings.nan_to_num()).relu() * present).sum(1) / present.sum(1)
        return self.travel_output(self.travel_hidden(pooled).relu())

    def sites(self, features: Tensor) -> Tensor:
        """Return logits (B, K + 1) from features (B, K + 1, SITE_FEATURES). NaN pads K."""
        scores = self.site_output(self.site_hidden(self.site_input(features.nan_to_num()).relu()).relu())
        return scores[..., 0].masked_fill(features[..., 0].isnan(), -torch.inf)

    def tensors(self) -> dict[str, Array]:
        return {name: value.numpy().copy() for name, value in self.state_dict().items()}

    def load_tensors(self, tensors: dict[str, Array]) -> None:
        """Load these weights, passing over layers that only one side has."""
        present = self.state_dict()
        self.load_state_dict(
            present | {name: torch.tensor(value) for name, value in tensors.items() if name in present}
        )
