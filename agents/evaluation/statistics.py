"""From frames to figures: averages of watts or of rates, with intervals over episodes and training seeds."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agents.evaluation.intervals import interval_around, means_without_each, share_interval
from agents.evaluation.outages import (
    AT_LEAST,
    INFEASIBLE,
    UNCOUNTED,
    counted_values,
    has_no_beams,
    is_counted,
    transmit_w,
)
from experts.runs.play import MADE_LEGAL, METRIC, played_in
from pass_env import InputError, Scenario
from pass_env.envs.rollout import PARTIAL, Episode, partial_text
from pass_env.objectives import BaseObjective, objective_of
from pass_env.support.arrays import Array
from pass_env.support.units import to_dbm

OVERDRAWN = "overdrawn_rate"
ILLEGAL = "made_legal_rate"
TOTAL = "total"


class Sample(NamedTuple):
    """A weighted mean of episodes (runs, episodes), as the ratio of two plain ones."""

    sums: Array
    weights: Array

    def mean(self, axis: int | None = None) -> Any:
        return _ratio(self.sums.mean(axis), self.weights.mean(axis))

    def without_each(self, axis: int) -> Array:
        """Return the mean with each run (axis 0) or each episode (axis 1) left out in turn."""
        return _ratio(*(means_without_each(part.mean(1 - axis)) for part in self))


def _ratio(sums: Any, weights: Any) -> Any:
    with np.errstate(invalid="ignore", divide="ignore"):
        return sums / weights


@dataclass(frozen=True)
class Scores:
    """One method's results, indexed by training seed, then episode."""

    objective: BaseObjective
    values: Array  # every frame's power in watts, or its rate, in one row; NaN where it is not counted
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
    events: frozenset[str]  # the metrics that are true or false
    partial: list[str]  # the entries that only some frames had, and that are left out
    shares: dict[str, float]  # of the frames that were overdrawn, and that were made legal; only where there are any
    can_end: bool  # whether the objective may end an episode, so that its total says more than its mean
    has_independent_frames: bool
    counted: Array  # (runs, episodes), the share of frames in the means; where it is 0, they are NaN
    has_no_beams: bool  # whether no channel could meet the targets, in any of its scenarios
    checks: dict[str, Any] | None = None  # only on drops: the rules that were broken, and any author's own values

    @property
    def is_infeasible(self) -> bool:
        return not self.counted.any() or bool(self.has_no_beams and np.allclose(self.outage_rate, 1))

    def sample(self, means: Array) -> "Sample":
        """Return any of its means (runs, episodes), weighted by the frames that they count."""
        return Sample(np.nan_to_num(means, nan=0.0) * self.counted, self.counted)

    @property
    def power_w(self) -> Array:
        """Each episode's average power (runs, episodes), under any objective."""
        return self.means if self.objective.value_key == "power_w" else self.transmit_w + self.motion_w

    @property
    def totals(self) -> Array:
        return self.means * self.frames

    def powers(self, of: Callable[[Array], Any]) -> dict[str, Any]:
        """Return `of` the power and of its parts. What a function sends is unknown; only the budget left to it is."""
        parts = {"power_w": of(self.power_w), "transmit_w": of(self.transmit_w), "motion_w": of(self.motion_w)}
        if self.objective.is_compiled:
            return parts
        return parts | {"power_w": None, "transmit_w": None, "budget_w": parts["transmit_w"]}

    def share_interval(self, shares: Array) -> list[float] | None:
        """Return the interval of shares (runs, episodes) of the frames. None for one episode."""
        if shares.shape[1] < 2:
            return None
        return share_interval(shares.mean(axis=0), self.frames.mean(axis=0).sum(), self.has_independent_frames)


def scores_of(scenario: Scenario, runs: Iterable[Iterable[Episode]]) -> Scores:
    """Return a method's scores from each run's stored episodes."""
    objective = objective_of(scenario)
    values: list[list[Array]] = []
    rows = []
    statuses = Counter[str]()
    scenarios = dict[Scenario, None]()
    metrics = defaultdict[str, list[Array]](list)
    not_events = set[str]()
    partial = set[str]()
    marked = Counter[str]()
    for run in runs:
        values.append([])
        for episode in run:
            played = played_in(episode, scenario)
            values[-1].append(counted_values(played, episode))
            for key in (key for key in episode if key.startswith(METRIC)):
                metrics[key.removeprefix(METRIC)].append(episode[key].mean(axis=0))
                not_events.update([] if is_event(episode[key]) else [key.removeprefix(METRIC)])
            partial.update(map(str, episode.get(PARTIAL, ())))
            statuses.update(map(str, episode.get("statuses", ())))
            scenarios[played] = None
            marked[OVERDRAWN] += int(np.count_nonzero(objective.overdrawn(played, episode["motion_energy_j"])))
            marked[ILLEGAL] += int(np.count_nonzero(episode.get(MADE_LEGAL, 0)))
            rows.append(_figures_of(episode, played))
    columns = np.reshape(rows, (len(values), -1, len(rows[0]))).transpose(2, 0, 1)
    means, sent_w, motion_w, outage_rate, decision_ms, frames, returns, steps, counted = columns
    if partial := partial | {name for name, episode_means in metrics.items() if len(episode_means) < frames.size}:
        warnings.warn(partial_text(sorted(partial)), stacklevel=2)
    declared = objective.declared(scenario)
    return Scores(
        objective=objective,
        values=np.concatenate([episode_values for run in values for episode_values in run]),
        means=means,
        transmit_w=sent_w,
        motion_w=motion_w,
        outage_rate=outage_rate,
        decision_ms=decision_ms,
        statuses=statuses,
        frames=frames,
        returns=returns,
        steps=steps,
        changes=_changes(scenario, list(scenarios)),
        metrics={
            name: _by_episode(name, episode_means, frames.shape)
            for name, episode_means in metrics.items()
            if name not in partial
        },
        events=frozenset(metrics.keys() - not_events),
        partial=sorted(partial),
        shares={name: float(count / frames.sum()) for name, count in marked.items() if count},
        can_end=bool(declared.ends),
        has_independent_frames=scenario.mobility == "independent" and not scenario.has_motors and not declared.observed,
        counted=counted,
        has_no_beams=all(map(has_no_beams, scenarios)),
    )


def _figures_of(episode: Episode, played: Scenario) -> tuple[float, ...]:
    """Return an episode's figures, in the order in which `scores_of` unpacks them."""
    rewards = episode.get("rewards", np.array([np.nan]))
    counted = is_counted(played, episode)

    def mean(values: Array) -> float:
        return values[counted].mean() if counted.any() else np.nan

    return (
        mean(objective_of(played).value(episode)),
        mean(transmit_w(played, episode)) * played.sending_s / played.frame_s,
        mean(episode["motion_energy_j"]) / played.frame_s,
        episode["outage"].mean(),
        1e3 * np.median(episode.get("decision_s", np.nan)),
        len(episode["outage"]),
        rewards.sum() if counted.all() else np.nan,
        len(rewards),
        counted.mean(),
    )


def is_event(values: Array) -> bool:
    """Return whether a metric says yes or no. A real number that happens to be 0 throughout does not."""
    return values.dtype == bool


def _by_episode(name: str, means: list[Array], shape: tuple[int, ...]) -> Array:
    if len(shapes := list(dict.fromkeys(mean.shape for mean in means))) > 1:
        raise InputError(f"The metric {name!r} has the shape {shapes[0]} in one episode, and {shapes[1]} in another.")
    return np.reshape(means, (*shape, *shapes[0]))


def _changes(given: Scenario, played: list[Scenario]) -> dict[str, list[Any]]:
    """Return the values that played scenarios had in the fields where they differ from the given one."""
    names = [
        name
        for name in Scenario.model_fields
        if any(getattr(scenario, name) != getattr(given, name) for scenario in played)
    ]
    unique = (
        {
            getattr(scenario, name): scenario.model_dump(mode="json").get(name, getattr(scenario, name))
            for scenario in played
        }
        for name in names
    )
    return {name: list(values.values()) for name, values in zip(names, unique, strict=True)}


def interval(*samples: Array | Sample, shown: Callable[[Any], Any] = to_dbm) -> list[float] | None:
    """Return the interval of a sample's mean as it is `shown`, or of two paired ones' difference.

    None for one episode.

    A sample is (episodes,), or (runs, episodes) for several training seeds, whose scatter then counts too.
    """
    pairs = [(sign, _weighted(sample)) for sign, sample in zip((1, -1), samples, strict=False)]
    if pairs[0][1].sums.shape[1] < 2:
        return None
    estimate = sum(sign * shown(sample.mean()) for sign, sample in pairs)
    by_episode = np.sum([sign * shown(sample.without_each(1)) for sign, sample in pairs], axis=0)
    is_itself = len(samples) > 1 and samples[0] is samples[1]
    by_run = [shown(sample.without_each(0)) for _, sample in pairs if len(sample.sums) > 1 and not is_itself]
    if np.isnan(np.concatenate([by_episode, *by_run])).any():  # only one episode or run has frames that count
        return None
    return interval_around(estimate, [by_episode, *by_run])


def _weighted(sample: Array | Sample) -> Sample:
    return sample if isinstance(sample, Sample) else Sample(np.atleast_2d(sample), np.ones(np.atleast_2d(sample).shape))


def summarise(scores: Scores, reference: Scores | None = None) -> dict[str, Any]:
    """Return a method's entry in a summary, with its difference to any `reference`."""
    decision_ms = float(np.median(scores.decision_ms))
    reward = float(scores.returns.sum() / scores.steps.sum())
    summary = _levels(scores) | {
        "outage_rate": float(scores.outage_rate.mean()),
        "reward": None if np.isnan(reward) else reward,
        "frames": float(scores.frames.mean()),
        "decision_ms": None if np.isnan(decision_ms) else decision_ms,
        "statuses": dict(scores.statuses),
        **scores.shares,
    }
    if uncounted := int(np.isnan(scores.values).sum()):
        summary[UNCOUNTED] = uncounted
    elif scores.objective.has_targets and summary["outage_rate"] and not scores.is_infeasible:
        summary[AT_LEAST] = True
    if scores.checks is not None:
        del summary["reward"], summary["frames"]
        summary |= {"outage_rate_ci": scores.share_interval(scores.outage_rate), **scores.checks}
    if scores.can_end:
        summary[TOTAL] = float(scores.totals.mean())
        summary[f"{TOTAL}_ci"] = interval(scores.totals, shown=np.asarray)
    if scores.metrics:
        summary["metrics"] = {name: values.mean(axis=(0, 1)).tolist() for name, values in scores.metrics.items()}
    if scores.partial:
        summary["partial_metrics"] = scores.partial
    return summary if reference is None else summary | _difference(scores, reference)


def _levels(scores: Scores) -> dict[str, Any]:
    """Return the mean with its interval, the median, the powers and each run's mean; all None if it is infeasible."""
    objective = scores.objective
    run_key = f"run_{objective.key}"
    if scores.is_infeasible:
        keys = [objective.key, objective.interval_key, objective.named("median"), *scores.powers(np.shape)]
        return dict.fromkeys(keys) | {run_key: [None] * len(scores.means), INFEASIBLE: True}
    sample = scores.sample(scores.means)
    return {
        objective.key: float(objective.level(sample.mean())),
        objective.interval_key: interval(sample, shown=objective.level),
        objective.named("median"): float(objective.level(np.nanmedian(scores.values))),
        **scores.powers(lambda watts: float(scores.sample(watts).mean())),
        run_key: [None if np.isnan(level) else float(level) for level in objective.level(sample.mean(axis=1))],
    }


def _difference(scores: Scores, reference: Scores) -> dict[str, Any]:
    keys = scores.objective.named("difference"), scores.objective.named("difference_ci")
    if scores.is_infeasible or reference.is_infeasible:
        return dict.fromkeys(keys)
    shown = scores.objective.level
    sample = scores.sample(scores.means)
    other = sample if scores is reference else reference.sample(reference.means)
    return {keys[0]: float(shown(sample.mean()) - shown(other.mean())), keys[1]: interval(sample, other, shown=shown)}


def metric_columns(metrics: dict[str, Any]) -> dict[str, float]:
    """Return a CSV file's column for each entry of each metric, under names that no other column has."""
    return {
        ".".join(["metrics", name, *map(str, index)]): float(value)
        for name, values in metrics.items()
        for index, value in np.ndenumerate(values)
    }
