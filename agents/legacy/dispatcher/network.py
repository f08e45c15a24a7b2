"""The network. It is written once for NumPy, which decides, and for torch, which trains; `xp` is either of them.

In each round, a pair hears of its user's other antennas, and of its antenna's users on its own side and on the other.
"""

from collections.abc import Mapping
from typing import Any

from agents.legacy.dispatcher.features import FEATURES, PACES, Pairs

HIDDEN, _HEAD, _ROUNDS = 32, 64, 2
# Each layer's outputs and inputs.
LAYERS = {"input": (HIDDEN, FEATURES)}
for _round in range(_ROUNDS):
    LAYERS |= {f"pair{_round}": (HIDDEN, HIDDEN), f"user{_round}": (HIDDEN, HIDDEN)}
    LAYERS |= {f"sides{_round}": (HIDDEN, 2 * HIDDEN)}
LAYERS |= {"head": (_HEAD, 2 * HIDDEN), "mix": (_HEAD, _HEAD), "output": (len(PACES), _HEAD)}


def _layer(xp: Any, weights: Mapping[str, Any], name: str, inputs: Any) -> Any:
    weight, bias = weights[f"{name}.weight"], weights[f"{name}.bias"]
    if hasattr(xp, "nn"):
        return xp.nn.functional.linear(inputs, weight, bias)
    return (inputs.reshape(-1, inputs.shape[-1]) @ weight.T + bias).reshape(*inputs.shape[:-1], -1)


def _rectified(values: Any) -> Any:
    return values.relu_() if hasattr(values, "relu_") else values.clip(0)


def _by_side(xp: Any, hidden: Any, pairs: Pairs) -> Any:
    """(B, A, 2, 2·HIDDEN): for each side of each antenna, the sum over that side's users and then the other's."""
    sums = (pairs.sides * pairs.nearness).swapaxes(2, 3) @ hidden
    return xp.concatenate([sums, xp.flip(sums, (2,))], -1)


def by_user(hidden: Any, pairs: Pairs) -> Any:
    """(B, K, HIDDEN), the sum over the antennas."""
    return (hidden * pairs.nearness).sum(1)


def embedded(xp: Any, weights: Mapping[str, Any], pairs: Pairs) -> Any:
    """What the network makes of each pair (B, A, K, HIDDEN)."""
    hidden = _rectified(_layer(xp, weights, "input", pairs.features))
    for i in range(_ROUNDS):
        heard = pairs.sides @ _layer(xp, weights, f"sides{i}", _by_side(xp, hidden, pairs))
        heard += _layer(xp, weights, f"user{i}", by_user(hidden, pairs))[:, None]
        heard += _layer(xp, weights, f"pair{i}", hidden)
        hidden = _rectified(heard)
    return hidden


def logits(xp: Any, weights: Mapping[str, Any], hidden: Any, pairs: Pairs) -> Any:
    """Of each antenna's `PACES` (B, A, 5). A mirrored hall gives mirrored moves."""
    sides = _rectified(_layer(xp, weights, "head", _by_side(xp, hidden, pairs)))
    sides = _layer(xp, weights, "output", _rectified(_layer(xp, weights, "mix", sides)))
    return xp.flip(sides[:, :, 0], (2,)) + sides[:, :, 1]
