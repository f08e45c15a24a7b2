"""Read one frame's user positions."""

import re
from pathlib import Path

import numpy as np

from pass_env.files.table import XY_COLUMNS, bare_table, named_table
from pass_env.frames.frame import checked_users
from pass_env.scenario import Scenario, limits
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError
from pass_env.support.text import read_text


def given_positions(source: str | Path, scenario: Scenario) -> Array:
    """Return positions (K, 2) in metres, from a file with one user per row or from text such as `8,-3;20,5`."""
    inline = isinstance(source, str) and "," in source and re.fullmatch(r"[-+\d.,;eE\s]+", source)
    path = Path("--users" if inline else source)
    text = (
        re.sub(r"\s*;\s*|(?<!,)\s+(?!,)", "\n", str(source).replace(", ", ","))
        if inline
        else read_text(path, limits.TABLE_BYTES)
    )
    table = named_table(path, text, XY_COLUMNS) or bare_table(
        path, text, {2: {"x": 0, "y": 1}}, "a header naming x and y, or two numbers per row"
    )
    xy = np.column_stack([table.numbers("x"), table.numbers("y")])
    if len(xy) != scenario.n_users:
        raise InputError(f"{path} has {len(xy)} users, but n_users is {scenario.n_users}. Add --set n_users={len(xy)}.")
    return checked_users(scenario, xy)
