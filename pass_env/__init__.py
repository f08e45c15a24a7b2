"""Pinching-antenna systems as Gymnasium environments. Importing this package registers them."""

import gymnasium

from pass_env.actions import decode_action, encode_action
from pass_env.config import load_scenario, scenario_of
from pass_env.errors import InputError
from pass_env.evaluation import Outcome, evaluate
from pass_env.frame import Frame
from pass_env.mobility import Paths, register_mobility
from pass_env.observations import decode_observation, encode_observation
from pass_env.rollout import Policy, rollout
from pass_env.scenario import Scenario

__all__ = [
    "Frame",
    "InputError",
    "Outcome",
    "Paths",
    "Policy",
    "Scenario",
    "decode_action",
    "decode_observation",
    "encode_action",
    "encode_observation",
    "evaluate",
    "load_scenario",
    "register_mobility",
    "rollout",
    "scenario_of",
]

for _name in ("Pass", "Discrete", "Rate", "PerAntenna"):
    _id = f"PASS{_name.removeprefix('Pass')}-v0"
    gymnasium.register(
        _id, entry_point=f"pass_env.envs.single:{_name}Env", vector_entry_point=f"pass_env.envs.vector:{_name}VectorEnv"
    )
