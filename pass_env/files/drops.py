"""Read many drops of users, as people save them."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from pass_env.files.arrays import SUFFIXES, read_arrays
from pass_env.files.axes import arranged, readings, with_options
from pass_env.files.table import XY_COLUMNS, Table, bare_table, headers, read_body
from pass_env.physics.motion import SLACK_M
from pass_env.scenario import Scenario, limits
from pass_env.support.arrays import Array, checked, is_masked
from pass_env.support.errors import InputError, unknown
from pass_env.support.text import read_text

USERS = "users_xy_m"  # the name in our own files, which is taken before any other
_OPTIONAL = {"z": ("zm", "z", "posz"), "drop": ("drop", "dropid", "trial", "run", "sample", "realization", "d")}
_OPTIONAL |= {"user": ("user", "userid", "ue", "k", "id")}
_AT_ONCE = 2**16  # drops, which bounds the memory of the checks


def given_drops(source: Any, scenario: Scenario, offset_m: Any = None) -> Array:
    """Positions (D, K, 2) in metres, from an array or a file, shifted by `offset_m`."""
    shift = np.zeros(2) if offset_m is None else checked(offset_m, (2,), "drops_offset_m")
    if isinstance(source, str | Path):
        path, options = with_options(source, ("axes", "name"))
        what = str(path)
        if path.suffix.lower() in SUFFIXES:
            values = _chosen(read_arrays(path), scenario.n_users, options, what)
            axes = options.get("axes", "")  # unless two arrays have used them up
        elif "name" in options:
            raise InputError(f"name= picks an array of a .mat or .npz file, and {path} is a table.")
        else:
            values, axes = _from_table(path, scenario.n_users, options.get("axes", ""))
    else:
        values = _as_array(source)
        what = "drops"
        axes = ""
    users = _by_user(values, scenario, axes, what, shift)
    users = users + shift if shift.any() else users
    for first in range(0, len(users), _AT_ONCE):
        _check(users[first : first + _AT_ONCE], first, scenario, what)
    return users


def _as_array(source: Any) -> Array:
    try:
        values = np.asarray(source)
    except ValueError:  # ragged
        values = np.array(None)
    if values.dtype.kind not in "iuf" or is_masked(source) or not values.size or not values.ndim:
        raise InputError(
            "drops must be an array (D, K, 2) of real numbers, a file, or a whole number of drops to draw."
        )
    return values


def _sizes(users: int, shape: tuple[int, ...]) -> dict[str, int | None]:
    """With two coordinates, or with three if only that fits."""
    flat, spatial = ({"D": None, "K": users, "C": count} for count in (2, 3))
    return spatial if readings(shape, spatial) and not readings(shape, flat) else flat


def _chosen(arrays: dict[str, Array], users: int, options: dict[str, str], what: str) -> Array:
    """The one array that can hold the drops. Two that are named alike but for an x and a y are joined."""
    if name := options.get("name", USERS * (USERS in arrays)):
        if name not in arrays:
            raise InputError(f"{what}: {unknown('array', name, arrays)}")
        names = [name]
    else:
        names = list(arrays)
    pairs = {x: y for x in names if (y := _partner(x, arrays)) and readings(arrays[x].shape, {"D": None, "K": users})}
    whole = [one for one in names if readings(arrays[one].shape, _sizes(users, arrays[one].shape))]
    whole = [one for one in whole if one not in (*pairs, *pairs.values())]
    many = [one for one in (*whole, *pairs) if arrays[one].size > 3 * users]  # one point is no rival to many drops
    fitting = many or [*whole, *pairs] or (names if len(names) == 1 else [])
    if len(fitting) != 1:
        shapes = ", ".join(f"{one} {arrays[one].shape}" for one in (fitting or names)[:8]) or "no numbers"
        cause = (
            "Several could be the drops: pick one, as in FILE:name=NAME" if fitting else f"None has K = {users} users"
        )
        raise InputError(f"{what} holds {shapes}. {cause}.")
    if fitting[0] not in pairs:
        return arrays[fitting[0]]
    sizes = {"D": None, "K": users}
    axes = options.pop("axes", "")
    both = [arranged(arrays[one], sizes, axes, f"{what}: {one}") for one in (fitting[0], pairs[fitting[0]])]
    return np.stack(both, axis=-1)


def _partner(name: str, arrays: dict[str, Array]) -> str | None:
    for match in re.finditer("[xX]", name):
        other = name[: match.start()] + chr(ord(match[0]) + 1) + name[match.end() :]
        if other in arrays and arrays[other].shape == arrays[name].shape:
            return other
    return None


def _by_user(values: Array, scenario: Scenario, axes: str, what: str, shift: Array) -> Array:
    users = scenario.n_users
    if values.dtype.kind == "c":
        raise InputError(f"{what} holds complex numbers. Give x and y as real ones.")
    if values.ndim == 2 and not readings(values.shape, _sizes(users, values.shape)):
        values = _unfolded(values, scenario, axes, what, shift)
        axes = ""
    values = np.asarray(arranged(values, _sizes(users, values.shape), axes, what), float)
    if values.shape[2] == 3 and not np.allclose(values[..., 2], scenario.user_height_m, rtol=1e-6, atol=1e-6):
        raise InputError(
            f"{what} has z from {values[..., 2].min():g} to {values[..., 2].max():g} m, and user_height_m is "
            f"{scenario.user_height_m}. Set that to the users' height, or name the axes if those are no heights."
        )
    return np.ascontiguousarray(values[..., :2])


def _unfolded(rows: Array, scenario: Scenario, axes: str, what: str, shift: Array) -> Array:
    """From a row for each user, or for each drop. There, only one order of the columns may keep users in the area."""
    users = scenario.n_users
    width = rows.shape[1]
    if width not in (2 * users, 3 * users):
        if width in (2, 3) and len(rows) % users == 0:
            return rows.reshape(-1, users, width)
        raise InputError(
            f"{what} has {len(rows)} rows of {width} numbers. With n_users = {users}, a drop is {users} rows "
            f"of x and y, or one row of {2 * users}."
        )
    both = {"DKC": rows.reshape(len(rows), users, -1), "DCK": rows.reshape(len(rows), -1, users).swapaxes(1, 2)}
    if axes and axes.upper() not in both:
        raise InputError(f"{what} has a row for each drop, so its axes are DKC or DCK, and not {axes}.")
    inside = [order for order, one in both.items() if not scenario.outside(one[..., :2] + shift, SLACK_M).any()]
    if not axes and len(inside) > 1:
        raise InputError(
            f"{what} could have rows of x1, y1, x2, … or of x1, x2, …. Say FILE:axes=DKC or FILE:axes=DCK."
        )
    return both[axes.upper() or [*inside, "DKC"][0]]


def _from_table(path: Path, users: int, axes: str) -> tuple[Array, str]:
    """The values, and what is left to say of their axes."""
    text = read_text(path, limits.TABLE_BYTES)
    for header in headers(path, text):
        found = {name: at[0] for name, spellings in (XY_COLUMNS | _OPTIONAL).items() if (at := header.find(spellings))}
        if {"x", "y"} <= found.keys():
            return _from_named_rows(read_body(text, header, found), users), ""
        numbered = [re.fullmatch(r"\D*?(?:([xyz])\D*(\d+)|(\d+)\D*?([xyz]))\D*", cell.lower()) for cell in header.cells]
        found = {f"{m[1] or m[4]}{int(m[2] or m[3])}": i for i, m in enumerate(numbered) if m}
        counts = Counter(name[0] for name in found)
        if counts["x"] and counts["x"] == counts["y"]:
            if counts["x"] != users:
                raise InputError(f"{path} has {counts['x']} users, but n_users is {users}.")
            table = read_body(text, header, found)
            axes = "xyz" if counts["z"] == users else "xy"
            names = sorted((name for name in found if name[0] in axes), key=lambda name: (name[0], int(name[1:])))
            return np.column_stack([table.numbers(name) for name in names]).reshape(-1, len(axes), users), "DCK"
    widths = {width: {f"column {i + 1}": i for i in range(width)} for width in (2, 3, 4, 2 * users, 3 * users)}
    table = bare_table(path, text, widths, "a header naming x and y, or a row of numbers for each user or each drop")
    return _without_counters(np.column_stack([table.numbers(name) for name in table.cells]), users), axes


def _without_counters(rows: Array, users: int) -> Array:
    """Rows that begin with the number of their drop, and perhaps that of their user."""
    if rows.shape[1] > 4 or rows.shape[1] < 3 or len(rows) % users or len(rows) == users:
        return rows
    drops = rows[:, 0].reshape(-1, users)
    return rows[:, -2:] if (np.diff(drops[:, 0]) == 1).all() and not np.ptp(drops, axis=1).any() else rows


def _from_named_rows(table: Table, users: int) -> Array:
    points = np.column_stack([table.numbers(name) for name in "xyz" if name in table.cells])
    if "drop" in table.cells:
        labels = table.labels("drop")
        if odd := [pair for pair in Counter(labels).items() if pair[1] != users]:
            raise table.error(
                labels.index(odd[0][0]), f"drop {odd[0][0]} has {odd[0][1]} users, but n_users is {users}."
            )
        points = points[np.lexsort([_ranks(table, name) for name in ("user", "drop") if name in table.cells])]
    elif len(points) % users:
        raise InputError(f"{table.path} has {len(points)} rows, which are no whole number of drops of {users} users.")
    return points.reshape(-1, users, points.shape[1])


def _ranks(table: Table, column: str) -> Array:
    """Numbers count by their size, and other labels by where they first appear."""
    try:
        return table.numbers(column)
    except InputError:
        places = {label: i for i, label in enumerate(dict.fromkeys(table.labels(column)))}
        return np.array([places[label] for label in table.cells[column]])


def _check(users: Array, first: int, scenario: Scenario, what: str) -> None:
    if not np.isfinite(users).all():
        drop, user = np.argwhere(~np.isfinite(users).all(axis=2))[0]
        raise InputError(f"{what} has NaN or infinity for user {user + 1} of drop {first + drop + 1}.")
    if (is_outside := scenario.outside(users, SLACK_M)).any():
        drop, user = np.argwhere(is_outside)[0]
        x, y = users[drop, user]
        raise InputError(
            f"{what}: user {user + 1} of drop {first + drop + 1}, at ({x:g}, {y:g}), is outside the service area: "
            f"{scenario.bounds_text}. If your origin is elsewhere, give drops_offset_m."
        )
