"""Upright cylinders and boxes that shade a ray from a user's point up to an antenna's spot. Either may be a pack."""

import math
from typing import Any

from pass_env.compiled import Array, inlined
from pass_env.compiled.lanes import any_of, where

SHORT_LOOPS = True


@inlined
def cylinders_shade(obstacles: Array, spot: tuple, point: tuple) -> Any:
    """Return the factor that cylinders put on the ray's amplitude."""
    factor = 1.0
    dx = spot[0] - point[0]
    dy = spot[1] - point[1]
    per_height = 1 / (spot[2] - point[2])
    per_length2 = 1 / max(dx * dx + dy * dy, 1e-300)
    for i in range(len(obstacles)):
        to_x = obstacles[i, 0] - point[0]
        to_y = obstacles[i, 1] - point[1]
        radius2 = obstacles[i, 2] ** 2
        # Of the way from the user to the antenna, only this first part is lower than the cylinder's top.
        low = min(max(obstacles[i, 3] - point[2], 0.0) * per_height, 1.0)
        nearest = min(max((to_x * dx + to_y * dy) * per_length2, 0.0), low)
        off_x = to_x - nearest * dx
        off_y = to_y - nearest * dy
        passes = (off_x * off_x + off_y * off_y < radius2) & (to_x * to_x + to_y * to_y >= radius2)
        factor = where(passes, factor * obstacles[i, 4], factor)
    return factor


@inlined
def _per(step: Any) -> Any:
    return 1 / where(step == 0, 1e-200, step)


@inlined
def boxes_shade(boxes: Array, spot: tuple, point: tuple) -> Any:
    """Return the factor that boxes put on the ray's amplitude.

    A ray is in a box for the part of its way that is between both pairs of walls, and below the top.
    """
    factor = 1.0
    dx = spot[0] - point[0]
    per_x = _per(dx)
    per_y = _per(spot[1] - point[1])
    per_z = 1 / (spot[2] - point[2])
    for i in range(len(boxes)):
        x0 = boxes[i, 0] - point[0]
        x1 = boxes[i, 1] - point[0]
        if not any_of((x0 <= max(dx, 0.0)) & (x1 >= min(dx, 0.0))):
            continue
        y0 = boxes[i, 2] - point[1]
        y1 = boxes[i, 3] - point[1]
        first = max(max(min(x0 * per_x, x1 * per_x), min(y0 * per_y, y1 * per_y)), 0.0)
        last = min(min(max(x0 * per_x, x1 * per_x), max(y0 * per_y, y1 * per_y)), 1.0)
        is_outside = max(max(x0, -x1), max(y0, -y1)) > 0  # a box that the user stands in does not count
        shade = where(is_outside, boxes[i, 5], 1.0)
        factor = where(first < min(last, (boxes[i, 4] - point[2]) * per_z), factor * shade, factor)
    return factor


@inlined
def box_shadow(box: Array, spot: tuple, point: tuple) -> tuple[Any, Any]:
    """Return the ends of a box's shadow on the spot's waveguide, as offsets from the point's x; ∞ if there is none.

    It is `boxes_shade` solved for the spot's x. After a part s of its way, a ray has gone s times the offset along x.
    """
    x0 = box[0] - point[0]
    x1 = box[1] - point[0]
    y0 = box[2] - point[1]
    y1 = box[3] - point[1]
    per_y = _per(spot[1] - point[1])
    first = max(min(y0 * per_y, y1 * per_y), 1e-9)
    last = min(max(y0 * per_y, y1 * per_y), min((box[4] - point[2]) / (spot[2] - point[2]), 1.0))
    shades = (first < last) & (max(max(x0, -x1), max(y0, -y1)) > 0)
    low = x0 / where(x0 < 0, first, max(last, first))
    high = x1 / where(x1 > 0, first, max(last, first))
    return where(shades, low, math.inf), where(shades, high, math.inf)
