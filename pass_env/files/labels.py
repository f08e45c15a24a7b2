"""Which drop and which user each row of a table belongs to."""

import re

import numpy as np

from pass_env.files.names import plain_name
from pass_env.files.table import Table
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError

_DROP = ("drop", "dropid", "dropindex")
DROP_NAMES = (*_DROP, "trial", "run", "sample", "realization", "realisation", "frame", "iter", "iteration", "snapshot")
USER_NAMES = ("user", "userid", "userindex", "ue", "ueid")


def drop_order(table: Table) -> tuple[Array, str]:
    """Return the order of rows that are drops, and in words what gave it."""
    for column in _named(table, _DROP) or _named(table, DROP_NAMES):
        ranks = _ranks(table, column)
        is_unique = ranks.max() + 1 == len(ranks)
        if plain_name(column) in _DROP and not is_unique:
            row = int(np.flatnonzero(np.bincount(ranks)[ranks] > 1)[-1])
            raise table.error(row, f"drop {table.cells[column][row]} has a row already.")
        if is_unique and (plain_name(column) in _DROP or _counts_up(table.cells[column])):
            return ranks.argsort(), f"with a row for each drop, sorted by {column}"
    return np.arange(len(table.lines)), "with a row for each drop"


def grouped_by_labels(table: Table, users: int) -> tuple[Array, str]:
    """Return the rows (D, K) of a table with a row for each user, and in words how they were grouped.

    The table holds only the columns beside the coordinates.
    """
    count = len(table.lines)
    # One letter, or `id`, may mean something else, so these count only if their labels repeat evenly.
    short = [column for column in _named(table, ("d", "k", "id")) if _repeats_evenly(table.cells[column])]
    drop_columns = _named(table, _DROP) or _named(table, DROP_NAMES) or [c for c in short if plain_name(c) == "d"]
    user_columns = (_named(table, USER_NAMES) or [column for column in short if plain_name(column) != "d"])[:1]
    user = _ranks(table, user_columns[0]) if user_columns else np.arange(count)
    if drop_columns:
        keys = np.column_stack([_ranks(table, column) for column in drop_columns])
        drop = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    else:
        drop = _drops_by_position(table, user, users)
    rows = _grouped(table, drop, user, users)
    if not drop_columns:
        _check_other_columns(table, rows, user_columns)
    labels = " and ".join([*drop_columns, *user_columns])
    return rows, f"grouped by {labels}" if labels else f"with {users} rows for each drop"


def grouped_by_counters(table: Table, counters: Array, users: int) -> Array:
    """Return the rows (D, K) of a table whose one or two unnamed `counters` (rows, count) number drops or users."""
    ranks = [np.unique(column, return_inverse=True)[1] for column in counters.T]
    as_drops = [i for i, rank in enumerate(ranks) if (np.bincount(rank) == users).all()]
    as_users = [i for i, rank in enumerate(ranks) if rank.max() + 1 == users]
    if len(ranks) == 2 and len(as_drops) == 1 and 1 - as_drops[0] in as_users:
        return _grouped(table, ranks[as_drops[0]], ranks[1 - as_drops[0]], users)
    if len(ranks) == 1 and as_drops and not as_users:
        return _grouped(table, ranks[0], np.arange(len(counters)), users)
    if len(ranks) == 1 and as_users and not as_drops:
        return _grouped(table, _drops_by_position(table, ranks[0], users), ranks[0], users)
    cause = f"the rows begin with counters that do not say which drop of n_users = {users} each is."
    raise table.error(0, f"{cause} Add a header, such as drop,user,x,y.")


def _named(table: Table, names: tuple[str, ...]) -> list[str]:
    return [column for column in table.cells if plain_name(column) in names]


def _ranks(table: Table, column: str) -> Array:
    """Return each row's rank from 0. Numbers count by size, also after a shared word, and other labels as they come."""
    labels = table.labels(column)
    distinct = list(dict.fromkeys(labels))
    matches = [re.fullmatch(r"(\D*?)(-?\d+(?:[.,]\d*)?(?:[eE][+-]?\d+)?)", label) for label in distinct]
    if all(matches) and len({match[1] for match in matches if match}) == 1:
        keys = [float(match[2].lstrip("-" * bool(match[1])).replace(",", ".")) for match in matches if match]
    else:
        keys = list(range(len(distinct)))
    ranks = dict(zip(distinct, np.unique(keys, return_inverse=True)[1], strict=True))
    return np.array([ranks[label] for label in labels])


def _counts_up(labels: list[str]) -> bool:
    """Return whether distinct labels are whole numbers without gaps, unlike a solver's counts of iterations."""
    return all(map(str.isdecimal, labels)) and np.ptp(list(map(int, labels))) + 1 == len(labels)


def _repeats_evenly(labels: list[str]) -> bool:
    counts = np.unique(labels, return_counts=True)[1]
    return len(counts) > 1 and counts[0] > 1 and not np.ptp(counts)


def _drops_by_position(table: Table, user: Array, users: int) -> Array:
    """Return each row's drop where no column names it. The rows go drop by drop, or user by user."""
    count = len(user)
    distinct = user.max() + 1
    if distinct not in (users, count):
        raise InputError(f"{table.path} has {distinct} users, but n_users is {users}.")
    if count % users:
        raise InputError(f"{table.path} has {count} rows, which are no whole number of drops of {users} users.")
    goes_user_by_user = distinct < count and np.count_nonzero(np.diff(user)) == users - 1
    return np.arange(count) % (count // users) if goes_user_by_user else np.arange(count) // users


def _grouped(table: Table, drop: Array, user: Array, users: int) -> Array:
    """Return the rows (D, K) in order of drop and user, or refuse a drop that does not have K distinct users."""
    sizes = np.bincount(drop)[drop]
    if len(odd := np.flatnonzero(sizes != users)):
        raise table.error(odd[0], f"drop {drop[odd[0]] + 1} has {sizes[odd[0]]} users, but n_users is {users}.")
    rows = np.lexsort((user, drop)).reshape(-1, users)
    if len(twice := rows[:, 1:][np.diff(user[rows]) == 0]):
        raise table.error(twice[0], "this user is in its drop twice. Each row needs its own drop and user.")
    return rows


def _check_other_columns(table: Table, rows: Array, user_columns: list[str]) -> None:
    """Refuse where rows were grouped by their position, and a column of unknown name groups them otherwise."""
    drops, users = rows.shape
    for column, cells in table.cells.items():
        if column in user_columns or users == 1 or not _repeats_evenly(cells):
            continue
        labels = np.sort(np.array(cells)[rows], axis=1)
        is_repeated = labels[:, 1:] == labels[:, :-1]  # within a drop
        count = len(set(cells))
        marks_our_drops = is_repeated.all() and (count == drops or count != users)
        marks_our_users = not is_repeated.any() and count == users
        if marks_our_drops or marks_our_users or (user_columns and count != drops):
            continue
        raise InputError(
            f"{table.path}: the column {column!r} groups the rows otherwise than in drops of {users} users. "
            "Name it drop or user if it is one of those, or else add a column drop."
        )
