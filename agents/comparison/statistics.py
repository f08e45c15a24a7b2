"""From frames to figures: averages of watts or of rates, with bootstrap intervals over episodes."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from pass_env import Scenario
from pass_env.envs.rollout import Episode
from pass_env.objectives import BaseObjective, objective_of
from pass_env.support.arrays import Array
from pass_env.support.units import to_dbm

CONFIDENCE = 0.95
_RESAMPLES = 5000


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
    rows, statuses = [], Counter[str]()
    for run in runs:
        values.append([])
        for episode in run:
            values[-1].append(objective.value(episode))
            statuses.update(map(str, episode.get("statuses", ())))
            rows.append(
                (
                    episode["transmit_power_w"].mean() * scenario.transmit_time_s / scenario.frame_s,
                    episode["motion_energy_j"].mean() / scenario.frame_s,
                    episode["outage"].mean(),
                    1e3 * np.median(episode.get("decision_s", np.nan)),
                )
            )
    transmit, motion, outage, decision = np.reshape(rows, (len(values), -1, 4)).transpose(2, 0, 1)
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
    )


def interval(*samples: Array, shown: Callable[[Any], Any] = to_dbm) -> list[float] | None:
    """The interval of one sample's mean as it is `shown`, or of two paired ones' difference. None for one episode."""
    if len(samples[0]) < 2:
        return None

    def level(first: Array, second: Array | None = None, axis: int = -1) -> Array:
        return shown(first.mean(axis)) - (0 if second is None else shown(second.mean(axis)))

    found = stats.bootstrap(
        samples,
        level,
        paired=True,
        method="percentile",
        confidence_level=CONFIDENCE,
        n_resamples=_RESAMPLES,
        batch=max(2_000_000 // len(samples[0]), 1),
        rng=0,
    )
    return [float(bound) for bound in found.confidence_interval]


def summarise(scores: Scores, reference: Scores | None = None) -> dict[str, Any]:
    objective, decision_ms = scores.objective, float(np.median(scores.decision_ms))
    shown, mean = objective.level, scores.means.mean()
    summary = {
        objective.key: float(shown(mean)),
        objective.interval_key: interval(scores.by_episode, shown=shown),
        objective.named("median"): float(shown(np.median(scores.values))),
        "power_w": float(scores.power_w.mean()),
        "transmit_w": float(scores.transmit_w.mean()),
        "motion_w": float(scores.motion_w.mean()),
        "outage_rate": float(scores.outage_rate.mean()),
        "decision_ms": None if np.isnan(decision_ms) else decision_ms,
        f"run_{objective.key}": shown(scores.means.mean(axis=1)).tolist(),
        "statuses": dict(scores.statuses),
    }
    if reference is not None:
        summary[objective.named("difference")] = float(shown(mean) - shown(reference.means.mean()))
        summary[objective.named("difference_ci")] = interval(scores.by_episode, reference.by_episode, shown=shown)
    return summary
