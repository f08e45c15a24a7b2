"""Our checkpoint format: a safetensors file with a JSON header. Opening one runs no code."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError, safe_open

from pass_env import InputError
from pass_env.files.atomic import write_bytes
from pass_env.scenario.paths import as_written
from pass_env.scenario.stored import migrated
from pass_env.support.arrays import Array
from pass_env.support.versions import check_version

FORMAT_VERSION = 6
# In a training run's folder.
BEST = "agent.safetensors"
CURVE = "curve.csv"


@dataclass(frozen=True)
class Checkpoint:
    """An agent's weights, with a header that says how to run them and how they were trained."""

    about: dict[str, Any]  # its `kind` is a key of `KINDS`; the rest is what that kind needs
    tensors: dict[str, Array]

    def _digest(self) -> str:
        return hashlib.sha256(b"".join(self.tensors[name].tobytes() for name in sorted(self.tensors))).hexdigest()

    def save(self, path: Path) -> None:
        header = as_written(self.about) | {"format_version": FORMAT_VERSION, "sha256": self._digest()}
        write_bytes(path, safetensors.numpy.save(self.tensors, {"pass_gym": json.dumps(header)}))

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        """Open a checkpoint file, or the best checkpoint of a training run's folder."""
        path = path / BEST if path.is_dir() else path
        if not path.is_file():
            raise InputError(f"There is no checkpoint at {path}. Make one with `pass-gym train`.")
        try:
            with safe_open(path, "numpy") as file:
                about = json.loads((file.metadata() or {}).get("pass_gym", "null"))
                names = file.keys()
                checkpoint = cls(about, {name: file.get_tensor(name) for name in names})
        except (SafetensorError, OSError, ValueError, TypeError) as error:
            raise InputError(f"{path} is cut short, or is not a pass-gym checkpoint ({error}).") from None
        if not isinstance(about, dict):
            raise InputError(f"{path} is a safetensors file, but not a pass-gym checkpoint.")
        check_version(about.get("format_version"), FORMAT_VERSION, path)
        finite = all(np.isfinite(tensor).all() for tensor in checkpoint.tensors.values())
        if about.get("sha256") != checkpoint._digest() or not finite:
            raise InputError(f"{path} is damaged: its weights are not finite or do not match their checksum.")
        return cls(migrated(about, about.get("control") if about["format_version"] < 6 else None), checkpoint.tensors)


def scorer_checkpoint(tensors: dict[str, Array], rounds: int, balanced: bool) -> Checkpoint:
    return Checkpoint({"kind": "scorer", "rounds": rounds} | ({"balanced": True} if balanced else {}), tensors)


def has_sites(tensors: Mapping[str, Any]) -> bool:
    """Return whether a scorer's tensors include the site network."""
    return "site_input.weight" in tensors


def checked_layers(tensors: Mapping[str, Array], shapes: Mapping[str, tuple[int, int]]) -> dict[str, Array]:
    """Return the weight and then the bias of each of these layers, in float32."""
    layers = {}
    for layer, shape in shapes.items():
        for name, expected in ((f"{layer}.weight", shape), (f"{layer}.bias", shape[:1])):
            if name not in tensors or tensors[name].shape != expected:
                raise InputError(f"the tensor {name} is missing or does not have shape {expected}")
            layers[name] = np.array(tensors[name], np.float32, order="C")
    return layers


def case_column(key: str, index: int) -> str:
    """Return the column of a training curve for one scenario of a mix."""
    return f"{key}_mix_{index}"
