"""A user's saved SB3 model."""

import importlib
import io
import json
import zipfile
from pathlib import Path
from typing import Any

from agents.sb3.graph_models import from_graph_model, is_graph_model
from agents.sb3.models import TrainedModel
from agents.sb3.statistics import read_statistics, statistics_for
from agents.sb3.unpickling import safe_objects
from agents.sb3.zoo import check_settings
from pass_env import InputError, Policy
from pass_env.envs.rollout import ADAPTER

# Each algorithm by a setting that only it, or it first in this order, saves. DDPG loads as TD3.
_ALGORITHMS = {
    "top_quantiles_to_drop_per_net": "sb3_contrib.TQC",
    "cg_max_steps": "sb3_contrib.TRPO",
    "n_delta": "sb3_contrib.ARS",
    "_last_lstm_states": "sb3_contrib.RecurrentPPO",
    "exploration_fraction": "stable_baselines3.DQN",
    "target_entropy": "stable_baselines3.SAC",
    "policy_delay": "stable_baselines3.TD3",
    "clip_range": "stable_baselines3.PPO",
    "n_steps": "stable_baselines3.A2C",
}
# These save the same settings as one of the above, so their policy's module tells.
_POLICY_MODULES = {"sb3_contrib.crossq": "sb3_contrib.CrossQ", "sb3_contrib.common.maskable": "sb3_contrib.MaskablePPO"}


def load_zip(path: Path, env: Any, vecnormalize: Path | None, trust: bool) -> Policy:
    """Return the policy of the model at `path`. Unless we `trust` its files, no code in them runs."""
    if is_graph_model(model := _model(path, trust)):
        normalizer = read_statistics(vecnormalize, model.observation_space.shape, trust) if vecnormalize else None
        return from_graph_model(model, str(path), env, normalizer)
    trained = TrainedModel(model, str(path), env)
    check_settings(path)
    return trained.policy(statistics_for(path, trained, vecnormalize, trust))


def _model(path: Path, trust: bool) -> Any:
    try:
        content = io.BytesIO(path.read_bytes())  # so that SB3 opens what has been checked
        with zipfile.ZipFile(content) as archive:
            saved = json.loads(archive.read("data"))
        module = saved["policy_class"].get("__module__", "")
        names = [name for prefix, name in _POLICY_MODULES.items() if module.startswith(prefix)]
        names += [name for key, name in _ALGORITHMS.items() if key in saved]
        package, _, algorithm = names[0].partition(".")
    except (OSError, ValueError, LookupError, AttributeError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is cut short, or is not a model saved by SB3 or sb3-contrib ({error!r}). {ADAPTER}"
        ) from None
    if module.partition(".")[0] == "sbx":
        raise InputError(
            f"{path} is an SBX model. Load it with its algorithm, as in sbx.{algorithm}.load(path), and give that "
            "object to agents.load or compare."
        )
    try:
        # Loading would reseed the caller's generators, and allocate a replay buffer that is never used.
        unused = {"seed": None} | ({"buffer_size": 1} if "buffer_size" in saved else {})
        objects = ({} if trust else safe_objects(saved, path)) | unused
        return getattr(importlib.import_module(package), algorithm).load(content, device="cpu", custom_objects=objects)
    except InputError:
        raise
    except ModuleNotFoundError as error:
        raise InputError(f"{path} is a {algorithm} model that needs the module {error.name}. Install that.") from None
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"SB3 cannot load {path} as a {algorithm} model ({error!r}).") from None
