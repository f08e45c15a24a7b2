"""A study's points, and the distinct work behind them."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import experts
from agents.evaluation.contest import anchor_of, bound_on, entrant_of
from agents.evaluation.policies import READ, is_bound, is_mimo, method_of
from agents.evaluation.table import in_legend
from agents.studies.spec import Curve, Plot
from experts.base import walk_of
from experts.baselines.bound import check_applies
from experts.drops.drops import LOG, Drops
from experts.jobs import Work
from experts.runs.conventional import true_episode
from experts.runs.identity import identity
from experts.runs.run_folder import READS
from pass_env import InputError, Scenario, load_scenario
from pass_env.envs.rollout import Episode, fitted, made
from pass_env.envs.single import PassEnv
from pass_env.frames.evaluation import tried_once
from pass_env.objectives import objective_of
from pass_env.scenario.family import on_trace_part
from pass_env.scenario.fields import merged, overlaid
from pass_env.support.errors import unknown
from pass_env.support.plugins import load_object

# The metrics that every objective has.
OUTAGE_RATE = "outage_rate"
VALUE = "value"


@dataclass
class Histories:
    """An expert's iteration history on each of an episode's user drops, from the preinstalled positions."""

    env: PassEnv
    expert: experts.Expert

    def __call__(self, seed: int) -> Episode:
        solutions = [
            self.expert.solve(frame.users_xy_m, **walk_of(self.expert, frame))
            for frame in true_episode(self.env, seed)[0]
        ]
        if self.env.scenario.lifts_cap:  # an outage's power would be only a stand-in
            solutions = [solution for solution in solutions if not solution.outage]
        if not solutions:
            raise InputError(f"No frame of episode {seed} has beams, so there is no convergence to show.")
        best = self.expert.objective.value_key
        length = max(len(solution.history[best]) for solution in solutions) or 1
        episode = {"iterations": np.array([len(solution.history[best]) for solution in solutions])}
        for key in (best, *self.expert.objective.history_keys):
            rows = [solution.history.get(key, solution.history[best]) for solution in solutions]
            rows = [row if len(row) else np.array([s.power_w]) for row, s in zip(rows, solutions, strict=True)]
            episode[key] = np.mean([held_to_length(row, length) for row in rows], axis=0)
        return episode


@dataclass
class Bounded:
    """The lower bound from the positions that a policy takes."""

    scenario: Scenario
    play: Work

    def __call__(self, seed: int) -> Episode:
        return bound_on(self.scenario, self.play(seed))


def _level_by(curve: Curve, scenario: Scenario) -> float:
    """Return the value of a curve's formula in a scenario."""
    formula: Any = load_object(curve.formula) if isinstance(curve.formula, str) else curve.formula
    try:
        level = float(formula(scenario))
    except Exception as error:
        raise InputError(
            f"The formula {curve.name!r} must give one number for a scenario, but raised {error!r}."
        ) from error
    if not np.isfinite(level):
        raise InputError(f"The formula {curve.name!r} gave {level}.")
    return level


def _check_metrics(plot: Plot, scenario: Scenario) -> None:
    if plot.average == "db" and not objective_of(scenario).has_targets:
        raise InputError(f"average = 'db' is the mean of dBm, and the objective of {plot.name!r} is no power.")
    for name in {plot.metric, plot.x_metric} - {"", VALUE, OUTAGE_RATE}:
        objective = objective_of(scenario)
        results = {} if objective.is_compiled else tried_once(scenario).info
        declared = objective.declared(scenario)
        known = [key for key in declared.metrics_in(results) if key != "instants_s"] + list(declared.tails_of(results))
        if name not in known:
            raise unknown("metric", name, [*known, OUTAGE_RATE])


def held_to_length(values: np.ndarray, length: int) -> np.ndarray:
    """Pad a history to this length. A run that has stopped keeps its last value."""
    return np.pad(values, (0, length - len(values)), mode="edge")


@dataclass
class Point:
    """One curve at one swept value, and the indices of its works."""

    name: str
    value: Any
    scenario: Scenario
    indices: list[int]
    level: float | None = None  # a formula's, which plays nothing
    drops: Drops | None = None


class StudyPlan:
    """The study's distinct works. A point that several figures share is played once."""

    def __init__(
        self, base: Scenario, overrides: dict[str, Any], control: str, drops_in: Callable[[Scenario], Drops] | None
    ) -> None:
        self.base = base
        self.overrides = overrides
        self.control = control
        self.drops_in = drops_in
        self.works: list[Work] = []
        self.keys: dict[str, int] = {}
        self.reads: dict[str, dict[str, str]] = {}

    def points(self, plot: Plot) -> list[Point]:
        """Return a figure's points, and add any new work that they need."""
        points = [
            self._point(plot, curve, value)
            for curve in plot.policies
            for value in (plot.values if plot.kind == "sweep" else plot.cases)
        ]
        if len({point.scenario.objective for point in points}) > 1:
            raise InputError(f"The figure {plot.name!r} has one axis, so all its points need the same objective.")
        return points

    def _point(self, plot: Plot, curve: Curve, value: Any) -> Point:
        varied = value if plot.kind == "convergence" else {} if curve.constant else plot.changes(value)
        values = overlaid(self.base.model_dump(exclude_unset=True), plot.scenario)
        values = overlaid(merged(values, self.overrides), curve.scenario)
        values = (overlaid if plot.kind == "convergence" else merged)(values, varied)
        scenario = on_trace_part(load_scenario(values), "test")
        drops = self.drops_in(scenario) if self.drops_in else None
        env = PassEnv(drops.scenario if drops else scenario, control=self.control)
        if curve.formula:
            return Point(curve.name, value, env.scenario, [], _level_by(curve, env.scenario))
        _check_metrics(plot, env.scenario)
        if drops:
            if plot.kind == "convergence":
                raise InputError(f"The convergence {plot.name!r} takes episodes, and not drops.")
            method: Any = entrant_of(curve.name, curve.policy, env, drops=drops)
            works: list[Work] = method.works
            identities = [f"{what} {drops.identity}" for what in method.identities]
            marks = method.marks | method.readings
            for reading in marks.get(READ, ()):
                LOG.info(f"{curve.name} is read from {reading}.")
        elif plot.kind == "convergence":
            expert = experts.make(curve.text, env) if curve.text else fitted(made(curve.policy, env), env)
            works = [Histories(env, expert)]
            identities = [f"history {curve.text or curve.name}"]
            marks = {"privileged": expert.privileged}
        elif is_bound(curve.text):
            check_applies(env.scenario)
            movers = {
                other.name: other.policy
                for other in plot.policies
                if not (other.formula or is_bound(other.text) or is_mimo(other.text))
            }
            method = method_of(curve.name, movers[anchor_of(curve.policy, "search", list(movers))], env)
            works = [Bounded(env.scenario, work) for work in method.works]
            marks = {}
            identities = [f"bound {what}" for what in method.identities]
        else:
            method = method_of(curve.name, curve.policy, env)
            works = method.works
            identities = method.identities
            marks = method.marks
        indices = []
        world = identity(env)
        # These are compared one by one, so that a refusal can name the value that was edited.
        for key in [key for key in world if key.endswith(READS)]:
            self.reads[key] = self.reads.get(key, {}) | world.pop(key)
        if not curve.text:  # two objects of one class may differ in ways that their identities do not show
            identities = [f"{what} {curve.name}" for what in identities]
        for work, what in zip(works, identities, strict=True):
            indices.append(self.keys.setdefault(json.dumps([what, world]), len(self.works)))
            if indices[-1] == len(self.works):
                self.works.append(work)
        return Point(in_legend(curve.name, marks), value, env.scenario, indices, drops=drops)
