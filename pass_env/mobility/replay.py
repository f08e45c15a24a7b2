"""Recorded users as a mobility model."""

import logging
import math
from array import array
from functools import cached_property
from pathlib import Path

import numpy as np

from pass_env.mobility.paths import Paths, RecordedPaths, velocities
from pass_env.scenario import Scenario, limits
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError
from pass_env.traces import Trace, read_trace
from pass_env.traces.summary import one_line
from pass_env.traces.tracks import Track

LOG = logging.getLogger("pass_env.trace")  # says what was read, at the level INFO
_TRAINING_SHARE = 0.75  # of a recording's samples, from its start; the rest is the test part
_STILL_MPS = 0.02
_SAME_POINT_M = 1e-3


class Replay:
    """Plays a trace's tracks. It holds them all, so a copy sent to a worker needs no file."""

    def __init__(self, scenario: Scenario, trace: Trace | None = None) -> None:
        trace = trace or read_trace(scenario)
        path = trace.path
        tracks = _placed(trace.tracks, scenario, trace.path)
        # Ordered by content, so that neither the file's row order nor its user names matter.
        tracks.sort(key=lambda track: (track.time_s[0], array("d", track.xy_m.tobytes())))
        sampled = _resampled(tracks, scenario.frame_s, path)
        if len(sampled) < scenario.n_users:
            raise InputError(
                f"{path} has too few users: {len(sampled)} are present at the start of some frame, "
                f"but n_users is {scenario.n_users}."
            )
        sampled = [(first, np.hstack([xy, velocities(xy, scenario.frame_s)])) for first, xy in sampled]
        if scenario.trace_part in ("training", "test"):
            sampled = _part_of(sampled, scenario, path)
        self.first = np.array([first for first, _ in sampled])
        self.tracks = [rows for _, rows in sampled]
        self.end = self.first + [len(track) for track in self.tracks]
        moments = np.unique(np.concatenate([np.arange(a, b) for a, b in zip(self.first, self.end, strict=True)]))
        whole = moments[moments + scenario.episode_frames < self.end.max()]
        self.starts = whole if len(whole) else moments
        self._scenario = scenario
        self._as_read = one_line(trace, scenario.trace_scale)
        if scenario.trace_part in ("training", "test"):
            self._as_read += f" Only its {scenario.trace_part} part is played."
        if LOG.isEnabledFor(logging.INFO):
            LOG.info(self.summary)

    @cached_property
    def summary(self) -> str:
        """How the trace was read, and any warning. That takes sample episodes to find, so it waits until asked for."""
        return f"{self._as_read} {self.coverage(self._scenario)}".strip()

    def coverage(self, scenario: Scenario) -> str:
        """Return warnings about what sample episodes play. They catch misreadings that no reader knows of."""
        short = scenario.replace(episode_frames=min(scenario.episode_frames, 1000))
        played = set[int]()
        starts = self.starts[:: -(-len(self.starts) // 16)]
        rng = np.random.default_rng(0) if scenario.trace_users == "random" else None
        xy = np.array([self._play(short, now, rng, played).xy_m for now in starts])
        present = {int(i) for now in starts for i in self._present(now)}
        notes = []
        if rng is None and len(present) > 2 * scenario.n_users and 3 * len(played & present) <= len(present):
            notes.append(
                f"{len(starts)} sample episodes play only {len(played)} of the {len(self.tracks)} tracks, those "
                'present first; trace_users = "random" draws among all.'
            )
        if (still := np.mean(np.linalg.norm(np.diff(xy, axis=1), axis=-1) < _STILL_MPS * scenario.frame_s)) > 0.5:
            notes.append(f"Played users stand still in {still:.0%} of their steps.")
        gaps = (np.linalg.norm(xy[:, :, :k] - xy[:, :, k, None], axis=-1) for k in range(scenario.n_users))
        if shared := np.mean(np.any([(gap < _SAME_POINT_M).any(axis=-1) for gap in gaps], axis=0)):
            notes.append(f"Two users share a point in {shared:.1%} of the played frames, where no beam can part them.")
        return " ".join(notes)

    def _present(self, now: int) -> Array:
        return np.flatnonzero((self.first <= now) & (now < self.end))

    def __call__(self, scenario: Scenario, rng: np.random.Generator, start: Array | None) -> Paths:
        if start is not None:
            raise InputError("The reset option 'users' cannot be combined with trace, which places the users.")
        return self._play(scenario, rng.choice(self.starts), rng if scenario.trace_users == "random" else None, set())

    def _play(self, scenario: Scenario, now: int, rng: np.random.Generator | None, played: set[int]) -> Paths:
        """Return the episode that starts at frame `now`. With `rng`, places go to users drawn among those present."""
        present = (self._present(now) if rng is None else rng.permutation(self._present(now)))[: scenario.n_users]
        playing = [int(i) for i in present] + [-1] * (scenario.n_users - len(present))
        latest = int(present[-1])
        out = np.empty((scenario.episode_frames + 1, scenario.n_users, 4))
        filled = np.zeros(scenario.n_users, int)
        joins = np.zeros(out.shape[:2], bool)
        while filled.min() < len(out):
            k = int(filled.argmin())
            if filled[k] == 0 and k < len(present):
                rows = self.tracks[playing[k]][now - self.first[playing[k]] :]
            elif rng is not None and len(free := np.setdiff1d(self._present(now + filled[k]), playing)):
                playing[k] = latest = int(rng.choice(free))
                rows = self.tracks[latest][now + filled[k] - self.first[latest] :]
            else:
                playing[k] = -1
                latest = (latest + 1) % len(self.tracks)
                while latest in playing:
                    latest = (latest + 1) % len(self.tracks)
                playing[k] = latest
                rows = self.tracks[latest]
            rows = rows[: len(out) - filled[k]]
            out[filled[k] : filled[k] + len(rows), k] = rows
            joins[filled[k], k] = True
            filled[k] += len(rows)
            played.add(playing[k])
        paths = RecordedPaths(out[..., :2], out[..., 2:])
        paths.joins = joins
        return paths


def _part_of(tracks: list[tuple[int, Array]], scenario: Scenario, path: Path) -> list[tuple[int, Array]]:
    """Cut tracks, each a first frame and its rows, to the training or the test part. No moment is in both."""
    frames = np.concatenate([first + np.arange(len(rows)) for first, rows in tracks])
    cut = math.ceil(np.quantile(frames, _TRAINING_SHARE))
    if scenario.trace_part == "training":
        part = [(first, rows[: cut - first]) for first, rows in tracks if first < cut]
    else:
        part = [(max(first, cut), rows[max(cut - first, 0) :]) for first, rows in tracks if first + len(rows) > cut]
    if len(part) < scenario.n_users:
        raise InputError(
            f"The {scenario.trace_part} part of {path} has {len(part)} users, but n_users is {scenario.n_users}. "
            "To play the whole recording, set trace_part = 'all', and train and test on different files."
        )
    return part


def _placed(tracks: list[Track], scenario: Scenario, path: Path) -> list[Track]:
    """Scale the scene, and centre it if any of it lies outside the service area."""
    points = np.concatenate([track.xy_m for track in tracks]) * scenario.trace_scale
    low = points.min(axis=0)
    high = points.max(axis=0)
    sides = np.array([scenario.area_m, scenario.width_m])
    if (excess := ((high - low) / sides).max()) > 1:
        length, depth = high - low
        field = "area_m" if high[0] - low[0] > sides[0] or sides[0] == sides[1] else "width_m"
        raise InputError(
            f"{path}: the scene spans {length:g} × {depth:g} m, more than {field} = {getattr(scenario, field):g}. "
            f"Shrink it with trace_scale={0.99 * scenario.trace_scale / excess:.3g}, or raise {field}. "
            "If it is not in metres, set trace_unit."
        )
    shift = (sides[0] / 2, 0) - (low + high) / 2 if scenario.outside(points).any() else 0.0
    return [Track(track.time_s, track.xy_m * scenario.trace_scale + shift) for track in tracks]


def _resampled(tracks: list[Track], frame_s: float, path: Path) -> list[tuple[int, Array]]:
    """Return each track's first frame and its positions, interpolated linearly on one clock."""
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
