"""Fingerprints of a run's inputs, so that stored episodes are reused only for the very same work."""

import hashlib
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from experts.base import Expert
from experts.runs.provenance import changes_since
from experts.runs.run_folder import CODE, READS, read_record
from pass_env import InputError, Scenario
from pass_env.envs.following import at_present
from pass_env.envs.stacks import wrapper_names
from pass_env.frames.evaluation import tried_once
from pass_env.frames.propagation import propagation_of
from pass_env.mobility.registry import synthetic_of
from pass_env.objectives import objective_of
from pass_env.objectives.own_code import OwnCode
from pass_env.scenario.paths import trace_digest
from pass_env.support.arrays import Array
from pass_env.support.contents import SHARED_DATA
from pass_env.support.fingerprints import OPAQUE, code_digest

OBSERVED = "observations."  # before the name of each part
_LIBRARIES = ("experts", "agents", "stable_baselines3", "sb3_contrib")
_OF_ANY_SIZE = ("value", "rewards", "power_w", "transmit_power_w", "rate_bps_hz")


def identity(env: Any) -> dict[str, Any]:
    """Return a single environment's scenario and wrappers, with a digest of its trace or custom mobility."""
    core = env.unwrapped
    record: dict[str, Any] = {"scenario": core.scenario.stored(), **code_identity(core.scenario)}
    if core.family:
        record |= {"scenario": core.family.base.stored(), "family": core.family.stored()}
    if core.scenario.trace:
        record["trace_sha256"] = trace_digest(core.scenario.trace)
    elif not synthetic_of(core.scenario):
        record["paths_sha256"] = array_digest(core.simulator.mobility(core.scenario, np.random.default_rng(0), None))
    return record | ({"wrappers": names} if (names := wrapper_names(env)) else {})


def _functions_of(scenario: Scenario) -> list[OwnCode]:
    return [part.code for part in (objective_of(scenario), propagation_of(scenario)) if part.code]


def code_digests(scenario: Scenario) -> dict[str, Any]:
    """Return a digest of the code of each of a scenario's functions."""
    return {f"{code.kind}{CODE}": code.digest for code in _functions_of(scenario)}


def code_identity(scenario: Scenario) -> dict[str, Any]:
    """Return digests of the code of a scenario's functions, and of the values that they read.

    They are tried once, so that a broken one stops a run before anything is replaced. What that call changes, such as a
    cache or a count of calls, is no setting and is left out. `is_blind` tells whether anything was.
    """
    if not (functions := _functions_of(scenario)):
        return {}
    digests = code_digests(scenario)
    with SHARED_DATA:
        before = [code.fingerprints() for code in functions]
        tried_once(scenario)
        after = [code.fingerprints() for code in functions]
    for code, earlier, later in zip(functions, before, after, strict=True):
        reads = {label: digest for label, digest in sorted(earlier.items() & later.items()) if digest != OPAQUE}
        if reads := reads | ({OPAQUE: OPAQUE} if len(reads) < len(earlier) else {}):
            digests[f"{code.kind}{READS}"] = reads
    return digests


def policy_identity(policy: Any) -> str:
    """Return a policy's class, with a digest of its code and any options. Replaying stored work catches the rest."""
    kind = type(at_present(policy))
    is_own = kind.__module__.partition(".")[0] not in _LIBRARIES
    options = f" {policy.options!r}" if issubclass(kind, Expert) else ""
    return f"{kind.__qualname__}{options} {hashlib.sha256(_code_of(kind).encode() if is_own else b'').hexdigest()}"


def _code_of(kind: type) -> str:
    try:
        return inspect.getsource(kind)
    except (OSError, TypeError):  # typed at a prompt
        return code_digest({"policy": kind})


def decider_identity(policy: Any) -> list[Any]:
    """Return a policy's identity with a digest of any weights, for a run that has one policy."""
    return [policy_identity(policy), getattr(policy, "weights_sha256", None)]


def is_blind(settings: Mapping[str, Any]) -> bool:
    """Whether a run's functions read something of which its settings hold no digest."""
    return any(OPAQUE in reads for key, reads in settings.items() if key.endswith(READS))


def array_digest(values: ArrayLike) -> str:
    return hashlib.sha256(np.asarray(values, float).tobytes()).hexdigest()


def flattened(episode: Mapping[str, Any]) -> dict[str, Array]:
    """Return an episode with a key for each part of its observations, where those are a dict."""
    if not isinstance(parts := episode.get("observations"), dict):
        return dict(episode)
    rest = {key: values for key, values in episode.items() if key != "observations"}
    return rest | {OBSERVED + name: values for name, values in parts.items()}


def agree(stored: Mapping[str, Array], fresh: Mapping[str, Array]) -> bool:
    """Whether two plays of an episode gave the same, to within rounding."""
    stored = flattened(stored)
    fresh = flattened(fresh)
    keys = (stored.keys() & fresh.keys()) - {"decision_s", "statuses"}
    return all(stored[key].shape == fresh[key].shape and _are_close(key, stored[key], fresh[key]) for key in keys)


def _are_close(key: str, stored: Array, fresh: Array) -> bool:
    if stored.dtype.kind not in "fiub":
        return np.array_equal(stored, fresh)
    size = min(np.abs(stored).max(initial=0), 1.0) if key in _OF_ANY_SIZE else 1.0
    return np.allclose(stored, fresh, rtol=1e-3, atol=1e-6 * size)


def decides_differently(folder: Path, what: str) -> InputError:
    """Return the error for stored episodes that came out otherwise when played again, with the likely cause."""
    record = read_record(folder) or {}
    if changes := changes_since(record):
        cause = f"that were played {' and '.join(changes)}"
        cause += "" if "processor" in record else ", and perhaps on another processor"
    else:
        cause = (
            "from a policy or wrapper that has changed, or that draws random numbers without reseeding at episode_start"
        )
        for kind in ("objective", "channel_model"):
            if record.get("settings", {}).keys() & {f"{kind}{CODE}", f"{kind}{READS}"}:
                cause += f"; or else the {kind} has changed, has a memory, or draws random numbers of its own"
    return InputError(
        f"{folder} holds episodes {cause}. This run decides differently: {what} came out otherwise when played again. "
        "Choose another --out, or pass --force to replace them."
    )
