"""A method's `Scores` on drops. Each drop's value is kept, and all else is summed in blocks as the batches are read.

A block of drops then counts as an episode does elsewhere. With few drops, each is a block of its own.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import special

from agents.evaluation.outages import has_no_beams, is_counted, transmit_w
from agents.evaluation.statistics import OVERDRAWN, Sample, Scores, is_event
from experts.drops.claims import CAUSE, CAUSES, DIFFERS, HINT, OFF_BY
from experts.drops.drops import Drops
from experts.drops.rules import RULE
from experts.drops.submitted import STATED_TIME
from experts.runs.episode_store import FIRST_DROP
from experts.runs.play import METRIC
from pass_env.envs.rollout import Episode
from pass_env.objectives import objective_of
from pass_env.support.arrays import Array

_BLOCKS = 1024
_AVERAGED = ("value", "transmit_power_w", "motion_energy_j")  # over the drops that count
_SUMMED = (*_AVERAGED, "outage", "counted")
_LIKELY = 0.5  # the share of the drops tried that a cause must explain
_BY_CHANCE = 1e-3  # how often a hint may arise in solutions that suit no channel better than another


def block_means(sums: Array, count: int) -> Array:
    """Return blocks' means from their sums (runs, blocks, ...) over `count` drops.

    They have the drops' own mean, and scatter as the means of equal blocks would.
    """
    blocks = sums.shape[1]
    sizes = np.diff(_edges(count, blocks)).reshape(-1, *[1] * (sums.ndim - 2))
    mean = sums.sum(axis=1, keepdims=True) / count
    return sums if blocks == count else mean + (sums - sizes * mean) * (blocks / count)


def in_blocks(values: Array) -> Sample:
    """Return block means as a sample, from each drop's values (runs, drops), which are NaN where it does not count."""
    count = values.shape[1]
    starts = _edges(count, min(count, _BLOCKS))[:-1]
    parts = np.nan_to_num(values, nan=0.0), ~np.isnan(values)
    return Sample(*(block_means(np.add.reduceat(part, starts, axis=1, dtype=float), count) for part in parts))


def _edges(count: int, blocks: int) -> Array:
    return -(-np.arange(blocks + 1) * count // blocks)


def drop_scores(drops: Drops, runs: Sequence[Iterable[Episode]]) -> Scores:
    """Return a method's scores from each run's stored batches."""
    scenario = drops.scenario
    objective = objective_of(drops.scenario)
    count = drops.count
    blocks = min(count, _BLOCKS)
    values = np.empty((len(runs), count))
    sums: dict[str, Array] = {}
    not_events: set[str] = set()
    seconds: list[float] = []  # for a drop, in each batch
    sizes: list[int] = []
    is_stated = True
    statuses: Counter[str] = Counter()
    checks = _Checks()
    for run, batches in enumerate(runs):
        for batch in batches:
            rows = int(batch[FIRST_DROP]) + np.arange(len(batch["value"]))
            counted = is_counted(scenario, batch)
            values[run, rows] = np.where(counted, batch["value"], np.nan)
            checks.add(batch, int(np.count_nonzero(objective.overdrawn(scenario, batch["motion_energy_j"]))))
            batch = batch | {"counted": counted, "transmit_power_w": transmit_w(scenario, batch)}
            batch |= {key: batch[key] * counted for key in _AVERAGED}
            touched, starts = np.unique(rows * blocks // count, return_index=True)
            for key in (
                key for key in batch if key in _SUMMED or (key.startswith(METRIC) and len(batch[key]) == len(rows))
            ):
                sums.setdefault(key, np.zeros((len(runs), blocks, *batch[key].shape[1:])))
                sums[key][run, touched] += np.add.reduceat(batch[key], starts, dtype=float)
                not_events.update([key] if key.startswith(METRIC) and not is_event(batch[key]) else [])
            seconds += list(batch.get("decision_s", [np.nan]))
            sizes.append(len(rows))
            is_stated &= STATED_TIME in batch
            statuses.update(map(str, batch.get("statuses", ())))
    means = {key: block_means(total, count) for key, total in sums.items()}
    has_uncounted = np.isnan(values).any()
    weights = sums["counted"] / np.ceil(count / blocks) if has_uncounted else np.ones((len(runs), blocks))
    if has_uncounted:
        with np.errstate(invalid="ignore"):
            means |= {key: sums[key] / sums["counted"] for key in _AVERAGED}
    each = np.ones((len(runs), blocks))
    metrics = [key for key in means if key.startswith(METRIC)]
    # Where we took the times, the median keeps a first batch's compiling out of them.
    decision_s = np.average(seconds, weights=sizes) if is_stated else np.median(seconds)
    return Scores(
        objective=objective,
        values=values.ravel(),
        means=means["value"],
        transmit_w=means["transmit_power_w"] * scenario.sending_s / scenario.frame_s,
        motion_w=means["motion_energy_j"] / scenario.frame_s,
        outage_rate=means["outage"],
        decision_ms=1e3 * decision_s * each,
        statuses=statuses,
        frames=count / blocks * each,
        returns=np.nan * each,
        steps=each,
        changes={},
        metrics={key.removeprefix(METRIC): means[key] for key in metrics},
        events=frozenset(key.removeprefix(METRIC) for key in metrics if key not in not_events),
        partial=[],
        shares={OVERDRAWN: checks.overdrawn / values.size} if checks.overdrawn else {},
        can_end=False,
        has_independent_frames=True,
        counted=weights,
        has_no_beams=has_no_beams(scenario),
        checks=checks.summary(),
    )


class _Checks:
    """The rules that decisions broke, and how an author's own values compare with ours."""

    def __init__(self) -> None:
        self.broken = Counter[str]()
        self.overdrawn = 0
        self.claims = 0
        self.differing = 0
        self.off_by = 0.0
        self.causes = defaultdict[str, list[bool]](list)
        self.hints = defaultdict[str, list[bool]](list)

    def add(self, batch: Episode, overdrawn: int) -> None:
        self.overdrawn += overdrawn
        self.broken.update({key.removeprefix(RULE): int(batch[key].sum()) for key in batch if key.startswith(RULE)})
        for cause in CAUSES:
            if CAUSE + cause in batch:
                self.causes[cause] += batch[CAUSE + cause].tolist()
            if HINT + cause in batch:
                self.hints[cause] += batch[HINT + cause].tolist()
        if DIFFERS in batch:
            self.claims += len(batch[DIFFERS])
            self.differing += int(batch[DIFFERS].sum())
            self.off_by += float(batch[OFF_BY][batch[DIFFERS]].sum())

    def summary(self) -> dict[str, Any]:
        checks: dict[str, Any] = {"broken": dict(self.broken)} if self.broken else {}
        if self.claims:
            checks["claimed"] = {"differs": self.differing, "less_ours": self.off_by / max(self.differing, 1)}
        shares = {cause: np.mean(matches) for cause, matches in self.causes.items()}
        if shares and max(shares.values()) > _LIKELY:
            checks["likely_cause"] = max(shares, key=lambda cause: shares[cause])
        for cause, matches in self.hints.items():
            if special.bdtrc(sum(matches) - 1, len(matches), 0.5) < _BY_CHANCE:  # a sign test
                checks.setdefault("likely_cause", cause)
        return checks
