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


def _let_watch(env: Any, *policies: Any) -> None:
    for policy in policies:
        if getattr(policy, "privileged", False):
            policy.watch(env)


def rollout(env: gym.Env, policy: Policy, seed: int, on_step: Callable[[], None] | None = None) -> Episode:
    """One episode as arrays.

    `observations` (one row more), `actions` and `rewards` have a row per step. The keys of `info`, `decision_s`, and
    `start_x_m`, where the antennas stood beforehand, have a row per frame. Only PASSPerAntenna-v0 tells the two apart.
    """
    _let_watch(env, policy)
    obs, info = env.reset(seed=seed)
    steps: dict[str, list[Any]] = {"observations": [obs], "actions": [], "rewards": []}
    steps_per_frame = getattr(getattr(env.unwrapped, "simulator", None), "steps_per_frame", 1)
    frames, start_x, decision_s, state, done = list[dict[str, Any]](), info["antenna_x_m"], 0.0, None, False
    while not done:
        first, began = np.array([not steps["actions"]]), time.perf_counter()
        action, state = policy.predict(obs, state=state, episode_start=first, deterministic=True)
        decision_s += time.perf_counter() - began
        obs, reward, terminated, truncated, info = env.step(action)
        done = terminated or truncated
        for rows, value in zip(steps.values(), (obs, action, reward), strict=True):
            rows.append(value)
        if len(steps["actions"]) % steps_per_frame == 0:
            frames.append(info | {"decision_s": decision_s, "start_x_m": start_x})
            start_x, decision_s = info["antenna_x_m"], 0.0
            if on_step:
                on_step()
    by_frame = {key: [frame[key] for frame in frames] for key in (frames[0] if frames else ())}
    return {key: np.array(rows) for key, rows in (by_frame | steps).items()}


def batch_steps(
    scenario: Scenario, policy: Policy, seeds: range, teacher: Any = None
) -> Iterator[tuple[Array, Array, dict[str, Any]]]:
    """Play an episode for each seed in lockstep, yielding every frame's observations, actions and `info`.

    With a `teacher`, the actions yielded are those that it would have taken.
    """
    env: Any = gym.make_vec("PASS-v0", len(seeds), config=scenario)
    obs: Array = env.reset(seed=list(seeds))[0]
    _let_watch(env, policy, teacher)
    state = teacher_state = None
    for frame in range(scenario.episode_frames):
        actions, state = policy.predict(obs, state, np.full(len(seeds), frame == 0), True)
        labels, teacher_state = teacher.predict(obs, teacher_state) if teacher else (actions, None)
        after, _, _, _, info = env.step(actions)
        yield obs, labels, info
        obs = after
