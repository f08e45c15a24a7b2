"""Tune the simple rivals of each task on training seeds, and store their settings in configs/rivals.

Every candidate of a generation plays the same episodes, and each generation plays new ones. The finalists are then
compared on validation seeds, so that luck in tuning picks nothing.
"""

import argparse
import itertools
import json
from collections.abc import Callable, Iterable
from functools import partial

import gymnasium as gym
import numpy as np

import experts
from agents.benchmark.suite import LATEST, RIVALS, load_suite
from pass_env import Scenario
from pass_env.controls import control_named
from pass_env.envs.rollout import batch_steps
from pass_env.files.atomic import write_json
from pass_env.objectives import objective_of
from pass_env.scenario.seeds import episode_seeds

CONTROLS = ("aim", "travel")
_GENERATIONS, _CANDIDATES, _ELITE, _TUNING_FRAMES, _FINAL_FRAMES = 24, 40, 8, 600, 4000
_PRICE_SHARES = (0, 0.03, 0.1, 0.18, 0.25, 0.35, 0.5, 0.7, 1, 1.4, 2)


def _seeds(purpose: str, block: int, scenario: Scenario, frames: int) -> range:
    return episode_seeds(purpose, block, max(frames // scenario.episode_frames, 2))  # type: ignore[arg-type]


def _loss(scenario: Scenario, seeds: range, expert: str) -> float:
    objective = objective_of(scenario)
    values = [objective.value(info) for *_, info in batch_steps(scenario, experts.make(expert, scenario), seeds)]
    return float(objective.loss(objective.level(np.mean(values))))


def _best(scenario: Scenario, candidates: Iterable[str], kept: int) -> str:
    """The best few on training seeds meet again on validation seeds."""
    ranked = sorted(candidates, key=partial(_loss, scenario, _seeds("training", 0, scenario, 2 * _TUNING_FRAMES)))
    return min(ranked[:kept], key=partial(_loss, scenario, _seeds("validation", 0, scenario, _FINAL_FRAMES)))


def _constant_losses(scenario: Scenario, control: str, actions: np.ndarray, seeds: range) -> np.ndarray:
    env, objective = (
        gym.make_vec("PASS-v0", len(actions) * len(seeds), config=scenario, control=control),
        objective_of(scenario),
    )
    env.reset(seed=list(seeds) * len(actions))
    batch = actions.repeat(len(seeds), axis=0)
    total = sum(objective.value(env.step(batch)[4]) for _ in range(scenario.episode_frames))
    return objective.loss(np.reshape(total, (len(actions), -1)).mean(axis=1))


def _evolved(scenario: Scenario, control: str) -> np.ndarray:
    """The cross-entropy method over every entry of the action."""
    rng, mean = np.random.default_rng(0), control_named(control)(scenario).plain_action() / 2
    spread = np.full(mean.shape, 0.6)
    for generation in range(_GENERATIONS):
        actions = rng.normal(mean, spread, (_CANDIDATES, len(mean))).clip(-1, 1)
        seeds = _seeds("training", 1 + generation, scenario, _TUNING_FRAMES)
        elite = actions[_constant_losses(scenario, control, actions, seeds).argsort()[:_ELITE]]
        mean, spread = 0.3 * mean + 0.7 * elite.mean(axis=0), 0.6 * spread + 0.4 * elite.std(axis=0) + 0.005
    return mean


def constant(scenario: Scenario) -> str:
    evolved = {control: _evolved(scenario, control).astype(float).round(2).tolist() for control in CONTROLS}
    found = [
        f"constant:control={name},action={json.dumps(one, separators=(',', ':'))}" for name, one in evolved.items()
    ]
    return _best(scenario, ["constant:control=travel", *found], 3)


def rule(scenario: Scenario) -> str:
    aims = itertools.product((0.2, 0.4, 0.6, 0.8, 1), (-0.5, 0, 0.5), (-0.5, 0, 0.5, 1))
    chases = itertools.product(("assigned", "nearest"), (0, 0.5, 1, 2, 4), (0.4, 0.7, 1), ("none", -0.3, 0))
    rules = ["aim:falloff={},clearance={},travel={}".format(*one) for one in aims]
    rules += ["travel:rule={},near_m={},pace={},retreat={}".format(*one) for one in chases]
    return _best(scenario, [*rules, "travel:rule=zero"], 8)


def search(scenario: Scenario) -> str:
    """With errors in the observed positions, it stands behind the Kalman filter."""
    heads = [f"tracker:caution={one}," for one in (0.7, 1, 1.5)] if scenario.position_error_m else ["search:"]
    return _best(scenario, [f"{head}price_share={share}" for head in heads for share in _PRICE_SHARES], 4)


KINDS: dict[str, Callable[[Scenario], str]] = {"constant": constant, "rule": rule, "search": search}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.rivals", description=__doc__)
    parser.add_argument("--suite", type=int, default=LATEST)
    suite = parser.parse_args().suite
    found: dict[str, dict[str, str]] = {kind: {} for kind in KINDS}
    for (kind, tune), (name, task) in itertools.product(KINDS.items(), load_suite(suite).items()):
        found[kind][name] = tune(task.scenario)
        print(kind, name, found[kind][name], flush=True)
    write_json(RIVALS / f"{suite}.json", {"format_version": 1, "rivals": found})


if __name__ == "__main__":
    main()
