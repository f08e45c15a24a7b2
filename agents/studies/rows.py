"""A point's finished episodes as rows of its figure's CSV file."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from agents.evaluation.drop_scores import drop_scores, in_blocks
from agents.evaluation.outages import AT_LEAST, INFEASIBLE, UNCOUNTED
from agents.evaluation.statistics import (
    ILLEGAL,
    OVERDRAWN,
    TOTAL,
    Sample,
    Scores,
    interval,
    metric_columns,
    scores_of,
    summarise,
)
from agents.evaluation.table import check_notes
from agents.studies.points import OUTAGE_RATE, VALUE, Point, held_to_length
from agents.studies.spec import Plot
from experts.runs.episode_store import EpisodeStore
from pass_env import InputError
from pass_env.objectives import BaseObjective, objective_of
from pass_env.support.arrays import Array

Row = dict[str, Any]


def level_columns(objective: BaseObjective) -> tuple[str, str, str]:
    return objective.key, objective.named("low"), objective.named("high")


def columns_of(metric: str, objective: BaseObjective) -> tuple[str, str, str]:
    """Return the columns of a sweep's figure, and of its interval."""
    key = metric if metric == OUTAGE_RATE else f"metrics.{metric}"
    return level_columns(objective) if metric in ("", VALUE) else (key, f"{key}_low", f"{key}_high")


def sweep_rows(plot: Plot, point: Point, store: EpisodeStore, seeds: range) -> list[Row]:
    """Return a sweep's row for one point."""
    objective = objective_of(point.scenario)
    row = {"policy": point.name, **plot.changes(point.value)}
    if point.level is not None:
        return [row | {columns_of(plot.metric, objective)[0]: point.level}]
    runs = [map(partial(store.read, index), seeds) for index in point.indices]
    scores = drop_scores(point.drops, runs) if point.drops else scores_of(point.scenario, runs)
    summary = summarise(scores)
    levels = summary[objective.key], *(summary[objective.interval_key] or (None, None))
    if plot.average == "db" and not scores.is_infeasible:
        dbm = objective.level(scores.values).reshape(len(runs), -1)
        levels = _with_interval(in_blocks(dbm) if point.drops else _by_episode(dbm.reshape(*scores.means.shape, -1)))
    row |= dict(zip(level_columns(objective), levels, strict=True))
    keys = objective.named("median"), "outage_rate", "transmit_w", "motion_w", "budget_w", TOTAL, OVERDRAWN, ILLEGAL
    row |= {key: summary[key] for key in (*keys, INFEASIBLE, AT_LEAST, UNCOUNTED) if key in summary}
    row |= {"solver_trouble": sum(n for status, n in summary["statuses"].items() if status != "ok")}
    row |= {f"broken.{rule}": count for rule, count in summary.get("broken", {}).items()}
    row |= metric_columns(summary.get("metrics", {}))
    if point.drops and (summary.get("claimed", {}).get("differs") or "likely_cause" in summary or "broken" in summary):
        warnings.warn(" ".join(check_notes(point.name, summary, point.drops.count)), stacklevel=2)
    for metric in (name for name in (plot.metric, plot.x_metric) if name not in ("", VALUE)):
        row |= dict(zip(columns_of(metric, objective), _of_metric(plot, metric, scores), strict=True))
    return [row]


def _of_metric(plot: Plot, metric: str, scores: Scores) -> tuple[Any, ...]:
    """Return a metric's mean and interval. One with several entries is plotted as their mean."""
    if metric not in (OUTAGE_RATE, *scores.metrics):
        raise InputError(f"The figure {plot.name!r} needs the metric {metric!r} in every frame.")
    values = scores.outage_rate if metric == OUTAGE_RATE else scores.metrics[metric]
    values = values.reshape(*values.shape[:2], -1).mean(axis=2)
    if metric in (OUTAGE_RATE, *scores.events):
        return float(values.mean()), *(scores.share_interval(values) or (None, None))
    return _with_interval(values)


def _by_episode(values: Array) -> Sample:
    """Return the sample of frames' values (runs, episodes, frames), which are NaN where a frame does not count."""
    return Sample(np.nan_to_num(values, nan=0.0).mean(axis=2), np.mean(~np.isnan(values), axis=2))


def _with_interval(means: Array | Sample) -> tuple[Any, ...]:
    return float(means.mean()), *(interval(means, shown=np.asarray) or (None, None))


def convergence_rows(plot: Plot, point: Point, store: EpisodeStore, seeds: range) -> list[Row]:
    """Return a row for each iteration at one point."""
    episodes = [store.read(point.indices[0], seed) for seed in seeds]
    objective = objective_of(point.scenario)
    keys = "objective_w" if "objective_w" in episodes[0] else objective.value_key, objective.value_key
    length = max(len(episode[keys[1]]) for episode in episodes)
    objective_values, feasible = (
        np.array([held_to_length(episode[key], length) for episode in episodes]) for key in keys
    )
    case = ", ".join(f"{key} = {value}" for key, value in point.value.items())
    iterations = np.concatenate([episode["iterations"] for episode in episodes])
    rows = []
    for i in range(length):
        levels = (
            float(objective.level(objective_values[:, i].mean())),
            *(interval(objective_values[:, i], shown=objective.level) or (None, None)),
        )
        row = {"policy": point.name, "case": case, "iteration": i + 1}
        row |= dict(zip(level_columns(objective), levels, strict=True))
        row[objective.named("feasible")] = float(objective.level(feasible[:, i].mean()))
        rows.append(row | {"stopped": np.mean(iterations <= i + 1)})
    return rows
