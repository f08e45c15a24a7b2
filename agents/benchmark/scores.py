"""From episodes to scores, and to their interquartile mean, their mean and the worst of them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.benchmark.anchored import AnchoredTask
from agents.evaluation.intervals import interval_around, means_without_each
from pass_env.support.arrays import Array


def interquartile_mean(scores: Array, weights: Array) -> Array:
    """Return the weighted mean of the middle half along the last axis. A score on its edge counts in part."""
    order = scores.argsort(axis=-1)
    upper = np.cumsum(weights[order], axis=-1) / weights.sum()
    inside = np.diff(upper.clip(0.25, 0.75), axis=-1, prepend=0.25)
    return 2 * (np.take_along_axis(scores, order, axis=-1) * inside).sum(axis=-1)


class _Jackknife(NamedTuple):
    """A task's figure for each training run."""

    whole: Array  # (runs,)
    left_out: Array  # (episodes, runs), with each episode left out in turn


def scored(entry: Mapping[str, Any], tasks: Mapping[str, AnchoredTask]) -> dict[str, Any]:
    """Return an entry with its scores, from each task's `episodes` (runs, episodes).

    Its mean, interquartile mean and worst task are None unless it played every task.
    """
    results = dict(entry["tasks"])
    task_scores = []
    for name, task in tasks.items():
        if "episodes" in results[name]:
            levels, scores = _levels_and_scores(task, np.array(results[name]["episodes"]))
            task_scores.append(scores)
            figures = _estimate("level", _mean, [levels]) | _estimate("score", _mean, [scores])
            results[name] = results[name] | figures | {"run_scores": scores.whole.tolist()}
    totals: dict[str, Any] = dict.fromkeys(["iqm", "iqm_ci", "mean", "mean_ci"])
    if len(task_scores) == len(tasks):
        totals = _estimate("iqm", interquartile_mean, task_scores) | _estimate("mean", _mean, task_scores)
    return {**entry, **totals, "worst": worst_task(results), "tasks": results}


def _levels_and_scores(task: AnchoredTask, means: Array) -> tuple[_Jackknife, _Jackknife]:
    """Return the average of the episodes' `means` (runs, episodes), and its score.

    The anchors are averaged over the same episodes, so an easy episode flatters nobody.
    """

    def averages(rows: Array) -> Array:
        cases = np.hstack([rows.mean(axis=1, keepdims=True), means_without_each(rows)])
        return task.level(cases).T  # (1 + episodes, runs)

    levels = averages(means)
    zero = averages(np.array([task.simple]))
    hundred = averages(np.array([task.planner]))
    scores = 100 * (levels - zero) / (hundred - zero) + 0.0  # which has no negative zero
    return _Jackknife(levels[0], levels[1:]), _Jackknife(scores[0], scores[1:])


def _estimate(name: str, statistic: Callable[[Array, Array], Array], tasks: list[_Jackknife]) -> dict[str, Any]:
    """Return a weighted `statistic` of all tasks' runs, in which tasks count alike, and its interval."""

    def over_tasks(figures: list[Array]) -> float:
        weights = [np.full(len(runs), 1 / len(runs)) for runs in figures]
        return float(statistic(np.concatenate(figures), np.concatenate(weights)))

    whole = [task.whole for task in tasks]
    samples = []
    for i, task in enumerate(tasks):
        samples.append(np.array([over_tasks([*whole[:i], runs, *whole[i + 1 :]]) for runs in task.left_out]))
    # One training seed may play every task, and its luck then adds up over them. So it is left out of all at once.
    for count in {len(runs) for runs in whole} - {1}:
        cases = [[np.delete(runs, seed) if len(runs) == count else runs for runs in whole] for seed in range(count)]
        samples.append(np.array([over_tasks(case) for case in cases]))
    estimate = over_tasks(whole)
    return {name: estimate, f"{name}_ci": interval_around(estimate, samples)}


def _mean(values: Array, weights: Array) -> Array:
    return np.average(values, weights=weights)


def worst_task(results: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return the task with the lowest score, and that score. None if some task was not played."""
    if not all("score" in result for result in results.values()):
        return None
    task = min(results, key=lambda name: results[name]["score"])
    return {"task": task, "score": results[task]["score"]}
