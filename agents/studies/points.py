"""A study's points, and the distinct work behind them."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

import experts
from agents.comparison.entrants import entrant
from agents.studies.spec import Curve, Plot
from experts.identity import identity
from experts.jobs import Work
from pass_env import Scenario, rollout
from pass_env.envs.single import PassEnv
from pass_env.rollout import Episode
from pass_env.scenario import merged


@dataclass
class Histories:
    """An expert's iteration history on each of an episode's user drops, from the preinstalled positions."""

    env: PassEnv
    expert: experts.Expert

    def __call__(self, seed: int) -> Episode:
        drops = rollout(self.env, experts.make("hold", self.env), seed)["users_xy_m"]
        solutions = [self.expert.solve(users) for users in drops]
        length = max(len(solution.history["power_w"]) for solution in solutions) or 1
        found = {"iterations": np.array([len(solution.history["power_w"]) for solution in solutions])}
        for key in ("power_w", "objective_w"):
            rows = [solution.history.get(key, solution.history["power_w"]) for solution in solutions]
            rows = [row if len(row) else np.array([s.power_w]) for row, s in zip(rows, solutions, strict=True)]
            found[key] = np.mean([extended(row, length) for row in rows], axis=0)
        return found


def extended(values: np.ndarray, length: int) -> np.ndarray:
    """A run that has stopped keeps its last value."""
    return np.pad(values, (0, length - len(values)), mode="edge")


@dataclass
class Point:
    curve: Curve
    value: Any
    scenario: Scenario
    indices: list[int]


class Agenda:
    """The study's distinct works. A point that several figures share is played once."""

    def __init__(self, base: Scenario, overrides: dict[str, Any]) -> None:
        self.base, self.overrides = base, overrides
        self.works: list[Work] = []
        self.keys: dict[str, int] = {}

    def points(self, plot: Plot) -> list[Point]:
        return [
            self._point(plot, curve, value)
            for curve in plot.policies
            for value in (plot.values if plot.kind == "sweep" else plot.cases)
        ]

    def _point(self, plot: Plot, curve: Curve, value: Any) -> Point:
        varied = value if plot.kind == "convergence" else {} if curve.constant else {plot.field: value}
        changes = merged(merged(merged(plot.scenario, self.overrides), curve.scenario), varied)
        env = PassEnv(self.base.replace(**changes))
        if plot.kind == "convergence":
            works: list[Work] = [Histories(env, experts.make(curve.policy, env))]
            identities = [f"history {curve.policy}"]
        else:
            found = entrant(curve.name, curve.policy, env)
            works, identities = found.works, found.identities
        indices, world = [], identity(env)
        for work, what in zip(works, identities, strict=True):
            indices.append(self.keys.setdefault(json.dumps([what, world]), len(self.works)))
            if indices[-1] == len(self.works):
                self.works.append(work)
        return Point(curve, value, env.scenario, indices)
