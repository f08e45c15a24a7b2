"""Run a policy for one episode and record it."""

import inspect
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FunctionType
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from pass_env.envs.following import Following
from pass_env.envs.single import PassEnv
from pass_env.envs.stacks import own_copy
from pass_env.scenario import Scenario
from pass_env.scenario.family import family_of
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError

Episode = dict[str, Array]
STEP_OF_FRAME = "_step_of_frame"  # in an episode whose steps are not its frames
PARTIAL = "_partial"  # the names that only some frames' `info` had, if there are any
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
    """Return the policy itself, refused unless its `predict` can be called as SB3's is."""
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


def made(thing: Any, env: Any) -> Any:
    """Return a policy, or the one that a class or a function makes for this environment."""
    if not (isinstance(thing, type) or (callable(thing) and not hasattr(thing, "predict"))):
        return thing
    try:
        inspect.signature(thing).bind(env)
    except TypeError as error:
        name = getattr(thing, "__name__", thing)
        raise InputError(f"{name} must take the environment to make a policy ({error}). Or give the policy.") from None
    except ValueError:  # written in C, with no signature to read
        pass
    policy = _made_on(thing, env)
    if not family_of(env):
        return policy
    if getattr(policy, "privileged", False):
        return Following(partial(_made_on_live, thing, env), env)
    return Following(partial(_made_for_draw, thing, own_copy(env)), env)


def _made_on(maker: Callable[[Any], Any], env: Any) -> Any:
    policy = maker(shown_to(maker, env))
    if getattr(maker, "privileged", False) and not getattr(policy, "privileged", False):
        policy.privileged = True
    return policy


def _made_on_live(maker: Callable[[Any], Any], env: Any, draw: Scenario) -> Any:
    """Make a privileged policy anew on the running environment, which is playing `draw`."""
    return _made_on(maker, env)


def _made_for_draw(maker: Callable[[Any], Any], env: Any, draw: Scenario) -> Any:
    twin: Any = own_copy(env)
    twin.unwrapped._settle_on(draw)
    return maker(twin)


def is_maker(thing: Any) -> bool:
    """Whether an object that was given as a policy is a class, or a function of the environment, that makes one."""
    return isinstance(thing, type | FunctionType | partial) and (
        isinstance(thing, type) or not hasattr(thing, "predict")
    )


def takes_masks(policy: Any) -> bool:
    """Whether its `predict` has sb3-contrib's keyword `action_masks`."""
    return "action_masks" in getattr(getattr(policy.predict, "__code__", None), "co_varnames", ())


def fitted(policy: Any, env: Any) -> Any:
    """Return the policy as it plays this environment. One of ours that was made without any takes its scenario."""
    if hasattr(policy, "for_env"):
        is_ours = getattr(policy.for_env, "__module__", "").startswith(("pass_env.", "experts.", "agents."))
        policy = policy.for_env(env if is_ours else shown_to(policy, env))
    if getattr(policy, "privileged", False) and hasattr(policy, "watch"):
        policy.watch(env)
    return policy


def shown_to(maker: Any, env: Any) -> Any:
    """Return the environment for a user's code: a twin without the episode, unless that is marked privileged."""
    is_live = isinstance(env, gym.Env) and isinstance(env.unwrapped, PassEnv)
    return own_copy(env) if is_live and not getattr(maker, "privileged", False) else env


def rollout(
    env: Any, policy: Policy, seed: int, on_step: Callable[[], None] | None = None, *, deterministic: bool = True
) -> Episode:
    """Play one episode.

    Args:
        env: An environment, a family, or a scenario as a preset name, TOML path, dict or `Scenario`. For all but
            a single environment, a single environment is made.
        policy: Anything with SB3's `predict`. One of ours that was made without an environment takes this one's
            scenario.
        seed: The episode's seed.
        on_step: Called after each frame.
        deterministic: Whether a stochastic policy takes its likeliest actions, or samples them.

    Returns:
        A dict of arrays. `observations` (one row more), `actions` and `rewards` have a row for each step. The keys
            of `info`, `decision_s`, and `start_x_m`, where the antennas stood beforehand, have a row for each frame.
            That holds too where a wrapper plays several frames in one step. If the episode ended early, there is
            also `terminated`. Any `variables`, and the graph control's observations, are dicts of such arrays.
    """
    env = env if isinstance(env, gym.Env) else own_copy(env)
    obs, info = env.reset(seed=seed)
    policy = made(policy, env) if isinstance(policy, type) else policy
    policy = fitted(checked_policy(policy), env)  # after the reset, at which a new scenario takes over
    is_masked = takes_masks(policy) and env.has_wrapper_attr("action_masks")
    steps: dict[str, list[Any]] = {"observations": [obs], "actions": [], "rewards": []}
    frames = list[dict[str, Any]]()
    step_of_frame = list[int]()
    decision_s = 0.0
    state = None
    done = False
    returned: set[str] = set()
    with _listening(env, info) as (served, start_x):
        while not done:
            masks = {"action_masks": env.get_wrapper_attr("action_masks")()} if is_masked else {}
            first = np.array([not steps["actions"]])
            began = time.perf_counter()
            action, state = policy.predict(obs, state=state, episode_start=first, deterministic=deterministic, **masks)
            decision_s += time.perf_counter() - began
            obs, reward, terminated, truncated, info = env.step(action)
            done = terminated or truncated
            for rows, value in zip(steps.values(), (obs, np.array(action), reward), strict=True):
                rows.append(value)
            returned.update(key for frame in served or () for key in frame)
            for frame in (new := _frames_of(info, served)):
                frames.append(frame | {"decision_s": decision_s / len(new), "start_x_m": start_x})
                step_of_frame.append(len(steps["actions"]) - 1)
                start_x = frame["antenna_x_m"]
                if on_step:
                    on_step()
            decision_s *= not new
    by_frame = {
        key: [frame[key] for frame in frames]
        for key in (frames[0] if frames else ())
        if all(key in frame for frame in frames)
    }
    if lacking := sorted(returned - by_frame.keys()):
        warnings.warn(partial_text(lacking), stacklevel=2)
        by_frame[PARTIAL] = lacking
    by_frame |= {} if step_of_frame == list(range(len(steps["actions"]))) else {STEP_OF_FRAME: step_of_frame}
    return {
        key: _stacked(rows, key)
        for key, rows in (by_frame | steps | ({"terminated": [True]} if terminated else {})).items()
    }


def partial_text(names: list[str]) -> str:
    return (
        f"The objective returned {', '.join(names)} in only some frames, so it is left out. Return it in every frame."
    )


def _stacked(rows: list[Any], key: str) -> Any:
    if key in ("variables", "observations") and isinstance(rows[0], dict):
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}
    try:
        return np.array(rows)
    except ValueError:
        shapes = " and ".join(map(str, dict.fromkeys(map(np.shape, rows))))
        raise InputError(f"{key!r} has the shapes {shapes} in one episode. It must keep one: pad it.") from None


@contextmanager
def _listening(env: Any, info: dict[str, Any]) -> Iterator[tuple[list[dict[str, Any]] | None, Array]]:
    """Yield a list that receives the frames as they are served beneath the wrappers, and where the antennas stand."""
    if not isinstance(core := env.unwrapped, PassEnv):
        yield None, info["antenna_x_m"]
        return
    core._served = []
    try:
        yield core._served, core.simulator.world.antennas[0].copy()
    finally:
        core._served = None


def _frames_of(info: dict[str, Any], served: list[dict[str, Any]] | None) -> list[dict[str, Any]]:
    """Return the `info` of each frame in the step that returned `info`. It empties `served`."""
    if served is None:
        return [info] if "antenna_x_m" in info else []
    frames = served.copy()
    served[:] = []
    if len(frames) < 2:
        return [frame | info for frame in frames]
    if changed := [key for key, value in frames[-1].items() if not np.array_equal(value, info.get(key, value))]:
        warnings.warn(
            f"A wrapper plays several frames in one step and changes {', '.join(changed)} in info. That cannot be "
            "shared out among the frames, so they keep the environment's own values.",
            stacklevel=3,
        )
    return [info | frame for frame in frames]


def batch_steps(
    scenario: Scenario, policy: Policy, seeds: range, teacher: Any = None
) -> Iterator[tuple[Array, Array, dict[str, Any]]]:
    """Play an episode for each seed in lockstep, yielding every frame's observations, actions and `info`.

    With a `teacher`, the actions yielded are those that it would have taken. Once an episode has terminated, its
    row plays on in a new one, whose frames have the value 0 and are marked in `info["is_over"]`.
    """
    env: Any = gym.make_vec("PASS-v0", len(seeds), config=scenario)
    obs: Array = env.reset(seed=list(seeds))[0]
    policy = fitted(policy, env)
    teacher = fitted(teacher, env)
    state = teacher_state = None
    starts = np.ones(len(seeds), bool)
    has_ended = np.zeros(len(seeds), bool)
    is_over = np.zeros(len(seeds), bool)
    for _ in range(scenario.episode_frames):
        actions, state = policy.predict(obs, state, starts, True)
        labels, teacher_state = teacher.predict(obs, teacher_state, starts) if teacher else (actions, None)
        after, _, terminated, _, info = env.step(actions)
        if is_over.any():
            info |= {key: np.where(is_over, 0, info.get(key, 0)) for key in ("value", "outage")}
        yield obs, labels, info | {"is_over": is_over}
        obs = after
        starts = has_ended
        has_ended = terminated
        is_over = is_over | terminated
