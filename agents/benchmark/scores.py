"""From episodes to scores, and to their interquartile mean, their mean and the worst of them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from agents.benchmark.suite import BaseTask, HardTask
from agents.judging.intervals import interval_around, means_without_each
from pass_env.support.arrays import Array


def interquartile_mean(scores: Array, weights: Array) -> Array:
    """The mean of the middle half, by weight, along the last axis. A score on the edge of that half counts in part."""
    order = scores.argsort(axis=-1)
    upper = np.cumsum(weights[order], axis=-1) / weights.sum()
    inside = np.diff(upper.clip(0.25, 0.75), axis=-1, prepend=0.25)
    return 2 * (np.take_along_axis(scores, order, axis=-1) * inside).sum(axis=-1)


def _figures(task: BaseTask, means: Array, average: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Levels and scores (cases, runs), where `average` makes cases of the episodes along the last axis.

    The anchors take the same episodes, so an easy episode flatters nobody.
    """
    rows = means, *(np.array([one]) for one in task.frozen)
    levels, zero, hundred = (task.level(average(one)).T for one in rows)
    return levels, 100 * (levels - zero) / (hundred - zero) + 0.0  # which has no negative zero


def _estimate(
    name: str, statistic: Callable[[Array, Array], Array], parts: list[tuple[Array, Array]]
) -> dict[str, Any]:
    """A weighted `statistic` of all tasks' runs, in which tasks count alike.

    Each part is a task's figures (runs,), and those figures (episodes, runs) with each episode left out.
    """

    def of(runs: list[Array]) -> float:
        return float(statistic(np.concatenate(runs), np.concatenate([np.full(len(own), 1 / len(own)) for own in runs])))

    whole, samples = [own for own, _ in parts], []
    for i, (_, by_episode) in enumerate(parts):
        samples.append(np.array([of([*whole[:i], one, *whole[i + 1 :]]) for one in by_episode]))
    # One training seed may play every task, and its luck then adds up over them. So it is left out of all at once.
    for count in {len(own) for own in whole} - {1}:
        cases = [[np.delete(own, run) if len(own) == count else own for own in whole] for run in range(count)]
        samples.append(np.array([of(case) for case in cases]))
    return {name: of(whole), f"{name}_ci": interval_around(of(whole), samples)}


def _mean(values: Array, weights: Array) -> Array:
    return np.average(values, weights=weights)


def scored(entry: Mapping[str, Any], tasks: Mapping[str, BaseTask]) -> dict[str, Any]:
    """An entry with its figures, from the `episodes` (runs, episodes) of each task. Only a whole entry has an `iqm`."""
    results, scores = dict(entry["tasks"]), []
    for name, task in tasks.items():
        if "episodes" in results[name]:
            means = np.array(results[name]["episodes"])
            (level,), (score,) = _figures(task, means, lambda values: values.mean(axis=-1, keepdims=True))
            other_levels, other_scores = _figures(task, means, means_without_each)
            scores.append((score, other_scores))
            figures = _estimate("level", _mean, [(level, other_levels)]) | _estimate("score", _mean, scores[-1:])
            results[name] = results[name] | figures | {"run_scores": score.tolist()}
    totals: dict[str, Any] = dict.fromkeys(["iqm", "iqm_ci", "mean", "mean_ci"])
    if len(scores) == len(tasks):
        totals = _estimate("iqm", interquartile_mean, scores) | _estimate("mean", _mean, scores)
    return {**entry, **totals, "worst": worst_of(results), "tasks": results}


def headline_of(tasks: Mapping[str, Any]) -> str:
    """The figure by which entries are ranked, told from the stored tasks."""
    return "mean" if any(HardTask.anchors[0] in task for task in tasks.values()) else "iqm"


def worst_of(results: Mapping[str, Any]) -> dict[str, Any] | None:
    """The task with the lowest score, which the interquartile mean leaves out. None if some task was not played."""
    if not all("score" in own for own in results.values()):
        return None
    task = min(results, key=lambda name: results[name]["score"])
    return {"task": task, "score": results[task]["score"]}
