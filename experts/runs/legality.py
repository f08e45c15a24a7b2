"""In which frames the environment did something other than a policy asked for."""

from typing import Any

import numpy as np

from experts.base import Decision
from pass_env import Scenario
from pass_env.envs.rollout import Episode
from pass_env.support.arrays import Array

_ROUNDING = 1e-6  # of float32 observations and actions, as a part of the area's side
_SHARE_TOLERANCE = 1e-3


def decisions_made_legal(scenario: Scenario, decisions: list[Decision], episode: Episode) -> Array:
    """For a decision in each frame. Equal amplitudes ask for the hardware's own split, and their scale is free."""
    layout = 1, scenario.n_waveguides, scenario.n_antennas
    x = np.concatenate([np.broadcast_to(one.x, layout) for one in decisions])
    split = np.concatenate([np.broadcast_to(one.split, layout) for one in decisions])
    is_uneven = np.ptp(split, axis=2, keepdims=True) > 0
    is_changed = np.abs(_unit(split) - _unit(episode["radiation"])) > _SHARE_TOLERANCE
    return _is_moved(scenario, x, episode) | (is_uneven & is_changed).any(axis=(1, 2))


def actions_made_legal(scenario: Scenario, episode: Episode) -> Array:
    """For a raw action in each frame. Its amplitudes are only wishes, so its moves alone count."""
    start = episode["start_x_m"]
    moves = episode["actions"][:, : start[0].size].reshape(start.shape) * scenario.reaches_m
    return _is_moved(scenario, start + moves, episode)


def _is_moved(scenario: Scenario, x: Array, episode: Episode) -> Any:
    return (np.abs(x - episode["antenna_x_m"]) > _ROUNDING * scenario.area_m).any(axis=(1, 2))


def _unit(split: Array) -> Array:
    return split / np.linalg.norm(split, axis=2, keepdims=True).clip(1e-300)
