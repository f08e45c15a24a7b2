"""A policy that decides by a scenario's model, and what it does when it meets another scenario."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from experts.runs.wrapped import Wrapping
from pass_env import InputError, Scenario, scenario_of
from pass_env.controls import Raw
from pass_env.envs.following import Following
from pass_env.envs.stacks import control_of, has_other_spaces, wrapper_names, wrappers_of
from pass_env.scenario.family import example_of, family_of
from pass_env.scenario.fields import BESIDE_DECISIONS
from pass_env.support.arrays import Array

# Calls between checks, for a policy made without an environment and with one. A check costs as much as a fast decision.
_CHECK_UNBOUND, _CHECK_BOUND = 64, 512


class ScenarioPolicy:
    """Made without an environment, it takes the scenario of each one that `rollout` or `compare` plays it in."""

    controls: tuple[str, ...] = (Raw.name,)  # whose observations it answers
    _remake: Callable[[Any], Any] | None = None
    _maker: Callable[[Any], Any] | None = None  # what made it for its environment, and could for another
    _as_made: dict[str, Any] = {}  # noqa: RUF012
    _twin: Any = None
    _warned, _calls = False, 0

    def __init__(self, env: Any = None) -> None:
        self.scenario: Scenario = scenario_of(env)
        self.wrapping = Wrapping(env, self.scenario)

    def _follow(self, remake: Callable[[Any], Any]) -> None:
        """Mark it as made without an environment. `remake(scenario)` makes the same policy for a scenario."""
        self._remake, self._as_made = remake, dict(vars(self))

    def for_env(self, env: Any) -> Any:
        """Return the policy that plays `env`: this one, or its twin for that scenario."""
        self._check_spaces(env)
        if family_of(env) and (remake := self._remake or self._maker):
            return Following(remake, env)
        if (scenario := scenario_of(env)) == self.scenario:
            return self
        if self._remake is None:
            fields = (name for name in Scenario.model_fields if name not in BESIDE_DECISIONS)
            if changed := [name for name in fields if getattr(scenario, name) != getattr(self.scenario, name)]:
                differences = mismatch(changed, vars(self.scenario), scenario)
                self._warn(f"was made for another scenario, and decides by that: {differences}.")
            return self
        if self._twin is None or self._twin.scenario != scenario:
            self._twin = self._remake(scenario)
        own = {name: value for name, value in vars(self).items() if name[0] != "_" and self._as_made}
        # The twin shares the count of statuses, and whatever was set on this policy after it was made.
        vars(self._twin).update({name: value for name, value in own.items() if self._as_made.get(name) is not value})
        self._twin.statuses = getattr(self, "statuses", None)
        return self._twin

    def _check_spaces(self, env: Any) -> None:
        if (control := control_of(env).name) not in self.controls:
            raise InputError(
                f"{type(self).__name__} plays control={' or '.join(map(repr, self.controls))}, and this environment "
                f"has control={control!r}."
            )
        refuse_changed_spaces(self, env)

    def _plain(self, observation: Any, episode_start: Any = None) -> Array:
        """Raw observations (B, size) as the environment gave them. Now and then they are held against the scenario."""
        obs = self.wrapping.plain(np.atleast_2d(observation))
        self._calls += 1
        every = _CHECK_UNBOUND if self._remake else _CHECK_BOUND
        is_due = self._calls % every == 1 or (episode_start is not None and np.count_nonzero(episode_start))
        fits = is_due and not self._warned and obs.shape[1:] == self.wrapping.raw.observation_space.shape
        if fits and not self.wrapping.raw.is_observed(obs[:4]).all():
            made = "without an environment, so for its own default scenario" if self._remake else "for a scenario"
            self._warn(
                f"was made {made}, which cannot have given this observation. Unless a wrapper changed the observation, "
                "the environment has another scenario, and these decisions are wrong for it. Make the policy on that "
                "environment: experts.make(name, env) or agents.load(path, env)."
            )
        return obs

    def _warn(self, text: str) -> None:
        if not self._warned:
            self._warned = True
            warnings.warn(f"{type(self).__name__} {text}", stacklevel=5)


def refuse_changed_spaces(policy: Any, env: Any) -> None:
    if has_other_spaces(env):
        raise InputError(
            f"{type(policy).__name__} needs the environment's own observations and actions, and "
            f"{' or '.join(wrapper_names(env))} changes them. Play it on the environment without that."
        )


def follow_wrappers(policy: Any, env: Any) -> None:
    """Let a policy that was made for this environment take any scenario that its wrappers set."""
    if (
        isinstance(policy, ScenarioPolicy)
        and policy._maker
        and policy.scenario == scenario_of(env)
        and wrappers_of(env)
    ):
        policy._follow(policy._remake or policy._maker)


def made_on(env: Any, make: Callable[[Any], Any]) -> Any:
    """The policy that `make` gives for an environment or scenario. On a family's environment, it follows the draws."""
    if not (family := family_of(env)):
        return make(env)
    if hasattr(env, "unwrapped"):
        following = Following(make, env)
        following.present  # noqa: B018  # wrong options are refused now
        return following
    policy = make(example_of(family))
    if isinstance(policy, ScenarioPolicy):
        policy._follow(make)
    return policy


def mismatch(fields: list[str], stored: dict[str, Any], scenario: Scenario) -> str:
    return "; ".join(f"it has {name} = {stored[name]}, the scenario {getattr(scenario, name)}" for name in fields)
