"""Which of the hardware's rules a decision breaks."""

import numpy as np

from pass_env.compiled import Array, allocating, inlined
from pass_env.compiled.threads import over_rows
from pass_env.frames.actions import in_order
from pass_env.objectives import physics_of
from pass_env.physics.split import make_legal
from pass_env.physics.system import HIGH, LOW, System
from pass_env.scenario import Scenario

SHORT_LOOPS = True
# In the words of a report. The first five are the hardware's, in the order of `_fill_broken`.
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
_SPACING, _REACH, _GRID, _TRAVEL, _RADIATION = range(5)
ROUNDING = 1e-6  # of a position in float32, as a part of the area's side
AMPLITUDE_TOLERANCE = 1e-3


def broken_rules(scenario: Scenario, start: Array, x: Array, split: Array) -> dict[str, Array]:
    """Return for each rule that is broken which of B decisions (B, M, N) break it, moving from `start` (B, M, N)."""
    parts = [np.array(part, float, order="C") for part in (start, *in_order(x, split))]
    broken = np.zeros((len(x), _RADIATION + 1), bool)
    over_rows(_fill_broken, len(x), 2048, physics_of(scenario), *parts, broken)
    if not broken.any():
        return {}
    return {name: column for name, column in zip(RULES, broken.T, strict=False) if column.any()}


@inlined
def _check_places(system: System, start: Array, x: Array, broken: Array) -> None:
    slack_m = ROUNDING * system.length_m
    closest_m = system.spacing_m - min(slack_m, system.spacing_m / 100)
    travelled_m = 0.0
    for m in range(x.shape[0]):
        low_m = system.guides[LOW, m, 0] - slack_m
        high_m = system.guides[HIGH, m, 0] + slack_m
        for n in range(x.shape[1]):
            move_m = abs(x[m, n] - start[m, n])
            travelled_m += move_m
            broken[_SPACING] |= n > 0 and x[m, n] - x[m, n - 1] < closest_m
            broken[_REACH] |= move_m > system.reach_m + slack_m or not low_m <= x[m, n] <= high_m
            if system.grid_step_m:
                stops = (x[m, n] - system.home_x_m[m, n]) / system.grid_step_m
                broken[_GRID] |= abs(stops - np.rint(stops)) * system.grid_step_m > slack_m
    broken[_TRAVEL] = travelled_m > system.travel_limit_m + slack_m * x.size


@allocating
def _fill_broken(first: int, last: int, system: System, start: Array, x: Array, split: Array, broken: Array) -> None:
    """Mark the rules that decisions first..last break. Amplitudes are legal if making them so changes nothing."""
    legal = np.empty(split.shape[1:])
    for i in range(first, last):
        _check_places(system, start[i], x[i], broken[i])
        for m, n in np.ndindex(legal.shape):
            legal[m, n] = max(split[i, m, n], 0.0)
        make_legal(system, legal)
        for m, n in np.ndindex(legal.shape):
            broken[i, _RADIATION] |= abs(legal[m, n] - split[i, m, n]) > AMPLITUDE_TOLERANCE
