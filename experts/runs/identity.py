"""Fingerprints of a run's inputs, so that stored episodes are reused only for the very same work."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from experts.runs.provenance import changes_since, file_digest
from experts.runs.run_folder import read_record
from pass_env import Frame, InputError, Scenario, evaluate
from pass_env.envs.stacks import wrapper_names
from pass_env.frames.frame import preinstalled
from pass_env.mobility.registry import SYNTHETIC
from pass_env.objectives import objective_of
from pass_env.support.arrays import Array
from pass_env.traces.folders import trace_files


def identity(env: Any) -> dict[str, Any]:
    """A single environment's scenario and wrappers, with its trace's content or a sample of its custom mobility."""
    core = env.unwrapped
    found: dict[str, Any] = {"scenario": core.scenario.stored(), **objective_identity(core.scenario)}
    if core.scenario.trace:
        digests = [file_digest(file) for file in trace_files(Path(core.scenario.trace).expanduser())]
        found["trace_sha256"] = (
            digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()
        )
    elif core.scenario.mobility not in SYNTHETIC:
        found["paths_sha256"] = array_digest(core.simulator.mobility(core.scenario, np.random.default_rng(0), None))
    return found | ({"wrappers": names} if (names := wrapper_names(env)) else {})


def objective_identity(scenario: Scenario) -> dict[str, str]:
    """A function objective's digest. It is tried once, so that a broken one stops a run before anything is replaced."""
    if found := objective_of(scenario).fingerprint():
        x0, x1, y0, y1 = scenario.user_region_m
        users, x = (
            np.random.default_rng(0).uniform((x0, y0), (x1, y1), (2, scenario.n_users, 2)),
            preinstalled(scenario),
        )
        evaluate(scenario, Frame(users, x), x, np.full_like(x, scenario.n_antennas**-0.5))
    return found


def array_digest(values: ArrayLike) -> str:
    return hashlib.sha256(np.asarray(values, float).tobytes()).hexdigest()


def agree(stored: Mapping[str, Array], fresh: Mapping[str, Array]) -> bool:
    """Whether two plays of an episode gave the same, to within rounding."""
    keys = (stored.keys() & fresh.keys()) - {"decision_s", "statuses"}
    return all(
        stored[key].shape == fresh[key].shape and np.allclose(stored[key], fresh[key], rtol=1e-3, atol=1e-6)
        for key in keys
    )


def decides_differently(folder: Path, what: str) -> InputError:
    record = read_record(folder) or {}
    if changes := changes_since(record):
        cause = f"that were played {' and '.join(changes)}"
        cause += "" if "processor" in record else ", and perhaps on another processor"
    else:
        cause = (
            "from a policy or wrapper that has changed, or that draws random numbers without reseeding at episode_start"
        )
    return InputError(
        f"{folder} holds episodes {cause}. This run decides differently: {what} came out otherwise when played again. "
        "Choose another --out, or pass --force to replace them."
    )
