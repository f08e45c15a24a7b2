"""An environment as it was given: its control and its wrappers, and copies of it to play on."""

import copy
import re
from typing import Any

import gymnasium as gym

from pass_env.controls import Control, Raw, control_named
from pass_env.controls.extended import kind_of
from pass_env.envs.groups import Groups
from pass_env.envs.single import PassEnv
from pass_env.envs.vector import PassVectorEnv
from pass_env.scenario.config import scenario_of
from pass_env.scenario.family import Family, family_of, on_trace_part
from pass_env.support.errors import InputError
from pass_env.support.reads import containers_in, is_users

# These watch an episode, and change nothing in it.
_WATCHERS = {"OrderEnforcing", "PassiveEnvChecker", "Monitor", "RecordEpisodeStatistics", "VecMonitor", "VecCheckNan"}
_CHANGING = (gym.ObservationWrapper, gym.ActionWrapper)


def layers(env: Any) -> list[Any]:
    """Return an environment's layers from the outside in, as far as this process holds them."""
    stack = []
    while hasattr(env, "unwrapped"):
        stack.append(env)
        inner = vars(env)
        env = inner.get("venv") or inner.get("env") or inner.get("batch") or inner.get("envs", [None])[0]
    return stack


def control_of(env: Any) -> type[Control]:
    """Return an environment's control; the raw one for a scenario."""
    core = (layers(env) or [None])[-1]
    if hasattr(core, "simulator"):
        return kind_of(core.simulator.control)
    return control_named(core.get_attr("control")[0]) if hasattr(core, "get_attr") else Raw


def wrappers_of(env: Any) -> list[Any]:
    """Return the wrappers in this process that may change an episode, from the outside in."""
    stack = layers(env)
    return [layer for layer in stack if vars(layer).keys() & {"env", "venv"} and not _is_idle(layer, stack[-1])]


def _is_idle(wrapper: Any, core: Any) -> bool:
    kind = type(wrapper)
    if kind is gym.wrappers.TimeLimit and hasattr(core, "simulator"):
        return wrapper._max_episode_steps >= core.simulator.episode_steps
    return kind.__name__ in _WATCHERS and kind.__module__.startswith(("gymnasium.", "stable_baselines3."))


def wrapper_names(env: Any) -> list[str]:
    """Return the names of `wrappers_of`, and of a batch's time limit or the wrappers in its workers."""
    names = [type(wrapper).__name__ for wrapper in wrappers_of(env)]
    core = (layers(env) or [None])[-1]
    core = core.groups[0] if isinstance(core, Groups) else core
    if isinstance(core, PassVectorEnv):
        return names + ["max_episode_steps"] * (core.episode_steps < core.simulator.episode_steps)
    if hasattr(core, "get_attr"):  # a wrapped environment prints as <Outer<Inner<PassEnv<id>>>>
        text = (core.env_method if hasattr(core, "env_method") else core.call)("__str__")[0]
        names += [name for name in re.findall(r"<(\w+)(?=[< ])", text)[:-1] if name not in _WATCHERS]
    return names


def has_other_spaces(env: Any) -> bool:
    """Whether wrappers give an environment other shapes or actions than its control has. Clipping changes nothing."""
    core = layers(env)[-1]
    clips = any(isinstance(wrapper, gym.wrappers.ClipAction) for wrapper in wrappers_of(env))
    is_same = env.action_space.shape == core.action_space.shape if clips else env.action_space == core.action_space
    return not is_same or env.observation_space.shape != core.observation_space.shape


def translators_of(env: Any) -> list[Any]:
    """Return the wrappers that change what a policy observes or what its action means."""
    return [wrapper for wrapper in wrappers_of(env) if _translates(wrapper)]


def _translates(wrapper: Any) -> bool:
    if type(wrapper) is gym.wrappers.ClipAction or not isinstance(wrapper, gym.Wrapper):
        return False
    spaces = [(layer.observation_space, layer.action_space) for layer in (wrapper, wrapper.env)]
    return isinstance(wrapper, _CHANGING) or spaces[0] != spaces[1]


def without_translators(env: Any) -> gym.Env:
    """Return a single environment as it is, or if it has `translators_of`, a copy without those."""
    if not (translators := translators_of(env)):
        return env
    copied = own_copy(env)
    inner = copied.unwrapped
    for original, wrapper in reversed(list(zip(wrappers_of(env), wrappers_of(copied), strict=True))):
        if original not in translators:
            wrapper.env = inner
            inner = wrapper
    return inner


def refuse_wrappers(env: Any, command: str, advice: str) -> None:
    if names := wrapper_names(env):
        raise InputError(
            f"{command} builds its own environments, and cannot put {' and '.join(names)} on them. {advice}"
        )


def own_copy(
    env: Any,
    control: type[Control] | None = None,
    render_mode: str | None = None,
    undone: str = "",
    trace_part: str = "",
) -> gym.Env:
    """Return a single environment that plays as `env` does, and leaves it alone. `env` may be a batch or a scenario.

    `control` replaces its control. The wrapper named `undone` is left out, since the caller's policies undo it.
    It plays the `trace_part` of any trace, unless its scenario names one.
    """
    control = control or control_of(env)
    core = (layers(env) or [None])[-1]
    wrappers = [wrapper for wrapper in wrappers_of(env) if isinstance(wrapper, gym.Wrapper)]
    copied = {undone, *(type(wrapper).__name__ for wrapper in wrappers)}
    if lost := [name for name in wrapper_names(env) if name not in copied]:
        raise InputError(
            f"{' and '.join(lost)} cannot be taken from a batch, since episodes are played one at a time here. "
            "Give a single environment, with Gymnasium's wrappers."
        )
    if not isinstance(core, PassEnv):
        source = family_of(env) or scenario_of(env)
        source = on_trace_part(source, trace_part) if trace_part else source
        if isinstance(source, Family):
            return PassEnv._loose(source, render_mode, control.name)
        return PassEnv(source, render_mode, control=control.name)
    twin = core._twin(control, render_mode, trace_part)
    is_moved = wrappers and control.name != core.control
    if is_moved and (translators_of(wrappers[0]) or twin.simulator.episode_steps != core.simulator.episode_steps):
        raise InputError(
            f"This policy plays control={control.name!r}, and {' and '.join(wrapper_names(env))} cannot be "
            f"moved there from control={core.control!r}. Give an environment with that control."
        )
    reads = [value for code in twin.simulator.own_code for value in code.reads().values()] if wrappers else []
    for wrapper in wrappers:
        if is_users(type(wrapper)) and any(value is wrapper for value in reads):
            raise InputError(
                f"Your function reads the wrapper {type(wrapper).__name__} itself, and only copies of that are played "
                "here. Keep what they share in a dict that both hold."
            )
    return rewrapped(wrappers, twin, containers_in(tuple(reads), {}))  # what they share with it stays one object


def rewrapped(wrappers: list[gym.Wrapper], core: gym.Env, known: dict[int, Any]) -> gym.Env:
    """Return copies of these wrappers around another environment. `known` is `deepcopy`'s memo, and gains them."""
    env = core
    known.update({id(wrappers[0].unwrapped): core} if wrappers else {})
    for wrapper in reversed(wrappers):
        known[id(wrapper.env)] = env
        try:
            env = copy.deepcopy(wrapper, known)
        except Exception as error:  # it may hold anything, such as an open file
            raise InputError(f"The wrapper {type(wrapper).__name__} cannot be copied ({error}). Take it off.") from None
    return env


def control_keyword(env: Any) -> dict[str, str]:
    """Return the keyword that gives PASS-v0 this environment's control; none for the default."""
    return {} if (control := control_of(env)) is Raw else {"control": control.name}
