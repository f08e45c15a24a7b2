"""Time a step or a `search` frame on request. It uses only released names, so the first release can run it."""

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


def main() -> None:
    search, frames = experts.make("search"), gym.make_vec("PASS-v0", 100).reset(seed=0)[0]
    jobs = {"step": stepping(gym.make("PASS-v0"), 5000), "search": lambda: [search.predict(obs) for obs in frames]}
    calls = {"step": 5000, "search": len(frames)}
    for name in map(str.strip, sys.stdin):
        began = time.perf_counter()
        jobs[name]()
        print((time.perf_counter() - began) / calls[name], flush=True)


if __name__ == "__main__":
    main()
