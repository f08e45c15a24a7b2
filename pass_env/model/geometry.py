"""Where antennas and users are, and what lies between them."""

from functools import reduce
from operator import and_

from pass_env.model.libraries import Library, Tensor, held
from pass_env.scenario import Scenario


def antenna_xyz_m(lib: Library, scenario: Scenario, x: Tensor) -> Tensor:
    """Return the antennas in space (..., M, N, 3), from their x (..., M, N)."""
    y = lib.real(scenario.waveguide_y_m)[:, None]
    z = lib.real(scenario.waveguide_height_m)[:, None]
    return lib.xp.stack(lib.xp.broadcast_arrays(x, y, z), axis=-1)


def user_xyz_m(lib: Library, scenario: Scenario, users: Tensor) -> Tensor:
    """Return the users in space (..., K, 3), from their places (..., K, 2)."""
    return lib.xp.concat(
        [users, lib.xp.zeros_like(users[..., :1]) + lib.real(scenario.user_height_m)[..., None]], axis=-1
    )


def from_feed_m(lib: Library, scenario: Scenario, x: Tensor) -> Tensor:
    """Return the way along the waveguide to each antenna (..., M, N)."""
    feeds, ends = (lib.real(scenario.waveguide_x_m)[:, i, None] for i in range(2))
    return (x - feeds) * lib.xp.sign(ends - feeds)


def rays_m(points: Tensor, antennas: Tensor) -> Tensor:
    """Return the vectors (..., P, M, N, 3) from each point (..., P, 3) to each antenna (..., M, N, 3)."""
    return antennas[..., None, :, :, :] - points[..., None, None, :]


def distance_m(lib: Library, rays: Tensor) -> Tensor:
    return lib.xp.sqrt(rays[..., 0] ** 2 + rays[..., 1] ** 2 + rays[..., 2] ** 2)


def shadow_db(lib: Library, scenario: Scenario, points: Tensor, rays: Tensor) -> Tensor:
    """Return the loss (..., P, M, N) in the obstacles and boxes that each ray crosses, but for one around its point."""
    xp = lib.xp
    # A shadow's edge has no slope.
    start = held(points)[..., None, None, :]
    rays = held(rays)
    loss_db = xp.zeros_like(rays[..., 0])
    length2 = xp.clip(rays[..., 0] ** 2 + rays[..., 1] ** 2, 1e-300, None)
    for x, y, radius, top, loss in scenario.obstacles or ():
        to_x = x - start[..., 0]
        to_y = y - start[..., 1]
        first, last = _between(lib, start[..., 2], rays[..., 2], -1e9, top)
        nearest = xp.minimum(xp.maximum((to_x * rays[..., 0] + to_y * rays[..., 1]) / length2, first), last)
        is_hit = (to_x - nearest * rays[..., 0]) ** 2 + (to_y - nearest * rays[..., 1]) ** 2 < radius**2
        is_around = (to_x**2 + to_y**2 < radius**2) & (start[..., 2] <= top)
        loss_db = xp.where(is_hit & (first < last) & ~is_around, loss_db + loss, loss_db)
    for x0, x1, y0, y1, top, loss in scenario.boxes or ():
        sides = list(enumerate([(x0, x1), (y0, y1), (-1e9, top)]))
        firsts, lasts = zip(*(_between(lib, start[..., i], rays[..., i], *side) for i, side in sides), strict=True)
        is_hit = reduce(xp.maximum, firsts) < reduce(xp.minimum, lasts)
        is_around = reduce(and_, ((low <= start[..., i]) & (start[..., i] <= high) for i, (low, high) in sides))
        loss_db = xp.where(is_hit & ~is_around, loss_db + loss, loss_db)
    return loss_db


def _between(lib: Library, start: Tensor, step: Tensor, low: float, high: float) -> tuple[Tensor, Tensor]:
    """Return the first and last t in [0, 1] at which start + t·step lies in [low, high]; first > last if none."""
    xp = lib.xp
    step = xp.where(step == 0, xp.full_like(step, 1e-200), step)
    ends = (low - start) / step, (high - start) / step
    return xp.clip(xp.minimum(*ends), 0.0, None), xp.clip(xp.maximum(*ends), None, 1.0)
