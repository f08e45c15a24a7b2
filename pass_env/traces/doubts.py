"""Columns whose names mislead, found out by how the users would have to move."""

import numpy as np

from pass_env.files.table import NUMBER
from pass_env.support.arrays import Array


def steps_of(labels: list[str], times: Array, xy: Array) -> tuple[Array, Array, Array]:
    """Return, if these labels are the users, each step's length and duration, and the two rows (S, 2) that it joins."""
    users = np.unique(labels, return_inverse=True)[1]
    order = np.lexsort((times, users))
    rows = np.column_stack([order[:-1], order[1:]])[np.diff(users[order]) == 0]
    return np.linalg.norm(xy[rows[:, 1]] - xy[rows[:, 0]], axis=1), np.diff(times[rows])[:, 0], rows


def is_heading(tracks: list[str], users: list[str], times: Array, xy: Array) -> bool:
    """Whether a column named `track` is the course in degrees, as GPS receivers call it, along these users' paths.

    The number of a trip holds for one stretch of one user's path. A course comes and goes.
    """
    values = [cell.replace(",", ".") for cell in set(tracks) - {""}]
    if not all(NUMBER.fullmatch(cell) and -180 <= float(cell) <= 360 for cell in values):
        return False
    lengths, gaps, rows = steps_of(users, times, xy)
    if not len(gaps) or lengths[gaps == 0].any():
        return False
    if any(float(cell) % 1 for cell in values):
        return True
    own_lengths, own_gaps, _ = steps_of(tracks, times, xy)
    labels = np.array(tracks)[rows]
    stretches = len(set(users)) + np.count_nonzero(labels[:, 0] != labels[:, 1])
    is_smooth = lengths.sum() * own_gaps.sum() <= 3 * own_lengths.sum() * gaps.sum() or not own_gaps.all()
    return bool(stretches > len(set(tracks)) and is_smooth)


def tells_users_apart(labels: list[str], times: Array, xy: Array) -> bool:
    """Whether these labels untangle rows that, as a single user's, would leap to and fro."""
    if not 1 < len(set(labels)) <= len(labels) / 2:
        return False
    return bool(steps_of(labels, times, xy)[0].mean() < steps_of([""] * len(labels), times, xy)[0].mean() / 2)


def is_some_other_sensor(xy: Array, degrees: Array, users: list[str], times: Array) -> bool:
    """Whether x and y are no map of the longitude and latitude beside them, and jump about more than those do."""
    if len(xy) < 6 or not np.ptp(degrees, axis=0).any():
        return False
    pair = [part - part.mean(axis=0) for part in (xy, degrees)]
    residue = pair[0] - pair[1] @ np.linalg.lstsq(pair[1], pair[0])[0]
    if np.sum(residue**2) <= 0.1 * np.sum(pair[0] ** 2):
        return False
    plain, theirs = (steps_of(users, times, part)[0].sum() / np.linalg.norm(part) for part in pair)
    return bool(plain > theirs)
