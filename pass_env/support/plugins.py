"""Load a user's own Python object by name."""

import importlib
import runpy
from pathlib import Path
from typing import Any

from pass_env.support.errors import InputError

STORED = "stored:"  # before a reference that a stored file holds, which makes it one that is never loaded
_LOADED: set[str] = set()


def was_loaded(reference: str) -> bool:
    """Return whether this process has been asked to run that code before."""
    return reference in _LOADED


def load_object(reference: str) -> Any:
    """Return the object named by `package.module:name` or `path/to/file.py:name`. This runs that code."""
    if reference.startswith(STORED):
        raise InputError(
            f"The stored scenario would import {reference.removeprefix(STORED)!r}. If you trust it, name it yourself: "
            "by --set, --config or --family, or in the environment that you give."
        )
    source, _, name = reference.rpartition(":")
    try:
        if source.endswith(".py"):
            namespace = runpy.run_path(source, run_name=f"pass_gym_plugin_{Path(source).stem}")
        else:
            namespace = vars(importlib.import_module(source))
    except Exception as error:  # the user's code can raise anything
        raise InputError(f"Cannot load {reference!r}: {type(error).__name__}: {error}") from error
    if name not in namespace:
        raise InputError(f"Cannot load {reference!r}: {source} defines no {name!r}.")
    _LOADED.add(reference)
    return namespace[name]
