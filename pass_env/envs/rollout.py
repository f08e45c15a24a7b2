"""Run a policy for one episode and record it."""

import inspect
import time
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from pass_env.envs.stacks import own_copy
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError

Episode = dict[str, Array]
ADAPTER = (
    "Wrap a model of another library in a class whose predict(observation, state=None, episode_start=None, "
    "deterministic=True) returns (action, state). For d3rlpy, the action is model.predict(observation[None])[0]."
)


class Policy(Protocol):
    """Anything with Stable-Baselines3's `predict`."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Choose actions, as a Stable-Baselines3 model does.

        Args:
            observation: One observation (size,), or a batch (B, size).
            state: What the last call returned, for a policy with memory.
            episode_start: Booleans (B,) that mark the first step of an episode.
            deterministic: Whether a stochastic policy takes its likeliest action.

        Returns:
            The action, with the observation's leading dimension, and the next `state`.
        """


def checked_policy(policy: Any, name: str = "") -> Policy:
    """The policy itself, refused unless its `predict` can be called as SB3's is."""
    name = repr(name) if name else f"This {type(policy).__name__}"
    if not callable(getattr(policy, "predict", None)):
        raise InputError(f"{name} has no predict method, so it is not a policy. {ADAPTER}")
    try:
        inspect.signature(policy.predict).bind(None, state=None, episode_start=None, deterministic=True)
    except TypeError:
        raise InputError(f"{name} has a predict that does not take SB3's arguments. {ADAPTER}") from None
    except ValueError:  # written in C, with no signature to read
        pass
    return policy


def fitted(policy: Any, env: Any) -> Any:
    """The policy as it plays this environment. One of ours that was made without any takes its scenario."""
    policy = policy.for_env(env) if hasattr(policy, "for_env") else policy
    if getattr(policy, "privileged", False):
        policy.watch(env)
    return policy


def rollout(env: Any, policy: Policy, seed: int, on_step: Callable[[], None] | None = None) -> Episode:
    """Play one episode.

    Args:
        env: An environment, or its scenario as a preset name, TOML path, dict or `Scenario`. For a batch or a
            scenario, a single environment is made.
        policy: Anything with SB3's `predict`. One of ours that was made without an environment takes this one's
            scenario.
        seed: The episode's seed.
        on_step: Called after each frame.

    Returns:
        A dict of arrays. `observations` (one row more), `actions` and `rewards` have a row for each step. The keys
            of `info`, `decision_s`, and `start_x_m`, where the antennas stood beforehand, have a row for each frame.
            If a wrapper ended the episode early, there is also `terminated`.
    """
    env = env if isinstance(env, gym.Env) else own_copy(env)
    obs, info = env.reset(seed=seed)
    policy = fitted(checked_policy(policy), env)  # after the reset, at which a new scenario takes over
    steps: dict[str, list[Any]] = {"observations": [obs], "actions": [], "rewards": []}
    steps_per_frame = env.unwrapped.simulator.control.steps_per_frame if hasattr(env.unwrapped, "simulator") else 1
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
    by_frame = {
        key: [frame[key] for frame in frames]
        for key in (frames[0] if frames else ())
        if all(key in frame for frame in frames)
    }
    return {
        key: np.array(rows) for key, rows in (by_frame | steps | ({"terminated": [True]} if terminated else {})).items()
    }


def batch_steps(
    scenario: Scenario, policy: Policy, seeds: range, teacher: Any = None
) -> Iterator[tuple[Array, Array, dict[str, Any]]]:
    """Play an episode for each seed in lockstep, yielding every frame's observations, actions and `info`.

    With a `teacher`, the actions yielded are those that it would have taken.
    """
    env: Any = gym.make_vec("PASS-v0", len(seeds), config=scenario)
    obs: Array = env.reset(seed=list(seeds))[0]
    policy, teacher = fitted(policy, env), fitted(teacher, env)
    state = teacher_state = None
    for frame in range(scenario.episode_frames):
        actions, state = policy.predict(obs, state, np.full(len(seeds), frame == 0), True)
        labels, teacher_state = teacher.predict(obs, teacher_state) if teacher else (actions, None)
        after, _, _, _, info = env.step(actions)
        yield obs, labels, info
        obs = after
