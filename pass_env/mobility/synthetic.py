"""The built-in random mobility models. All keep users within `user_region_m`."""

import math

import numpy as np

from pass_env.compiled import Array, kernel
from pass_env.mobility.paths import Paths
from pass_env.scenario import Scenario

_MEMORY_PER_S = 0.85  # Gauss-Markov correlation between one second's velocity and the next's
_HEADING_SPREAD = 0.6  # radians about the mean heading
_LEGS_PER_FRAME = 4


@kernel
def _stretch(xy: Array, region: tuple) -> None:
    """From the unit square to the region. Compiled, because a batch resets a thousand times in one step."""
    for t, k, axis in np.ndindex(xy.shape):
        xy[t, k, axis] = region[2 * axis] + xy[t, k, axis] * (region[2 * axis + 1] - region[2 * axis])


def _drops(scenario: Scenario, rng: np.random.Generator, count: int, start: Array | None) -> Array:
    xy = rng.random((count, scenario.n_users, 2))
    _stretch(xy, scenario.user_region_m)
    if start is not None:
        xy[0] = start
    return xy


def static(scenario: Scenario, rng: np.random.Generator, start: Array | None) -> Paths:
    """One uniform drop, kept for the episode."""
    xy = _drops(scenario, rng, 1, start).repeat(scenario.episode_frames + 1, axis=0)
    return Paths(xy, np.zeros_like(xy))


def independent(scenario: Scenario, rng: np.random.Generator, start: Array | None) -> Paths:
    """A fresh uniform drop in every frame."""
    xy = _drops(scenario, rng, scenario.episode_frames + 1, start)
    return Paths(xy, np.zeros_like(xy))


def waypoint(scenario: Scenario, rng: np.random.Generator, start: Array | None) -> Paths:
    """Walk straight to a uniformly drawn point at a uniformly drawn speed, then draw again."""
    paths = _started(scenario, rng, start)
    # Drawn in one block because handing the generator to compiled code costs more than the walk.
    legs = rng.random((scenario.episode_frames + 1, scenario.n_users, 3))
    _walk(legs, scenario.user_region_m, scenario.user_speed_mps, scenario.frame_s, *paths)
    return paths


def gauss_markov(scenario: Scenario, rng: np.random.Generator, start: Array | None) -> Paths:
    """Speed and heading drift as first-order Gauss-Markov processes; users bounce off the region's edge."""
    paths = _started(scenario, rng, start)
    headings = rng.uniform(0, 2 * np.pi, scenario.n_users)
    noise = rng.standard_normal(paths.xy_m.shape)
    _drift(headings, noise, scenario.user_region_m, scenario.user_speed_mps, scenario.frame_s, *paths)
    return paths


def _started(scenario: Scenario, rng: np.random.Generator, start: Array | None) -> Paths:
    xy = np.empty((scenario.episode_frames + 1, scenario.n_users, 2))
    xy[0] = _drops(scenario, rng, 1, None)[0] if start is None else start
    return Paths(xy, np.empty_like(xy))


@kernel
def _walk(legs: Array, region: tuple, speeds: tuple, frame_s: float, xy: Array, velocity: Array) -> None:
    frames = xy.shape[0]
    for k in range(xy.shape[1]):
        x, y, leg = xy[0, k, 0], xy[0, k, 1], 0
        vx, vy, leg_left_s = 0.0, 0.0, 0.0
        for t in range(frames):
            left_s = frame_s if t else 0.0
            for _ in range(_LEGS_PER_FRAME):
                if leg_left_s <= 0:
                    dx = region[0] + legs[leg % frames, k, 0] * (region[1] - region[0]) - x
                    dy = region[2] + legs[leg % frames, k, 1] * (region[3] - region[2]) - y
                    speed = speeds[0] + legs[leg % frames, k, 2] * (speeds[1] - speeds[0])
                    distance = math.hypot(dx, dy)
                    leg_left_s = distance / speed if speed > 0 and distance > 0 else math.inf
                    vx, vy, leg = dx / leg_left_s, dy / leg_left_s, leg + 1
                walked_s = min(left_s, leg_left_s)
                x, y = x + vx * walked_s, y + vy * walked_s
                left_s, leg_left_s = left_s - walked_s, leg_left_s - walked_s
                if left_s <= 0:
                    break
            xy[t, k, 0], xy[t, k, 1], velocity[t, k, 0], velocity[t, k, 1] = x, y, vx, vy


@kernel
def _bounce(before: float, after: float, low: float, high: float) -> tuple[float, float]:
    """A step folded back into [low, high], and −1 if that reversed its direction."""
    low, high = min(low, before), max(high, before)  # a user placed outside the region does not jump in
    if high == low:
        return low, 1.0
    folded = (after - low) % (2 * (high - low))
    return (low + folded, 1.0) if folded <= high - low else (2 * high - low - folded, -1.0)


@kernel
def _drift(
    headings: Array, noise: Array, region: tuple, speeds: tuple, frame_s: float, xy: Array, velocity: Array
) -> None:
    memory = _MEMORY_PER_S**frame_s
    fresh = math.sqrt(1 - memory**2)
    mean, spread = (speeds[0] + speeds[1]) / 2, (speeds[1] - speeds[0]) / 4
    for k in range(xy.shape[1]):
        pace, turn, sign_x, sign_y = noise[0, k, 0], noise[0, k, 1], 1.0, 1.0
        for t in range(xy.shape[0]):
            if t:
                pace, turn = memory * pace + fresh * noise[t, k, 0], memory * turn + fresh * noise[t, k, 1]
            speed = min(max(mean + spread * pace, speeds[0]), speeds[1])
            heading = headings[k] + _HEADING_SPREAD * turn
            vx, vy = speed * math.cos(heading), speed * math.sin(heading)
            if t:
                x, y = xy[t - 1, k, 0], xy[t - 1, k, 1]
                xy[t, k, 0], flip_x = _bounce(x, x + sign_x * vx * frame_s, region[0], region[1])
                xy[t, k, 1], flip_y = _bounce(y, y + sign_y * vy * frame_s, region[2], region[3])
                sign_x, sign_y = sign_x * flip_x, sign_y * flip_y
            velocity[t, k, 0], velocity[t, k, 1] = sign_x * vx, sign_y * vy
