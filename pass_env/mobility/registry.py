"""Mobility models by name."""

from collections.abc import Callable

import numpy as np

from pass_env.compiled import Array
from pass_env.errors import InputError, unknown
from pass_env.mobility import synthetic
from pass_env.mobility.paths import CheckedModel, Model, Paths
from pass_env.mobility.replay import Replay
from pass_env.plugins import load_object
from pass_env.scenario import Scenario

Draw = Callable[[Scenario, np.random.Generator, Array | None], Paths]

SYNTHETIC: dict[str, Draw] = {
    "static": synthetic.static,
    "independent": synthetic.independent,
    "waypoint": synthetic.waypoint,
    "gauss_markov": synthetic.gauss_markov,
}
_registered: dict[str, Draw] = {}


def register_mobility(name: str, model: Model) -> None:
    """Make `mobility=name` use `model(scenario, rng, start)`, which returns `Paths` or just the positions."""
    if name in SYNTHETIC or name == "trace":
        raise InputError(f"{name!r} is a built-in mobility model; choose another name.")
    _registered[name] = CheckedModel(name, model)


def model_of(scenario: Scenario) -> Draw:
    """The scenario's model: built in, registered, a trace, or imported from `module:function`."""
    name, known = scenario.mobility, SYNTHETIC | _registered
    if name in known:
        return known[name]
    if name == "trace":
        return Replay(scenario)
    if ":" in name:
        return CheckedModel(name, load_object(name))
    raise unknown("mobility model", name, [*known, "trace"])
