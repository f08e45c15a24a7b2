"""Run a study: every point of every figure on the same seeds."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import experts
from agents.comparison.entrants import entrant
from agents.comparison.statistics import interval_db, scores_of, summarise
from agents.studies.plots import draw_convergence, draw_sweep
from agents.studies.spec import Curve, Plot, load_study
from experts.identity import identity
from experts.jobs import LOCAL, Progress, Work, Workers, silent
from experts.spool import Spool
from pass_env import Scenario, rollout, scenario_of
from pass_env.envs.single import PassEnv
from pass_env.files.atomic import write_bytes, write_csv
from pass_env.files.run_folder import claim
from pass_env.plotting import png
from pass_env.rollout import Episode
from pass_env.scenario import merged
from pass_env.seeds import episode_seeds
from pass_env.units import to_dbm

SPOOL = "frames"
_NO_CAP_DBM = 200.0  # the paper has no cap, and one would flatten the top of every curve
Row = dict[str, Any]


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
            found[key] = np.mean([_extended(row, length) for row in rows], axis=0)
        return found


def _extended(values: np.ndarray, length: int) -> np.ndarray:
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
        indices = []
        for work, what in zip(works, identities, strict=True):
            indices.append(self.keys.setdefault(json.dumps([what, identity(env)]), len(self.works)))
            if indices[-1] == len(self.works):
                self.works.append(work)
        return Point(curve, value, env.scenario, indices)


def study(
    source: str | Path | dict[str, Any],
    out: str | Path,
    env: Any = None,
    *,
    overrides: dict[str, Any] | None = None,
    episodes: int | None = None,
    quick: bool = False,
    seed: int = 0,
    workers: Workers = LOCAL,
    force: bool = False,
    progress: Progress = silent,
) -> list[Path]:
    """Write a PNG and a CSV for each figure, and return the PNGs. The same call continues an interrupted one.

    A point's scenario is `env`, overlaid by the study's, the figure's, `overrides`, the curve's and the swept value.
    """
    out, spec, overrides = Path(out), load_study(source), overrides or {}
    count = episodes if episodes is not None else spec.quick_episodes if quick else spec.episodes
    seeds = episode_seeds("test", seed, count)
    base = scenario_of(env).replace(**merged(spec.scenario, overrides))
    if "max_power_dbm" not in base.model_fields_set:
        base = base.replace(max_power_dbm=_NO_CAP_DBM)
    agenda = Agenda(base, overrides)
    points = [agenda.points(plot) for plot in spec.figure]
    settings = {
        "scenario": agenda.base.model_dump(mode="json"),
        "study": spec.model_dump(mode="json"),
        "seed": seed,
        "episodes": count,
        "policies_sha256": hashlib.sha256("".join(agenda.keys).encode()).hexdigest(),
    }
    outputs = [f"{plot.name}.{suffix}" for plot in spec.figure for suffix in ("png", "csv")]
    claim(out, "study", settings, [SPOOL, *outputs], force)
    spool = Spool(out / SPOOL)
    spool.complete(agenda.works, seeds, workers, progress)
    for plot, its_points in zip(spec.figure, points, strict=True):
        rows_of, draw = _KINDS[plot.kind]
        rows = [row for point in its_points for row in rows_of(plot, point, spool, seeds)]
        write_csv(out / f"{plot.name}.csv", rows)
        write_bytes(out / f"{plot.name}.png", png(draw(plot, rows)))
    return [out / f"{plot.name}.png" for plot in spec.figure]


def _sweep_rows(plot: Plot, point: Point, spool: Spool, seeds: range) -> list[Row]:
    found = summarise(scores_of(point.scenario, ((spool.read(i, seed) for seed in seeds) for i in point.indices)))
    low, high = found["power_ci_dbm"] or (None, None)
    row = {"policy": point.curve.name, plot.field: point.value, "power_dbm": found["power_dbm"]}
    row |= {"low_dbm": low, "high_dbm": high}
    row |= {key: found[key] for key in ("median_dbm", "outage_rate", "transmit_w", "motion_w")}
    return [row | {"solver_trouble": sum(n for status, n in found["statuses"].items() if status != "ok")}]


def _convergence_rows(plot: Plot, point: Point, spool: Spool, seeds: range) -> list[Row]:
    episodes = [spool.read(point.indices[0], seed) for seed in seeds]
    length = max(len(episode["power_w"]) for episode in episodes)
    objective, feasible = (
        np.array([_extended(e[key], length) for e in episodes]) for key in ("objective_w", "power_w")
    )
    case = ", ".join(f"{key} = {value}" for key, value in point.value.items())
    iterations = np.concatenate([episode["iterations"] for episode in episodes])
    rows = []
    for i in range(length):
        low, high = interval_db(objective[:, i]) or (None, None)
        row = {
            "policy": point.curve.name,
            "case": case,
            "iteration": i + 1,
            "power_dbm": to_dbm(objective[:, i].mean()),
        }
        row |= {"low_dbm": low, "high_dbm": high, "feasible_dbm": to_dbm(feasible[:, i].mean())}
        rows.append(row | {"stopped": np.mean(iterations <= i + 1)})
    return rows


_KINDS: dict[str, tuple[Callable[..., list[Row]], Callable[..., Any]]] = {
    "sweep": (_sweep_rows, draw_sweep),
    "convergence": (_convergence_rows, draw_convergence),
}
