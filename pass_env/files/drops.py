"""Read many drops of users, as people save them, and check them against a scenario."""

from pathlib import Path
from typing import Any

import numpy as np

from pass_env.files.arrays import SUFFIXES
from pass_env.files.drop_arrays import drops_in_arrays
from pass_env.files.drop_layouts import (
    OUR_ORDER,
    DropsRequest,
    Reading,
    UserArray,
    is_at_user_height,
    settle_layout,
)
from pass_env.files.drop_tables import drops_in_table
from pass_env.files.sources import NamedFile, named_file
from pass_env.physics.motion import SLACK_M
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, checked, is_masked
from pass_env.support.errors import InputError

_AT_ONCE = 2**16  # drops, which bounds the memory of the checks
_USERS_SHOWN = 4


def read_drops(source: Any, scenario: Scenario, offset_m: Any = None) -> Reading:
    """Return positions (D, K, 2) in metres, shifted by `offset_m`, and for a file a sentence on what was read."""
    shift_m = np.zeros(2) if offset_m is None else checked(offset_m, (2,), "drops_offset_m")
    is_file = isinstance(source, str | Path)
    file = named_file(source, ("axes", "name")) if is_file else NamedFile(Path("drops"), {})
    request = DropsRequest(file, scenario, shift_m)
    if not is_file:
        reading = _drops_in_memory(source, request)
    elif file.path.suffix.lower() in SUFFIXES:
        reading = drops_in_arrays(request)
    else:
        reading = drops_in_table(request)
    users = _on_the_floor(reading.users, request)
    users = users + shift_m if shift_m.any() else users
    for first in range(0, len(users), _AT_ONCE):
        _check(users[first : first + _AT_ONCE], first, request)
    if not is_file:
        return Reading(users, "")
    points = [f"({x:g}, {y:g})" for x, y in users[0, :_USERS_SHOWN]] + ["…"] * (scenario.n_users > _USERS_SHOWN)
    return Reading(users, f"The drops are from {file.path.name}: {reading.source}. The first is {', '.join(points)}.")


def given_drops(source: Any, scenario: Scenario, offset_m: Any = None) -> Array:
    """Return the positions alone of `read_drops`."""
    return read_drops(source, scenario, offset_m).users


def _drops_in_memory(source: Any, request: DropsRequest) -> Reading:
    try:
        values = np.asarray(source)
    except ValueError:  # ragged
        values = np.array(None)
    if values.dtype.kind not in "iuf" or is_masked(source) or not values.size or not values.ndim:
        raise InputError(
            "drops must be an array (D, K, 2) of real numbers, a file, or a whole number of drops to draw."
        )
    array = UserArray("the array", values, OUR_ORDER)
    users = request.scenario.n_users
    return settle_layout(array, array.layouts(users) or array.row_layouts(users), request)


def _on_the_floor(users: Array, request: DropsRequest) -> Array:
    """Return users (D, K, C) without any heights, which must be the scenario's."""
    scenario = request.scenario
    if users.shape[2] == 3 and not is_at_user_height(users, scenario):
        raise request.error(
            f"it has z from {users[..., 2].min():g} to {users[..., 2].max():g} m, and user_height_m is "
            f"{scenario.user_height_m}. Set that to the users' height, or name the axes if those are no heights."
        )
    return np.ascontiguousarray(users[..., :2], float)


def _check(users: Array, first: int, request: DropsRequest) -> None:
    """Refuse a user that is not finite or not in the area. `first` is the number of drops before these."""
    scenario = request.scenario
    if not np.isfinite(users).all():
        drop, user = np.argwhere(~np.isfinite(users).all(axis=2))[0]
        raise request.error(f"it has NaN or infinity for user {user + 1} of drop {first + drop + 1}.")
    if (is_outside := scenario.outside(users, SLACK_M)).any():
        drop, user = np.argwhere(is_outside)[0]
        x, y = users[drop, user]
        raise request.error(
            f"user {user + 1} of drop {first + drop + 1}, at ({x:g}, {y:g}), is outside the service area: "
            f"{scenario.bounds_text}. If your origin is elsewhere, give drops_offset_m."
        )
