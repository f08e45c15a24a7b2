"""A user's own SB3 model. SB3's files are pickles, so loading one runs whatever it holds."""

import json
import pickle
import zipfile
from pathlib import Path
from typing import Any

import stable_baselines3 as sb3
from stable_baselines3.common.vec_env import VecNormalize

from agents.sb3.policies import Network, PerAntennaAgent
from pass_env import InputError, Policy, Scenario
from pass_env.envs.simulator import whole_frame_spaces
from pass_env.envs.turns import per_antenna_spaces

# Each algorithm by a setting that only it, or it first in this order, saves. DDPG loads as TD3.
_ALGORITHMS: dict[str, Any] = {
    "target_entropy": sb3.SAC,
    "policy_delay": sb3.TD3,
    "clip_range": sb3.PPO,
    "n_steps": sb3.A2C,
}


def statistics_beside(path: Path) -> Path | None:
    names = (f"{path.stem}_vecnormalize.pkl", "vecnormalize.pkl", "vec_normalize.pkl")
    return next((path.with_name(name) for name in names if path.with_name(name).is_file()), None)


def load_zip(path: Path, scenario: Scenario, vecnormalize: Path | None) -> Policy:
    try:
        with zipfile.ZipFile(path) as archive:
            saved = json.loads(archive.read("data"))
        model = next(algorithm for key, algorithm in _ALGORITHMS.items() if key in saved).load(path, device="cpu")
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"{path} is cut short, or is not a PPO, A2C, SAC, TD3 or DDPG model ({error!r}).") from None
    statistics = vecnormalize or statistics_beside(path)
    network = Network(model.policy, _normalizer(statistics, model.observation_space.shape) if statistics else None)
    if (model.observation_space.shape, model.action_space) == (per_antenna_spaces()[0].shape, per_antenna_spaces()[1]):
        return PerAntennaAgent(scenario, network)
    found = (model.observation_space.shape, model.action_space.shape)
    needed = tuple(space.shape for space in whole_frame_spaces(scenario))
    if found != needed:
        raise InputError(
            f"{path} has observation and action shapes {found}, but n_waveguides = {scenario.n_waveguides}, "
            f"n_antennas = {scenario.n_antennas} and n_users = {scenario.n_users} need {needed}."
        )
    return network


def _normalizer(path: Path, shape: tuple[int, ...]) -> VecNormalize:
    try:
        normalizer = pickle.loads(path.read_bytes())
    except Exception as error:
        raise InputError(f"Cannot read VecNormalize statistics from {path} ({error!r}).") from None
    if not isinstance(normalizer, VecNormalize) or normalizer.observation_space.shape != shape:
        raise InputError(f"{path} does not hold VecNormalize statistics for observations of shape {shape}.")
    # SB3 drops these when saving, and needs them to pickle the object again for a worker.
    normalizer.__dict__.update(class_attributes={}, returns=None)
    return normalizer
