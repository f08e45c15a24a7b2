"""Whether the gains that a frame brings are those of the scenario's model."""

import numpy as np

from pass_env.frames.frame import Frame
from pass_env.frames.propagation import Propagation
from pass_env.frames.scenes import known_scenes, normalised
from pass_env.objectives import physics_of
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array


def is_checkable(scenario: Scenario) -> bool:
    """Return whether a policy may check observed gains against the model.

    Measured ones differ from it, and a function that a stored agent names must not be imported unasked.
    """
    return scenario.pilot_error_db is None and scenario.channel_model is None


def gap_to_model(propagation: Propagation, frames: Frame, phases: bool = True) -> Array:
    """Return for B frames how far each `channel` lies from the model at its positions. Up to 1 is rounding."""
    scenario = propagation.scenario
    rows = np.arange(len(frames.users_xy_m))
    system = physics_of(scenario)
    scale = system.height_m / system.gains[:, None, None]
    model = propagation.links(system, known_scenes(frames.users_xy_m), rows, frames.antenna_x_m) * scale
    given = normalised(system, np.asarray(frames.channel)) * scale
    rounding = 1e-6 * (1 + scenario.n_eff) * scenario.area_m / scenario.wavelength_m  # of a position, as a phase
    gaps = np.abs(model - given) / (1e-3 + rounding) if phases else np.abs(np.abs(model) - np.abs(given)) / 1e-3
    return gaps.max(axis=(1, 2, 3)) / np.abs(model).max(axis=(1, 2, 3)).clip(1)


def brings_gains(propagation: Propagation, frames: Frame) -> bool:
    """Whether B frames have gains that neither pilots nor the scenario's model account for."""
    has_pilots = propagation.scenario.pilot_error_db is not None
    return frames.channel is not None and not has_pilots and gap_to_model(propagation, frames).max(initial=0) > 1
