"""Load a user's own Python object by name."""

import importlib
import runpy
from pathlib import Path
from typing import Any

from pass_env.support.errors import InputError


def load_object(reference: str) -> Any:
    """The object named by `package.module:name` or `path/to/file.py:name`. This runs that code."""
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
    return namespace[name]
