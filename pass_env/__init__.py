"""Pinching-antenna systems as Gymnasium environments. Importing this package registers them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from pass_env.scenario import Scenario
from pass_env.scenario.config import load_scenario, scenario_of
from pass_env.scenario.family import Family, load_family
from pass_env.support.errors import InputError

if TYPE_CHECKING:
    from pass_env import beamforming, model
    from pass_env.controls import Control, register_control
    from pass_env.envs.parallel import parallel_env
    from pass_env.envs.rollout import Policy, rollout
    from pass_env.frames.actions import decode_action, decode_variables, encode_action
    from pass_env.frames.channels import channel, gains
    from pass_env.frames.evaluation import Outcome, evaluate
    from pass_env.frames.frame import Frame
    from pass_env.frames.observations import decode_observation, encode_observation
    from pass_env.frames.own_channel import Links, register_channel
    from pass_env.mobility import Paths, register_mobility
    from pass_env.objectives import (
        Beams,
        Choice,
        Complex,
        Objective,
        Phases,
        Placement,
        Real,
        Shares,
        register_objective,
    )

# These need numba, so they are imported at their first use, and `pass_env.model` does without.
_COMPILED = {
    "controls": ("Control", "register_control"),
    "envs.rollout": ("Policy", "rollout"),
    "frames.actions": ("decode_action", "decode_variables", "encode_action"),
    "frames.channels": ("channel", "gains"),
    "frames.evaluation": ("Outcome", "evaluate"),
    "frames.frame": ("Frame",),
    "frames.observations": ("decode_observation", "encode_observation"),
    "frames.own_channel": ("Links", "register_channel"),
    "mobility": ("Paths", "register_mobility"),
    "objectives": (
        "Beams",
        "Choice",
        "Complex",
        "Objective",
        "Phases",
        "Placement",
        "Real",
        "Shares",
        "register_objective",
    ),
}

__all__ = [
    "Beams",
    "Choice",
    "Complex",
    "Control",
    "Family",
    "Frame",
    "InputError",
    "Links",
    "Objective",
    "Outcome",
    "Paths",
    "Phases",
    "Placement",
    "Policy",
    "Real",
    "Scenario",
    "Shares",
    "beamforming",
    "channel",
    "decode_action",
    "decode_observation",
    "decode_variables",
    "encode_action",
    "encode_observation",
    "evaluate",
    "gains",
    "load_family",
    "load_scenario",
    "model",
    "parallel_env",
    "register_channel",
    "register_control",
    "register_mobility",
    "register_objective",
    "rollout",
    "scenario_of",
]


def _imported(name: str) -> Any:
    """Return a public name, importing the compiled part of the package at the first one."""
    if name == "model":
        return import_module("pass_env.model")
    if name == "parallel_env":  # only this needs PettingZoo
        return import_module("pass_env.envs.parallel").parallel_env
    if not name.startswith("_"):
        for module, names in _COMPILED.items():
            imported = import_module(f"pass_env.{module}")
            globals().update({public: getattr(imported, public) for public in names})
    if name not in globals():
        raise AttributeError(f"module 'pass_env' has no attribute {name!r}")
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # or type checkers would accept any name
    __getattr__ = _imported

for _name in ("Pass", "Discrete", "Rate", "PerAntenna"):
    _id = f"PASS{_name.removeprefix('Pass')}-v0"
    gymnasium.register(
        _id, entry_point=f"pass_env.envs.single:{_name}Env", vector_entry_point=f"pass_env.envs.vector:{_name}VectorEnv"
    )
