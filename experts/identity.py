"""Fingerprints of a run's inputs, so that stored episodes are reused only for the very same work."""

import hashlib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pass_env import InputError
from pass_env.compiled import Array
from pass_env.envs.single import PassEnv
from pass_env.files.run_folder import package_versions
from pass_env.mobility.registry import SYNTHETIC


def identity(env: PassEnv) -> dict[str, Any]:
    """The resolved scenario, with its trace's content or a sample of its custom mobility model's paths."""
    scenario = env.scenario
    found: dict[str, Any] = {"scenario": scenario.stored()}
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


@cache
def code_digest() -> str:
    """Changes with any of pass-gym's sources, or with a package that its results depend on."""
    root = Path(__file__).parents[1]
    files = sorted(path for package in ("pass_env", "experts", "agents") for path in (root / package).rglob("*.py"))
    return hashlib.sha256(f"{[file_digest(path) for path in files]} {package_versions()}".encode()).hexdigest()


def agree(stored: Mapping[str, Array], fresh: Mapping[str, Array]) -> bool:
    """Whether two plays of an episode gave the same, to within what another processor's rounding could do."""
    keys = (stored.keys() & fresh.keys()) - {"decision_s", "statuses"}
    return all(
        stored[key].shape == fresh[key].shape and np.allclose(stored[key], fresh[key], rtol=1e-3, atol=1e-6)
        for key in keys
    )


def decides_differently(folder: Path, what: str) -> InputError:
    return InputError(
        f"{folder} holds episodes from code that decides differently: {what} came out otherwise when played again. "
        "Choose another --out, or pass --force to replace them. A policy that draws random numbers can be continued "
        "only if it reseeds at episode_start."
    )
