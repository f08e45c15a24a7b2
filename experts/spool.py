"""Finished episodes on disk, so that an interrupted run goes on where it stopped."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from experts.jobs import Progress, Work, Workers, run_tasks
from pass_env.files.atomic import replacing
from pass_env.rollout import Episode


class Spool:
    """A folder with a file for each finished (work, seed)."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _path(self, index: int, seed: int) -> Path:
        return self.folder / f"{index}-{seed}.npz"

    def has(self, index: int, seed: int) -> bool:
        return zipfile.is_zipfile(self._path(index, seed))  # false too for a file that a power cut left empty

    def read(self, index: int, seed: int) -> Episode:
        with np.load(self._path(index, seed)) as arrays:
            return dict(arrays)

    def write(self, index: int, seed: int, episode: Episode) -> None:
        with replacing(self._path(index, seed)) as temporary:
            np.savez(temporary, allow_pickle=False, **episode)

    def complete(self, works: Sequence[Work], seeds: range, workers: Workers, progress: Progress) -> None:
        """Run every work for every seed, except where the result is here already."""
        missing = [(index, seed) for seed in seeds for index in range(len(works)) if not self.has(index, seed)]
        total = len(works) * len(seeds)
        progress("episodes", total - len(missing), total)
        if missing:
            for done, (index, seed, episode) in enumerate(run_tasks(works, missing, workers), total - len(missing) + 1):
                self.write(index, seed, episode)
                progress("episodes", done, total)
