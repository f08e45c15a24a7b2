"""SB3's pickles, opened so that only its own classes and plain data come out, and nothing else runs."""

import base64
import io
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.buffers import BaseBuffer
from stable_baselines3.common.noise import ActionNoise
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from pass_env import InputError

_NUMPY_CORE = {"multiarray": "_reconstruct scalar", "numeric": "_frombuffer"}
_NAMES = {
    "builtins": "set frozenset complex slice range bytearray",
    "collections": "OrderedDict deque",
    "pathlib": "PosixPath WindowsPath Path",
    "numpy": "dtype ndarray float32 float64 int64",
    **{f"numpy.{core}.{module}": names for core in ("core", "_core") for module, names in _NUMPY_CORE.items()},
    "numpy.random._pickle": "__generator_ctor __bit_generator_ctor",
    "numpy.random._pcg64": "PCG64",
    "numpy.random.bit_generator": "SeedSequence __pyx_unpickle_SeedSequence",
    "torch": "device",
    "stable_baselines3.common.running_mean_std": "RunningMeanStd",
    "stable_baselines3.common.type_aliases": "TrainFreq TrainFrequencyUnit",
    "stable_baselines3.common.utils": "FloatSchedule ConstantSchedule LinearSchedule",
    "stable_baselines3.common.vec_env.vec_normalize": "VecNormalize",
    "pass_env.controls.graph.layout": "Layout Slot",
}
# In these packages, the classes that derive from these.
_CLASSES: dict[str, tuple[type, ...]] = {
    "gymnasium.spaces.": (spaces.Space,),
    "torch.nn.modules.activation": (torch.nn.Module,),
    "torch.optim.": (torch.optim.Optimizer,),
    "stable_baselines3.": (BasePolicy, BaseFeaturesExtractor, BaseBuffer, ActionNoise, torch.optim.Optimizer),
    "sb3_contrib.": (BasePolicy, BaseBuffer),
    "agents.sb3.graph_policy": (BasePolicy,),
}
# Only training reads these. They often hold a function, and a constant then stands in for it.
_SCHEDULES = {"learning_rate", "lr_schedule", "clip_range", "clip_range_vf", "exploration_schedule"}
_SCHEDULES |= {"delta_std", "delta_std_schedule"}
_FUNCTION_PACKAGES = ("cloudpickle.", "rl_zoo3.")
_STAND_IN = 1e-3
_TRAINING_TENSORS = ("_last_lstm_states", "weights")  # of RecurrentPPO and of ARS, whose policy has its own
_TENSORS = ("torch._utils.", "sb3_contrib.common.recurrent.type_aliases.")


class UntrustedError(InputError):
    """A pickle names something that is not on the list."""

    name = ""


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, path: Path) -> None:
        super().__init__(io.BytesIO(content))
        self._path = path

    def find_class(self, module: str, name: str) -> Any:
        if name in _NAMES.get(module, "").split():
            return super().find_class(module, name)
        bases = next((bases for package, bases in _CLASSES.items() if module.startswith(package)), ())
        if bases and name.isidentifier():  # a dotted name could reach any module from there
            resolved = super().find_class(module, name)
            if isinstance(resolved, type) and issubclass(resolved, bases):
                return resolved
        what = "a function or class of its own" if module.startswith("cloudpickle") else "something unusual"
        error = UntrustedError(
            f"{self._path} holds {what}, {module}.{name}, and unpickling that could run any code. If you trust the "
            "file, give agents.load trust=True, or write MODEL.zip:trust=true in a command."
        )
        error.name = f"{module}.{name}"
        raise error


def unpickled(content: bytes, path: Path, trust: bool) -> Any:
    """Return the object in a pickle from the file at `path`. Unless we `trust` it, only what is on the list may be."""
    return pickle.loads(content) if trust else _Unpickler(content, path).load()


def safe_objects(saved: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Return every pickled entry of a zip's `data`. Given as SB3's `custom_objects`, they leave it none to unpickle."""
    pickled = {key: item for key, item in saved.items() if isinstance(item, dict) and ":serialized:" in item}
    return {key: _entry(key, base64.b64decode(item[":serialized:"]), path) for key, item in pickled.items()}


def _entry(key: str, content: bytes, path: Path) -> Any:
    try:
        return unpickled(content, path, trust=False)
    except UntrustedError as error:
        if key in _SCHEDULES and error.name.startswith(_FUNCTION_PACKAGES):
            return _STAND_IN
        if key in _TRAINING_TENSORS and error.name.startswith(_TENSORS):
            return None
        raise
