"""Recorded users as a mobility model."""

import math
from pathlib import Path

import numpy as np

from pass_env import limits
from pass_env.compiled import Array
from pass_env.errors import InputError
from pass_env.files.tracks import Track, read_tracks
from pass_env.mobility.paths import Paths, velocities
from pass_env.scenario import Scenario


class Replay:
    """Plays a trace's tracks. It holds them all, so a copy sent to a worker needs no file."""

    def __init__(self, scenario: Scenario) -> None:
        path = Path(str(scenario.trace)).expanduser()
        tracks = _placed(read_tracks(path, scenario.trace_sample_s), scenario, path)
        # Ordered by content, so that neither the file's row order nor its user names matter.
        tracks.sort(key=lambda track: (track.time_s[0], track.xy_m.tolist()))
        sampled = _resampled(tracks, scenario.frame_s, path)
        if len(sampled) < scenario.n_users:
            raise InputError(
                f"{path} has too few users: {len(sampled)} are present at the start of some frame, "
                f"but n_users is {scenario.n_users}."
            )
        self.first = np.array([first for first, _ in sampled])
        self.tracks = [np.hstack([xy, velocities(xy, scenario.frame_s)]) for _, xy in sampled]
        self.end = self.first + [len(track) for track in self.tracks]
        moments = np.unique(np.concatenate([np.arange(a, b) for a, b in zip(self.first, self.end, strict=True)]))
        whole = moments[moments + scenario.episode_frames < self.end.max()]
        self.starts = whole if len(whole) else moments

    def __call__(self, scenario: Scenario, rng: np.random.Generator, start: Array | None) -> Paths:
        if start is not None:
            raise InputError("The reset option 'users' cannot be combined with trace, which places the users.")
        now = rng.choice(self.starts)
        present = np.flatnonzero((self.first <= now) & (now < self.end))[: scenario.n_users]
        playing = [int(i) for i in present] + [-1] * (scenario.n_users - len(present))
        latest = int(present[-1])
        out = np.empty((scenario.episode_frames + 1, scenario.n_users, 4))
        filled = np.zeros(scenario.n_users, int)
        while filled.min() < len(out):
            k = int(filled.argmin())
            if filled[k] == 0 and k < len(present):
                rows = self.tracks[playing[k]][now - self.first[playing[k]] :]
            else:
                playing[k] = -1
                latest = (latest + 1) % len(self.tracks)
                while latest in playing:
                    latest = (latest + 1) % len(self.tracks)
                playing[k], rows = latest, self.tracks[latest]
            rows = rows[: len(out) - filled[k]]
            out[filled[k] : filled[k] + len(rows), k] = rows
            filled[k] += len(rows)
        return Paths(out[..., :2], out[..., 2:])


def _placed(tracks: list[Track], scenario: Scenario, path: Path) -> list[Track]:
    """Scale the scene, and centre it if any of it lies outside the service area."""
    points = np.concatenate([track.xy_m for track in tracks]) * scenario.trace_scale
    low, high, half = points.min(axis=0), points.max(axis=0), scenario.area_m / 2
    width, depth = high - low
    if max(width, depth) > scenario.area_m:
        fit = scenario.trace_scale * scenario.area_m / max(width, depth)
        raise InputError(
            f"{path}: the scene spans {width:g} × {depth:g} m, more than area_m = {scenario.area_m:g}. "
            f"Shrink it with trace_scale={0.99 * fit:.3g}, or raise area_m."
        )
    inside = np.abs(points - (half, 0)).max() <= half
    shift = 0.0 if inside else (half, 0) - (low + high) / 2
    return [Track(track.time_s, track.xy_m * scenario.trace_scale + shift) for track in tracks]


def _resampled(tracks: list[Track], frame_s: float, path: Path) -> list[tuple[int, Array]]:
    """Each track's first frame and its positions, interpolated linearly on one clock."""
    if sum(np.ptp(track.time_s) for track in tracks) / frame_s > limits.TRACE_SAMPLES:
        raise InputError(
            f"{path} would take more than the limit of {limits.TRACE_SAMPLES} samples. Are its times in seconds?"
        )
    if 0 < (longest := max(np.ptp(track.time_s) for track in tracks)) < frame_s * (1 - 1e-6):
        raise InputError(f"{path}: the longest track lasts {longest:g} s, less than a frame. Are its times in seconds?")
    sampled = []
    for track in tracks:
        clock = (track.time_s - tracks[0].time_s[0]) / frame_s
        frames = np.arange(math.ceil(clock[0] - 1e-6), math.floor(clock[-1] + 1e-6) + 1)
        if len(frames):
            xy = np.column_stack([np.interp(frames, clock, axis) for axis in track.xy_m.T])
            sampled.append((int(frames[0]), xy))
    return sampled
