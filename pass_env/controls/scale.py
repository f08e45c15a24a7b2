"""The size of a control's rewards, where only trying it can tell."""

import numpy as np

from pass_env.controls.base import Control
from pass_env.frames.actions import decode_action
from pass_env.frames.evaluation import candidates_of
from pass_env.frames.frame import Frame, preinstalled, sample_context
from pass_env.frames.observations import encode_observation
from pass_env.frames.scoring import losses_of, rewards_of
from pass_env.objectives import objective_of
from pass_env.objectives.declared import joined

_FRAMES = 256


def sampled_scale(control: Control, largest_action: float = 1.0) -> tuple[float, float]:
    """Return the raw reward's mean and deviation under random actions up to this size, on fixed frames."""
    scenario = control.scenario
    rng = np.random.default_rng(2**61)
    x0, x1, y0, y1 = scenario.user_region_m
    users = rng.uniform((x0, y0), (x1, y1), (_FRAMES, scenario.n_users, 2))
    start = preinstalled(scenario)
    actions = largest_action * rng.uniform(-1, 1, (_FRAMES, *control.action_space.shape))
    velocity = np.full_like(users, np.mean(scenario.user_speed_mps) * (scenario.mobility != "static")) * [1, 0]
    frames = Frame(users, np.tile(start, (_FRAMES, 1, 1)), velocity)
    raw = np.array([encode_observation(scenario, frames.row(i)) for i in range(_FRAMES)])
    declared = objective_of(scenario).declared(scenario)
    variables = None
    if declared.extends:
        values = declared.values_of(largest_action * rng.uniform(-1, 1, (_FRAMES, declared.variables.size)))
        context = sample_context(declared, 2**61, _FRAMES)
        variables = joined(values, declared.context(context.get("state"), context.get("inputs")))
    given = candidates_of(scenario, frames, *decode_action(scenario, start, control.act(raw, actions)), variables)
    rewards = rewards_of(given.system, losses_of(objective_of(scenario), scenario, given))
    return float(rewards.mean()), float(rewards.std() or abs(rewards.mean()) or 1.0)
