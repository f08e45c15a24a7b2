"""From frames to figures: averages in watts, shown in dBm, with bootstrap intervals over episodes."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from pass_env import Scenario
from pass_env.compiled import Array
from pass_env.rollout import Episode
from pass_env.units import to_dbm

CONFIDENCE = 0.95
_RESAMPLES = 5000


@dataclass(frozen=True)
class Scores:
    """One method's results, indexed by training seed, then episode."""

    power_w: Array  # (runs, episodes, frames)
    transmit_w: Array  # (runs, episodes); with motion_w it adds up to the average power
    motion_w: Array
    outage_rate: Array
    decision_ms: Array  # medians, which a first call's compilation does not sway; NaN for a reference row
    statuses: Counter[str]

    @property
    def episode_w(self) -> Array:
        """Each episode's average power, as the mean over training seeds."""
        return self.power_w.mean(axis=(0, 2))


def scores_of(scenario: Scenario, runs: Iterable[Iterable[Episode]]) -> Scores:
    powers: list[list[Array]] = []
    rows, statuses = [], Counter[str]()
    for run in runs:
        powers.append([])
        for episode in run:
            powers[-1].append(episode["power_w"])
            statuses.update(map(str, episode.get("statuses", ())))
            rows.append(
                (
                    episode["transmit_power_w"].mean() * scenario.transmit_time_s / scenario.frame_s,
                    episode["motion_energy_j"].mean() / scenario.frame_s,
                    episode["outage"].mean(),
                    1e3 * np.median(episode.get("decision_s", np.nan)),
                )
            )
    transmit, motion, outage, decision = np.reshape(rows, (len(powers), -1, 4)).transpose(2, 0, 1)
    return Scores(np.array(powers), transmit, motion, outage, decision, statuses)


def interval_db(*episode_w: Array) -> list[float] | None:
    """The interval of one sample's mean in dBm, or of two paired samples' ratio in dB. None for one episode."""
    if len(episode_w[0]) < 2:
        return None

    def level(first: Array, second: Array | None = None, axis: int = -1) -> Array:
        return to_dbm(first.mean(axis)) - (0 if second is None else to_dbm(second.mean(axis)))

    found = stats.bootstrap(
        episode_w,
        level,
        paired=True,
        method="percentile",
        confidence_level=CONFIDENCE,
        n_resamples=_RESAMPLES,
        batch=max(2_000_000 // len(episode_w[0]), 1),
        rng=0,
    )
    return [float(bound) for bound in found.confidence_interval]


def summarise(scores: Scores, reference: Scores | None = None) -> dict[str, Any]:
    decision_ms = float(np.median(scores.decision_ms))
    summary = {
        "power_dbm": float(to_dbm(scores.power_w.mean())),
        "power_ci_dbm": interval_db(scores.episode_w),
        "median_dbm": float(to_dbm(np.median(scores.power_w))),
        "power_w": float(scores.power_w.mean()),
        "transmit_w": float(scores.transmit_w.mean()),
        "motion_w": float(scores.motion_w.mean()),
        "outage_rate": float(scores.outage_rate.mean()),
        "decision_ms": None if np.isnan(decision_ms) else decision_ms,
        "run_power_dbm": to_dbm(scores.power_w.mean(axis=(1, 2))).tolist(),
        "statuses": dict(scores.statuses),
    }
    if reference is not None:
        summary["difference_db"] = float(to_dbm(scores.power_w.mean()) - to_dbm(reference.power_w.mean()))
        summary["difference_ci_db"] = interval_db(scores.episode_w, reference.episode_w)
    return summary
