"""Find the VecNormalize statistics that belong to a saved model."""

import json
import pickle
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.save_util import json_to_data
from stable_baselines3.common.vec_env import VecNormalize

from agents.sb3.models import Trained
from agents.sb3.zoo import settings_folder
from pass_env import InputError
from pass_env.support.arrays import Array

_CUSTOMARY = ("vecnormalize.pkl", "vec_normalize.pkl")
_HEAD_BYTES = 200  # a pickle names its class first


def read_statistics(path: Path, shape: tuple[int, ...]) -> VecNormalize:
    try:
        normalizer = pickle.loads(path.read_bytes())
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"Cannot read VecNormalize statistics from {path} ({error!r}).") from None
    if not isinstance(normalizer, VecNormalize) or normalizer.observation_space.shape != shape:
        raise InputError(f"{path} does not hold VecNormalize statistics for observations of shape {shape}.")
    return normalizer


def statistics_for(path: Path, trained: Trained, given: Path | None) -> VecNormalize | None:
    """The statistics of the model saved at `path`: those given, those named after it, or those that fit it."""
    shape = trained.model.observation_space.shape
    if given:
        normalizer = read_statistics(given, shape)
        if normalizer.norm_obs and trained.normalised is False:
            raise InputError(f"{path} was trained on observations that were not normalised, so {given} is not its own.")
        return normalizer
    if trained.normalised is False:
        return None
    named = _named_after(path)
    if trained.normalised is None:  # it has not trained since it was made or loaded, so only names can tell
        named += [path.with_name(name) for name in _CUSTOMARY]
    if found := next((file for file in named if file.is_file()), None):
        normalizer = read_statistics(found, shape)
        if normalizer.norm_obs or not trained.normalised:
            return normalizer
    was_wrapped = getattr(trained.model, "_last_original_obs", None) is not None
    if trained.normalised is None and (not was_wrapped or hasattr(trained.model, "replay_buffer")):
        return None
    return _by_content(path, trained)


def _named_after(path: Path) -> list[Path]:
    """By our own convention, CheckpointCallback's, and RL Zoo's, which keeps one file for all of a run's models."""
    stem = path.name.removesuffix(".zip")
    names = [f"{stem}_vecnormalize.pkl", re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1.pkl", stem)]
    zoo = settings_folder(path.parent)
    return [path.with_name(name) for name in names if name != stem] + ([zoo / "vecnormalize.pkl"] if zoo else [])


def _by_content(path: Path, trained: Trained) -> VecNormalize:
    candidates = {}
    for file in sorted(path.parent.iterdir()):
        if _holds_statistics(file):
            try:
                candidates[file] = read_statistics(file, trained.model.observation_space.shape)
            except InputError:
                continue  # some other model's
    for fits in (_saved_together, _undoes):
        if found := next((one for one in candidates.values() if one.norm_obs and fits(one, trained)), None):
            return found
    for file, normalizer in candidates.items():
        if trained.is_first_only and normalizer.norm_obs and (file.name in _CUSTOMARY or len(candidates) == 1):
            warnings.warn(f"{path} gets {file}; an ARS model keeps nothing to check that against.", stacklevel=4)
            return normalizer
        if file.name in _CUSTOMARY and _ends_same_run(path, normalizer, trained):
            warnings.warn(f"{path} gets {file}, which its run saved later than this model.", stacklevel=4)
            return normalizer
    others = f" Those in {', '.join(file.name for file in candidates)} do not match it." if candidates else ""
    raise InputError(
        f"{path} was trained under VecNormalize (or a wrapper that rescales observations), and its statistics are "
        f"not beside it.{others} Name them with vecnormalize=PATH, or {path}:vecnormalize=PATH in a command."
    )


def _holds_statistics(file: Path) -> bool:
    try:
        if not file.is_file():
            return False
        with file.open("rb") as opened:
            head = opened.read(_HEAD_BYTES)
    except OSError:
        return False
    return head.startswith(b"\x80") and b"VecNormalize" in head


def _saved_together(normalizer: VecNormalize, trained: Trained) -> bool:
    """Both keep the last observation, one before normalising and the other after."""
    return np.array_equal(normalizer.normalize_obs(normalizer.old_obs), trained.last_obs)  # type: ignore[arg-type]


def _undoes(normalizer: VecNormalize, trained: Trained) -> bool:
    """Whether they turn the model's last observation back into a real one.

    A callback saves them one update later than the model saw that observation, so that update is also taken back.
    """
    if trained.last_obs is None:
        return False
    moments: Any = normalizer.obs_rms
    batch = np.asarray(normalizer.old_obs)
    states = [(moments.mean, moments.var)]
    if (before := moments.count - len(batch)) > 1:
        mean = (moments.mean * moments.count - batch.mean(axis=0) * np.float64(len(batch))) / before
        gap = (batch.mean(axis=0) - mean) ** 2 * before * len(batch) / moments.count
        states.append((mean, ((moments.var * moments.count - batch.var(axis=0) * len(batch) - gap) / before).clip(0)))
    restored: list[Array] = [trained.last_obs * np.sqrt(var + normalizer.epsilon) + mean for mean, var in states]
    return any(map(trained.recognises, restored))


def _ends_same_run(path: Path, normalizer: VecNormalize, trained: Trained) -> bool:
    """Whether they were saved with another model from the same call of `learn`, as for EvalCallback's best model."""
    for other in path.parent.glob("*.zip"):
        try:
            with zipfile.ZipFile(other) as archive:
                data = json.loads(archive.read("data"))
            if data["start_time"] == trained.model.start_time:
                last = json_to_data(json.dumps({"obs": data["_last_obs"]}))["obs"]
                if np.array_equal(normalizer.normalize_obs(normalizer.old_obs), last):  # type: ignore[arg-type]
                    return True
        except (OSError, KeyError, ValueError, zipfile.BadZipFile):
            continue
    return False
