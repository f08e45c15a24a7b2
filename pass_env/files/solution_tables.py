"""Arrays as a table: a row for each drop, and a column `name.i.j` for each entry, counted from 1."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import IO

import numpy as np

from pass_env.files.arrays import Saved, Workspace
from pass_env.files.labels import DROP_NAMES, drop_order
from pass_env.files.names import last_part, plain_name
from pass_env.files.table import Header, headers, read_body, read_numbers
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError

# MATLAB's writetable puts an underscore where we put a dot.
_COLUMN = re.compile(r"(?P<name>.+?)(?P<index>(?:[._]\d+)*)(?:[._](?P<part>real|imag))?", re.IGNORECASE)
_ROWS_AT_ONCE = 2**12
Columns = dict[tuple[tuple[int, ...], str], int]  # one array's, by each entry's index and its part


def table_arrays(path: Path, text: str, key: str, names: Collection[str]) -> Workspace:
    """Return the arrays (D, ...) of a table with columns for the array `key`, or nothing if it has none.

    Only those with one of the `names`, in any case, are read. The others are listed as faulty, with their shapes.
    """
    for header in headers(path, text, math.inf):
        arrays = _columns_by_array(header, names)
        keys = [name for name in arrays if last_part(name).lower() == key]
        if keys and (len(header.cells) > 1 or not re.search(r"[,;\t| ]", header.cells[0])):
            return _read(text, header, arrays, {name.lower() for name in names})
    return {}


def _columns_by_array(header: Header, names: Collection[str]) -> dict[str, list[tuple[tuple[int, ...], str, int]]]:
    """Return each array's columns as their entry's index, their part and their place in the header."""
    arrays = defaultdict(list)
    for place, cell in enumerate(header.cells):
        if not (match := _COLUMN.fullmatch(cell)):
            continue
        # A name that we know may itself end as an index does.
        name = max((name for name in names if f"{cell}.".startswith(f"{name}.")), key=len, default=match["name"])
        rest = _COLUMN.fullmatch(f"x{cell[len(name) :]}")
        if rest and rest["name"] == "x":
            index = tuple(map(int, re.findall(r"\d+", rest["index"])))
            arrays[name].append((index, (rest["part"] or "").lower(), place))
    return arrays


def _read(text: str, header: Header, arrays: Mapping[str, list], wanted: set[str]) -> Workspace:
    read = {name: columns for name, columns in arrays.items() if last_part(name).lower() in wanted}
    shapes = {name: _shape(header, name, columns) for name, columns in read.items()}
    places = [place for columns in read.values() for *_, place in columns]
    numbers = dict(zip(places, read_numbers(text, header, places).T, strict=True))
    count = len(numbers[places[0]])
    labels = {cell: i for i, cell in enumerate(header.cells) if plain_name(cell) in DROP_NAMES and i not in numbers}
    order = drop_order(read_body(text, header, labels))[0] if labels else slice(None)
    workspace = {}
    for name, columns in arrays.items():
        if name not in read:
            shape = (count, len({index for index, *_ in columns}))
            workspace[name] = Saved(np.broadcast_to(0.0, shape), "is not read from this table")
            continue
        is_complex = any(part == "imag" or numbers[place].imag.any() for _, part, place in columns)
        values = np.zeros((count, *shapes[name]), complex if is_complex else float)
        for index, part, place in columns:
            column = numbers[place][order] if is_complex else numbers[place][order].real
            values[:, *(i - 1 for i in index)] += 1j * column if part == "imag" else column
        workspace[name] = Saved(values)
    return workspace


def _shape(header: Header, name: str, columns: list[tuple[tuple[int, ...], str, int]]) -> tuple[int, ...]:
    """Return the shape of one drop's part of an array, or refuse if an entry has no column or several."""
    where = f"{header.path}, line {header.line}"
    seen = set()
    for index, part, place in columns:
        if (index, part == "imag") in seen:
            raise InputError(f"{where}: two columns hold {header.cells[place]!r}. Remove one.")
        seen.add((index, part == "imag"))
    indices = {index for index, _ in seen}
    shape = max(indices)
    parts = 1 + any(is_imaginary for _, is_imaginary in seen)
    if len(seen) != parts * math.prod(shape) or indices != {tuple(i + 1 for i in at) for at in np.ndindex(shape)}:
        raise InputError(f"{where}: it lacks some of the columns of {name}, which are counted from 1.")
    return shape


def write_table(file: IO[bytes], arrays: Mapping[str, Array]) -> None:
    """Write arrays (D, ...) as CSV, with all their digits."""
    columns = {}
    for name, values in arrays.items():
        parts = {".real": values.real, ".imag": values.imag} if np.iscomplexobj(values) else {"": values}
        for index in np.ndindex(values.shape[1:]):
            for suffix, part in parts.items():
                columns[".".join([name, *(str(i + 1) for i in index)]) + suffix] = part[:, *index]
    file.write(f"{','.join(columns)}\n".encode())
    for first in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
        rows = np.column_stack([column[first : first + _ROWS_AT_ONCE] for column in columns.values()])
        np.savetxt(file, rows, "%.17g", ",")
