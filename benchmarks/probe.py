"""Time a job on request. It uses only released names, so the last release can run it."""

import importlib
import itertools
import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym

import experts


def stepping(env: Any, steps: int) -> Callable[[], None]:
    """Random actions, drawn beforehand; resets are counted."""
    env.reset(seed=0)
    actions, single = [env.action_space.sample() for _ in range(16)], isinstance(env, gym.Env)

    def job() -> None:
        for action in itertools.islice(itertools.cycle(actions), steps):
            if env.step(action)[3] is True and single:
                env.reset()

    return job


def _deciding(policy: Any, **values: Any) -> Callable[[], Any]:
    frames = gym.make_vec("PASS-v0", 50, **values).reset(seed=0)[0]
    return lambda: [policy.predict(obs) for obs in frames]


def _batch(steps: int, **values: Any) -> Callable[[], None]:
    return stepping(gym.make_vec("PASS-v0", 1024, **values), steps)


def _expert(name: str, **values: Any) -> Callable[[], Any]:
    return _deciding(experts.make(name, gym.make("PASS-v0", **values)), **values)


JOBS: dict[str, Callable[[], Callable[[], Any]]] = {
    "a step": lambda: stepping(gym.make("PASS-v0"), 3000),
    "a batch": lambda: _batch(101),
    "a batch with aim": lambda: _batch(5, control="aim"),
    "a batch with the sum rate": lambda: _batch(10, objective="sum_rate"),
    "a `search` frame": lambda: _expert("search"),
    "a `search` frame with M = K = 4": lambda: _expert("search", n_waveguides=4, n_users=4),
    "a `search` frame on a grid": lambda: _expert("search", config="discrete"),
    "an `aim` frame": lambda: _expert("aim"),
    "a `pretrained:default` frame": lambda: _deciding(importlib.import_module("agents").load("pretrained:default")),
}


def main() -> None:
    jobs: dict[str, Callable[[], Any]] = {}
    for name in map(str.strip, sys.stdin):
        if name not in jobs:
            jobs[name] = JOBS[name]()
        began = time.perf_counter()
        jobs[name]()
        print(time.perf_counter() - began, flush=True)


if __name__ == "__main__":
    main()
