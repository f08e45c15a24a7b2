"""Fill in what each antenna sees of the users' stretches: its own user's, and when it could meet each of the others."""

import math

import numpy as np

from pass_env.compiled import Array, allocating, kernel
from pass_env.controls import stretches
from pass_env.controls.stretches import FRAMES, SPARE, WAY, Floor, affinity, describe_stretch, find_stretch, new_stretch
from pass_env.controls.team.features import BOUND, column
from pass_env.controls.team.view import TeamFrames
from pass_env.physics.path_gains import assign
from pass_env.physics.system import STRIDE, System

_WATCHED = column("watched")
_HERE = column("meeting_here")  # between those for behind and ahead
_FIRST_MEETING = column("meeting_behind")
_WIDTH = len(stretches.FEATURES)


@kernel
def _first_meeting(pair: Array) -> int:
    """Return the first frame in which an antenna can be on a user's stretch, or `FRAMES` if there is none."""
    for frame in range(FRAMES):
        if pair[SPARE + frame] > 0:
            return frame
    return FRAMES


@kernel
def _add_meetings(pairs: Array, demand: float, meetings: Array, rows: Array) -> None:
    """Add a user's demand to the profiles of all A antennas, given their `pairs` (A, ·) with it."""
    earliest = FRAMES
    second = FRAMES
    for a in range(len(pairs)):
        meetings[a] = _first_meeting(pairs[a])
        second = min(second, max(earliest, meetings[a]))
        earliest = min(earliest, meetings[a])
    for a in range(len(pairs)):
        frame = meetings[a]
        if frame < FRAMES:
            lag = frame - (second if frame == earliest else earliest)
            claim = 1.0 if lag < 0 else 0.5 / (1 + lag) ** 2
            way = pairs[a, WAY + frame]
            rows[a, _HERE + FRAMES * (int(way > 0) - int(way < 0)) + frame] += claim * demand


@allocating
def fill_meetings(first: int, last: int, system: System, floor: Floor, frames: TeamFrames, out: Array) -> None:
    """Fill in those features, which are zero in `out` (B, M·N, features), for frames `first` to `last`."""
    users = frames.users.shape[1]
    waveguides, antennas = frames.x.shape[1:]
    stretch = new_stretch(len(floor.boxes))
    pairs = np.empty((users, waveguides * antennas, _WIDTH), np.float32)
    affinities = np.empty((users, waveguides))
    meetings = np.empty(waveguides * antennas, np.int64)
    watched = np.empty(max(users, waveguides), np.int64)
    for i in range(first, last):
        for k in range(users):
            user = frames.users[i, k]
            walk = frames.walks[i, k]
            for m in range(waveguides):
                x = frames.x[i, m]
                find_stretch(system, floor, m, k, user, walk, stretch)
                affinities[k, m] = affinity(system, floor, stretch, m, x, user, walk) * (frames.demands[i, k] + 0.05)
                reach_m = system.guides[STRIDE, m, 0]
                for n in range(antennas):
                    pair = pairs[k, m * antennas + n]
                    describe_stretch(stretch, floor.hop_m, reach_m, x, n, frames.facing[i, m, n], pair)
            _add_meetings(pairs[k], frames.demands[i, k], meetings, out[i])

        assign(affinities, watched)
        for a in range(waveguides * antennas):
            row = out[i, a]
            k = watched[a // antennas]
            if k < users:
                for j in range(_WIDTH):
                    row[_WATCHED + j] = pairs[k, a, j]
            for j in range(_FIRST_MEETING, len(row)):
                row[j] = min(1.5 * math.sqrt(row[j]), BOUND)
