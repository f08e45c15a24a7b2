"""The size of a control's rewards, where only trying the objective can tell."""

import numpy as np

from pass_env.controls.base import Control
from pass_env.frames.actions import decode_action
from pass_env.frames.evaluation import candidates_of, score
from pass_env.frames.frame import Frame, preinstalled
from pass_env.frames.observations import encode_observation
from pass_env.objectives.kernels import LOSS
from pass_env.simulator.simulator import Simulator

_FRAMES = 256


def sampled_scale(simulator: Simulator, control: Control) -> tuple[float, float]:
    """The mean and deviation of the raw reward under random actions, on a fixed sample of frames."""
    scenario, rng = simulator.scenario, np.random.default_rng(2**61)
    x0, x1, y0, y1 = scenario.user_region_m
    users, start = rng.uniform((x0, y0), (x1, y1), (_FRAMES, scenario.n_users, 2)), preinstalled(scenario)
    raw = np.array([encode_observation(scenario, Frame(xy, start)) for xy in users])
    actions = control.act(raw, rng.uniform(-1, 1, (_FRAMES, *control.action_space.shape)))
    given = candidates_of(scenario, Frame(users, start), *decode_action(scenario, start, actions))
    rewards = -score(simulator.objective, scenario, given)[0].figures[LOSS]
    return float(rewards.mean()), float(rewards.std() or abs(rewards.mean()) or 1.0)
