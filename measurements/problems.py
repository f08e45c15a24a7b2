"""What a variable costs `search`, and how planning and learning fare on a battery."""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
import stable_baselines3 as sb3

import agents
import experts
from agents.sb3 import PassVecEnv
from measurements.pages import Row, publish, table, target
from measurements.timing import one_by_one, seconds
from pass_env import Placement, Real, Scenario, register_objective, rollout
from tests.problems import ONE_LINK, best_battery_policy

_SEEDS = range(20)
_TRAINING_SEED = 10**6
_STEPS = 300_000


def _charging(p: Placement) -> np.ndarray:
    tau = p.variables.get("tau", 0.3)
    return (1 - tau) * np.log2(1 + tau / (1 - tau) * 1e16 * np.sum(np.abs(p.channel) ** 4, axis=(1, 2)))


class _Spending:
    """Spends the share that `rule(frame, store, fade)` gives."""

    def __init__(self, rule: Callable[..., float]) -> None:
        self.rule = rule

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, int]:
        store, fade, gained = observation[-3:]
        return np.array([0, 0, 2 * self.rule(state or 0, min(store + gained, 2), fade) - 1]), (state or 0) + 1


def _mean(scenario: Scenario, policy: Any, seeds: range = _SEEDS) -> float:
    return float(np.mean([rollout(scenario, policy, seed)["rewards"] for seed in seeds]))


def problems() -> Iterator[Row]:
    register_objective("set split", _charging)
    register_objective("chosen split", _charging, variables={"tau": Real(0.001, 0.999)})
    for case, values in {"default": {}, "one free antenna": ONE_LINK | {"movement": "free", "n_users": 3}}.items():
        obs = gym.make_vec("PASS-v0", 10, **values).reset(seed=0)[0]
        searches = {
            name: experts.make("search", values | {"objective": name}) for name in ("set split", "chosen split")
        }
        plain, own = seconds({name: one_by_one(one.predict, obs) for name, one in searches.items()}, 3).values()
        yield target(f"`search` frame ({case}) with one `Real` ÷ without", "", own / plain, high=3)
    yield from _battery()


def _tuned_rule(scenario: Scenario) -> _Spending:
    """Water-filling, to a level that rises with the store."""

    def rule(base: float, slope: float) -> _Spending:
        return _Spending(lambda _, store, fade: np.clip((base + slope * store - 0.1 / fade) / max(store, 1e-9), 0, 1))

    rules = [rule(base, slope) for base in (0.1, 0.15, 0.2, 0.25) for slope in (0.1, 0.15, 0.2, 0.3)]
    return max(rules, key=lambda one: _mean(scenario, one, range(1000, 1050)))


def _battery() -> Iterator[Row]:
    scenario = Scenario(**ONE_LINK, objective="battery")
    shares = {share: _Spending(lambda *_, share=share: share) for share in np.arange(1, 11) / 20}
    share = max(shares, key=lambda one: _mean(scenario, shares[one], range(1000, 1050)))
    model = sb3.PPO(
        "MlpPolicy", PassVecEnv("PASS-v0", 16, config=scenario), n_steps=256, batch_size=256, seed=_TRAINING_SEED
    )
    untrained = _mean(scenario, agents.load(model, scenario))
    policies = {"`search`": experts.make("search", scenario), f"the best fixed share, {share:g}": shares[share]}
    policies |= {"a tuned hand rule": _tuned_rule(scenario)}
    policies |= {"PPO": agents.load(model.learn(_STEPS), scenario), "`planner`": experts.make("planner", scenario)}
    policies |= {"dynamic programming": _Spending(best_battery_policy()[0])}
    found = {"PPO, untrained": untrained} | {name: _mean(scenario, policy) for name, policy in policies.items()}
    publish(
        "battery",
        table(["policy", "mean value"], ([name, f"{one:.3f}"] for name, one in found.items())),
    )
    *_, fixed, _, learned, planned, best = found.values()
    yield target("battery: `planner` ÷ dynamic programming", f"{planned:.3f} and {best:.3f}", planned / best, 0.95)
    yield target("battery: PPO ÷ the best fixed share", f"{learned:.3f} and {fixed:.3f}", learned / fixed, 1)
