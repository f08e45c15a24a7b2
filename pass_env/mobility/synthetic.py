"""The built-in random mobility models. All keep users within `user_region_m`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pass_env.compiled import Array, kernel
from pass_env.compiled.threads import over_rows
from pass_env.mobility.paths import SEEN_XY, TRUE_XY, VELOCITY, Paths
from pass_env.scenario import Scenario

SHORT_LOOPS = True
_MEMORY_PER_S = 0.85  # Gauss-Markov correlation between one second's velocity and the next's
_HEADING_SPREAD = 0.6  # radians about the mean heading
_LEGS_PER_FRAME = 4
_STATIC, _INDEPENDENT, _WAYPOINT, _GAUSS_MARKOV = range(4)


@dataclass(frozen=True)
class Synthetic:
    """A model that draws an episode's random numbers in one block, so that a batch's paths take one compiled call.

    Handing each generator to compiled code would cost more than the walk.
    """

    kind: int

    def __call__(self, scenario: Scenario, rng: np.random.Generator, start: Array | None) -> Paths:
        tracks = np.empty((1, scenario.episode_frames + 1, 3, scenario.n_users, 2))
        self.fill(scenario, [rng], start, np.zeros(1, np.int64), tracks)
        return Paths(tracks[0, :, TRUE_XY].copy(), tracks[0, :, VELOCITY].copy())

    def fill(
        self, scenario: Scenario, rngs: Sequence[np.random.Generator], start: Array | None, rows: Array, tracks: Array
    ) -> None:
        """Write an episode for each generator into these rows of tracks (B, frames + 1, 3, K, 2)."""
        frames = scenario.episode_frames + 1
        k = scenario.n_users
        uniforms = 2 * k + (0, 2 * k * (frames - 1), 3 * k * frames, k)[self.kind]
        draws = np.empty((len(rngs), uniforms + 2 * k * frames * (self.kind == _GAUSS_MARKOV)))
        skipped = 2 * k * (start is not None and self.kind >= _WAYPOINT)  # walkers with a start draw none
        for rng, uniform, normal in zip(rngs, draws[:, skipped:uniforms], draws[:, uniforms:], strict=True):
            rng.random(out=uniform)
            if self.kind == _GAUSS_MARKOV:
                rng.standard_normal(out=normal)
        given = np.empty((0, 2)) if start is None else np.array(start, float)
        motion = (scenario.user_region_m, scenario.user_speed_mps, scenario.frame_s)
        # None is a type of its own, so only the model in use is compiled.
        walks, drifts = (self.kind == kind or None for kind in (_WAYPOINT, _GAUSS_MARKOV))
        over_rows(_fill, len(rows), 128, self.kind, walks, drifts, draws, given, motion, rows, tracks)


static = Synthetic(_STATIC)  # one uniform drop, kept for the episode
independent = Synthetic(_INDEPENDENT)  # a fresh uniform drop in every frame
waypoint = Synthetic(_WAYPOINT)  # straight to a uniformly drawn point at a uniformly drawn speed, then again
gauss_markov = Synthetic(_GAUSS_MARKOV)  # speed and heading drift as first-order processes, and bounce off the edge


@kernel
def _fill(
    first: int,
    last: int,
    kind: int,
    walks: bool | None,
    drifts: bool | None,
    draws: Array,
    start: Array,
    motion: tuple,
    rows: Array,
    tracks: Array,
) -> None:
    region, speeds, frame_s = motion
    frames = tracks.shape[1]
    users = tracks.shape[3]
    for i in range(first, last):
        track = tracks[rows[i]]
        episode_draws = draws[i]
        for t in range(frames if kind < _WAYPOINT else 1):
            for k in range(users):
                for axis in range(2):
                    low = region[2 * axis]
                    high = region[2 * axis + 1]
                    drawn = low + episode_draws[2 * (t * users * (kind == _INDEPENDENT) + k) + axis] * (high - low)
                    is_given = len(start) > 0 and (t == 0 or kind == _STATIC)
                    track[t, TRUE_XY, k, axis] = start[k, axis] if is_given else drawn
                    track[t, VELOCITY, k, axis] = 0.0
        if walks is not None:
            _walk(episode_draws[2 * users :], region, speeds, frame_s, track)
        if drifts is not None:
            _drift(episode_draws[2 * users : 3 * users], episode_draws[3 * users :], region, speeds, frame_s, track)
        for t in range(frames):
            for k in range(users):
                track[t, SEEN_XY, k, 0] = track[t, TRUE_XY, k, 0]
                track[t, SEEN_XY, k, 1] = track[t, TRUE_XY, k, 1]


@kernel
def _walk(legs: Array, region: tuple, speeds: tuple, frame_s: float, track: Array) -> None:
    """Fill a track by the random waypoint model, from three uniform numbers for each leg."""
    xy = track[:, TRUE_XY]
    velocity = track[:, VELOCITY]
    frames = len(track)
    for k in range(xy.shape[1]):
        x = xy[0, k, 0]
        y = xy[0, k, 1]
        leg = 0
        vx = 0.0
        vy = 0.0
        leg_left_s = 0.0
        for t in range(frames):
            left_s = frame_s if t else 0.0
            for _ in range(_LEGS_PER_FRAME):
                if leg_left_s <= 0:
                    at = 3 * (leg % frames * xy.shape[1] + k)
                    dx = region[0] + legs[at] * (region[1] - region[0]) - x
                    dy = region[2] + legs[at + 1] * (region[3] - region[2]) - y
                    speed = speeds[0] + legs[at + 2] * (speeds[1] - speeds[0])
                    distance = math.hypot(dx, dy)
                    leg_left_s = distance / speed if speed > 0 and distance > 0 else math.inf
                    vx = dx / leg_left_s
                    vy = dy / leg_left_s
                    leg = leg + 1
                walked_s = min(left_s, leg_left_s)
                x = x + vx * walked_s
                y = y + vy * walked_s
                left_s = left_s - walked_s
                leg_left_s = leg_left_s - walked_s
                if left_s <= 0:
                    break
            xy[t, k, 0] = x
            xy[t, k, 1] = y
            velocity[t, k, 0] = vx
            velocity[t, k, 1] = vy


@kernel
def _bounce(before: float, after: float, low: float, high: float) -> tuple[float, float]:
    """Return a step folded back into [low, high], and −1 if that reversed its direction."""
    # A user placed outside the region does not jump in.
    low = min(low, before)
    high = max(high, before)
    if high == low:
        return low, 1.0
    folded = (after - low) % (2 * (high - low))
    return (low + folded, 1.0) if folded <= high - low else (2 * high - low - folded, -1.0)


@kernel
def _drift(headings: Array, noise: Array, region: tuple, speeds: tuple, frame_s: float, track: Array) -> None:
    """Fill a track by the Gauss-Markov model."""
    xy = track[:, TRUE_XY]
    velocity = track[:, VELOCITY]
    memory = _MEMORY_PER_S**frame_s
    fresh = math.sqrt(1 - memory**2)
    mean = (speeds[0] + speeds[1]) / 2
    spread = (speeds[1] - speeds[0]) / 4
    for k in range(xy.shape[1]):
        pace = noise[2 * k]
        turn = noise[2 * k + 1]
        sign_x = 1.0
        sign_y = 1.0
        for t in range(xy.shape[0]):
            if t:
                at = 2 * (t * xy.shape[1] + k)
                pace = memory * pace + fresh * noise[at]
                turn = memory * turn + fresh * noise[at + 1]
            speed = min(max(mean + spread * pace, speeds[0]), speeds[1])
            heading = 2 * np.pi * headings[k] + _HEADING_SPREAD * turn
            vx = speed * math.cos(heading)
            vy = speed * math.sin(heading)
            if t:
                x = xy[t - 1, k, 0]
                y = xy[t - 1, k, 1]
                xy[t, k, 0], flip_x = _bounce(x, x + sign_x * vx * frame_s, region[0], region[1])
                xy[t, k, 1], flip_y = _bounce(y, y + sign_y * vy * frame_s, region[2], region[3])
                sign_x = sign_x * flip_x
                sign_y = sign_y * flip_y
            velocity[t, k, 0] = sign_x * vx
            velocity[t, k, 1] = sign_y * vy
