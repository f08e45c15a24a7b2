"""Find the VecNormalize statistics that belong to a saved model."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecNormalize

from agents.sb3.models import TrainedModel
from agents.sb3.unpickling import UntrustedError, unpickled
from agents.sb3.zoo import settings_folder
from pass_env import InputError
from pass_env.support.arrays import Array

_CUSTOMARY = ("vecnormalize.pkl", "vec_normalize.pkl")
_HEAD_BYTES = 200  # a pickle names its class first


def read_statistics(path: Path, shape: tuple[int, ...] | None, trust: bool) -> VecNormalize:
    """Return the statistics in a pickle, which must be for observations of this shape."""
    try:
        normalizer = unpickled(path.read_bytes(), path, trust)
    except UntrustedError:
        raise
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"Cannot read VecNormalize statistics from {path} ({error!r}).") from None
    if not isinstance(normalizer, VecNormalize) or normalizer.observation_space.shape != shape:
        raise InputError(f"{path} does not hold VecNormalize statistics for observations of shape {shape}.")
    return normalizer


def statistics_for(path: Path, trained: TrainedModel, given: Path | None, trust: bool) -> VecNormalize | None:
    """Return the statistics of the model at `path`: those given, those named after it, or those that fit it."""
    shape = trained.model.observation_space.shape
    if given:
        normalizer = read_statistics(given, shape, trust)
        if normalizer.norm_obs and trained.normalised is False:
            raise InputError(f"{path} was trained on observations that were not normalised, so {given} is not its own.")
        return normalizer
    if trained.normalised is False:
        return None
    named = _named_after(path)
    if trained.normalised is None:  # it has not trained since it was made or loaded, so only names can tell
        named += [path.with_name(name) for name in _CUSTOMARY]
    if named_file := next((file for file in named if file.is_file()), None):
        normalizer = read_statistics(named_file, shape, trust)
        if normalizer.norm_obs or not trained.normalised:
            return normalizer
    was_wrapped = getattr(trained.model, "_last_original_obs", None) is not None
    if trained.normalised is None and (not was_wrapped or hasattr(trained.model, "replay_buffer")):
        return None
    return _by_content(path, trained)


def _named_after(path: Path) -> list[Path]:
    """Return where a model's statistics would be by our convention, CheckpointCallback's, or RL Zoo's."""
    stem = path.name.removesuffix(".zip")
    names = [f"{stem}_vecnormalize.pkl", re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1.pkl", stem)]
    zoo = settings_folder(path.parent)
    return [path.with_name(name) for name in names if name != stem] + ([zoo / "vecnormalize.pkl"] if zoo else [])


def _by_content(path: Path, trained: TrainedModel) -> VecNormalize:
    """Return the statistics beside the model that fit its last observation, or refuse."""
    candidates = {}
    for file in sorted(path.parent.iterdir()):
        if _holds_statistics(file):
            try:
                candidates[file] = read_statistics(file, trained.model.observation_space.shape, trust=False)
            except InputError:
                continue  # some other model's, or one that nobody named and so nobody trusts
    for fits in (_saved_together, _undoes):
        if match := next(
            (candidate for candidate in candidates.values() if candidate.norm_obs and fits(candidate, trained)), None
        ):
            return match
    names = ", ".join(file.name for file in candidates)
    others = f" Those in {names} do not match it, or nothing shows that they do." if candidates else ""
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


def _saved_together(normalizer: VecNormalize, trained: TrainedModel) -> bool:
    """Return whether both kept the same last observation, one before normalising and the other after."""
    return np.array_equal(normalizer.normalize_obs(normalizer.old_obs), trained.last_obs)  # type: ignore[arg-type]


def _undoes(normalizer: VecNormalize, trained: TrainedModel) -> bool:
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
