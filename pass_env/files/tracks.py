"""Read recorded trajectories: a table of time, user, x and y, or an ETH/UCY file."""

import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pass_env import limits
from pass_env.compiled import Array
from pass_env.errors import InputError
from pass_env.files.table import XY_COLUMNS, Table, bare_table, named_table
from pass_env.files.text import read_text

_COLUMNS = {
    "time": ("times", "time", "timestamp", "timestamps", "timesec", "timeseconds", "seconds", "datetime", "ts", "t"),
    "user": ("user", "userid", "username", "track", "trackid", "pedestrian", "person", "ue", "id", "name"),
    **XY_COLUMNS,
}
_ETH_LAYOUTS = {4: {"frame": 0, "user": 1, "x": 2, "y": 3}, 8: {"frame": 0, "user": 1, "x": 2, "y": 4}}
_EXPECTED = "a header naming time, user, x and y, or ETH/UCY rows `frame id x y` or `frame id x z y vx vz vy`"


class Track(NamedTuple):
    time_s: Array  # (T,), increasing
    xy_m: Array  # (T, 2)


def read_tracks(path: Path, sample_s: float) -> list[Track]:
    """Each user's track. `sample_s` is the time between an ETH/UCY file's samples, which it does not store."""
    text = read_text(path, limits.TABLE_BYTES)
    if table := named_table(path, text, _COLUMNS):
        times, users = table.seconds("time"), _user_numbers(table)
    else:
        table = bare_table(path, text, _ETH_LAYOUTS, _EXPECTED)
        times, users = _eth_times(table, text, sample_s)
    xy = np.column_stack([table.numbers("x"), table.numbers("y")])
    order = np.lexsort((times, users))
    times, users, xy = times[order], users[order], xy[order]
    repeated = (np.diff(users) == 0) & (np.diff(times) == 0)
    for i in np.flatnonzero(repeated & np.diff(xy, axis=0).any(axis=1)):
        raise table.error(
            order[i + 1],
            f"user {table.cells['user'][order[i]]!r} is in two places at once; see line {table.lines[order[i]]}.",
        )
    keep = np.append(True, ~repeated)
    cuts = np.flatnonzero(np.diff(users[keep])) + 1
    return [Track(*parts) for parts in zip(np.split(times[keep], cuts), np.split(xy[keep], cuts), strict=True)]


def _user_numbers(table: Table) -> Array:
    """A number for each row's user. Labels that look like slips for one another are refused."""
    labels = [unicodedata.normalize("NFKC", label) for label in table.labels("user")]
    counts, spellings, skeletons = Counter(labels), dict[str, str](), dict[str, str]()
    for label, count in counts.most_common():
        key = re.sub(r"^(\d+)[.,]0+$", r"\1", label.casefold())
        if key in ("nan", "#n/a", "n/a", "null"):
            raise table.error(labels.index(label), f"the user is {label!r}, which marks a missing value.")
        twin = spellings.setdefault(key, label)
        skeleton = re.sub(r"<[^>]*>|\x1b\[[\d;]*m|[^a-z0-9]", "", key)
        lookalike = skeletons.setdefault(skeleton, label)
        if count == 1 and counts[lookalike] > 1 and re.search("[a-z]", skeleton):
            twin = lookalike  # one stray row that differs only in accents, punctuation or markup
        if twin != label:
            raise table.error(labels.index(label), f"{label!r} and {twin!r} may be one user or two. Rename one.")
    return np.unique(labels, return_inverse=True)[1]


def _eth_times(table: Table, text: str, sample_s: float) -> tuple[Array, Array]:
    first_row = text.split("\n", table.lines[0])[table.lines[0] - 1]
    if len(first_row.split()) not in _ETH_LAYOUTS:
        raise table.error(0, f"without a header, the first column could be seconds or frames. Expected {_EXPECTED}.")
    frames, users = table.numbers("frame"), table.numbers("user")
    for row in np.flatnonzero((frames != np.rint(frames)) | (users != np.rint(users))):
        raise table.error(int(row), f"frame and id must be whole numbers. Expected {_EXPECTED}.")
    order = np.lexsort((frames, users))
    gaps = np.diff(frames[order])[np.diff(users[order]) == 0]
    strides, counts = np.unique(gaps[gaps > 0], return_counts=True)
    if not len(strides):
        raise InputError(f"{table.path}: no user has two samples, so the time between frames is unknown.")
    return (frames - frames.min()) / strides[counts.argmax()] * sample_s, users
