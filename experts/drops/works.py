"""The work of solving and scoring one batch of drops. Its results have a row for each drop."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from experts.base import Decision, FramePolicy
from experts.baselines.array import AntennaArray, MimoOptions
from experts.baselines.bound import lower_bound
from experts.baselines.mimo import serve_by_array
from experts.drops.claims import examined
from experts.drops.drops import Drops, known_of
from experts.drops.rules import RULE, broken_by
from experts.runs.conventional import array_episode, reference_episode
from experts.runs.episode_store import FIRST_DROP
from experts.runs.play import METRIC
from pass_env import Control, Frame, InputError, Outcome, decode_action, decode_variables, evaluate
from pass_env.envs.rollout import Episode
from pass_env.files.drops import USERS
from pass_env.files.solutions import BEAMS, CLAIMED, PLACES, RADIATION, SECONDS, read_solutions
from pass_env.frames.actions import in_order, made_legal
from pass_env.frames.frame import preinstalled
from pass_env.frames.given_beams import checked_beams
from pass_env.frames.observations import observations_of
from pass_env.frames.propagation import propagation_of
from pass_env.objectives import objective_of, physics_of, system_of
from pass_env.support.arrays import Array

DECIDED = "_decided:"  # before each part of a decision, where those are kept
_LINKS_AT_ONCE = 2**20  # of users and antennas that a policy is shown, which bounds its memory


@dataclass
class Scoring:
    """A subclass decides. Its decisions are made legal, and the rules that they broke are noted."""

    drops: Drops
    keeps_decisions = False

    def decided(self, batch: int, truth: Frame) -> tuple[Decision, float]:
        """With the seconds that it took for a drop."""
        raise NotImplementedError

    def __call__(self, batch: int) -> Episode:
        scenario = self.drops.scenario
        truth = self.drops.frames(batch)
        objective = objective_of(scenario)
        start = truth.antenna_x_m
        decision, seconds = self.decided(batch, truth)
        declared = objective.declared(scenario)
        legal = made_legal(scenario, start, decision.x, decision.split)
        wishes: Any = [np.broadcast_to(part, start.shape) for part in in_order(decision.x, decision.split)]
        broken = broken_by(scenario, start, wishes[0], wishes[1], legal[1])
        variables = dict[str, Array]()
        if declared.variables.size:
            variables, broken["variables"] = _allowed(declared, decision.variables, len(start))
        outcome = evaluate(scenario, truth, *legal, variables, beamformers=decision.beamformers, rules=False)
        broken |= outcome.broken
        metrics = {name: outcome.info[name] for name in declared.metrics_in(outcome.info) if not objective.is_compiled}
        found = {key: getattr(outcome, key) for key in ("value", "outage", "transmit_power_w", "motion_energy_j")}
        found |= {FIRST_DROP: np.array(self.drops.rows(batch).start), "decision_s": np.array([seconds])}
        found |= {"statuses": np.array(sorted(decision.statuses), np.str_)}
        found |= {RULE + name: one for name, one in broken.items() if one.any()}
        found |= {METRIC + name: one for name, one in metrics.items()}
        return found | self.more(batch, truth, replace(decision, variables=variables), outcome)

    def more(self, batch: int, truth: Frame, decision: Decision, outcome: Outcome) -> Episode:
        if not self.keeps_decisions:
            return {}
        parts = {PLACES: outcome.antenna_x_m, RADIATION: outcome.radiation, **outcome.variables}
        parts |= {BEAMS: outcome.beamformers} if objective_of(self.drops.scenario).is_compiled else {}
        return {DECIDED + name: one for name, one in parts.items()}


def _allowed(declared: Any, variables: dict[str, Array], count: int) -> tuple[dict[str, Array], Array]:
    """The nearest values that the variables can take, and for each drop whether it gave others."""
    given = np.array(np.broadcast_to(declared.variables.flat(variables), (count, declared.variables.size)))
    values = given.copy()
    scenario = declared.scenario
    for name, part in declared.variables.slices.items():
        kind = declared.kinds[name]
        for row in values[:, part] if not kind.allows(given[:, part], scenario) else ():
            if not kind.allows(row, scenario):
                with np.errstate(all="ignore"):
                    row[:] = kind.values(np.nan_to_num(kind.actions(row, scenario)).clip(-1, 1), scenario)
    return declared.variables.named(values), (values != given).any(axis=1)


@dataclass
class Solving(Scoring):
    """An optimizer decides on the drops as they are. Any other policy gets observations of its `control`."""

    policy: Any
    control: Control

    def __post_init__(self) -> None:
        if getattr(self.policy, "privileged", False):
            raise InputError("A privileged policy reads a running environment, and drops have none.")

    def decided(self, batch: int, truth: Frame) -> tuple[Decision, float]:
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


class Submitted(Scoring):
    """A solutions file."""

    def __init__(self, drops: Drops, source: str | Path) -> None:
        self.drops = drops
        self.arrays = read_solutions(source, drops.scenario, drops.count)
        if BEAMS in self.arrays:
            checked_beams(drops.scenario, self.arrays[BEAMS][:1])
        if (solved := self.arrays.pop(USERS, None)) is not None:
            users = drops.users_of(0)
            if solved.shape[1:] != users.shape[1:] or not np.allclose(solved[: len(users)], users, rtol=0, atol=1e-4):
                raise InputError(f"{source} solves other drops than these: its {USERS} differ.")

    def decided(self, batch: int, truth: Frame) -> tuple[Decision, float]:
        own = {name: one[self.drops.rows(batch)] for name, one in self.arrays.items()}
        variables = {name: own[name] for name in objective_of(self.drops.scenario).declared(self.drops.scenario).kinds}
        split = own.get(RADIATION, np.ones_like(own[PLACES]))
        decision = Decision(own[PLACES], split, variables=variables, beamformers=own.get(BEAMS))
        return decision, float(np.mean(own.get(SECONDS, np.nan)))

    def more(self, batch: int, truth: Frame, decision: Decision, outcome: Outcome) -> Episode:
        claimed = self.arrays[CLAIMED][self.drops.rows(batch)] if CLAIMED in self.arrays else None
        found = examined(self.drops.scenario, truth, decision, outcome, claimed)
        return found | super().more(batch, truth, decision, outcome)


@dataclass
class ByArray:
    drops: Drops
    options: MimoOptions

    def __call__(self, batch: int) -> Episode:
        array = AntennaArray(self.drops.scenario, self.options)
        truth = self.drops.frames(batch)
        inputs = array.declared.inputs.flat(truth.inputs) if truth.inputs else None
        found = serve_by_array(array, truth.users_xy_m[:, None], [self.drops.seed, batch], inputs, are_drops=True)
        return _as_batch(self.drops, batch, array_episode(array, found))


@dataclass
class Bounding:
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
