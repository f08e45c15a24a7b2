"""Tune the simple rivals of each task on training seeds, and store their settings in configs/rivals.

Every candidate of a generation plays the same episodes, and each generation plays new ones. The finalists are then
compared on validation seeds, so that luck in tuning picks nothing.
"""

import argparse
import itertools
import json
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import gymnasium as gym
import numpy as np

import experts
from agents.benchmark.suite import DEFAULT, RIVALS, load_suite
from experts.baselines.dispatch_rule import DispatchOptions
from pass_env import Scenario
from pass_env.controls import control_named
from pass_env.controls.dispatch import Dispatch
from pass_env.envs.rollout import batch_steps
from pass_env.files.atomic import write_json
from pass_env.objectives import objective_of
from pass_env.objectives.delay import traffic_of
from pass_env.scenario.seeds import episode_seeds

QUICK_SEARCH = "search:effort=0.01"
_RULE_GENERATIONS, _RULE_CANDIDATES, _RULE_ELITE = 10, 20, 5
_GENERATIONS, _CANDIDATES, _ELITE, _TUNING_FRAMES = 24, 40, 8, 600
_PRICE_SHARES = (0, 0.03, 0.1, 0.18, 0.25, 0.35, 0.5, 0.7, 1, 1.4, 2)


class Effort(NamedTuple):
    controls: tuple[str, ...]
    frames: int  # for each candidate, where returns are noisy
    final_frames: int


FIRST = Effort(("aim", "travel"), _TUNING_FRAMES, 4000)  # as suite 1 was tuned
THOROUGH = Effort(("raw", "aim", "travel", "dispatch"), 4000, 20_000)


def _seeds(purpose: str, block: int, scenario: Scenario, frames: int) -> range:
    return episode_seeds(purpose, block, max(frames // scenario.episode_frames, 2))  # type: ignore[arg-type]


def loss_of(scenario: Scenario, seeds: range, expert: str) -> float:
    objective = objective_of(scenario)
    values = [objective.value(info) for *_, info in batch_steps(scenario, experts.make(expert, scenario), seeds)]
    return float(objective.loss(objective.level(np.mean(values))))


def _best(scenario: Scenario, candidates: Iterable[str], kept: int, effort: Effort) -> str:
    """The best few on training seeds meet again on validation seeds."""
    ranked = sorted(candidates, key=partial(loss_of, scenario, _seeds("training", 0, scenario, 2 * effort.frames)))
    return min(ranked[:kept], key=partial(loss_of, scenario, _seeds("validation", 0, scenario, effort.final_frames)))


def _constant_losses(scenario: Scenario, control: str, actions: np.ndarray, seeds: range) -> np.ndarray:
    env, objective = (
        gym.make_vec("PASS-v0", len(actions) * len(seeds), config=scenario, control=control),
        objective_of(scenario),
    )
    env.reset(seed=list(seeds) * len(actions))
    batch = actions.repeat(len(seeds), axis=0)
    total = sum(objective.value(env.step(batch)[4]) for _ in range(scenario.episode_frames))
    return objective.loss(np.reshape(total, (len(actions), -1)).mean(axis=1))


def _evolved(scenario: Scenario, control: str, frames: int) -> np.ndarray:
    """The cross-entropy method over every entry of the action."""
    rng, mean = np.random.default_rng(0), control_named(control)(scenario).plain_action() / 2
    spread = np.full(mean.shape, 0.6)
    for generation in range(_GENERATIONS):
        actions = rng.normal(mean, spread, (_CANDIDATES, len(mean))).clip(-1, 1)
        seeds = _seeds("training", 1 + generation, scenario, frames)
        elite = actions[_constant_losses(scenario, control, actions, seeds).argsort()[:_ELITE]]
        mean, spread = 0.3 * mean + 0.7 * elite.mean(axis=0), 0.6 * spread + 0.4 * elite.std(axis=0) + 0.005
    return mean


def constant(scenario: Scenario, effort: Effort) -> str:
    found, plain = [], []
    for control in filter(partial(_serves, scenario), effort.controls):
        action = _evolved(scenario, control, effort.frames if control == Dispatch.name else _TUNING_FRAMES)
        listed = json.dumps(action.astype(float).round(2).tolist(), separators=(",", ":"))
        found.append(f"constant:control={control},action={listed}")
        plain += [f"constant:control={control}"] * (control != "aim")
    return _best(scenario, [*plain, *found], 3, effort)


def _serves(scenario: Scenario, control: str) -> bool:
    return control != Dispatch.name or bool(traffic_of(objective_of(scenario), scenario))


def _refined(scenario: Scenario, head: str, start: dict[str, float], frames: int) -> str:
    """The cross-entropy method over a rule's options. Positive ones change by factors, and the others by steps."""
    rng, is_log = np.random.default_rng(0), np.array([name != "retreat" for name in start])
    mean, spread = np.array([np.log(one) if log else one for one, log in zip(start.values(), is_log, strict=True)]), 0.5

    def named(point: np.ndarray) -> str:
        values = dict(zip(start, np.where(is_log, np.exp(point), point), strict=True))
        return head + ",".join(f"{name}={min(one, 1) if name == 'pace' else one:.3g}" for name, one in values.items())

    for generation in range(_RULE_GENERATIONS):
        points = rng.normal(mean, spread, (_RULE_CANDIDATES, len(mean)))
        seeds = _seeds("training", 1 + generation, scenario, frames)
        elite = points[np.argsort([loss_of(scenario, seeds, named(point)) for point in points])[:_RULE_ELITE]]
        mean, spread = 0.3 * mean + 0.7 * elite.mean(axis=0), 0.7 * spread + 0.3 * elite.std(axis=0) + 0.01
    return named(mean)


def rule(scenario: Scenario, effort: Effort) -> str:
    aims = itertools.product((0.2, 0.4, 0.6, 0.8, 1), (-0.5, 0, 0.5), (-0.5, 0, 0.5, 1))
    chases = itertools.product(("assigned", "nearest"), (0, 0.5, 1, 2, 4), (0.4, 0.7, 1), ("none", -0.3, 0))
    rules = ["aim:falloff={},clearance={},travel={}".format(*one) for one in aims]
    rules += ["travel:rule={},near_m={},pace={},retreat={}".format(*one) for one in chases]
    best = _best(scenario, [*rules, "travel:rule=zero"], 8, FIRST)
    if effort is FIRST:
        return best
    if _serves(scenario, Dispatch.name):
        head, start = "dispatch:", DispatchOptions().model_dump()
    else:
        head, start = "travel:", {"near_m": 1.0, "pace": 0.6, "retreat": 0.0}
    return _best(scenario, [best, head.rstrip(":"), _refined(scenario, head, start, 2 * effort.frames)], 3, effort)


def search(scenario: Scenario, effort: Effort) -> str:
    """With errors in the observed positions, it stands behind the Kalman filter."""
    if not scenario.joules_per_m:  # no price to tune, and a finer look at one frame gains nothing in an episode
        return QUICK_SEARCH
    heads = [f"tracker:caution={one}," for one in (0.7, 1, 1.5)] if scenario.position_error_m else ["search:"]
    return _best(scenario, [f"{head}price_share={share}" for head in heads for share in _PRICE_SHARES], 4, FIRST)


KINDS: dict[str, Callable[[Scenario, Effort], str]] = {"constant": constant, "rule": rule, "search": search}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.rivals", description=__doc__)
    parser.add_argument("--suite", type=int, default=DEFAULT)
    suite = parser.parse_args().suite
    found: dict[str, dict[str, str]] = {kind: {} for kind in KINDS}
    for (kind, tune), (name, task) in itertools.product(KINDS.items(), load_suite(suite).items()):
        found[kind][name] = tune(task.scenario, FIRST if suite == DEFAULT else THOROUGH)
        print(kind, name, found[kind][name], flush=True)
    write_json(RIVALS / f"{suite}.json", {"format_version": 1, "rivals": found})


if __name__ == "__main__":
    main()
