"""Scoring beamformers as they are given, with no better ones put in their place."""

from typing import Any

import numpy as np

from pass_env.beamforming import sinr
from pass_env.objectives import objective_of, system_of
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, batched
from pass_env.support.errors import InputError
from pass_env.support.units import to_watts

TOLERANCE = 1e-5  # by which beams may miss a target or pass the budget, as a solver's do


def checked_beams(scenario: Scenario, beamformers: Any) -> Array:
    """Return given beamformers W (..., M, K) as a checked complex array."""
    if not objective_of(scenario).is_compiled:
        raise InputError(
            f"The objective {scenario.objective!r} works out its own beams, so it takes no beamformers. "
            "Leave them out, or declare a Complex variable."
        )
    if scenario.instants_per_frame:
        raise InputError("Given beamformers hold for users who stand still, and not with instants_per_frame.")
    shape = scenario.n_waveguides, scenario.n_users
    return batched(np.real(beamformers), shape, "beamformers") + 1j * batched(
        np.imag(beamformers), shape, "beamformers"
    )


def faults_of(scenario: Scenario, channels: Array, beams: Array, energy_j: Array) -> tuple[Array, Array, Array]:
    """Return for B frames the SINRs (B, K), whether the beams take too much power, and whether they miss a target."""
    system = system_of(scenario)
    sent_w = np.sum(np.abs(beams) ** 2, axis=(1, 2))
    ratios = sinr(channels, beams, to_watts(np.array(scenario.noise_dbm)))
    if objective_of(scenario).has_targets:
        is_short = np.asarray((ratios < system.targets * (1 - TOLERANCE)).any(axis=1))
        return ratios, sent_w > system.cap_w * (1 + TOLERANCE), is_short
    left_w = (to_watts(scenario.power_budget_dbm) - energy_j / scenario.sending_s).clip(0)
    return ratios, sent_w > left_w * (1 + TOLERANCE), np.zeros(len(beams), bool)


def scored_beams(scenario: Scenario, channels: Array, beams: Array, energy_j: Array) -> dict[str, Array]:
    """Return the fields of an `Outcome` that beams decide. An outage earns no rate, or is charged the cap."""
    system = system_of(scenario)
    ratios, is_over, is_short = faults_of(scenario, channels, beams, energy_j)
    outage = is_over | is_short
    sent_w = np.where(outage, 0.0 if system.cap_w == np.inf else system.cap_w, np.sum(np.abs(beams) ** 2, axis=(1, 2)))
    with np.errstate(divide="ignore"):
        sinr_db = 10 * np.log10(ratios * ~outage[:, None])
    return {
        "beamformers": beams * ~outage[:, None, None],
        "sinr_db": sinr_db,
        "outage": outage,
        "transmit_power_w": sent_w,
        "power_w": system.duty * sent_w + energy_j / scenario.frame_s,
    }
