"""Pinching-antenna systems as Gymnasium environments. Importing this package registers them."""

import gymnasium

from pass_env import beamforming
from pass_env.controls import Control, register_control
from pass_env.envs.rollout import Policy, rollout
from pass_env.frames.actions import decode_action, encode_action
from pass_env.frames.channels import channel, gains
from pass_env.frames.evaluation import Outcome, evaluate
from pass_env.frames.frame import Frame
from pass_env.frames.observations import decode_observation, encode_observation
from pass_env.mobility import Paths, register_mobility
from pass_env.objectives import Objective, Placement, register_objective
from pass_env.scenario import Scenario
from pass_env.scenario.config import load_scenario, scenario_of
from pass_env.support.errors import InputError

__all__ = [
    "Control",
    "Frame",
    "InputError",
    "Objective",
    "Outcome",
    "Paths",
    "Placement",
    "Policy",
    "Scenario",
    "beamforming",
    "channel",
    "decode_action",
    "decode_observation",
    "encode_action",
    "encode_observation",
    "evaluate",
    "gains",
    "load_scenario",
    "register_control",
    "register_mobility",
    "register_objective",
    "rollout",
    "scenario_of",
]

for _name in ("Pass", "Discrete", "Rate", "PerAntenna"):
    _id = f"PASS{_name.removeprefix('Pass')}-v0"
    gymnasium.register(
        _id, entry_point=f"pass_env.envs.single:{_name}Env", vector_entry_point=f"pass_env.envs.vector:{_name}VectorEnv"
    )
