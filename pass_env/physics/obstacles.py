"""Upright cylinders that shade the direct ray."""

from pass_env.compiled import Array, inlined


@inlined
def shade(obstacles: Array, x: float, y: float, height: float, user_x: float, user_y: float) -> float:
    """The factor on the amplitude of the ray from (x, y, height) to a user on the ground."""
    factor, dx, dy = 1.0, x - user_x, y - user_y
    per_length2 = 1 / max(dx * dx + dy * dy, 1e-300)
    for i in range(len(obstacles)):
        to_x, to_y, radius2 = obstacles[i, 0] - user_x, obstacles[i, 1] - user_y, obstacles[i, 2] ** 2
        # Of the way from the user to the antenna, only this first part is lower than the cylinder's top.
        low = min(obstacles[i, 3] / height, 1.0)
        nearest = min(max((to_x * dx + to_y * dy) * per_length2, 0.0), low)
        passes = (to_x - nearest * dx) ** 2 + (to_y - nearest * dy) ** 2 < radius2
        if passes and to_x * to_x + to_y * to_y >= radius2:
            factor *= obstacles[i, 4]
    return factor
