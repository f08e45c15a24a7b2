"""What a result depends on beyond its settings: the code, the packages and the processor."""

import hashlib
import os
import platform
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from llvmlite import binding

_PACKAGES = "pass-gym gymnasium numpy numba scipy cvxpy scs torch stable-baselines3 minari"


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def provenance() -> dict[str, Any]:
    processor = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    return {"versions": _versions(), "source_sha256": _source_digest(), "processor": processor}


def stamp() -> bytes:
    """Return a digest that changes with anything in `provenance`."""
    return hashlib.sha256(repr(provenance()).encode()).hexdigest().encode()


def changes_since(record: dict[str, Any] | None) -> list[str]:
    """Return how today's `provenance` differs from the one in a run's record, in words."""
    now = provenance()
    then = record or {}
    old = then.get("versions", {})
    moved = [f"{name} {old[name]} (now {new})" for name, new in now["versions"].items() if old.get(name, new) != new]
    changes = [f"before an upgrade, with {', '.join(moved)}"] if moved else []
    if old.get("pass-gym") == now["versions"]["pass-gym"] and then.get("source_sha256") != now["source_sha256"]:
        changes.append("by another version of pass-gym's code, before an upgrade or an edit")
    if then.get("processor", now["processor"]) != now["processor"]:
        changes.append(
            f"on another processor ({then['processor']}; this is {now['processor']}), which rounds differently"
        )
    return changes


@cache
def _source_digest() -> str:
    root = Path(__file__).parents[2]
    files = sorted(path for package in ("pass_env", "experts", "agents") for path in (root / package).rglob("*.py"))
    return hashlib.sha256("".join(map(file_digest, files)).encode()).hexdigest()


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES.split():
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return versions
