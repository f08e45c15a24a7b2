"""Mobility models by name."""

from collections.abc import Callable

import numpy as np

from pass_env.mobility import synthetic
from pass_env.mobility.aisles import aisles, floor_of
from pass_env.mobility.paths import CheckedModel, Model, Paths
from pass_env.mobility.replay import Replay
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError, unknown
from pass_env.support.plugins import load_object

Draw = Callable[[Scenario, np.random.Generator, Array | None], Paths]

SYNTHETIC: dict[str, Draw] = {
    "static": synthetic.static,
    "independent": synthetic.independent,
    "waypoint": synthetic.waypoint,
    "gauss_markov": synthetic.gauss_markov,
}
_registered: dict[str, Draw] = {"aisles": aisles}  # shipped after programs could have taken the name


def register_mobility(name: str, model: Model) -> None:
    """Make `mobility=name` use a model of your own, in this process.

    Args:
        name: Any name but a built-in model's. Only "aisles" may be replaced.
        model: Called as `model(scenario, rng, start)`, where `start` is the users' first positions (K, 2) or None.
            It returns `Paths`, or just the positions (episode_frames + 1, K, 2) in metres.
    """
    if name in SYNTHETIC or name == "trace":
        raise InputError(f"{name!r} is a built-in mobility model; choose another name.")
    _registered[name] = CheckedModel(name, model)


def synthetic_of(scenario: Scenario) -> Draw | None:
    """The scenario's model if it is one of our random ones. Asking loads no code and reads no file."""
    model = (SYNTHETIC | _registered).get(scenario.mobility)
    return model if isinstance(model, synthetic.Synthetic) else None


def model_of(scenario: Scenario) -> Draw:
    """Return the mobility model of a `scenario`: built in, registered, a trace, or imported from `module:function`."""
    name, known = scenario.mobility, SYNTHETIC | _registered
    if known.get(name) is aisles:
        floor_of(scenario)  # refuses racks without aisles
    if name in known:
        return known[name]
    if name == "trace":
        return Replay(scenario)
    if ":" in name:
        return CheckedModel(name, load_object(name))
    raise unknown("mobility model", name, [*known, "trace"])
