"""One array of users, read as D drops of K users with C coordinates. Two readings that both hold are refused."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pass_env.files.axes import follows, in_our_order, orders_of
from pass_env.files.sources import NamedFile
from pass_env.physics.motion import SLACK_M
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError

USERS = "users_xy_m"  # the name in our own files
OUR_ORDER = "DKC"
_LIKELIEST_FIRST = (OUR_ORDER, "CKD", "KCD", "DCK", "KDC", "CDK")


class Reading(NamedTuple):
    """Users as they were read from a file."""

    users: Array  # (D, K, C), in metres
    source: str  # in words: the arrays or columns, and their order


@dataclass
class UserArray:
    """Numbers that hold the users, in a layout that is still open."""

    label: str
    values: Array
    usual_order: str = ""  # taken without asking wherever it fits, as our own name and cells promise one
    has_coordinates_last: bool = False  # as where x and y were saved apart

    def layouts(self, users: int) -> dict[str, Array]:
        """Return each way to read it with so many users, as (D, K, C) by its order of axes, the likeliest first."""
        values = self.values
        layouts = {}
        for coordinates in (2, 3):
            sizes = {"D": None, "K": users, "C": coordinates}
            for order in orders_of(values.shape, sizes):
                if order.endswith("C") or not self.has_coordinates_last:
                    layouts[order] = in_our_order(values, order, sizes)
        orders = sorted(layouts, key=lambda order: [follows(order, usual) for usual in _LIKELIEST_FIRST].index(True))
        return {order: layouts[order] for order in orders}

    def row_layouts(self, users: int) -> dict[str, Array]:
        """Return the ways to read it as a matrix with a row for each drop, or for each user."""
        rows = self.values.squeeze() if self.values.ndim > 2 else self.values
        if rows.ndim != 2:
            return {}
        if rows.shape[1] in (2, 3) and len(rows) % users == 0:
            return {OUR_ORDER: rows.reshape(-1, users, rows.shape[1])}
        if rows.shape[1] in (2 * users, 3 * users):
            return {OUR_ORDER: rows.reshape(len(rows), users, -1), "DCK": rows.reshape(len(rows), -1, users).mT}
        return {}


@dataclass
class DropsRequest:
    """What a file of drops is read for."""

    file: NamedFile
    scenario: Scenario
    shift_m: Array  # added to every user

    @property
    def axes(self) -> str:
        """The order that the user has stated, if any."""
        return self.file.options.get("axes", "").upper()

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.file.path}: {cause}")

    def keeps_users_inside(self, users: Array) -> bool:
        return not self.scenario.outside(users[..., :2] + self.shift_m, SLACK_M).any()


def settle_layout(array: UserArray, layouts: dict[str, Array], request: DropsRequest) -> Reading:
    """Return the one of an array's `layouts` that agrees with all that is known, or refuse."""
    users = request.scenario.n_users
    shape = array.values.shape[: -1 if array.has_coordinates_last else None]
    what = f"{array.label} has the shape {shape}"
    if not layouts:
        raise request.error(
            f"{what}. With n_users = {users}, drops are (D, {users}, 2) in any order, {users} rows of x and y each, "
            f"or one row of {2 * users} numbers each."
        )
    orders = [order for order in layouts if follows(order, request.axes)]
    if not orders or not set(request.axes) <= set(OUR_ORDER):
        raise request.error(f"{what}, which axes={request.axes} does not give. It could be {' or '.join(layouts)}.")
    if not request.axes and array.usual_order:
        orders = [order for order in orders if order.startswith(_among(array.usual_order, order))] or orders
    if len(orders) > 1:
        orders = [order for order in orders if _has_heights(layouts[order], request.scenario)] or orders
    if len(orders) > 1:
        orders = [order for order in orders if layouts[order].shape[2] == 2] or orders
        orders = [order for order in orders if request.keeps_users_inside(layouts[order])] or orders
    if len(orders) > 1:
        raise request.error(
            f"{what}, whose axes could be {' or '.join(orders)}, for D drops, K users and C coordinates. "
            f"Write {request.file.with_option('axes', orders[0])} for the first, which is the likeliest."
        )
    return Reading(layouts[orders[0]], f"{array.label} {shape}, with the axes {orders[0]}")


def _among(axes: str, order: str) -> str:
    return "".join(axis for axis in axes if axis in order)


def _has_heights(users: Array, scenario: Scenario) -> bool:
    """Return whether a layout's third coordinate is level, as no x or y would be by chance."""
    return users.shape[2] == 3 and (not np.ptp(users[..., 2]) or is_at_user_height(users, scenario))


def is_at_user_height(users: Array, scenario: Scenario) -> bool:
    """Return whether users (D, K, 3) stand as high as the scenario has them."""
    return np.allclose(users[..., 2], scenario.user_height_m, rtol=1e-6, atol=1e-6)
