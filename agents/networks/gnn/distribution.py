"""What a graph network says about an action, for NumPy and torch alike.

An antenna's move is a mixture of Gaussians, since going left and going right may both be good while staying between is
not. Every other entry is one Gaussian.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pass_env.support.arrays import Array

Tensor = Any  # of NumPy or of torch
Parts = dict[str, Tensor]  # of actions, as `Layout.action_shapes` names them


class Heads(NamedTuple):
    """The network's outputs for B graphs."""

    logits: Tensor  # (B, M, N, C), of each move's components
    means: Tensor  # (B, M, N, C)
    widths: Tensor  # (B, 1, 1, C)
    others: Parts  # the means of the other parts; one that is left out is zero
    value: Tensor = None  # (B,), the critic's
    user_values: Tensor = None  # (B, K), of which it is the mean, if the critic values each user apart

    def as_numpy(self) -> "Heads":
        logits, means, widths = (part.detach().cpu().numpy() for part in self[:3])
        return Heads(
            logits, means, widths, {name: values.detach().cpu().numpy() for name, values in self.others.items()}
        )


def likeliest(heads: Heads) -> Parts:
    """Return the deterministic action: the mean of each antenna's likeliest component, and the other means."""
    return {"moves": _take_best(heads.means, heads.logits), **heads.others}


def sample_actions(heads: Heads, deviations: Mapping[str, Any], rng: np.random.Generator, count: int = 1) -> Parts:
    """Draw `count` actions for each graph (count, B, ...). Only the parts that `deviations` names are random.

    The deviation of the moves is a factor on their widths.
    """
    parts = {name: np.repeat(values[None], count, axis=0) for name, values in likeliest(heads).items()}
    for name, deviation in deviations.items():
        if name == "moves":
            scores = heads.logits + rng.gumbel(size=(count, *heads.logits.shape))
            parts[name] = _take_best(heads.means, scores)
            deviation = deviation * _take_best(heads.widths, scores)
        parts[name] = parts[name] + deviation * rng.standard_normal(parts[name].shape)
    return {name: values.astype(np.float32) for name, values in parts.items()}


def _take_best(values: Array, scores: Array) -> Array:
    return np.take_along_axis(np.broadcast_to(values, scores.shape), scores.argmax(-1)[..., None], -1)[..., 0]


def log_densities(heads: Heads, parts: Parts, deviations: Mapping[str, Any]) -> Parts:
    """Return the log density of each entry of the parts that `deviations` names, in torch."""
    densities = {}
    for name, deviation in deviations.items():
        if name == "moves":
            each = _log_normal(parts[name][..., None], heads.means, deviation * heads.widths)
            densities[name] = (heads.logits.log_softmax(-1) + each).logsumexp(-1)
        else:
            densities[name] = _log_normal(parts[name], heads.others[name], deviation)
    return densities


def _log_normal(x: Tensor, mean: Tensor, deviation: Any) -> Tensor:
    log_deviation = math.log(deviation) if isinstance(deviation, float) else deviation.log()
    return -0.5 * ((x - mean) / deviation) ** 2 - log_deviation - 0.5 * math.log(2 * math.pi)


def choice_entropy(heads: Heads) -> Tensor:
    """Return the entropy (B, M, N) of each antenna's choice among the mixture's components, in torch."""
    logs = heads.logits.log_softmax(-1)
    return -(logs.exp() * logs).sum(-1)
