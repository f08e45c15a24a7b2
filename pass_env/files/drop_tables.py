"""Find the drops in a table: with a row for each user or for each drop, and with or without a header."""

import re
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pass_env.files.drop_arrays import drops_in_arrays
from pass_env.files.drop_layouts import USERS, DropsRequest, Reading, UserArray, settle_layout
from pass_env.files.labels import DROP_NAMES, USER_NAMES, drop_order, grouped_by_counters, grouped_by_labels
from pass_env.files.names import PER_METRE, without_unit
from pass_env.files.solution_tables import table_arrays
from pass_env.files.table import Header, bare_table, headers, read_body
from pass_env.scenario import limits
from pass_env.support.arrays import Array
from pass_env.support.text import read_text

# The names of users' positions, in lower case and without numbers, units or marks. ? stands for x, y or z.
_QUALIFIER = "(user|ue|u|pos|position|loc|location|coord|coordinate)*"
_USERS_PATTERN = re.compile(rf"{_QUALIFIER}\?{_QUALIFIER}m?")


class _Column(NamedTuple):
    """A column that holds a coordinate."""

    axis: str
    user: int  # its number in the name; −1 where rows are users
    place: int  # in the header
    unit: str


def drops_in_table(request: DropsRequest) -> Reading:
    """Return the drops of a text file."""
    path = request.file.path
    text = read_text(path, limits.TABLE_BYTES)
    if request.file.options.get("name", USERS) == USERS and (ours := table_arrays(path, text, USERS, [USERS])):
        return drops_in_arrays(request, ours)
    doubt = None
    for header in headers(path, text):
        groups = _column_groups(header)
        if chosen := _choose(groups, header, request):
            return _from_columns(text, header, chosen, request)
        if groups and not doubt:
            doubt = header.cells[next(iter(groups.values()))[0].place]
    if "name" in request.file.options:
        raise request.error(f"it has no column {request.file.options['name']!r} with a column for y beside it.")
    if doubt:
        advice = request.file.with_option("name", doubt)
        raise request.error(f"no columns are named x and y. Write {advice} if those hold the users, in metres.")
    return _from_bare_rows(text, request)


def _column_groups(header: Header) -> dict[tuple[str, bool], list[_Column]]:
    """Return the sets of columns that are named alike but for x, y, z and a user's number, by what they share."""
    groups = defaultdict[tuple[str, bool], list[_Column]](list)
    for index, cell in enumerate(header.cells):
        words, unit = without_unit(cell)
        numbers = [int(word) for word in words if word.isdecimal()]
        letters = "".join(word for word in words if not word.isdecimal())
        if len(numbers) > 1:
            continue
        for axis in re.finditer("[xyz]", letters):
            pattern = f"{letters[: axis.start()]}?{letters[axis.end() :]}"
            groups[pattern, bool(numbers)].append(_Column(axis[0], numbers[0] if numbers else -1, index, unit))
    return {key: sorted(group) for key, group in groups.items() if {"x", "y"} <= {column.axis for column in group}}


def _choose(groups: dict[tuple[str, bool], list[_Column]], header: Header, request: DropsRequest) -> list[_Column]:
    """Return the set that the user named, or else the only one that is named as users are. It may be empty."""
    if name := request.file.options.get("name"):
        return next((group for group in groups.values() if any(header.cells[c.place] == name for c in group)), [])
    named = [group for (pattern, _), group in groups.items() if _USERS_PATTERN.fullmatch(pattern)]
    users = request.scenario.n_users
    named = [group for group in named if group[0].user < 0 or len(_users_in(group)) == users] or named
    if len(named) > 1:
        firsts = sorted((header.cells[group[0].place] for group in named), key=lambda cell: "u" not in cell.lower())
        raise request.error(
            f"the users could be in {' or in '.join(map(repr, firsts))}, and the columns named alike. "
            f"Write {request.file.with_option('name', firsts[0])} for the first, which is the likeliest."
        )
    return named[0] if named else []


def _users_in(columns: list[_Column]) -> list[int]:
    return sorted({column.user for column in columns})


def _from_columns(text: str, header: Header, columns: list[_Column], request: DropsRequest) -> Reading:
    """Return the drops in these columns, which are in order of axis and then of user."""
    _check_columns(header, columns, request)
    table = read_body(text, header, {cell: i for i, cell in enumerate(header.cells) if cell})
    names = [header.cells[column.place] for column in columns]
    values = [table.numbers(name) / PER_METRE[column.unit] for name, column in zip(names, columns, strict=True)]
    points = np.column_stack(values)
    for name in names:
        del table.cells[name]
    users = request.scenario.n_users
    if columns[0].user < 0:
        rows, grouping = grouped_by_labels(table, users)
        drops = points[rows]
    else:
        rows, grouping = drop_order(table)
        drops = points[rows].reshape(len(points), -1, users).mT
    shown = [header.cells[column.place] for column in columns if column.user == columns[0].user]
    return Reading(drops, f"the columns {', '.join(shown)}{' and so on' * (columns[0].user >= 0)}, {grouping}")


def _check_columns(header: Header, columns: list[_Column], request: DropsRequest) -> None:
    """Refuse columns that are doubled, missing, in a unit that is no length, or for another number of users."""
    where = f"line {header.line}"
    users = _users_in(columns)
    if request.axes:
        raise request.error("its header says what each column holds, so leave axes= out.")
    for column, following in pairwise(columns):
        if column[:2] == following[:2]:
            both = " and ".join(repr(header.cells[twin.place]) for twin in (column, following))
            raise request.error(f"{where}: two columns, {both}, name the same coordinate. Remove one.")
    for name in (*DROP_NAMES, *USER_NAMES):
        header.find([name])  # which refuses a doubled one
    for column in columns:
        if column.unit not in PER_METRE:
            raise request.error(f"{where}: {header.cells[column.place]!r} is in {column.unit}. Save it in metres.")
    if len(columns) != len(users) * len({column.axis for column in columns}):
        raise request.error(f"{where}: some users lack a coordinate that others have.")
    if users != [-1] and len(users) != request.scenario.n_users:
        raise request.error(f"it has {len(users)} users, but n_users is {request.scenario.n_users}.")


def _from_bare_rows(text: str, request: DropsRequest) -> Reading:
    """Return the drops of a table without a header, whose rows may begin with counters."""
    users = request.scenario.n_users
    widths = {width: {f"column {i + 1}": i for i in range(width)} for width in (2, 3, 4, 5, 2 * users, 3 * users)}
    expected = "a header naming x and y, or a row of numbers for each user or each drop"
    table = bare_table(request.file.path, text, widths, expected)
    rows = np.column_stack([table.numbers(name) for name in table.cells])
    if np.array_equal(rows[0], range(rows.shape[1])):
        raise table.error(0, "this row counts the columns, as pandas' header does. Name them, as x and y or x1 and y1.")
    counters = _count_counters(rows)
    if counters and not request.axes:
        drops = rows[grouped_by_counters(table, rows[:, :counters], users), counters:]
        if drops.shape[2] > 3:
            raise table.error(0, "the first column counts, and the others have no names. Add a header.")
        return Reading(drops, f"a row for each user, after {counters} column{'s' * (counters > 1)} of counters")
    array = UserArray("the table", rows)
    return settle_layout(array, array.row_layouts(users) or array.layouts(users), request)


def _count_counters(rows: Array) -> int:
    """Return how many of the first two columns count drops or users, by whole numbers without gaps."""
    has_heights = rows.shape[1] == 3 and not np.ptp(rows[:, 2])
    if has_heights or len(rows) == 1:
        return 0
    count = 0
    for column in rows[:, :-2].T[:2]:
        labels = np.unique(column)
        is_unbroken = labels[0] % 1 == 0 and (np.diff(labels) == 1).all()
        if not is_unbroken or (len(labels) == 1 and labels[0] not in (0, 1)):
            break
        count += 1
    return count
