"""What outages do to an average power: they make it a lower bound, are left out of it, or leave none."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pass_env import Scenario
from pass_env.envs.rollout import Episode
from pass_env.objectives import BaseObjective, objective_of, system_of
from pass_env.support.arrays import Array
from pass_env.support.units import to_watts

# Keys of a result.
INFEASIBLE = "infeasible"  # no frame can be served, so it has no figure
AT_LEAST = "at_least"  # its outages were charged the cap, and would have needed more
UNCOUNTED = "uncounted_frames"  # outages that are left out, since no cap applies


def is_counted(scenario: Scenario, episode: Episode) -> Array:
    """Return which frames are averaged: all but those whose power is only the stand-in of a lifted cap."""
    return ~(episode["outage"].astype(bool) & scenario.lifts_cap)


def counted_values(scenario: Scenario, episode: Episode) -> Array:
    """Return each frame's value, or NaN where it is not counted."""
    return np.where(is_counted(scenario, episode), objective_of(scenario).value(episode), np.nan)


def transmit_w(scenario: Scenario, episode: Episode) -> Array:
    """Return each frame's transmit power, or under a function objective the budget that was left for it."""
    if objective_of(scenario).is_compiled:
        return episode["transmit_power_w"]
    return np.maximum(to_watts(scenario.power_budget_dbm) - episode["motion_energy_j"] / scenario.sending_s, 0)


def has_no_beams(scenario: Scenario) -> bool:
    """Return whether no channel could meet the targets Γ, which needs Σ Γ/(1 + Γ) < M."""
    targets = system_of(scenario).targets
    return objective_of(scenario).has_targets and bool(np.sum(targets / (1 + targets)) >= scenario.n_waveguides)


def level_text(objective: BaseObjective, result: Mapping[str, Any]) -> str:
    """Return a result's figure as a table shows it."""
    if result.get(INFEASIBLE):
        return INFEASIBLE
    return "≥ " * bool(result.get(AT_LEAST)) + objective.text(result[objective.key])
