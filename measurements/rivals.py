"""Tune the simple rivals of a family on training seeds, by the cross-entropy method.

All candidates of a generation are rows of one batch, so they meet the same halls and users, and each generation meets
new ones. The finalists of a kind are then compared on validation seeds.
"""

import itertools
import json
from collections.abc import Callable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import experts
from pass_env import Family, Scenario
from pass_env.objectives import objective_of
from pass_env.objectives.delay import has_backlogs
from pass_env.scenario.seeds import episode_seeds
from pass_env.support.arrays import Array

_GENERATIONS = 12
_CANDIDATES = 24
_ELITE = 6
_TUNING_FRAMES = 1200  # that a candidate plays in a generation
_FINAL_FRAMES = 4000  # that a finalist plays
_SLOW_FRAMES = 400  # for `search` on queues, which takes tens of milliseconds for a frame and is far behind


class Knob(NamedTuple):
    """One that is above 0 changes by factors."""

    start: float
    low: float
    high: float

    def at(self, steps: Array) -> Array:
        moved = self.start * np.exp(1.5 * steps) if self.low > 0 else self.start + steps * (self.high - self.low) / 2
        return np.clip(moved, self.low, self.high)


_PART = Knob(0.6, 0, 1)
_DIAL = Knob(0, -1, 1)
_DIALS = {"fairness": _DIAL, "avoid": _DIAL, "price": _DIAL}
_DISPATCH = {"power": Knob(0.8, 0.1, 4), "crowd": Knob(0.45, 0.01, 4), "offset": Knob(5, 0.1, 99)}
_DISPATCH |= {"hidden": Knob(0.2, 0.01, 4), "moving": Knob(0.9, 0.05, 4), "leaving": Knob(1, 0.1, 9)}
_DISPATCH |= {"lead": Knob(2.4, 0.1, 50)}
_TRAVEL = {"near_m": Knob(0.5, 0.01, 9), "pace": Knob(0.6, 0.02, 1), "retreat": Knob(-0.5, -2, 1)}
_PARKED = {"spread": _PART, "stagger": _PART, "pull": _PART, "pace": Knob(0.4, 0.02, 4), "creep": Knob(0.7, 0.001, 12)}
_PARKED |= {"near_m": Knob(0.5, 0.01, 9)}
_POTENTIAL = {"power": Knob(0.6, 0.1, 3), "moving": Knob(0.5, 0.01, 4), "across": Knob(0.9, 0.3, 1), "busy": _PART}
_POTENTIAL |= {"same_m": Knob(1.2, 0.1, 9), "others": Knob(0.7, 0, 2), "discount": Knob(0.8, 0.1, 1), "claim": _PART}
_POTENTIAL |= {"own_claim": _PART, "least": Knob(0.03, 1e-4, 9), "lead_s": Knob(0.8, 0.01, 9)}
_POTENTIAL |= {"near_m": Knob(0.1, 0.001, 9), "pace": Knob(1, 0.02, 12)}


def _losses(scenario: Scenario, policy: Any, seeds: list[int], in_db: bool) -> Array:
    env = gym.make_vec("PASS-v0", len(seeds), config=scenario)
    objective = objective_of(scenario)
    state = None
    total = 0
    obs = env.reset(seed=seeds)[0]
    for _ in range(scenario.episode_frames):
        actions, state = policy.predict(obs, state)
        obs, *_, info = env.step(actions)
        values = objective.value(info)
        total += objective.level(values) if in_db else values
    return objective.loss(total / scenario.episode_frames)


class Tuning:
    def __init__(self, family: Family, in_db: bool) -> None:
        self.family = family
        self.in_db = in_db
        self.example = family.draw(0)
        self.has_queues = has_backlogs(objective_of(self.example).declared(self.example), self.example)
        self.dials = {} if self.has_queues or self.example.has_walkers else _DIALS  # elsewhere they change nothing

    def loss_of(self, expert: str, frames: int = _FINAL_FRAMES, purpose: Any = "validation") -> float:
        draws = {seed: self.family.draw(seed) for seed in self._seeds(purpose, 0, frames)}
        losses = [_losses(one, experts.make(expert, one), [seed], self.in_db) for seed, one in draws.items()]
        return float(np.mean(losses))

    def _seeds(self, purpose: Any, block: int, frames: int) -> range:
        return episode_seeds(purpose, block, frames // self.example.episode_frames)

    def _evolved(
        self, make: Callable[[Scenario, dict[str, Array]], Any], knobs: Mapping[str, Knob]
    ) -> dict[str, float]:
        """`make` gives the policy for a scenario whose options are columns, with a row for each candidate."""
        rng = np.random.default_rng(0)
        mean = np.zeros(len(knobs))
        spread = np.full(len(knobs), 0.5)
        for generation in range(_GENERATIONS):
            points = rng.normal(mean, spread, (_CANDIDATES, len(knobs)))
            losses = 0
            columns = {name: knob.at(own) for (name, knob), own in zip(knobs.items(), points.T, strict=True)}
            for seed in self._seeds("training", 1 + generation, _TUNING_FRAMES):
                scenario = self.family.draw(seed)
                losses += _losses(scenario, make(scenario, columns), [seed] * _CANDIDATES, self.in_db)
            elite = points[np.argsort(losses)[:_ELITE]]
            mean = 0.3 * mean + 0.7 * elite.mean(axis=0)
            spread = 0.7 * spread + 0.3 * elite.std(axis=0) + 0.01
        return {name: float(f"{knob.at(own):.3g}") for (name, knob), own in zip(knobs.items(), mean, strict=True)}

    def _rule(self, head: str, knobs: Mapping[str, Knob], shape: tuple[int, ...] = (-1, 1, 1)) -> str:
        def make(scenario: Scenario, columns: dict[str, Array]) -> Any:
            expert = experts.make(head, scenario)
            holder = getattr(expert, "policy", expert)
            holder = getattr(holder, "rule", holder)
            own = {name: one.reshape(shape) for name, one in columns.items()}
            holder.options = SimpleNamespace(**expert.options.model_dump() | own)
            return expert

        settings = ",".join(f"{name}={one:g}" for name, one in self._evolved(make, knobs).items())
        return f"{head}{',' if ':' in head else ':'}{settings}"

    def constant(self) -> Iterator[str]:
        """On each control that fits any size, one action for every antenna or pair."""
        control, size = ("dispatch", 5) if self.has_queues else ("travel", 1)
        head = f"constant:control={control},repeat=true"

        def make(scenario: Scenario, columns: dict[str, Array]) -> Any:
            expert = experts.make(head, scenario)
            own = np.column_stack(list(columns.values()))
            actions = np.tile(own, len(expert.policy.action) // size).astype(np.float32)
            expert.policy = SimpleNamespace(predict=lambda *_: (actions, None))
            return expert

        action = list(self._evolved(make, {str(i): _DIAL for i in range(size)}).values())
        yield from ("constant:control=graph", f"{head},action={json.dumps(action, separators=(',', ':'))}")

    def rule(self) -> Iterator[str]:
        if self.has_queues:
            yield from ("dispatch", self._rule("dispatch", _DISPATCH, (-1, 1)))
        else:
            yield from (self._rule(f"travel:rule={rule}", _TRAVEL) for rule in ("assigned", "nearest"))

    def match(self) -> Iterator[str]:
        has_budget = self.example.joules_per_m and not objective_of(self.example).has_targets
        shares = [f",budget_share={one}" for one in (0.02, 0.05, 0.1, 0.25)] if has_budget else [""]
        yield from (f"match:step={step}{share}" for step, share in itertools.product(("travel", "graph"), shares))
        if self.dials:
            yield self._rule("match:step=graph", {"fairness": _DIAL, "avoid": _DIAL})

    def search(self) -> Iterator[str]:
        """Without a price there is nothing to tune, and a finer look at one frame gains nothing in an episode."""
        if not self.example.joules_per_m:
            yield "search:effort=0.01"
            return
        shares = {one: f"search:effort=0.1,price_share={one}" for one in (0, 0.1, 0.2, 0.35, 0.5, 0.7, 1, 2)}
        share = min(shares, key=lambda one: self.loss_of(shares[one], _TUNING_FRAMES, "training"))
        yield f"search:price_share={share}"

    def parked(self) -> Iterator[str]:
        groups = (1, 2) if self.family.sizes[1][1] > 1 else (1,)
        knobs = _PARKED | self.dials | ({"retreat_mps": Knob(0, -1, 1)} if self.example.has_walkers else {})
        yield from (self._rule(f"parked:group={group}", knobs) for group in groups)

    def potential(self) -> Iterator[str]:
        knobs = {name: knob for name, knob in _POTENTIAL.items() if self.has_queues or name != "power"}
        yield self._rule("potential", knobs | self.dials)

    def best(self, kind: str) -> tuple[str, float]:
        """A kind's best setting, and its loss on the validation seeds."""
        frames = _SLOW_FRAMES if kind == "search" and self.has_queues else _FINAL_FRAMES
        losses = {expert: self.loss_of(expert, frames) for expert in getattr(self, kind)()}
        return min(losses.items(), key=lambda pair: pair[1])


KINDS = ("constant", "rule", "match", "search", "parked", "potential")
