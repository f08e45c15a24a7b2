"""The agent's forward pass, compiled. It needs neither torch nor a beamformer."""

import math
from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import on_stack
from pass_env.controls.per_antenna.draft import CONTEXT, FEATURES, Draft, View, balance, begin, choose, look, new_view
from pass_env.controls.per_antenna.features import describe, split_metric
from pass_env.physics.belief import scene_at
from pass_env.physics.channel import Scene
from pass_env.physics.motion import project
from pass_env.physics.numerics import argmin
from pass_env.physics.system import GUIDE_Y, System

CANDIDATES = 64
HIDDEN = 16
TRAVEL_FEATURES = 5
TRAVEL_HIDDEN = 16
BACK, STAY_PUT, FORWARD = range(3)
_LAYER_SIZE = HIDDEN * CANDIDATES
_ZERO = np.float32(0)


class Weights(NamedTuple):
    """float32 layers in torch's (out, in) layout."""

    input_weight: Array
    input_bias: Array
    hidden_weight: Array
    hidden_bias: Array
    output_weight: Array  # rows: score, amplitude
    output_bias: Array
    travel_input_weight: Array
    travel_input_bias: Array
    travel_hidden_weight: Array
    travel_hidden_bias: Array
    travel_output_weight: Array
    travel_output_bias: Array


LAYERS = {
    "input": (HIDDEN, FEATURES + CONTEXT),
    "hidden": (HIDDEN, HIDDEN),
    "output": (2, HIDDEN),
    "travel_input": (TRAVEL_HIDDEN, TRAVEL_FEATURES),
    "travel_hidden": (TRAVEL_HIDDEN, TRAVEL_HIDDEN),
    "travel_output": (3, TRAVEL_HIDDEN),
}


@inlined
def stride_m(system: System) -> float:
    """How far a travelling antenna's anchor lies: a turn or two of phase short of the reach."""
    return max(system.reach_m - 1.2 * system.wavelength_m, 0.0)


@kernel
def describe_travel(system: System, region: tuple, users: Array, m: int, x: float, out: Array) -> None:
    """Fill out (K, TRAVEL_FEATURES) with where each user, and the users' region, lie from an antenna at x."""
    unit = 4 / system.length_m
    for k in range(len(users)):
        out[k, 0] = (users[k, 0] - x) * unit
        out[k, 1] = abs(users[k, 1] - system.guides[GUIDE_Y, m, 0]) * unit
        out[k, 2] = (region[0] - x) * unit
        out[k, 3] = (region[1] - x) * unit
        out[k, 4] = x * unit - 2


@inlined
def _unit(weight: Array, bias: Array, j: int, inputs: Array, count: int) -> float:
    """Return output j of a dense layer."""
    total = bias[j]
    for i in range(count):
        total += weight[j, i] * inputs[i]
    return total


@kernel
def _travel(weights: Weights, features: Array, work: Array) -> int:
    """Return the travel network's choice: BACK, STAY_PUT or FORWARD."""
    pooled = work[0]
    hidden = work[1]
    for j in range(TRAVEL_HIDDEN):
        pooled[j] = 0
        for k in range(len(features)):
            value = _unit(weights.travel_input_weight, weights.travel_input_bias, j, features[k], TRAVEL_FEATURES)
            pooled[j] += max(value, 0.0) / len(features)
    for j in range(TRAVEL_HIDDEN):
        hidden[j] = max(
            _unit(weights.travel_hidden_weight, weights.travel_hidden_bias, j, pooled, TRAVEL_HIDDEN), _ZERO
        )
    best = STAY_PUT
    highest = -np.inf
    for j in range(3):
        logit = _unit(weights.travel_output_weight, weights.travel_output_bias, j, hidden, TRAVEL_HIDDEN)
        if logit > highest:
            best = j
            highest = logit
    return best


@inlined
def _pick(weights: Weights, view: View, first: Array, second: Array, scores: Array) -> tuple[int, float]:
    """Return the best-scored candidate and its amplitude. Inner loops run over candidates, to vectorise."""
    features = view.features.flat
    weight = weights.input_weight.flat
    for j in range(HIDDEN):
        row = j * (FEATURES + CONTEXT)
        shared = weights.input_bias[j]
        for i in range(CONTEXT):
            shared += weight[row + FEATURES + i] * view.context[i]
        for c in range(CANDIDATES):
            total = shared
            for i in range(FEATURES):
                total += weight[row + i] * features[i * CANDIDATES + c]
            first[j * CANDIDATES + c] = max(total, _ZERO)
    weight = weights.hidden_weight.flat
    for j in range(HIDDEN):
        shared = weights.hidden_bias[j]
        for c in range(CANDIDATES):
            even = shared
            odd = _ZERO
            for i in range(0, HIDDEN, 2):
                even += weight[j * HIDDEN + i] * first[i * CANDIDATES + c]
                odd += weight[j * HIDDEN + i + 1] * first[(i + 1) * CANDIDATES + c]
            second[j * CANDIDATES + c] = max(even + odd, _ZERO)
    weight = weights.output_weight.flat
    for c in range(CANDIDATES):
        total = _ZERO
        for j in range(HIDDEN):
            total += weight[j] * second[j * CANDIDATES + c]
        scores[c] = -total
    best = argmin(scores[:CANDIDATES])
    logit = weights.output_bias[1]
    for j in range(HIDDEN):
        logit += weight[HIDDEN + j] * second[j * CANDIDATES + best]
    return best, math.sin(np.pi / 2 / (1 + math.exp(-logit)))


@allocating
def choose_headings(
    first: int, last: int, system: System, weights: Weights, region: tuple, users: Array, start: Array, anchors: Array
) -> None:
    """Fill anchors (B, M, N) for frames first..last."""
    wish = np.empty_like(start[0])
    work = np.empty((2, TRAVEL_HIDDEN), np.float32)
    surroundings = np.empty((len(system.targets), TRAVEL_FEATURES), np.float32)
    for i in range(first, last):
        for m in range(wish.shape[0]):
            for n in range(wish.shape[1]):
                describe_travel(system, region, users[i], m, start[i, m, n], surroundings)
                wish[m, n] = start[i, m, n] + stride_m(system) * (_travel(weights, surroundings, work) - STAY_PUT)
        project(system, start[i], wish, anchors[i])


@allocating
def decide(
    first: int,
    last: int,
    system: System,
    weights: Weights,
    menus: Array,
    balanced: bool,
    scenes: Scene,
    start: Array,
    anchors: Array,
    x: Array,
    split: Array,
) -> None:
    """Fill x and split (B, M, N) for frames first..last, with a round for each row of `menus`."""
    view = new_view(system, CANDIDATES)
    scores = on_stack(CANDIDATES, np.float32)
    layer_1 = on_stack(_LAYER_SIZE, np.float32)
    layer_2 = on_stack(_LAYER_SIZE, np.float32)
    for i in range(first, last):
        draft = Draft(scene_at(scenes, i), start[i], anchors[i], x[i], split[i])
        begin(system, draft)
        look(system, draft, view)
        for moves in menus:
            for m in range(x.shape[1]):
                balance(system, 2 * balanced, view)
                parts = split_metric(system, m, view)
                for n in range(x.shape[2]):
                    describe(system, draft, m, n, moves, parts, view)
                    candidate, amplitude = _pick(weights, view, layer_1, layer_2, scores)
                    choose(system, draft, m, n, candidate, amplitude, view)
