"""The checks that samples of any format go through, and the tracks that come out."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pass_env.files.table import Table
from pass_env.support.arrays import Array
from pass_env.traces.samples import COLUMNS_HINT, Samples, Source
from pass_env.traces.units import in_metres, length_unit

_LONGEST_GAP_S = 3600.0  # after a longer one, such as a night, the same user begins a new track
_SAME_PLACE_M = 0.2  # two rows of one time that are this close cannot be two people


class Track(NamedTuple):
    time_s: Array  # (T,), increasing
    xy_m: Array  # (T, 2)


@dataclass(frozen=True)
class Trace:
    """Recorded users, and how they were read.

    Attributes:
        path: The file or folder.
        format, columns, timing, lengths: In words: its format, the columns used, and how times and positions were
            found.
        tracks: For each user, `time_s` (T,) and `xy_m` (T, 2).
    """

    path: Path
    format: str
    columns: str
    timing: str
    lengths: str  # how positions became metres
    tracks: list[Track]


class _Rows(NamedTuple):
    """A file's samples, in order of track and then of time."""

    samples: Samples
    order: Array  # each one's row in the file's table
    time_s: Array
    numbers: Array  # of the tracks
    xy: Array


def checked_trace(source: Source, files: Iterable[Samples]) -> Trace:
    """Return one trace from the samples of each of its files. They share a clock, but no user."""
    parts: list[_Rows] = []
    for samples in files:
        first = parts[0].samples if parts else samples
        if (samples.format, samples.unit) != (first.format, first.unit):
            raise source.error(f"{samples.table.path.name} has another format or unit than {first.table.path.name}.")
        rows = _in_order(replace(source, path=samples.table.path), samples)
        later_s = samples.table.origin_s - first.table.origin_s
        tracks_so_far = parts[-1].numbers[-1] + 1 if parts else 0
        kept = {key: cells for key, cells in samples.table.cells.items() if key == "user"}
        samples.table.cells = kept  # which frees the rest of the text
        parts.append(rows._replace(time_s=rows.time_s + later_s, numbers=rows.numbers + tracks_so_far))
    times, numbers, xy = map(np.concatenate, zip(*(part[2:] for part in parts), strict=True))
    unit, lengths = length_unit(source, first.unit, times, numbers, xy)
    xy = in_metres(source, unit, xy)
    edges = np.cumsum([len(part.order) for part in parts])[:-1]
    merged = (
        _merged(source, part._replace(xy=part_xy)) for part, part_xy in zip(parts, np.split(xy, edges), strict=True)
    )
    name = f"{first.format}, {len(parts)} files" if len(parts) > 1 else first.format
    return Trace(
        source.path, name, first.columns, first.timing, lengths, [track for tracks in merged for track in tracks]
    )


def _in_order(source: Source, samples: Samples) -> _Rows:
    table = samples.table
    if "user" not in table.cells:
        users = np.zeros(len(table.lines), int)
    else:
        users = _user_numbers(table) if samples.typed_names else _numbered(table.labels("user"))
    order = np.lexsort((samples.time_s, users))
    times = samples.time_s[order]
    users = users[order]
    xy = samples.xy[order]
    if not (np.isfinite(times).all() and np.abs(xy).max() < 1e15 and np.abs(times).max() < 1e15):
        raise source.error("it holds a time or position too large to be one.")
    ends = np.diff(users) != 0
    gaps = np.diff(times)
    if not samples.straight_legs and len(steps := gaps[~ends & (gaps > 0)]):
        ends |= gaps > max(_LONGEST_GAP_S, 20 * float(np.median(steps)))
    return _Rows(samples, order, times, np.append(0, np.cumsum(ends)), xy)


def _merged(source: Source, rows: _Rows) -> list[Track]:
    """Return a file's tracks from rows in metres. A user's rows of one time become their mean, unless they disagree."""
    samples, order, times, numbers, xy = rows
    table = rows.samples.table
    is_new = np.append(True, (np.diff(numbers) != 0) | (np.diff(times) != 0))
    firsts = np.flatnonzero(is_new)
    groups = np.cumsum(is_new) - 1
    offsets = xy - xy[firsts][groups]
    apart_m = np.linalg.norm(offsets, axis=1) * max(source.scenario.trace_scale, 1)
    if len(clashes := np.flatnonzero(apart_m > _SAME_PLACE_M)):
        first = order[firsts[groups[clashes[0]]]]
        second = order[clashes[0]]
        clash = f"is in two places at once; see line {table.lines[first]}, which is {apart_m[clashes[0]]:.3g} m away."
        if "user" not in table.cells:
            raise table.error(second, f"there is no column for user, and a single user {clash} {COLUMNS_HINT}")
        raise table.error(second, f"user {table.cells['user'][first]!r} {clash}")
    xy = xy[firsts] + np.add.reduceat(offsets, firsts) / np.bincount(groups)[:, None]
    cuts = np.flatnonzero(np.diff(numbers[firsts])) + 1
    if np.ptp(times) > 0 and len(cuts) == len(firsts) - 1:
        raise replace(source, path=table.path).error(f"with {samples.columns}, no user has two samples. {COLUMNS_HINT}")
    return [Track(*track) for track in zip(np.split(times[firsts], cuts), np.split(xy, cuts), strict=True)]


def _user_numbers(table: Table) -> Array:
    """Return a number for each row's user. Labels that look like slips for one another are refused."""
    labels = [unicodedata.normalize("NFKC", label) for label in table.labels("user")]
    counts = Counter(labels)
    spellings = dict[str, str]()
    skeletons = dict[str, str]()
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
    return _numbered(labels)


def _numbered(labels: list[str]) -> Array:
    """Return each label's rank among the distinct ones. Only those are sorted, so the time is linear in the rows."""
    ranks = {label: rank for rank, label in enumerate(sorted(set(labels)))}
    return np.fromiter(map(ranks.__getitem__, labels), int, len(labels))
