"""Turn anything trained into a policy for PASS-v0."""

import os
import sys
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from agents.networks.checkpoint import BEST, Checkpoint
from agents.networks.origin import STARTED_FROM, recorded_start
from agents.networks.playing import agent_of, model_file, policy_of
from experts.binding import ScenarioPolicy, made_on, refuse_mismatch_on_family
from pass_env import InputError, Policy, scenario_of
from pass_env.envs.rollout import ADAPTER
from pass_env.objectives import objective_of
from pass_env.scenario.family import example_of, family_of
from pass_env.support.errors import OutsideTrainingWarning

__all__ = ["is_sb3_model", "load", "model_file", "policy_of"]
_FOREIGN = (".d3", ".pt", ".pth", ".onnx", ".pkl")


def load(
    path: Any,
    env: Any = None,
    vecnormalize: str | Path | None = None,
    *,
    trust: bool = False,
    allow_mismatch: bool = False,
) -> Policy:
    """Load a trained agent. No code in its files runs, unless you trust them.

    Args:
        path: A run folder, a checkpoint, `pretrained:NAME`, an SB3 zip, or an SB3 model itself.
        env: An environment, or its scenario as a preset name, TOML path, dict or `Scenario`. The agent follows an
            environment's scenario. Without one, it takes the scenario that `rollout` or `compare` plays it in,
            `solve` uses the one that it trained in, and `predict` refuses.
        vecnormalize: The file of an SB3 model's `VecNormalize` statistics. Those saved beside its zip are found
            unasked.
        trust: Whether an SB3 zip and its statistics may unpickle anything, such as your own policy class. That can
            run any code.
        allow_mismatch: Whether it keeps deciding by this scenario in environments that have another.

    Returns:
        A policy that answers raw observations, and those of the control that it trained on.
    """
    if family_of(env):
        refuse_mismatch_on_family(allow_mismatch)
        return _on_family(path, env, vecnormalize, trust)
    policy = _for_scenario(path, env, vecnormalize, trust)
    if allow_mismatch and isinstance(policy, ScenarioPolicy):
        policy.allows_mismatch = True
    return policy


def _for_scenario(path: Any, env: Any, vecnormalize: str | Path | None, trust: bool) -> Policy:
    """Load an agent for one scenario, by the kind of thing that `path` is."""
    statistics = None if vecnormalize is None else Path(vecnormalize).expanduser()
    if env is not None:
        with suppress(InputError):  # only an objective that extends the spaces is needed here
            objective_of(given := scenario_of(env)).declared(given)
    if is_sb3_model(path):
        from agents.sb3.models import from_object  # torch is slow to import, and our own agent runs without it
        from agents.sb3.statistics import read_statistics

        normalizer = read_statistics(statistics, path.observation_space.shape, trust) if statistics else None
        return from_object(path, env, normalizer)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"agents.load takes a path or an SB3 model, not a {type(path).__name__}. {ADAPTER}")
    path = model_file(Path(path).expanduser())
    if path.suffix == ".zip" and not path.is_file():
        raise InputError(f"There is no model at {path}.")
    # SB3 adds .zip only to a name without a dot. Our own file's name never stands for a pickle.
    if path.suffix == ".zip" or (path.suffix not in (".safetensors", ".d3") and zipfile.is_zipfile(path)):
        from agents.sb3.zips import load_zip

        return load_zip(path, env, statistics, trust)
    if vecnormalize is not None:
        raise InputError(f"vecnormalize applies to SB3 zip files, and {path} is not one.")
    if path.suffix in _FOREIGN and path.is_file() and not _is_safetensors(path):
        raise InputError(f"{path} is not a pass-gym checkpoint or an SB3 zip. Load it with its own library. {ADAPTER}")
    checkpoint = Checkpoint.load(path)
    if path.name == BEST and STARTED_FROM not in checkpoint.about:
        checkpoint.about[STARTED_FROM] = recorded_start(path.parent)
    try:
        return agent_of(checkpoint, path.parent.name if path.name == BEST else path.stem, env)
    except (KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is not a usable pass-gym checkpoint ({error!r}).") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _on_family(path: Any, env: Any, vecnormalize: str | Path | None, trust: bool) -> Policy:
    """Load an agent that follows a family. Its file is read once, however many scenarios are drawn."""
    family: Any = family_of(env)
    first: Any = _for_scenario(path, example_of(family), vecnormalize, trust)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OutsideTrainingWarning)  # loading has said so
        return made_on(env, first._maker)


def _is_safetensors(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(9)[8:] == b"{"  # its JSON header follows its length


def is_sb3_model(thing: Any) -> bool:
    if "stable_baselines3" not in sys.modules:
        return False
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

    return isinstance(thing, BaseAlgorithm | BasePolicy)
