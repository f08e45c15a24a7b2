"""Fingerprints of a run's inputs, so that stored episodes are reused only for the very same work."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pass_env.envs.single import PassEnv
from pass_env.mobility.registry import SYNTHETIC


def identity(env: PassEnv) -> dict[str, Any]:
    """The resolved scenario, with its trace's content or a sample of its custom mobility model's paths."""
    scenario = env.scenario
    found: dict[str, Any] = {"scenario": scenario.model_dump(mode="json")}
    if scenario.trace:
        found["trace_sha256"] = file_digest(Path(scenario.trace).expanduser())
    elif scenario.mobility not in SYNTHETIC:
        found["paths_sha256"] = array_digest(env.simulator.mobility(scenario, np.random.default_rng(0), None))
    return found


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def array_digest(values: ArrayLike) -> str:
    return hashlib.sha256(np.asarray(values, float).tobytes()).hexdigest()
