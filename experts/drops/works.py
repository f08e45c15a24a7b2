"""The work of solving and scoring one batch of drops. Its results have a row for each drop."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from experts.base import Decision, FramePolicy
from experts.baselines.array import AntennaArray, MimoOptions
from experts.baselines.bound import lower_bound
from experts.baselines.mimo import serve_by_array
from experts.drops.drops import Drops, known_of
from experts.drops.rules import RULE, broken_by
from experts.runs.conventional import array_episode, reference_episode
from experts.runs.episode_store import FIRST_DROP
from experts.runs.play import METRIC
from pass_env import Control, Frame, InputError, Outcome, decode_action, decode_variables, evaluate
from pass_env.envs.rollout import Episode
from pass_env.files.solutions import BEAMS, PLACES, RADIATION
from pass_env.frames.actions import in_order, made_legal
from pass_env.frames.frame import preinstalled
from pass_env.frames.observations import observations_of
from pass_env.frames.propagation import propagation_of
from pass_env.objectives import objective_of, physics_of, system_of
from pass_env.support.arrays import Array

DECIDED = "_decided:"  # before each part of a decision, where those are kept
_LINKS_AT_ONCE = 2**20  # of users and antennas that a policy is shown, which bounds its memory


@dataclass
class Scoring:
    """Scores the decisions of a subclass. They are made legal first, and the rules that they broke are noted."""

    drops: Drops
    keeps_decisions = False

    def decide(self, batch: int, truth: Frame) -> tuple[Decision, float]:
        """Return the decisions for a batch, and the seconds that one drop took."""
        raise NotImplementedError

    def __call__(self, batch: int) -> Episode:
        scenario = self.drops.scenario
        objective = objective_of(scenario)
        declared = objective.declared(scenario)
        truth = self.drops.frames(batch)
        start = truth.antenna_x_m
        decision, seconds = self.decide(batch, truth)

        legal_x, legal_split = made_legal(scenario, start, decision.x, decision.split)
        x, split = (np.broadcast_to(part, start.shape) for part in in_order(decision.x, decision.split))
        broken = broken_by(scenario, start, x, split, legal_split)
        variables = dict[str, Array]()
        if declared.variables.size:
            variables, broken["variables"] = _nearest_allowed(declared, decision.variables, len(start))
        beams = decision.beamformers
        outcome = evaluate(scenario, truth, legal_x, legal_split, variables, beamformers=beams, rules=False)

        results = {key: getattr(outcome, key) for key in ("value", "outage", "transmit_power_w", "motion_energy_j")}
        results[FIRST_DROP] = np.array(self.drops.rows(batch).start)
        results["decision_s"] = np.array([seconds])
        results["statuses"] = np.array(sorted(decision.statuses), np.str_)
        results |= {RULE + name: rows for name, rows in (broken | outcome.broken).items() if rows.any()}
        if not objective.is_compiled:
            results |= {METRIC + name: outcome.info[name] for name in declared.metrics_in(outcome.info)}
        return results | self.extra_results(batch, truth, replace(decision, variables=variables), outcome)

    def extra_results(self, batch: int, truth: Frame, decision: Decision, outcome: Outcome) -> Episode:
        """Return what else a batch stores: the legal decisions, if they are kept."""
        if not self.keeps_decisions:
            return {}
        parts = {PLACES: outcome.antenna_x_m, RADIATION: outcome.radiation, **outcome.variables}
        if objective_of(self.drops.scenario).is_compiled:
            parts[BEAMS] = outcome.beamformers
        return {DECIDED + name: values for name, values in parts.items()}


def _nearest_allowed(declared: Any, variables: dict[str, Array], count: int) -> tuple[dict[str, Array], Array]:
    """Return the nearest values that the variables can take, and for each drop whether it gave others."""
    given = np.array(np.broadcast_to(declared.variables.flat(variables), (count, declared.variables.size)))
    values = given.copy()
    scenario = declared.scenario
    for name, part in declared.variables.slices.items():
        kind = declared.kinds[name]
        if kind.allows(given[:, part], scenario):
            continue
        for row in values[:, part]:
            if not kind.allows(row, scenario):
                with np.errstate(all="ignore"):
                    row[:] = kind.values(np.nan_to_num(kind.actions(row, scenario)).clip(-1, 1), scenario)
    return declared.variables.named(values), (values != given).any(axis=1)


@dataclass
class Solving(Scoring):
    """Asks a policy. An optimizer decides on the drops as they are, and any other on observations of its `control`."""

    policy: Any
    control: Control

    def __post_init__(self) -> None:
        if getattr(self.policy, "privileged", False):
            raise InputError("A privileged policy reads a running environment, and drops have none.")

    def decide(self, batch: int, truth: Frame) -> tuple[Decision, float]:
        count = len(truth.users_xy_m)
        size = max(_LINKS_AT_ONCE // (self.drops.scenario.n_users * truth.antenna_x_m[0].size), 1)
        if count <= size:
            decision, seconds = self._timed_decision(truth)
            return decision, seconds / count
        parts = [truth.row(slice(first, first + size)) for first in range(0, count, size)]  # type: ignore[arg-type]
        decisions, times = zip(*map(self._timed_decision, parts), strict=True)
        return _joined(decisions), sum(times) / count

    def _timed_decision(self, truth: Frame) -> tuple[Decision, float]:
        scenario = self.drops.scenario
        policy = self.policy
        known = known_of(scenario, truth)
        began = time.perf_counter()
        if isinstance(policy, FramePolicy) and type(policy).predict is FramePolicy.predict:
            decision = policy.decide(known)
        else:
            raw = observations_of(scenario, known, propagation_of(scenario).observed(physics_of(scenario), truth))
            began = time.perf_counter()
            decision = self._from_actions(raw, truth.antenna_x_m)
        return decision, time.perf_counter() - began

    def _from_actions(self, raw: Array, start: Array) -> Decision:
        scenario = self.drops.scenario
        statuses = getattr(self.policy, "statuses", None)
        state = None
        statuses = statuses if isinstance(statuses, Counter) else Counter()
        statuses.clear()

        def ask(obs: Array) -> Array:
            nonlocal state
            starts = np.full(len(raw), state is None)
            actions, state = self.policy.predict(obs, state=state, episode_start=starts, deterministic=True)
            if np.shape(actions) != (len(raw), *self.control.action_space.shape):
                raise InputError(
                    f"Drops come in batches. For {len(raw)} observations, {type(self.policy).__name__} gave actions of "
                    f"the shape {np.shape(actions)}, and not {(len(raw), *self.control.action_space.shape)}."
                )
            return self.control.checked_actions(actions, (len(raw),))

        actions = self.control.decide(raw, ask)
        variables = (
            decode_variables(scenario, actions) if objective_of(scenario).declared(scenario).variables.size else {}
        )
        return Decision(*decode_action(scenario, start, actions), list(statuses.elements()), variables=variables)


def _joined(decisions: Sequence[Decision]) -> Decision:
    """Return the decisions for the parts of a batch as one."""
    first = decisions[0]
    return Decision(
        x=np.concatenate([part.x for part in decisions]),
        split=np.concatenate([np.broadcast_to(part.split, part.x.shape) for part in decisions]),
        statuses=[status for part in decisions for status in part.statuses],
        variables={name: np.concatenate([part.variables[name] for part in decisions]) for name in first.variables},
        beamformers=None if first.beamformers is None else np.vstack([part.beamformers for part in decisions]),  # type: ignore[misc]
    )


@dataclass
class ByArray:
    """Serves a batch by a conventional array."""

    drops: Drops
    options: MimoOptions

    def __call__(self, batch: int) -> Episode:
        array = AntennaArray(self.drops.scenario, self.options)
        truth = self.drops.frames(batch)
        inputs = array.declared.inputs.flat(truth.inputs) if truth.inputs else None
        results = serve_by_array(array, truth.users_xy_m[:, None], [self.drops.seed, batch], inputs, are_drops=True)
        return _as_batch(self.drops, batch, array_episode(array, results))


@dataclass
class Bounding:
    """Works out the lower bound on a batch's power."""

    drops: Drops

    def __call__(self, batch: int) -> Episode:
        scenario = self.drops.scenario
        system = system_of(self.drops.scenario)
        power_w = lower_bound(scenario, self.drops.users_of(batch), preinstalled(scenario))
        return _as_batch(
            self.drops, batch, reference_episode(power_w, system.duty, power_w >= system.duty * system.cap_w)
        )


def _as_batch(drops: Drops, batch: int, episode: Episode) -> Episode:
    return episode | {
        "value": objective_of(drops.scenario).value(episode),
        FIRST_DROP: np.array(drops.rows(batch).start),
    }
