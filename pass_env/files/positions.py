"""Read one frame's user positions."""

from pathlib import Path

import numpy as np

from pass_env import limits
from pass_env.compiled import Array
from pass_env.files.table import XY_COLUMNS, bare_table, named_table
from pass_env.files.text import read_text


def read_positions(path: Path) -> Array:
    """Positions (K, 2) in metres from a file with one user per row, in the file's order."""
    text = read_text(path, limits.TABLE_BYTES)
    table = named_table(path, text, XY_COLUMNS) or bare_table(
        path, text, {2: {"x": 0, "y": 1}}, "a header naming x and y, or two numbers per row"
    )
    return np.column_stack([table.numbers("x"), table.numbers("y")])
