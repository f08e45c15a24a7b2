"""Finished episodes on disk, so that an interrupted run goes on where it stopped."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from experts.jobs import Progress, Work, Workers, run_tasks
from experts.runs.identity import OBSERVED, agree, decides_differently, flattened
from experts.runs.provenance import stamp
from pass_env.envs.rollout import Episode
from pass_env.files.atomic import replacing, write_bytes

_STAMP = ".code"
FIRST_DROP = "first_drop"  # in a batch of drops, which is stored as an episode is
# Each stored episode has one of these.
_KEYS = {"outage.npy", "power_w.npy", "observations.npy", "iterations.npy", f"{FIRST_DROP}.npy"}


class EpisodeStore:
    """A folder with a file for each finished (work, seed). `is_blind` if the run's record cannot show every edit."""

    def __init__(self, folder: Path, is_blind: bool = False) -> None:
        self.folder = folder
        self.is_blind = is_blind

    def _path(self, index: int, seed: int) -> Path:
        return self.folder / f"{index}-{seed}.npz"

    def files(self) -> list[Path]:
        """Return what a store has written to this folder. A user's own files are told apart by name and content."""
        named = (path for path in self.folder.glob("*.npz") if re.fullmatch(r"(0|[1-9]\d*)-(0|[1-9]\d*)", path.stem))
        return [*filter(_is_episode, named), *self.folder.glob(_STAMP), *self.folder.glob(".partial-*.npz")]

    def has(self, index: int, seed: int) -> bool:
        return zipfile.is_zipfile(self._path(index, seed))  # false too for a file that a power cut left empty

    def read(self, index: int, seed: int) -> Episode:
        with np.load(self._path(index, seed)) as arrays:
            episode: dict[str, Any] = dict(arrays)
        parts = {key.removeprefix(OBSERVED): episode.pop(key) for key in list(episode) if key.startswith(OBSERVED)}
        episode |= {"observations": parts} if parts else {}
        return episode

    def write(self, index: int, seed: int, episode: Episode) -> None:
        with replacing(self._path(index, seed), is_durable=False) as temporary:
            np.savez(temporary, **flattened(episode))  # type: ignore[arg-type]

    def complete(self, works: Sequence[Work], seeds: range, workers: Workers, progress: Progress) -> None:
        """Run every work for every seed, except where the result is here already."""
        for _ in self._completing(works, seeds, workers, progress):
            pass

    def in_order(self, work: Work, seeds: range, workers: Workers, progress: Progress) -> Iterator[Episode]:
        """Complete one work, and yield its episodes in order while workers go on with later ones."""
        ready = 0
        for _ in chain(self._completing([work], seeds, workers, progress), [None]):
            while ready < len(seeds) and self.has(0, seeds[ready]):
                yield self.read(0, seeds[ready])
                ready += 1

    def _completing(self, works: Sequence[Work], seeds: range, workers: Workers, progress: Progress) -> Iterator[None]:
        """Run what is missing, and yield after each episode is stored."""
        self._check(works, seeds, workers, progress)
        missing = [(index, seed) for seed in seeds for index in range(len(works)) if not self.has(index, seed)]
        total = len(works) * len(seeds)
        progress("episodes", total - len(missing), total)
        if missing:
            for done, (index, seed, episode) in enumerate(run_tasks(works, missing, workers), total - len(missing) + 1):
                self.write(index, seed, episode)
                progress("episodes", done, total)
                yield

    def _check(self, works: Sequence[Work], seeds: range, workers: Workers, progress: Progress) -> None:
        """Play stored episodes again: all if other code may have written them, and else one for each work."""
        mark = self.folder / _STAMP
        same_code = mark.is_file() and mark.read_bytes() == stamp() and not self.is_blind
        stored = ([(index, seed) for seed in seeds if self.has(index, seed)] for index in range(len(works)))
        tasks = [task for stored_tasks in stored for task in (stored_tasks[-1:] if same_code else stored_tasks)]
        for done, (index, seed, episode) in enumerate(run_tasks(works, tasks, workers) if tasks else (), 1):
            if not agree(self.read(index, seed), episode):
                raise decides_differently(self.folder.parent, f"{self.folder.name}/{self._path(index, seed).name}")
            if not same_code:
                progress("checking stored episodes", done, len(tasks))
        if not same_code:
            write_bytes(mark, stamp())


def _is_episode(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return path.is_file() and not path.stat().st_size
    with zipfile.ZipFile(path) as archive:
        return bool(_KEYS.intersection(archive.namelist()))
