"""A point's finished episodes as rows of its figure's CSV file."""

from typing import Any

import numpy as np

from agents.judging.statistics import ILLEGAL, OVERDRAWN, TOTAL, interval, metric_columns, scores_of, summarise
from agents.studies.points import OUTAGE_RATE, Point, extended
from agents.studies.spec import Plot
from experts.runs.episode_store import EpisodeStore
from pass_env import InputError
from pass_env.objectives import BaseObjective, objective_of

Row = dict[str, Any]


def level_columns(objective: BaseObjective) -> tuple[str, str, str]:
    return objective.key, objective.named("low"), objective.named("high")


def plotted_columns(plot: Plot, objective: BaseObjective) -> tuple[str, str, str]:
    """The columns of a sweep's figure, and of its interval."""
    key = plot.metric if plot.metric == OUTAGE_RATE else f"metrics.{plot.metric}"
    return (key, f"{key}_low", f"{key}_high") if plot.metric else level_columns(objective)


def sweep_rows(plot: Plot, point: Point, store: EpisodeStore, seeds: range) -> list[Row]:
    objective, row = objective_of(point.scenario), {"policy": point.name, **plot.changes(point.value)}
    if point.level is not None:
        return [row | {plotted_columns(plot, objective)[0]: point.level}]
    scores = scores_of(point.scenario, ((store.read(i, seed) for seed in seeds) for i in point.indices))
    found = summarise(scores)
    levels = found[objective.key], *(found[objective.interval_key] or (None, None))
    row |= dict(zip(level_columns(objective), levels, strict=True))
    keys = objective.named("median"), "outage_rate", "transmit_w", "motion_w", "budget_w", TOTAL, OVERDRAWN, ILLEGAL
    row |= {key: found[key] for key in keys if key in found}
    row |= {"solver_trouble": sum(n for status, n in found["statuses"].items() if status != "ok")}
    row |= metric_columns(found.get("metrics", {}))
    if plot.metric:  # one with several entries is plotted as their mean
        if plot.metric not in (OUTAGE_RATE, *scores.metrics):
            raise InputError(f"The figure {plot.name!r} needs the metric {plot.metric!r} in every frame.")
        own = scores.outage_rate if plot.metric == OUTAGE_RATE else scores.metrics[plot.metric]
        own = own.reshape(*own.shape[:2], -1).mean(axis=2)
        is_share = plot.metric in (OUTAGE_RATE, *scores.events)
        bounds = scores.share_interval(own) if is_share else interval(own, shown=np.asarray)
        levels = float(own.mean()), *(bounds or (None, None))
        row |= dict(zip(plotted_columns(plot, objective), levels, strict=True))
    return [row]


def convergence_rows(plot: Plot, point: Point, store: EpisodeStore, seeds: range) -> list[Row]:
    episodes, objective = [store.read(point.indices[0], seed) for seed in seeds], objective_of(point.scenario)
    keys = "objective_w" if "objective_w" in episodes[0] else objective.value_key, objective.value_key
    length = max(len(episode[keys[1]]) for episode in episodes)
    own, feasible = (np.array([extended(episode[key], length) for episode in episodes]) for key in keys)
    case = ", ".join(f"{key} = {value}" for key, value in point.value.items())
    iterations = np.concatenate([episode["iterations"] for episode in episodes])
    rows = []
    for i in range(length):
        levels = float(objective.level(own[:, i].mean())), *(interval(own[:, i], shown=objective.level) or (None, None))
        row = {"policy": point.name, "case": case, "iteration": i + 1}
        row |= dict(zip(level_columns(objective), levels, strict=True))
        row[objective.named("feasible")] = float(objective.level(feasible[:, i].mean()))
        rows.append(row | {"stopped": np.mean(iterations <= i + 1)})
    return rows
