"""The gain law, as every kernel takes it. `pass_env.model.gains` is its plain twin, and a test holds them together.

    gain = level/r · exp(−a·s) · (ray·exp(−j2π(r + n_eff·s)/λ) + scatter)

s is the way from the feed to the antenna, and r from there to the user. A *spot* is an antenna's part of that, and a
*point* is a user's (x, y, z). A spot's entries may be packs.
"""

import math
from typing import Any

from pass_env.compiled import Array, inlined
from pass_env.compiled.lanes import load_pack, where
from pass_env.physics.numerics import decay, rotation
from pass_env.physics.obstacles import boxes_shade, cylinders_shade
from pass_env.physics.system import FEED, GUIDE_Y, GUIDE_Z, Impairments, System

SHORT_LOOPS = True

X, Y, Z, FED, LEFT = range(5)  # a spot: where it is, s, and what the waveguide leaves of the amplitude there
UNKNOWN = -1.0


@inlined
def _left(extra: Impairments | None, fed_m: Any) -> Any:
    if extra is None:
        return 1.0
    return decay(extra.loss_per_m * fed_m) if extra.loss_per_m else 0 * fed_m + 1


@inlined
def spot_on(system: System, m: int, x: Any) -> tuple:
    """Return an antenna at x on waveguide m."""
    guides = system.guides
    fed_m = abs(x - system.guides[FEED, m, 0])
    return x, guides[GUIDE_Y, m, 0], guides[GUIDE_Z, m, 0], fed_m, _left(system.impairments, fed_m)


@inlined
def spots_of(system: System, x: Array, first: int) -> tuple:
    """Return the pack of antennas from `first` on, of all the M·N at x."""
    guides = system.guides
    places = load_pack(x, first)
    fed_m = abs(places - load_pack(guides, FEED * x.size + first))
    y = load_pack(guides, GUIDE_Y * x.size + first)
    z = load_pack(guides, GUIDE_Z * x.size + first)
    return places, y, z, fed_m, _left(system.impairments, fed_m)


@inlined
def point_of(system: System, k: int, x: float, y: float) -> tuple:
    """Return user k, if it stands at (x, y)."""
    return x, y, system.user_z_m[k]


@inlined
def user_at(system: System, users: Array, k: int) -> tuple:
    return point_of(system, k, users[k, 0], users[k, 1])


@inlined
def _distance2(spot: tuple, point: tuple) -> Any:
    along = spot[X] - point[X]
    across = spot[Y] - point[Y]
    up = spot[Z] - point[Z]
    return along * along + (across * across + up * up)


@inlined
def distance(spot: tuple, point: tuple) -> Any:
    return math.sqrt(_distance2(spot, point))


@inlined
def guided_turns(system: System, spot: tuple, r: Any) -> Any:
    """The phase, in turns, after the waveguide and r metres of air."""
    return (r + system.n_eff * spot[FED]) * (1 / system.wavelength_m)


@inlined
def law(system: System, spot: tuple, point: tuple, level: float) -> tuple[Any, Any]:
    """Return the size of an unshaded gain, and its phase in turns."""
    r = distance(spot, point)
    return level * spot[LEFT] / r, guided_turns(system, spot, r)


@inlined
def _shadow(extra: Impairments, spot: tuple, point: tuple) -> Any:
    factor = cylinders_shade(extra.obstacles, spot, point) if len(extra.obstacles) else 1.0
    return factor * boxes_shade(extra.boxes, spot, point) if len(extra.boxes) else factor


@inlined
def can_be_blocked(extra: Impairments | None) -> bool:
    if extra is None:
        return False
    return extra.blockage_per_m > 0 or extra.blockage_per_m2 > 0


@inlined
def root_of_chance(extra: Impairments, spot: tuple, point: tuple) -> Any:
    """Return the square root of the chance that blockage spares the ray."""
    r = distance(spot, point)
    return decay((extra.blockage_per_m + extra.blockage_per_m2 * r) * r * 0.5)


@inlined
def direct_ray(extra: Impairments | None, spot: tuple, point: tuple, draw: Any) -> Any:
    """Return the direct ray's share of that size. `draw` is blockage's uniform number, or `UNKNOWN`."""
    if extra is None:
        return 1.0
    share = extra.direct * _shadow(extra, spot, point)
    if not can_be_blocked(extra):
        return share
    root = root_of_chance(extra, spot, point)
    return share * where(draw < 0, root, where(root * root < draw, 0.0, 1.0))


@inlined
def scattered(extra: Impairments | None, spot: tuple, point: tuple) -> Any:
    """Return the scatter's share of an unshaded gain's size."""
    if extra is None:
        return 0.0
    return extra.scatter * _shadow(extra, spot, point) if extra.shades_scatter else extra.scatter


@inlined
def delayed(size: Any, turns: Any) -> Any:
    """Return size·exp(−j2π·turns)."""
    cosine, sine = rotation(turns)
    return complex(size * cosine, -size * sine)


@inlined
def mean_power(system: System, spot: tuple, point: tuple) -> Any:
    """Return the path gain: the mean of |gain|² at a level of 1. On the ideal channel it is 1/r²."""
    ray = direct_ray(system.impairments, spot, point, UNKNOWN)
    rest = scattered(system.impairments, spot, point)
    return spot[LEFT] * spot[LEFT] * (ray * ray + rest * rest) / _distance2(spot, point)
