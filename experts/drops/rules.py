"""Which of the hardware's rules a decision breaks."""

import numpy as np

from pass_env import Scenario
from pass_env.support.arrays import Array

RULE = "_rule:"  # before each one's name in a batch's results
# In the words of a report.
RULES = {
    "spacing": "antennas too close",
    "reach": "antennas off the waveguide or out of reach",
    "grid": "antennas off the grid",
    "travel": "moves over the budget",
    "radiation": "amplitudes that the hardware cannot give",
    "variables": "variables outside their range",
    "budget": "beams over the budget",
    "targets": "beams short of a target",
}
_ROUNDING = 1e-6  # of float32, as a part of the area's side
_SHARE_TOLERANCE = 1e-3


def broken_by(
    scenario: Scenario, start: Array, wishes: tuple[Array, Array], legal: tuple[Array, Array]
) -> dict[str, Array]:
    """For B decisions, each as places in order and their amplitudes. Rules that none breaks may be left out."""
    (x, split), (legal_x, legal_split), found = wishes, legal, {}
    slack_m, (low, high) = _ROUNDING * scenario.area_m, scenario.spans_m.T[..., None]
    if np.abs(x - legal_x).max() > slack_m:
        moves_m = np.abs(x - start)
        found["spacing"] = _any(np.diff(x) < scenario.min_spacing_m - min(slack_m, scenario.min_spacing_m / 100))
        found["reach"] = _any((x < low - slack_m) | (x > high + slack_m) | (moves_m > scenario.reach_m + slack_m))
        found["travel"] = moves_m.sum(axis=(1, 2)) > scenario.travel_limit_m + slack_m
        if step := scenario.grid_step_m:
            found["grid"] = _any(np.abs(moves_m - step * np.rint(moves_m / step)) > slack_m)
    if split.min() != split.max():  # equal amplitudes ask for the hardware's own split, and their scale is free
        is_uneven = np.ptp(split, axis=2, keepdims=True) > 0
        found["radiation"] = _any(is_uneven & (np.abs(_unit(split) - _unit(legal_split)) > _SHARE_TOLERANCE))
    return found


def _any(faults: Array) -> Array:
    return np.asarray(faults.any(axis=(1, 2)))


def _unit(split: Array) -> Array:
    return split / np.linalg.norm(split, axis=2, keepdims=True).clip(1e-300)
