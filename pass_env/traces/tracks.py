"""The checks that samples of any format go through, and the tracks that come out."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array
from pass_env.files.table import Table
from pass_env.traces.samples import COLUMNS_HINT, Samples, Source
from pass_env.traces.units import in_metres


class Track(NamedTuple):
    time_s: Array  # (T,), increasing
    xy_m: Array  # (T, 2)


@dataclass(frozen=True)
class Trace:
    path: Path
    format: str
    columns: str
    timing: str
    lengths: str  # how positions became metres
    tracks: list[Track]


def checked_trace(source: Source, samples: Samples) -> Trace:
    table = samples.table
    users = _user_numbers(table) if samples.typed_names else np.unique(table.labels("user"), return_inverse=True)[1]
    order = np.lexsort((samples.time_s, users))
    times, users, xy = samples.time_s[order], users[order], samples.xy[order]
    if not (np.isfinite(times).all() and np.abs(xy).max() < 1e15 and np.abs(times).max() < 1e15):
        raise source.error("it holds a time or position too large to be one.")
    repeated = (np.diff(users) == 0) & (np.diff(times) == 0)
    if len(clashes := np.flatnonzero(repeated & np.diff(xy, axis=0).any(axis=1))):
        first, second = order[clashes[0]], order[clashes[0] + 1]
        raise table.error(
            second, f"user {table.cells['user'][first]!r} is in two places at once; see line {table.lines[first]}."
        )
    keep = np.append(True, ~repeated)
    times, users, xy = times[keep], users[keep], xy[keep]
    if np.ptp(times) > 0 and np.diff(users).all():
        raise source.error(f"with {samples.columns}, no user has two samples. {COLUMNS_HINT}")
    xy, lengths = in_metres(source, samples.unit, times, users, xy)
    cuts = np.flatnonzero(np.diff(users)) + 1
    tracks = [Track(*parts) for parts in zip(np.split(times, cuts), np.split(xy, cuts), strict=True)]
    return Trace(source.path, samples.format, samples.columns, samples.timing, lengths, tracks)


def _user_numbers(table: Table) -> Array:
    """A number for each row's user. Labels that look like slips for one another are refused."""
    labels = [unicodedata.normalize("NFKC", label) for label in table.labels("user")]
    counts, spellings, skeletons = Counter(labels), dict[str, str](), dict[str, str]()
    for label, count in counts.most_common():
        key = re.sub(r"^(\d+)[.,]0+$", r"\1", label.casefold())
        if key in ("nan", "#n/a", "n/a", "null"):
            raise table.error(labels.index(label), f"the user is {label!r}, which marks a missing value.")
        if count == 1 < len(labels) - len(counts) and re.search(r"[\t\n]|<[^>]*>", label):
            raise table.error(
                labels.index(label), f"only this row has the user {label!r}, which looks pasted in. Rename it."
            )
        twin = spellings.setdefault(key, label)
        skeleton = re.sub(r"<[^>]*>|\x1b\[[\d;]*m|[^a-z0-9]", "", key)
        lookalike = skeletons.setdefault(skeleton, label)
        if count == 1 and counts[lookalike] > 1 and re.search("[a-z]", skeleton):
            twin = lookalike  # one stray row that differs only in accents, punctuation or markup
        if twin != label:
            raise table.error(labels.index(label), f"{label!r} and {twin!r} may be one user or two. Rename one.")
    return np.unique(labels, return_inverse=True)[1]
