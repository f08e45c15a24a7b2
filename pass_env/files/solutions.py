"""A solutions file: a decision for each of many drops, as named arrays."""

import difflib
import math
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pass_env.files.arrays import SUFFIXES, Saved, Workspace, contents_text, read_workspace
from pass_env.files.atomic import replacing
from pass_env.files.axes import Sizes, orders_of
from pass_env.files.drop_layouts import USERS
from pass_env.files.names import last_part
from pass_env.files.solution_axes import arranged, settle_orders, unflattened
from pass_env.files.solution_tables import table_arrays, write_table
from pass_env.files.sources import NamedFile, named_file, without_options
from pass_env.objectives import objective_of
from pass_env.scenario import Scenario, limits
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError, unknown
from pass_env.support.text import read_text
from pass_env.support.versions import check_version

FORMAT_VERSION = 1
PLACES = "antenna_x_m"
RADIATION = "radiation"
BEAMS = "beamformers"
CLAIMED = "claimed"
SECONDS = "seconds"
OUTAGE = "outage"  # only written
_VERSION = "format_version"
_OUR_NAMES = (PLACES, RADIATION, BEAMS, CLAIMED, SECONDS, OUTAGE, USERS, _VERSION)
_NONE = "none"  # as the option for beams or amplitudes, it says that the file has none
MAT_ARRAY_BYTES = 2**31 - 2**10  # MATLAB's limit for a variable and its header, short of its version 7.3


class Solutions(NamedTuple):
    """What a solutions file holds."""

    arrays: dict[str, Array]  # by our names, each with a row for each drop
    users: Array | None  # the drops that it says it solves, as they were saved
    source: str  # in words, what was read


def is_solutions_file(text: str) -> bool:
    return Path(without_options(text)).suffix.lower() in (*SUFFIXES, ".csv")


def read_solutions(source: str | Path, scenario: Scenario, count: int, whole_count: int | None = None) -> Solutions:
    """Return the solutions of `count` drops. The file may instead solve a `whole_count` that begins with those."""
    file = named_file(source, ("axes", "name", RADIATION, BEAMS))
    variables = list(objective_of(scenario).declared(scenario).kinds)
    _refuse_our_names(variables)
    is_table = file.path.suffix.lower() not in SUFFIXES
    workspace = _table_workspace(file, variables) if is_table else read_workspace(file.path)
    names = _find_arrays(workspace, file, variables)
    arrays = {role: _numbers(workspace[name], name, role, scenario, file) for role, name in names.items()}
    check_version(int(arrays.pop(_VERSION, np.ones(1)).flat[0]), FORMAT_VERSION, file.path)
    users = arrays.pop(USERS, None)
    is_whole = whole_count and arrays[PLACES].size == whole_count * scenario.n_waveguides * scenario.n_antennas
    sizes = _sizes(scenario, whole_count if whole_count and is_whole else count)
    _refuse_unread_decisions(workspace, names, sizes, scenario, file)
    if SECONDS in arrays and arrays[SECONDS].size == 1:
        drops = sizes[SECONDS]["D"] or 1
        arrays[SECONDS] = np.full(drops, arrays[SECONDS].item() / drops)
    stated = file
    if is_table and (flat := unflattened(arrays, sizes, PLACES, file)):
        arrays |= flat
        stated = file._replace(options={})  # any axes= has been used
    has_our_names = last_part(names[PLACES]).lower() == PLACES
    orders = settle_orders(arrays, sizes, stated, has_our_names)
    arrays = {role: values[:count] for role, values in arranged(arrays, orders, sizes).items()}
    parts = ", ".join(f"{names[role]} ({', '.join(order)})" if order else names[role] for role, order in orders.items())
    first = ", ".join(f"{x:g}" for x in arrays[PLACES][0, 0, :4]) + ", …" * (scenario.n_antennas > 4)
    return Solutions(arrays, users, f"{parts} of {file.path.name}, whose first waveguide begins at {first} m")


def _sizes(scenario: Scenario, count: int) -> dict[str, Sizes]:
    """Return the axes of each array that a file may hold, in our order."""
    antennas = {"M": scenario.n_waveguides, "N": scenario.n_antennas}
    beams = {"M": scenario.n_waveguides, "K": scenario.n_users}
    axes_by_name: dict[str, dict[str, int]] = {PLACES: antennas, RADIATION: antennas, BEAMS: beams}
    declared = objective_of(scenario).declared(scenario)
    for name, shape in declared.variables.shapes.items():
        axes = declared.kinds[name].axes
        letters = [
            axis if isinstance(axis, str) and axes.count(axis) == 1 else str(i) for i, axis in enumerate(axes, 1)
        ]
        axes_by_name[name] = dict(zip(letters, shape, strict=True))
    axes_by_name |= {CLAIMED: {}, SECONDS: {}}
    return {name: {"D": count, **axes} for name, axes in axes_by_name.items()}


def _table_workspace(file: NamedFile, variables: list[str]) -> Workspace:
    """Return a table's arrays. Case does not count there, so `name=` must choose between two spellings."""
    picked = [name for key, name in file.options.items() if key in (RADIATION, BEAMS)]
    names = [*(name for name in _OUR_NAMES if name != OUTAGE), *variables, *picked]
    workspace = table_arrays(file.path, read_text(file.path, limits.TABLE_BYTES), PLACES, names)
    if not workspace:
        raise InputError(f"{file.path} has no column named {PLACES}.1.1, so it is no table of solutions.")
    for name in names:
        twins = [twin for twin in workspace if twin.lower() == name.lower() and (twin == name or twin not in names)]
        if len(twins) > 1 and file.options.get("name") not in twins:
            advice = file.with_option("name", twins[0])
            raise InputError(f"{file.path} has columns for both {' and '.join(twins)}. Write {advice} for the first.")
        if len(twins) > 1:
            workspace[name] = workspace[file.options.pop("name")]
            workspace = {key: saved for key, saved in workspace.items() if key == name or key not in twins}
    return workspace


def _find_arrays(workspace: Workspace, file: NamedFile, variables: list[str]) -> dict[str, str]:
    """Return, by our name for it, the file's name of each array to read."""
    places = _find_places(workspace, file)
    scopes = [places[: places.rfind(".") + 1]]
    if len(_holders(workspace)) < 2:  # or else nothing says to which solution an array outside the structs belongs
        scopes.append("")
    names = {PLACES: places}
    for role in (RADIATION, BEAMS, *variables, CLAIMED, SECONDS, USERS, _VERSION):
        picked = file.options.get(role) if role in (RADIATION, BEAMS) else None
        if picked and picked != _NONE and picked not in workspace:
            raise InputError(f"{file.path}: {unknown('array', picked, workspace)}")
        spellings = [scope + role for scope in (*scopes, *[""] * (role in (USERS, _VERSION)))]
        others = [name for name in workspace if name.lower() in map(str.lower, spellings) and name not in variables]
        matches = [name for name in spellings if name in workspace][:1] or others
        if len(matches) > 1 and not picked:
            raise InputError(f"{file.path} has both {' and '.join(matches)}. Name the right one {role}.")
        if picked != _NONE and (picked or matches):
            names[role] = picked or matches[0]
    if missing := [name for name in variables if name not in names]:
        raise InputError(f"{file.path} has no array named {missing[0]}. It holds {contents_text(workspace)}.")
    for name in workspace.keys() - names.values():
        if near := difflib.get_close_matches(name.lower(), {CLAIMED, SECONDS} - names.keys(), 1, 0.8):
            warnings.warn(f"{file.path} holds {name}, which is not read. Did you mean {near[0]}?", stacklevel=3)
    return names


def _holders(workspace: Workspace) -> list[str]:
    """Return the names of all arrays of positions, in structs too."""
    return [name for name in workspace if last_part(name).lower() == PLACES]


def _find_places(workspace: Workspace, file: NamedFile) -> str:
    """Return the name of the positions: in the named struct or array, under our name, or the only array."""
    holders = _holders(workspace)
    if name := file.options.get("name"):
        matches = [holder for holder in holders if holder.rpartition(".")[0] == name] or [name] * (name in workspace)
        if not matches:
            known = [holder.rpartition(".")[0] or holder for holder in holders] or list(workspace)
            raise InputError(f"{file.path}: {unknown('struct or array', name, known)}")
        return matches[0]
    if PLACES in workspace or len(holders) == 1:
        return PLACES if PLACES in workspace else holders[0]
    if holders:
        structs = [holder.rpartition(".")[0] or holder for holder in holders]
        advice = file.with_option("name", structs[0])
        raise InputError(f"{file.path} holds the solutions {' and '.join(structs)}. Write {advice} for the first.")
    arrays = [name for name, saved in workspace.items() if saved.values.size > 1]
    if len(arrays) == 1 and arrays[0].lower() not in _OUR_NAMES:
        return arrays[0]
    raise InputError(
        f"{file.path} has no array named {PLACES}. It holds {contents_text(workspace)}. "
        "Give the positions that name, or write theirs after the file's, as :name=NAME."
    )


def _numbers(saved: Saved, name: str, role: str, scenario: Scenario, file: NamedFile) -> Array:
    """Return an array as finite numbers, which are real unless they are beams or a complex variable."""
    if saved.fault:
        raise InputError(f"{file.path}: {name} {saved.fault}.")
    values = saved.values
    is_complex = (
        role in (BEAMS, USERS) or objective_of(scenario).declared(scenario).variables.dtypes.get(role) is complex
    )
    if not np.isfinite(values).all() or (np.iscomplexobj(values) and values.imag.any() and not is_complex):
        raise InputError(f"{file.path}: {name} must hold finite {'' if is_complex else 'real '}numbers.")
    if role == USERS:
        return values
    return np.asarray(values, complex) if is_complex else np.asarray(values.real, float)


def _refuse_unread_decisions(
    workspace: Workspace, names: Mapping[str, str], sizes: Mapping[str, Sizes], scenario: Scenario, file: NamedFile
) -> None:
    """Refuse an array that could be the beams or the amplitudes, where ours would be scored in their place."""
    is_open = {BEAMS: objective_of(scenario).is_compiled, RADIATION: scenario.n_antennas > 1}
    roles = [role for role in is_open if is_open[role] and role not in names and role not in file.options]
    other_solutions = tuple(f"{h.rpartition('.')[0]}." for h in _holders(workspace) if h != names[PLACES] and "." in h)
    for name, saved in workspace.items():
        if name in names.values() or name.startswith(other_solutions) or last_part(name) in (PLACES, OUTAGE):
            continue
        if PLACES in workspace and names[PLACES] != PLACES and name in _OUR_NAMES:  # part of another solution too
            continue
        for role in roles if np.iscomplexobj(saved.values) else roles[::-1]:  # the likelier role first
            if _could_be(role, name, saved, sizes[role]):
                raise InputError(
                    f"{file.path} holds {name}, which could be the {role}, and is not read under that name. Write "
                    f"{file.with_option(role, name)} if it is, or {role}={_NONE} there if it is not."
                )


def _could_be(role: str, name: str, saved: Saved, sizes: Sizes) -> bool:
    """Return whether an array has the name of beams or amplitudes, or their shape and a size that metres have not."""
    if last_part(name).lower() == role:
        return True
    shape = saved.values.shape
    entries = math.prod(size or 1 for axis, size in sizes.items() if axis != "D")
    layouts = [sizes, {"D": sizes["D"], "E": entries}]  # the second has a flat row for each drop
    if role == RADIATION:
        layouts.append({**sizes, "D": 1})  # one split for all drops
    if not any(orders_of(shape, layout) for layout in layouts) or (entries == 1 and not np.iscomplexobj(saved.values)):
        return False
    return np.iscomplexobj(saved.values) or bool(np.abs(saved.values).max() <= 1 + 1e-3)


def _refuse_our_names(variables: list[str]) -> None:
    if taken := [name for name in variables if name.lower() in _OUR_NAMES]:
        raise InputError(f"A solutions file has its own array {taken[0].lower()}, so rename the variable {taken[0]!r}.")


def check_variable_names(scenario: Scenario) -> None:
    """Refuse a variable whose name would not come back from all three formats."""
    variables = list(objective_of(scenario).declared(scenario).kinds)
    _refuse_our_names(variables)
    for name in variables:
        if not re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII) or name in ("file", "allow_pickle"):
            raise InputError(
                f"A solutions file cannot hold a variable named {name!r}. MATLAB and NumPy need a letter from a to z, "
                "then up to 62 letters, digits or underscores, and neither file nor allow_pickle. Rename it."
            )


def write_arrays(path: Path, arrays: Mapping[str, Array]) -> None:
    """Write arrays in the format of the path's suffix. For CSV, every array has a row for each drop."""
    with replacing(path) as temporary, temporary.open("wb") as file:
        if path.suffix == ".mat":
            from scipy.io import savemat

            savemat(file, {_VERSION: FORMAT_VERSION, **arrays}, oned_as="column", long_field_names=True)
        elif path.suffix == ".npz":
            np.savez_compressed(file, format_version=FORMAT_VERSION, **arrays)  # type: ignore[arg-type]
        else:
            write_table(file, {_VERSION: np.full(len(arrays[PLACES]), FORMAT_VERSION), **arrays})
