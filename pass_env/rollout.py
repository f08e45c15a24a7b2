"""Run a policy for one episode and record it."""

import time
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from pass_env.compiled import Array
from pass_env.scenario import Scenario

Episode = dict[str, Array]


class Policy(Protocol):
    """Stable-Baselines3's `predict`."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]: ...


def rollout(env: gym.Env, policy: Policy, seed: int, on_step: Callable[[], None] | None = None) -> Episode:
    """One episode of a whole-frame environment, as arrays with a row per frame.

    The keys are those of `info`, plus `observations` (one row more), `actions`, `rewards`, `decision_s`,
    and `start_x_m`, where the antennas stood before each frame.
    """
    obs, info = env.reset(seed=seed)
    observations, rows, state, done = [obs], list[dict[str, Any]](), None, False
    while not done:
        start_x, first = info["antenna_x_m"], np.array([not rows])
        began = time.perf_counter()
        action, state = policy.predict(obs, state=state, episode_start=first, deterministic=True)
        decision_s = time.perf_counter() - began
        obs, reward, terminated, truncated, info = env.step(action)
        done = terminated or truncated
        observations.append(obs)
        rows.append(info | {"actions": action, "rewards": reward, "decision_s": decision_s, "start_x_m": start_x})
        if on_step:
            on_step()
    return {key: np.array([row[key] for row in rows]) for key in rows[0]} | {"observations": np.array(observations)}


def batch_steps(scenario: Scenario, policy: Policy, seeds: range) -> Iterator[tuple[Array, Array, dict[str, Any]]]:
    """Play an episode for each seed in lockstep, yielding every frame's observations, actions and `info`."""
    env = gym.make_vec("PASS-v0", len(seeds), config=scenario)
    obs: Array = env.reset(seed=seeds[0])[0]
    state = None
    for frame in range(scenario.episode_frames):
        actions, state = policy.predict(obs, state, np.full(len(seeds), frame == 0), True)
        after, _, _, _, info = env.step(actions)
        yield obs, actions, info
        obs = after
