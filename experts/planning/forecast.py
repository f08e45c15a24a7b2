"""Where users may be in later frames: a few sampled futures.

In each, a user keeps its velocity for a while, and then walks from one usual place to another at its speed.
"""

import math

from pass_env.compiled import Array, inlined, kernel
from pass_env.physics.numerics import uniform

SHORT_LOOPS = True


@inlined
def _room(place: float, speed: float, low: float, high: float) -> float:
    """Return the seconds until a coordinate leaves [low, high]."""
    return max(((high if speed > 0 else low) - place) / speed, 0.0) if speed else math.inf


@inlined
def _straight_s(x: float, y: float, vx: float, vy: float, region: tuple, quantile: float) -> float:
    """Return how long a user keeps its course, if it is on a leg between two uniform points of the region.

    A leg is met in proportion to its length, so with b seconds of room behind, the density of t is b/2 + t.
    """
    ahead = min(_room(x, vx, region[0], region[1]), _room(y, vy, region[2], region[3]))
    behind = min(_room(x, -vx, region[0], region[1]), _room(y, -vy, region[2], region[3]))
    return (
        (math.sqrt(behind * behind + 4 * quantile * ahead * (ahead + behind)) - behind) / 2 if ahead < math.inf else 0.0
    )


@kernel
def fill_forecasts(
    users: Array,
    velocity: Array,
    speeds: Array,
    region: tuple,
    longest_s: float,
    usual: Array,
    counts: Array,
    times_s: Array,
    out: Array,
) -> None:
    """Fill out (B, J, S, K, 2) with S sampled futures at the times (J,).

    The users walk between the first `counts` (B,) of the `usual` places (B, places, K, 2).
    """
    samples, walkers = out.shape[2:4]
    for i in range(len(out)):
        for s in range(samples):
            for k in range(walkers):
                x = users[i, k, 0]
                y = users[i, k, 1]
                vx = velocity[i, k, 0]
                vy = velocity[i, k, 1]
                quantile = (s * (2 * k + 1) % samples + 0.5) / samples  # each user's in another order
                now = 0.0
                leg = 0
                left_s = min(_straight_s(x, y, vx, vy, region, quantile), quantile * longest_s)
                left_s = max(left_s, times_s[0])
                for j in range(len(times_s)):
                    while True:
                        walked_s = min(left_s, times_s[j] - now)
                        x = x + vx * walked_s
                        y = y + vy * walked_s
                        now = now + walked_s
                        left_s = left_s - walked_s
                        if now >= times_s[j] - 1e-9:
                            break
                        goal = usual[i, int((quantile + uniform(k, leg)) % 1 * counts[i]), k]
                        leg = leg + 1
                        distance = math.hypot(goal[0] - x, goal[1] - y)
                        left_s = max(distance / speeds[i, k], times_s[j] - now) if speeds[i, k] > 0 else math.inf
                        vx = (goal[0] - x) / left_s
                        vy = (goal[1] - y) / left_s
                    out[i, j, s, k, 0] = x
                    out[i, j, s, k, 1] = y
