"""A stored MLP as a policy for its control."""

from typing import Any

from agents.networks.checkpoint import Checkpoint
from agents.networks.experience import check_sizes
from agents.networks.mlp.actor import MlpActor
from agents.networks.mlp.turns import CompiledTurns
from experts.controlled import ControlAgent
from pass_env import InputError, scenario_of
from pass_env.controls import stored_control
from pass_env.controls.extended import control_for
from pass_env.controls.per_antenna.control import PerAntenna
from pass_env.objectives import objective_of


def load(checkpoint: Checkpoint, env: Any) -> ControlAgent:
    about = checkpoint.about
    control = stored_control(about)
    wanted = scenario_of(env)
    check_sizes("this agent", control, about["scenario"], wanted)
    steered = control_for(control, wanted)
    try:
        actor = MlpActor(checkpoint, steered)
    except InputError as error:
        if objective_of(wanted).is_compiled:
            raise
        advice = "Variables, state and inputs change those sizes, so load it with the environment that it trained on."
        raise InputError(f"{error}. {advice}") from None
    if type(steered) is PerAntenna:
        return CompiledTurns(env, control, actor)
    return ControlAgent(env, control, actor, about["scenario"].get("variable_order", "observed"))
