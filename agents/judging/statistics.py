"""From frames to figures: averages of watts or of rates, with intervals over episodes and training seeds."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.judging.intervals import interval_around, means_without_each, share_interval
from experts.runs.play import MADE_LEGAL, METRIC, played_in
from pass_env import InputError, Scenario
from pass_env.envs.rollout import PARTIAL, Episode, partial_text
from pass_env.objectives import BaseObjective, objective_of
from pass_env.support.arrays import Array
from pass_env.support.units import to_dbm

OVERDRAWN, ILLEGAL, TOTAL = "overdrawn_rate", "made_legal_rate", "total"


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
    events: frozenset[str]  # the metrics that are 0 or 1 in every frame
    partial: list[str]  # the entries that only some frames had, and that are left out
    shares: dict[str, float]  # of the frames that were overdrawn, and that were made legal; only where there are any
    can_end: bool  # whether the objective may end an episode, so that its total says more than its mean
    has_independent_frames: bool
    checks: dict[str, Any] | None = None  # only on drops: the rules that were broken, and any author's own values

    @property
    def power_w(self) -> Array:
        """Each episode's average power (runs, episodes), under any objective."""
        return self.means if self.objective.value_key == "power_w" else self.transmit_w + self.motion_w

    @property
    def totals(self) -> Array:
        return self.means * self.frames

    def powers(self, of: Callable[[Array], Any]) -> dict[str, Any]:
        """The power and its parts. What a function really sends is not known, only the budget that it was left."""
        parts = {"power_w": of(self.power_w), "transmit_w": of(self.transmit_w), "motion_w": of(self.motion_w)}
        if self.objective.is_compiled:
            return parts
        return parts | {"power_w": None, "transmit_w": None, "budget_w": parts["transmit_w"]}

    def share_interval(self, shares: Array) -> list[float] | None:
        """For shares (runs, episodes) of the frames. None for one episode."""
        if shares.shape[1] < 2:
            return None
        return share_interval(shares.mean(axis=0), self.frames.mean(axis=0).sum(), self.has_independent_frames)


def scores_of(scenario: Scenario, runs: Iterable[Iterable[Episode]]) -> Scores:
    objective = objective_of(scenario)
    values: list[list[Array]] = []
    rows, statuses, scenarios = [], Counter[str](), dict[Scenario, None]()
    metrics, not_events, partial, marked = defaultdict[str, list[Array]](list), set[str](), set[str](), Counter[str]()
    for run in runs:
        values.append([])
        for episode in run:
            values[-1].append(objective.value(episode))
            for key in (key for key in episode if key.startswith(METRIC)):
                metrics[key.removeprefix(METRIC)].append(episode[key].mean(axis=0))
                not_events.update([] if is_event(episode[key]) else [key.removeprefix(METRIC)])
            partial.update(map(str, episode.get(PARTIAL, ())))
            statuses.update(map(str, episode.get("statuses", ())))
            played = played_in(episode, scenario)
            scenarios[played] = None
            marked[OVERDRAWN] += int(np.count_nonzero(objective.overdrawn(played, episode["motion_energy_j"])))
            marked[ILLEGAL] += int(np.count_nonzero(episode.get(MADE_LEGAL, 0)))
            rows.append(_figures_of(episode, played))
    columns = np.reshape(rows, (len(values), -1, len(rows[0]))).transpose(2, 0, 1)
    transmit_w, motion_w, outage_rate, decision_ms, frames, returns, steps = columns
    if partial := partial | {name for name, own in metrics.items() if len(own) < frames.size}:
        warnings.warn(partial_text(sorted(partial)), stacklevel=2)
    declared = objective.declared(scenario)
    return Scores(
        objective=objective,
        values=np.concatenate([one for run in values for one in run]),
        means=np.array([[episode.mean() for episode in run] for run in values]),
        transmit_w=transmit_w,
        motion_w=motion_w,
        outage_rate=outage_rate,
        decision_ms=decision_ms,
        statuses=statuses,
        frames=frames,
        returns=returns,
        steps=steps,
        changes=_changes(scenario, list(scenarios)),
        metrics={name: _by_episode(name, own, frames.shape) for name, own in metrics.items() if name not in partial},
        events=frozenset(metrics.keys() - not_events),
        partial=sorted(partial),
        shares={name: float(count / frames.sum()) for name, count in marked.items() if count},
        can_end=bool(declared.ends),
        has_independent_frames=scenario.mobility == "independent" and not scenario.has_motors and not declared.observed,
    )


def _figures_of(episode: Episode, played: Scenario) -> tuple[float, ...]:
    rewards = episode.get("rewards", np.array([np.nan]))
    return (
        episode["transmit_power_w"].mean() * played.sending_s / played.frame_s,
        episode["motion_energy_j"].mean() / played.frame_s,
        episode["outage"].mean(),
        1e3 * np.median(episode.get("decision_s", np.nan)),
        len(episode["outage"]),
        rewards.sum(),
        len(rewards),
    )


def is_event(values: Array) -> bool:
    return bool(np.all((values == 0) | (values == 1)))


def _by_episode(name: str, means: list[Array], shape: tuple[int, ...]) -> Array:
    if len(shapes := list(dict.fromkeys(one.shape for one in means))) > 1:
        raise InputError(f"The metric {name!r} has the shape {shapes[0]} in one episode, and {shapes[1]} in another.")
    return np.reshape(means, (*shape, *shapes[0]))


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
    """The interval of one sample's mean as it is `shown`, or of two paired ones' difference. None for one episode.

    A sample is (episodes,), or (runs, episodes) for several training seeds, whose scatter then counts too.
    """
    if samples[0].shape[-1] < 2:
        return None
    pairs = [(sign, np.atleast_2d(sample)) for sign, sample in zip((1, -1), samples, strict=False)]
    estimate = sum(sign * shown(sample.mean()) for sign, sample in pairs)
    by_episode = np.sum([sign * shown(means_without_each(sample.mean(axis=0))) for sign, sample in pairs], axis=0)
    is_itself = len(samples) > 1 and samples[0] is samples[1]
    by_run = [shown(means_without_each(one.mean(axis=1))) for _, one in pairs if len(one) > 1 and not is_itself]
    return interval_around(estimate, [by_episode, *by_run])


def summarise(scores: Scores, reference: Scores | None = None) -> dict[str, Any]:
    objective, decision_ms = scores.objective, float(np.median(scores.decision_ms))
    shown, mean, reward = objective.level, scores.means.mean(), float(scores.returns.sum() / scores.steps.sum())
    is_share = not objective.is_compiled and is_event(scores.values)
    summary = {
        objective.key: float(shown(mean)),
        objective.interval_key: scores.share_interval(scores.means)
        if is_share
        else interval(scores.means, shown=shown),
        objective.named("median"): float(shown(np.median(scores.values))),
        **scores.powers(lambda watts: float(watts.mean())),
        "outage_rate": float(scores.outage_rate.mean()),
        "reward": None if np.isnan(reward) else reward,
        "frames": float(scores.frames.mean()),
        "decision_ms": None if np.isnan(decision_ms) else decision_ms,
        f"run_{objective.key}": shown(scores.means.mean(axis=1)).tolist(),
        "statuses": dict(scores.statuses),
        **scores.shares,
    }
    if scores.checks is not None:
        del summary["reward"], summary["frames"]
        summary |= {"outage_rate_ci": scores.share_interval(scores.outage_rate), **scores.checks}
    if scores.can_end:
        summary[TOTAL] = float(scores.totals.mean())
        summary[f"{TOTAL}_ci"] = interval(scores.totals, shown=np.asarray)
    if scores.metrics:
        summary["metrics"] = {name: own.mean(axis=(0, 1)).tolist() for name, own in scores.metrics.items()}
    if scores.partial:
        summary["partial_metrics"] = scores.partial
    if reference is not None:
        summary[objective.named("difference")] = float(shown(mean) - shown(reference.means.mean()))
        summary[objective.named("difference_ci")] = interval(scores.means, reference.means, shown=shown)
    return summary


def metric_columns(metrics: dict[str, Any]) -> dict[str, float]:
    """A CSV file's column for each entry of each metric, under names that no other column has."""
    return {
        ".".join(["metrics", name, *map(str, index)]): float(value)
        for name, values in metrics.items()
        for index, value in np.ndenumerate(values)
    }
