"""The dispatcher's forward pass, in NumPy. It is a message-passing network on the pairs of an antenna and a user.

In each round, a pair hears of its user's other antennas, and of its antenna's users on its own side and on the other.
"""

from collections.abc import Mapping

import numpy as np

from agents.networks.dispatcher.features import FEATURES, PACES, PairInputs
from pass_env.support.arrays import Array

HIDDEN = 32
_HEAD = 64
_ROUNDS = 2
# Each layer's outputs and inputs.
LAYERS = {"input": (HIDDEN, FEATURES)}
for _round in range(_ROUNDS):
    LAYERS[f"pair{_round}"] = (HIDDEN, HIDDEN)
    LAYERS[f"user{_round}"] = (HIDDEN, HIDDEN)
    LAYERS[f"sides{_round}"] = (HIDDEN, 2 * HIDDEN)
LAYERS |= {"head": (_HEAD, 2 * HIDDEN), "mix": (_HEAD, _HEAD), "output": (len(PACES), _HEAD)}


def move_logits(weights: Mapping[str, Array], pairs: PairInputs) -> Array:
    """Return the logits (B, A, 5) of each antenna's `PACES`. A mirrored hall gives mirrored moves."""

    def layer(name: str, inputs: Array) -> Array:
        outputs = inputs.reshape(-1, inputs.shape[-1]) @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]
        return outputs.reshape(*inputs.shape[:-1], -1)

    hidden = layer("input", pairs.features).clip(0)  # (B, A, K, HIDDEN)
    for i in range(_ROUNDS):
        by_user = (hidden * pairs.nearness).sum(axis=1)
        messages = pairs.sides @ layer(f"sides{i}", _pool_sides(hidden, pairs))
        messages += layer(f"user{i}", by_user)[:, None]
        messages += layer(f"pair{i}", hidden)
        hidden = messages.clip(0)

    by_side = layer("head", _pool_sides(hidden, pairs)).clip(0)
    by_side = layer("output", layer("mix", by_side).clip(0))
    return np.flip(by_side[:, :, 0], axis=2) + by_side[:, :, 1]


def _pool_sides(hidden: Array, pairs: PairInputs) -> Array:
    """Return (B, A, 2, 2·HIDDEN): for each side of each antenna, the sum over that side's users, then the other's."""
    sums = (pairs.sides * pairs.nearness).swapaxes(2, 3) @ hidden
    return np.concatenate([sums, np.flip(sums, axis=2)], axis=-1)
