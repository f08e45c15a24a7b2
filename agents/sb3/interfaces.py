"""The pairs of spaces that a model may have been trained on, and how each reaches PASS-v0."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.adapters import PerAntennaAgent, RawAgent
from experts.aimed import AimAgent
from pass_env import InputError, Policy, Scenario
from pass_env.compiled import Array
from pass_env.controls.aim import Aim
from pass_env.envs.simulator import whole_frame_spaces
from pass_env.envs.turns import is_turn, per_antenna_spaces
from pass_env.observations import could_be_observed, is_observed, misfit

Check = Callable[[Scenario, Array], Array]  # a verdict for each row of observations


@dataclass(frozen=True)
class Interface:
    spaces: Callable[[Scenario], tuple[spaces.Box, spaces.Space]]
    plausible: Check  # could come from a scenario of these sizes
    genuine: Check  # comes from this very scenario
    misfit: Check  # how far the gains' sizes lie from this scenario's; up to 1 is rounding
    agent: Callable[[Any, Policy], Policy]  # from an environment and a network


def _aim_spaces(scenario: Scenario) -> tuple[spaces.Box, spaces.Space]:
    aim = Aim(scenario)
    return aim.observation_space, aim.action_space


def _is_turn(scenario: Scenario, obs: Array) -> Array:
    return is_turn(obs)


INTERFACES = {
    "raw": Interface(whole_frame_spaces, could_be_observed, is_observed, partial(misfit, phases=False), RawAgent),
    "aim": Interface(
        _aim_spaces,
        lambda scenario, obs: Aim(scenario).could_be_observed(obs),
        lambda scenario, obs: Aim(scenario).is_observed(obs),
        lambda scenario, obs: Aim(scenario).misfit(obs),
        AimAgent,
    ),
    "per_antenna": Interface(
        lambda _: per_antenna_spaces(), _is_turn, _is_turn, lambda _, obs: 2.0 * ~is_turn(obs), PerAntennaAgent
    ),
}


def behind_wrappers(env: Any) -> Interface:
    """For a model that has the very spaces of a wrapped environment, and so plays it as it is."""

    def inside(scenario: Scenario, obs: Array) -> Array:
        return np.array([row in env.observation_space for row in obs])

    spaces = env.observation_space, env.action_space
    return Interface(lambda _: spaces, inside, inside, lambda *given: 2.0 * ~inside(*given), lambda _, network: network)


def interface_of(model: Any, scenario: Scenario, name: str) -> Interface:
    """The interface with the model's spaces. Other spaces mean another size, or a wrapper that is not here."""
    seen, acted = model.observation_space, model.action_space
    if not isinstance(seen, spaces.Box):
        raise InputError(f"{name} observes a {type(seen).__name__}, so it was trained behind an observation wrapper.")
    for interface in INTERFACES.values():
        observations, actions = interface.spaces(scenario)
        if (acted.shape, type(acted)) != (actions.shape, type(actions)) or seen.shape != observations.shape:
            continue
        if acted != actions:
            raise InputError(
                f"{name} acts in {acted}, not {actions}, so it was trained behind an action wrapper. {OWN_POLICY}"
            )
        # Pilots widen the bounds of the gains, and a model may move between scenarios with and without them.
        if all(seen != interface.spaces(scenario.replace(pilot_error_db=db))[0] for db in (None, 0)):
            raise InputError(
                f"{name} has other observation bounds than this scenario gives, so it was trained behind an "
                f"observation wrapper, such as NormalizeObservation. {OWN_POLICY}"
            )
        return interface
    raise InputError(f"{name} {_misfit(seen, acted, scenario)}")


OWN_POLICY = (
    "Give compare the environment with that wrapper, or a policy of your own that applies it, as file.py:Policy."
)


def _misfit(seen: spaces.Box, acted: spaces.Space, scenario: Scenario) -> str:
    sizes = (
        f"n_waveguides = {scenario.n_waveguides}, n_antennas = {scenario.n_antennas} and n_users = {scenario.n_users}"
    )
    raw, aim = (tuple(space.shape for space in INTERFACES[name].spaces(scenario)) for name in ("raw", "aim"))
    for interface in INTERFACES.values():
        observations, actions = interface.spaces(scenario)
        stack, rest = divmod(seen.high.size, observations.high.size)
        if acted.shape != actions.shape:
            continue
        if stack > 1 and not rest:
            return (
                f"sees {stack} observations at once, so it was trained on a frame stack (VecFrameStack). {OWN_POLICY}"
            )
        if seen.high.size == observations.high.size + 1:
            return f"observes one value too many: a wrapper added it, such as the time. {OWN_POLICY}"
    return (
        f"has observation and action shapes {(seen.shape, acted.shape)}, but {sizes} need {raw}, "
        f"or {aim} with control='aim'. It was trained on other sizes, on another environment or behind a wrapper."
    )
