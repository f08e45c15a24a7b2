"""In which frames the environment did something other than a policy asked for."""

from typing import Any

import numpy as np

from experts.base import Decision
from pass_env import Scenario
from pass_env.envs.rollout import Episode
from pass_env.frames.rules import AMPLITUDE_TOLERANCE, ROUNDING
from pass_env.support.arrays import Array


def decisions_made_legal(scenario: Scenario, decisions: list[Decision], episode: Episode) -> Array:
    """Return for each frame whether its decision had to be made legal."""
    layout = 1, scenario.n_waveguides, scenario.n_antennas
    x = np.concatenate([np.broadcast_to(decision.x, layout) for decision in decisions])
    split = np.concatenate([np.broadcast_to(decision.split, layout) for decision in decisions])
    return _is_moved(scenario, x, episode) | has_other_split(split, episode["radiation"])


def has_other_split(wished: Array, applied: Array) -> Array:
    """Return which of B splits were changed. Equal amplitudes ask for the hardware's own, and their scale is free."""
    is_uneven = np.ptp(wished, axis=2, keepdims=True) > 0
    is_changed = np.abs(_unit(wished) - _unit(applied)) > AMPLITUDE_TOLERANCE
    return np.asarray((is_uneven & is_changed).any(axis=(1, 2)))


def actions_made_legal(scenario: Scenario, episode: Episode) -> Array:
    """Return for each frame whether its raw action's moves had to be made legal. Its amplitudes are only wishes."""
    start = episode["start_x_m"]
    moves = episode["actions"][:, : start[0].size].reshape(start.shape) * scenario.reaches_m
    return _is_moved(scenario, start + moves, episode)


def _is_moved(scenario: Scenario, x: Array, episode: Episode) -> Any:
    return (np.abs(x - episode["antenna_x_m"]) > ROUNDING * scenario.area_m).any(axis=(1, 2))


def _unit(split: Array) -> Array:
    return split / np.linalg.norm(split, axis=2, keepdims=True).clip(1e-300)
