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

_MODELS: dict[str, Draw] = {
    "static": synthetic.static,
    "independent": synthetic.independent,
    "waypoint": synthetic.waypoint,
    "gauss_markov": synthetic.gauss_markov,
    "aisles": aisles,
}
_RESERVED = ("static", "independent", "trace")  # a scenario's checks and physics rely on what these mean


def register_mobility(name: str, model: Model) -> None:
    """Make `mobility=name` use a model of your own, in this process.

    Args:
        name: Any name but "static", "independent" or "trace". Registering a name replaces what it stood for.
        model: Called as `model(scenario, rng, start)`, where `start` is the users' first positions (K, 2) or None.
            It returns `Paths`, or just the positions (episode_frames + 1, K, 2) in metres.
    """
    if name in _RESERVED:
        raise InputError(f"{name!r} is a built-in mobility model; choose another name.")
    _MODELS[name] = CheckedModel(name, model)


def synthetic_of(scenario: Scenario) -> Draw | None:
    """Return the scenario's model if it is one of our random ones. Asking loads no code and reads no file."""
    model = _MODELS.get(scenario.mobility)
    return model if isinstance(model, synthetic.Synthetic) else None


def model_of(scenario: Scenario) -> Draw:
    """Return the mobility model of a `scenario`: built in, registered, a trace, or imported from `module:function`."""
    name = scenario.mobility
    if _MODELS.get(name) is aisles:
        floor_of(scenario)  # refuses racks without aisles
    if name in _MODELS:
        return _MODELS[name]
    if name == "trace":
        return Replay(scenario)
    if ":" in name:
        return CheckedModel(name, load_object(name))
    raise unknown("mobility model", name, [*_MODELS, "trace"])
