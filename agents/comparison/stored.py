"""A comparison's figures, from what its folder holds. No code of an objective is loaded for them."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from agents.comparison.figures import Figures, antenna_tracks, user_tracks
from agents.evaluation.contest import bound_on
from agents.evaluation.outages import INFEASIBLE, counted_values
from agents.evaluation.table import shown
from experts.runs.episode_store import EpisodeStore
from experts.runs.play import played_in
from pass_env import InputError, Scenario
from pass_env.envs.rollout import Episode
from pass_env.files.atomic import write_json
from pass_env.files.records import read_json
from pass_env.objectives import stored_objective
from pass_env.scenario.stored import restored_scenario
from pass_env.support.arrays import Array
from pass_env.support.errors import unknown

FRAMES = "frames"
CURVES = "curves.json"
VALUES = "values.npz"
_CURVES_VERSION = 1
NAMES = ("average", "distribution", "decision_time", "learning_curves", "users", "antennas")


def store_curves(folder: Path, curves: list[tuple[str, Array]]) -> None:
    if curves:
        write_json(
            folder / CURVES,
            {"format_version": _CURVES_VERSION, "curves": [[name, curve.tolist()] for name, curve in curves]},
        )


class StoredResults:
    """A comparison's folder and summary, from which its figures are drawn."""

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self.folder = folder
        self.summary = summary
        self.objective = stored_objective(summary)
        self.policies = {shown(name, result): result for name, result in summary["policies"].items()}
        self._store = EpisodeStore(folder / FRAMES)
        self._indices = dict[str, range]()
        first = 0
        for name, result in summary["policies"].items():
            count = 0 if "positions_of" in result else len(result[f"run_{self.objective.key}"])
            self._indices[name] = range(first, first + count)
            first = first + count

    def figure(self, name: str) -> Figure | None:
        """Return one of the figures in `NAMES`, or None where there is nothing to show."""
        feasible = {label: result for label, result in self.policies.items() if not result.get(INFEASIBLE)}
        figures = Figures(feasible, self.objective)
        makers = {
            "average": lambda: figures.average() if feasible else None,
            "distribution": lambda: figures.distribution(self._values()) if feasible else None,
            "decision_time": figures.against_time,
            "learning_curves": lambda: figures.learning_curves(self._curves()),
            "users": self._users,
            "antennas": lambda: antenna_tracks(self._tracks) if self._tracks else None,
        }
        if name not in makers:
            raise unknown("figure", name, makers)
        try:
            return makers[name]()
        except FileNotFoundError as error:
            raise InputError(f"The figure {name!r} needs {error.filename}, which is gone.") from None

    def _values(self) -> Iterator[tuple[str, Array]]:
        """Yield each feasible policy's label and the values of all its frames."""
        for i, (label, (name, result)) in enumerate(zip(self.policies, self.summary["policies"].items(), strict=True)):
            if result.get(INFEASIBLE):
                continue
            if "drops" in self.summary:
                with np.load(self.folder / VALUES) as arrays:
                    yield label, arrays[f"arr_{i}"].ravel()
                continue
            indices = self._indices[result.get("positions_of", name)]
            episodes = (self._store.read(index, seed) for index in indices for seed in self.summary["seeds"])
            episodes = (
                bound_on(self._scenario, episode) if "positions_of" in result else episode for episode in episodes
            )
            yield label, np.concatenate([self._values_in(episode) for episode in episodes])

    def _values_in(self, episode: Episode) -> Array:
        scenario = played_in(episode, self._scenario)
        return counted_values(scenario, episode) if scenario.lifts_cap else self.objective.value(episode)

    def _curves(self) -> list[tuple[str, Array]]:
        path = self.folder / CURVES
        curves = read_json(path, _CURVES_VERSION, "learning curves")["curves"] if path.exists() else []
        return [(name, np.array(curve)) for name, curve in curves]

    @cached_property
    def _scenario(self) -> Scenario:
        """The scenario of any episode that does not store its own."""
        return restored_scenario(self.summary.get("first_draw", self.summary["scenario"]))

    @cached_property
    def _tracks(self) -> dict[str, Episode]:
        """The first episode of each policy that moves antennas."""
        if "drops" in self.summary:
            return {}
        indices = {label: runs for label, runs in zip(self.policies, self._indices.values(), strict=True) if runs}
        firsts = {label: self._store.read(runs[0], self.summary["seeds"][0]) for label, runs in indices.items()}
        return {label: episode for label, episode in firsts.items() if "antenna_x_m" in episode}

    def _users(self) -> Figure | None:
        episode = next(iter(self._tracks.values()), None)
        return user_tracks(played_in(episode, self._scenario), episode) if episode else None
