"""A solutions file: a decision for each of many drops, as named arrays."""

import difflib
import io
import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pass_env.files.arrays import SUFFIXES, read_arrays
from pass_env.files.atomic import write_bytes
from pass_env.files.axes import arranged, with_options
from pass_env.files.drops import USERS
from pass_env.files.table import headers, read_body
from pass_env.objectives import objective_of
from pass_env.scenario import Scenario, limits
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError
from pass_env.support.text import read_text
from pass_env.support.versions import check_version

FORMAT_VERSION = 1
PLACES = "antenna_x_m"
RADIATION = "radiation"
BEAMS = "beamformers"
CLAIMED = "claimed"
SECONDS = "seconds"
OUTAGE = "outage"  # only written
_COLUMN = re.compile(r"(.+?)((?:\.\d+)*)(\.real|\.imag)?", re.IGNORECASE)


def is_solutions_file(text: str) -> bool:
    return Path(re.sub(r":\w+=[^:]*$", "", text)).suffix.lower() in (*SUFFIXES, ".csv")


def read_solutions(source: str | Path, scenario: Scenario, count: int) -> dict[str, Array]:
    """Its arrays that we know, each with a row for each of `count` drops. One of ours also has the drops."""
    path, options = with_options(source, ("axes",))
    declared = objective_of(scenario).declared(scenario)
    sizes = _sizes(scenario, count)
    is_table = path.suffix.lower() not in SUFFIXES
    arrays = _from_table(path, [*sizes, USERS, "format_version"]) if is_table else read_arrays(path)
    arrays = {name.rpartition(".")[2]: one for name, one in arrays.items()} | arrays  # a struct's fields
    arrays |= {PLACES: arrays[path.stem]} if path.suffix.lower() == ".npy" and arrays else {}
    check_version(int(arrays.get("format_version", np.ones(1)).ravel()[0].real), FORMAT_VERSION, path)
    if missing := [name for name in (PLACES, *declared.kinds) if name not in arrays]:
        raise InputError(f"{path} has no array named {missing[0]}. It holds {', '.join(arrays) or 'no numbers'}.")
    for name in arrays.keys() - sizes.keys():
        if near := difflib.get_close_matches(name.lower(), sizes.keys() - arrays.keys(), 1, 0.8):
            warnings.warn(f"{path} holds {name}, which is not read. Did you mean {near[0]}?", stacklevel=2)
    if arrays.get(SECONDS, np.empty(0)).size == 1:
        arrays[SECONDS] = np.full(count, arrays[SECONDS].item() / count)
    found = {USERS: arrays[USERS]} if {"format_version", USERS} <= arrays.keys() else {}
    for name in filter(arrays.__contains__, sizes):
        may_be_complex = name == BEAMS or declared.variables.dtypes.get(name) is complex
        if not np.isfinite(arrays[name]).all() or (np.any(arrays[name].imag) and not may_be_complex):
            raise InputError(f"{path}: {name} must hold finite {'' if may_be_complex else 'real '}numbers.")
        own = np.asarray(arrays[name] if may_be_complex else arrays[name].real, complex if may_be_complex else float)
        found[name] = np.ascontiguousarray(arranged(own, sizes[name], options.get("axes", ""), f"{path}: {name}"))
    return found


def _sizes(scenario: Scenario, count: int) -> dict[str, dict[str, int | None]]:
    m = scenario.n_waveguides
    n = scenario.n_antennas
    k = scenario.n_users
    declared = objective_of(scenario).declared(scenario)
    own: dict[str, dict[str, int]] = {PLACES: {"M": m, "N": n}, RADIATION: {"M": m, "N": n}, BEAMS: {"M": m, "K": k}}
    own |= {CLAIMED: {}, SECONDS: {}}
    for name, shape in declared.variables.shapes.items():
        axes = declared.kinds[name].axes
        letters = [one if isinstance(one, str) and axes.count(one) == 1 else str(i + 1) for i, one in enumerate(axes)]
        own[name] = dict(zip(letters, shape, strict=True))
    return {name: {"D": count, **sizes} for name, sizes in own.items()}


def _from_table(path: Path, names: list[str]) -> dict[str, Array]:
    """A row for each drop, and a column `name.i.j` for each entry, counted from 1. Only `names` are read."""
    text = read_text(path, limits.TABLE_BYTES)
    header = next((one for one in headers(path, text) if f"{PLACES}.1.1" in map(str.lower, one.cells)), None)
    if not header:
        raise InputError(f"{path} has no column named {PLACES}.1.1, so it is no table of solutions.")
    table = read_body(text, header, {cell: i for i, cell in enumerate(header.cells) if cell})
    entries: dict[str, dict[tuple[int, ...], Array]] = {}
    arrays = {}
    spelled = {name.lower(): name for name in names}
    for cell in table.cells:
        name, place, part = _COLUMN.fullmatch(cell).groups("")  # type: ignore[union-attr]
        if (name := name if name in names else spelled.get(name.lower(), name)) not in names:
            arrays[name] = np.empty(0)
            continue
        index = tuple(map(int, place.split(".")[1:]))
        own = entries.setdefault(name, {})
        own[index] = own.get(index, 0) + table.numbers(cell) * (1j if part.lower() == ".imag" else 1)
    for name, own in entries.items():
        if len(own) != np.prod(max(own)) or len({len(index) for index in own}) > 1:
            raise InputError(f"{path} lacks some of the columns of {name}.")
        arrays[name] = np.column_stack([own[index] for index in sorted(own)]).reshape(-1, *max(own))
    return arrays


def write_arrays(path: Path, arrays: Mapping[str, Array]) -> None:
    """In the format of the path's suffix. For CSV, every array has a row for each drop."""
    buffer = io.BytesIO()
    if path.suffix == ".mat":
        from scipy.io import savemat

        savemat(buffer, {"format_version": FORMAT_VERSION, **arrays}, oned_as="column", long_field_names=True)
    elif path.suffix == ".npz":
        np.savez_compressed(buffer, format_version=FORMAT_VERSION, **arrays)  # type: ignore[arg-type]
    else:
        columns = {"format_version": np.full(len(arrays[PLACES]), FORMAT_VERSION)}
        for name, values in arrays.items():
            parts = {".real": values.real, ".imag": values.imag} if np.iscomplexobj(values) else {"": values}
            for index, suffix in ((index, suffix) for index in np.ndindex(values.shape[1:]) for suffix in parts):
                label = re.sub(r"^\W|[^\w.]", "_", ".".join([name, *(str(i + 1) for i in index)]))
                columns[label + suffix] = parts[suffix][:, *index]
        np.savetxt(
            buffer,
            np.column_stack(list(columns.values())),
            "%.17g",
            ",",
            header=",".join(columns),
            comments="",
            encoding="utf-8",
        )
    write_bytes(path, buffer.getvalue())
