"""From frames to figures: averages of watts or of rates, with intervals over episodes."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.judging.intervals import interval_around, means_without_each
from experts.runs.play import METRIC, played_in
from pass_env import Scenario
from pass_env.envs.rollout import Episode
from pass_env.objectives import BaseObjective, objective_of
from pass_env.support.arrays import Array
from pass_env.support.units import to_dbm


@dataclass(frozen=True)
class Scores:
    """One method's results, indexed by training seed, then episode."""

    objective: BaseObjective
    values: Array  # every frame's power in watts, or its rate, in one row: a wrapper may end an episode early
    means: Array  # (runs, episodes), of those
    transmit_w: Array  # (runs, episodes); with motion_w it adds up to the average power
    motion_w: Array
    outage_rate: Array
    decision_ms: Array  # medians, which a first call's compilation does not sway; NaN for a reference row
    statuses: Counter[str]
    frames: Array  # (runs, episodes), like the next two
    returns: Array  # NaN for a reference row
    steps: Array
    changes: dict[str, list[Any]]  # the values that wrappers gave to fields of the scenario
    metrics: dict[str, Array]  # a function objective's further entries, as each episode's mean (runs, episodes, ...)

    @property
    def power_w(self) -> Array:
        """Each episode's average power (runs, episodes), under any objective."""
        return self.means if self.objective.value_key == "power_w" else self.transmit_w + self.motion_w

    @property
    def by_episode(self) -> Array:
        """Each episode's average, as the mean over training seeds."""
        return self.means.mean(axis=0)


def scores_of(scenario: Scenario, runs: Iterable[Iterable[Episode]]) -> Scores:
    objective = objective_of(scenario)
    values: list[list[Array]] = []
    rows, statuses, scenarios = [], Counter[str](), dict[Scenario, None]()
    metrics = defaultdict[str, list[Array]](list)
    for run in runs:
        values.append([])
        for episode in run:
            values[-1].append(objective.value(episode))
            for key in (key for key in episode if key.startswith(METRIC)):
                metrics[key.removeprefix(METRIC)].append(episode[key].mean(axis=0))
            statuses.update(map(str, episode.get("statuses", ())))
            played, rewards = played_in(episode, scenario), episode.get("rewards", np.array([np.nan]))
            scenarios[played] = None
            rows.append(
                (
                    episode["transmit_power_w"].mean() * played.sending_s / played.frame_s,
                    episode["motion_energy_j"].mean() / played.frame_s,
                    episode["outage"].mean(),
                    1e3 * np.median(episode.get("decision_s", np.nan)),
                    len(values[-1][-1]),
                    rewards.sum(),
                    len(rewards),
                )
            )
    transmit, motion, outage, decision, frames, returns, steps = np.reshape(rows, (len(values), -1, 7)).transpose(
        2, 0, 1
    )
    means = np.array([[episode.mean() for episode in run] for run in values])
    return Scores(
        objective,
        np.concatenate([one for run in values for one in run]),
        means,
        transmit,
        motion,
        outage,
        decision,
        statuses,
        frames,
        returns,
        steps,
        _changes(scenario, list(scenarios)),
        {
            name: np.reshape(own, (*means.shape, *own[0].shape))
            for name, own in metrics.items()
            if len(own) == means.size
        },
    )


def _changes(given: Scenario, played: list[Scenario]) -> dict[str, list[Any]]:
    names = [
        name for name in Scenario.model_fields if any(getattr(one, name) != getattr(given, name) for one in played)
    ]
    unique = (
        {getattr(one, name): one.model_dump(mode="json").get(name, getattr(one, name)) for one in played}
        for name in names
    )
    return {name: list(values.values()) for name, values in zip(names, unique, strict=True)}


def interval(*samples: Array, shown: Callable[[Any], Any] = to_dbm) -> list[float] | None:
    """The interval of one sample's mean as it is `shown`, or of two paired ones' difference. None for one episode."""
    if len(samples[0]) < 2:
        return None
    pairs = list(zip((1, -1), samples, strict=False))
    estimate = sum(sign * shown(sample.mean()) for sign, sample in pairs)
    return interval_around(estimate, [np.sum([sign * shown(means_without_each(one)) for sign, one in pairs], axis=0)])


def summarise(scores: Scores, reference: Scores | None = None) -> dict[str, Any]:
    objective, decision_ms = scores.objective, float(np.median(scores.decision_ms))
    shown, mean, reward = objective.level, scores.means.mean(), float(scores.returns.sum() / scores.steps.sum())
    summary = {
        objective.key: float(shown(mean)),
        objective.interval_key: interval(scores.by_episode, shown=shown),
        objective.named("median"): float(shown(np.median(scores.values))),
        "power_w": float(scores.power_w.mean()),
        "transmit_w": float(scores.transmit_w.mean()),
        "motion_w": float(scores.motion_w.mean()),
        "outage_rate": float(scores.outage_rate.mean()),
        "reward": None if np.isnan(reward) else reward,
        "frames": float(scores.frames.mean()),
        "decision_ms": None if np.isnan(decision_ms) else decision_ms,
        f"run_{objective.key}": shown(scores.means.mean(axis=1)).tolist(),
        "statuses": dict(scores.statuses),
    }
    if scores.metrics:
        summary["metrics"] = {name: own.mean(axis=(0, 1)).tolist() for name, own in scores.metrics.items()}
    if reference is not None:
        summary[objective.named("difference")] = float(shown(mean) - shown(reference.means.mean()))
        summary[objective.named("difference_ci")] = interval(scores.by_episode, reference.by_episode, shown=shown)
    return summary


def metric_columns(metrics: dict[str, Any]) -> dict[str, float]:
    """A CSV file's column for each entry of each metric, under names that no other column has."""
    return {
        ".".join(["metrics", name, *map(str, index)]): float(value)
        for name, values in metrics.items()
        for index, value in np.ndenumerate(values)
    }
