"""A user's *stretch*: the part of a waveguide, nearest to the user, that no box hides from it.

Sights at fixed places cannot tell where an aisle ends, nor in which frame a passing user shows at its mouth. A stretch
is exact. Users are taken to keep their velocity until they meet a side of their region.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pass_env.compiled import LANES, Array, allocating, inlined, kernel
from pass_env.compiled.intrinsics import empty
from pass_env.compiled.lanes import any_of, lanes_total, load_pack, store_pack, where
from pass_env.physics.law import point_of, spot_on
from pass_env.physics.numerics import saturate
from pass_env.physics.obstacles import box_shadow
from pass_env.physics.system import GUIDE_Y, HIGH, LOW, NO_IMPAIRMENTS, STRIDE, System

SHORT_LOOPS = True
_NO_EDGE = 1.5  # in reaches, so that no move ends there
_FURTHEST = 4.0  # heights from the user, beyond which no stretch begins
_LONGEST = 2.0  # heights from the stretch's nearest point, at which it ends without an edge
_MARGIN = 3.0  # wavelengths between a stretch and a shadow, which leave room to line up phases
_HIDING = 0.5  # a box hides a user if it leaves less of the amplitude
_DISCOUNT = 0.6  # for each frame ahead, in the matching
FRAMES = 8
# How an antenna stands to a stretch. Ways count in the direction that the antenna faces.
FEATURES = {
    **{f"spare_{t}": "0 if it cannot be on that frame's stretch; else more, the earlier" for t in range(FRAMES)},
    **{f"way_{t}": "from the antenna to that frame's stretch; 0 if there is none" for t in range(FRAMES)},
    "edge_behind": "the move to one end of the present stretch, in reaches and up to 1.5, which also stands for none",
    "edge_ahead": "the same, to its other end",
    "stretch_lead": "how much nearer to the stretch the antenna is than its waveguide's others",
    "next_way": "from the antenna to the first stretch that is apart from the present one",
    "next_spare": "the way that it has to spare for getting there in time",
    "next_lead": "as stretch_lead, for that stretch",
}
SPARE = 0
WAY = FRAMES
_EDGE_BEHIND, _EDGE_AHEAD, _STRETCH_LEAD, _NEXT_WAY, _NEXT_SPARE, _NEXT_LEAD = range(2 * FRAMES, len(FEATURES))


class Floor(NamedTuple):
    """What stretches are found in."""

    hop_m: float  # the unit of the features' lengths
    region_m: Array  # x0, x1, y0, y1, which users do not leave
    boxes: Array  # those that hide a user, and do not only dim it


class Stretch(NamedTuple):
    """Work space: one user's stretch of one waveguide, in each of the coming frames."""

    frames: Array  # (FRAMES,): 0, 1, 2 and so on
    weights: Array  # of those frames in the matching
    low: Array
    high: Array
    is_seen: Array  # 1 or 0; if not, both ends are the place beside the user
    shadows: Array  # (boxes, 2, LANES), as offsets from the user's x


def floor_for(system: System, region_m: tuple[float, ...], hop_m: float) -> Floor:
    boxes = (system.impairments or NO_IMPAIRMENTS).boxes
    return Floor(float(hop_m), np.array(region_m, float), boxes[boxes[:, 5] < _HIDING])


@inlined
def _nearest_gap(shadows: Array, count: int, zero: Any) -> tuple[Any, Any, Any]:
    """Return the offset nearest to 0 that is in none of the first `count` shadows, and the ends of its gap."""
    left = zero
    right = zero
    has_moved = count > 0
    while has_moved:
        has_moved = False
        for i in range(count):
            low = load_pack(shadows, 2 * i * LANES)
            high = load_pack(shadows, (2 * i + 1) * LANES)
            hides_left = (low < left) & (left < high)
            hides_right = (low < right) & (right < high)
            left = where(hides_left, low, left)
            right = where(hides_right, high, right)
            has_moved |= any_of(hides_left | hides_right)
    nearest = where(right < -left, right, left)
    gap_low = zero - math.inf
    gap_high = zero + math.inf
    for i in range(count):
        low = load_pack(shadows, 2 * i * LANES)
        high = load_pack(shadows, (2 * i + 1) * LANES)
        gap_low = where(high <= nearest, max(gap_low, high), gap_low)
        gap_high = where(low >= nearest, min(gap_high, low), gap_high)
    return nearest, gap_low, gap_high


@kernel
def find_stretch(system: System, floor: Floor, m: int, k: int, user: Array, walk: Array, stretch: Stretch) -> None:
    """Fill in the stretch of waveguide m for user k, who goes `walk` (2,) metres in a frame."""
    furthest_m = _FURTHEST * system.height_m
    longest_m = _LONGEST * system.height_m
    margin_m = _MARGIN * system.wavelength_m
    region = floor.region_m
    for first in range(0, FRAMES, LANES):
        ahead = load_pack(stretch.frames, first)
        user_x = min(max(user[0] + ahead * walk[0], region[0]), region[1])
        user_y = min(max(user[1] + ahead * walk[1], region[2]), region[3])
        point = point_of(system, k, user_x, user_y)
        count = 0
        for box in floor.boxes:
            if any_of((user_x > box[0] - furthest_m) & (user_x < box[1] + furthest_m)):
                low, high = box_shadow(box, spot_on(system, m, 0.0), point)
                store_pack(stretch.shadows, 2 * count * LANES, low - margin_m)
                store_pack(stretch.shadows, (2 * count + 1) * LANES, high + margin_m)
                count += 1
        nearest, low, high = _nearest_gap(stretch.shadows, count, 0 * user_x)
        low = max(user_x + max(low, max(nearest - longest_m, -furthest_m)), system.guides[LOW, m, 0])
        high = min(user_x + min(high, min(nearest + longest_m, furthest_m)), system.guides[HIGH, m, 0])
        is_seen = low <= high
        store_pack(stretch.low, first, where(is_seen, low, user_x))
        store_pack(stretch.high, first, where(is_seen, high, user_x))
        store_pack(stretch.is_seen, first, where(is_seen, 1.0, 0.0))


@inlined
def _way_m(stretch: Stretch, frame: int, x: float) -> float:
    return min(max(x, stretch.low[frame]), stretch.high[frame]) - x


@inlined
def _next_frame(stretch: Stretch) -> int:
    """Return the first frame whose stretch shares no place with the present one, or 0 if there is none."""
    for frame in range(1, FRAMES):
        is_apart = stretch.low[frame] > stretch.high[0] or stretch.high[frame] < stretch.low[0]
        if stretch.is_seen[frame] and (is_apart or not stretch.is_seen[0]):
            return frame
    return 0


@inlined
def _lead(stretch: Stretch, frame: int, x: Array, n: int, hop_m: float) -> float:
    """Return how much nearer to a frame's stretch antenna n is than the others at x, from −1 to 1."""
    middle = (stretch.low[frame] + stretch.high[frame]) / 2
    rival_m = 24 * hop_m
    for other in range(len(x)):
        if other != n:
            rival_m = min(rival_m, abs(x[other] - middle))
    return saturate(rival_m - abs(x[n] - middle), hop_m / 2)


@kernel
def describe_stretch(stretch: Stretch, hop_m: float, reach_m: float, x: Array, n: int, side: float, out: Array) -> None:
    """Fill `out` with the `FEATURES` of antenna n of those at x, which faces to `side`."""
    for first in range(0, FRAMES, LANES):
        is_seen = load_pack(stretch.is_seen, first)
        way_m = min(max(x[n], load_pack(stretch.low, first)), load_pack(stretch.high, first)) - x[n]
        spare = (reach_m * (load_pack(stretch.frames, first) + 1) - abs(way_m)) * (1 / hop_m)
        store_pack(out, SPARE + first, where(spare >= 0, is_seen * (0.5 + 0.25 * min(spare, 3.0)), 0.0))
        store_pack(out, WAY + first, 2 * side * is_seen * saturate(way_m, 2 * hop_m))

    out[_EDGE_BEHIND] = _NO_EDGE
    out[_EDGE_AHEAD] = _NO_EDGE
    if stretch.is_seen[0] and reach_m > 0:
        to_low = min(max(side * (stretch.low[0] - x[n]) / reach_m, -_NO_EDGE), _NO_EDGE)
        to_high = min(max(side * (stretch.high[0] - x[n]) / reach_m, -_NO_EDGE), _NO_EDGE)
        out[_EDGE_BEHIND] = min(to_low, to_high)
        out[_EDGE_AHEAD] = max(to_low, to_high)
    out[_STRETCH_LEAD] = _lead(stretch, 0, x, n, hop_m)

    frame = _next_frame(stretch)
    exists = 1.0 if frame else 0.0
    next_way_m = _way_m(stretch, frame, x[n])
    out[_NEXT_WAY] = exists * 2 * side * saturate(next_way_m, hop_m)
    out[_NEXT_SPARE] = 2 * saturate(reach_m * (frame + 1) - abs(next_way_m), 2 * hop_m) if frame else 2.0
    out[_NEXT_LEAD] = exists * _lead(stretch, frame, x, n, hop_m)


@kernel
def _misses(stretch: Stretch, hop_m: float, reach_m: float, x: Array) -> float:
    """Return the weighted number of frames in which no antenna at x can be on the stretch. A wide miss counts more."""
    total = 0.0
    for first in range(0, FRAMES, LANES):
        low = load_pack(stretch.low, first)
        high = load_pack(stretch.high, first)
        way_m = max(low - x[0], x[0] - high)
        for n in range(1, len(x)):
            way_m = min(way_m, max(low - x[n], x[n] - high))
        short_m = max(way_m - reach_m * (load_pack(stretch.frames, first) + 1), 0.0)
        miss = where(short_m > 0, 1.0, 1 - load_pack(stretch.is_seen, first)) + 0.65 * saturate(short_m, 3 * hop_m)
        total += lanes_total(miss * load_pack(stretch.weights, first))
    return total


@inlined
def affinity(system: System, floor: Floor, stretch: Stretch, m: int, x: Array, user: Array, walk: Array) -> float:
    """Return how well waveguide m suits a user: up to 1, for few frames out of sight and a short way across."""
    across_m = abs(user[1] + 2 * walk[1] - system.guides[GUIDE_Y, m, 0])
    cost = _misses(stretch, floor.hop_m, system.guides[STRIDE, m, 0], x) + 0.55 * across_m / system.height_m
    return math.exp(-min(cost, 50.0))


@allocating
def new_stretch(boxes: int) -> Stretch:
    rows = empty((5, FRAMES), 0.0)
    stretch = Stretch(rows[0], rows[1], rows[2], rows[3], rows[4], empty((boxes, 2, LANES), 0.0))
    for frame in range(FRAMES):
        stretch.frames[frame] = frame
        stretch.weights[frame] = _DISCOUNT**frame if frame else 0.5
    return stretch
