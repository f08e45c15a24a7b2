"""A policy that decides by a scenario's model, and what it does when it meets another scenario."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from experts.runs.wrapped import Wrapping
from pass_env import InputError, Scenario, scenario_of
from pass_env.controls import Raw
from pass_env.envs.following import Following
from pass_env.envs.stacks import control_of, has_other_spaces, layers, wrapper_names, wrappers_of
from pass_env.scenario.family import example_of, family_of
from pass_env.scenario.fields import BESIDE_DECISIONS
from pass_env.support.arrays import Array

_CHECK_EVERY = 512  # calls; holding an observation against the scenario costs as much as a fast decision
# What ties a policy to its environment, and so outlasts a change of scenario.
_TIES = ("statuses", "wrapping", "allows_mismatch", "_followed_env", "_maker", "_remake", "_is_at_home", "_env")
_ASK_FOR_MISMATCH = "To have it decide by its own scenario on purpose, give allow_mismatch=True there."


class ScenarioPolicy:
    """A policy that decides by a scenario's model. Made on an environment, it follows that one's scenario.

    Made without any, it takes the scenario of each one that `rollout` or `compare` plays it in, and cannot `predict`.
    """

    controls: tuple[str, ...] = (Raw.name,)  # whose observations it answers
    allows_mismatch = False  # whether it keeps its scenario in environments that have another
    _maker: Callable[[Any], Any] | None = None  # makes the same policy for another scenario
    _remake: Callable[[Any], Any] | None = None  # the same, where it may take any environment's scenario
    _as_made: dict[str, Any] = {}  # noqa: RUF012
    _twin: Any = None
    _calls = 0

    def __init__(self, env: Any = None) -> None:
        self.scenario: Scenario = scenario_of(env)
        self.wrapping = Wrapping(env, self.scenario)
        self._is_unbound = env is None
        self._followed_env = Followed(env)

    def _set_maker(self, maker: Callable[[Any], Any]) -> None:
        """Note how to make the same policy for another scenario."""
        self._maker = maker
        self._remake = maker if self._is_unbound else None

    def _unbind(self, maker: Callable[[Any], Any]) -> None:
        """Mark it as made without an environment, although it had a scenario to be built in."""
        self._is_unbound = True
        self._set_maker(maker)
        self._as_made = dict(vars(self))

    def for_env(self, env: Any) -> Any:
        """Return the policy that plays `env`: this one, or its twin for that scenario."""
        self._check_spaces(env)
        if self.allows_mismatch:
            return self._bound()
        self._follow_env()
        maker = self._remake or self._maker
        if family_of(env) and maker:
            return Following(maker, env)
        scenario = scenario_of(env)
        changed = _decisive_differences(self.scenario, scenario)
        may_change = self._remake or (maker and scenario in self._followed_env.coming())
        if changed and not may_change:
            raise InputError(
                f"{type(self).__name__} was made for another scenario: "
                f"{mismatch(changed, vars(self.scenario), scenario)}. Make it on this environment, by "
                f"experts.make(name, env) or agents.load(path, env). {_ASK_FOR_MISMATCH}"
            )
        has_lost_wrappers = self.wrapping.is_translated and not Wrapping(env, scenario).is_translated
        if maker and (has_lost_wrappers or (may_change and scenario != self.scenario)):
            return self._twin_for(scenario, maker)
        return self._bound()

    def _bound(self) -> Any:
        """Return it as a policy that may predict. One without an environment stays so, since the next may differ."""
        if not self._is_unbound:
            return self
        bound = copy.copy(self)
        bound._is_unbound = False
        return bound

    def _twin_for(self, scenario: Scenario, maker: Callable[[Any], Any]) -> Any:
        if self._twin is None or self._twin.scenario != scenario:
            self._twin = maker(scenario)
            self._twin._maker = maker
            self._twin._remake = self._remake
        # The twin shares the count of statuses, and whatever was set on this policy after it was made.
        public = {name: value for name, value in vars(self).items() if name[0] != "_" and self._as_made}
        vars(self._twin).update({name: value for name, value in public.items() if self._as_made.get(name) is not value})
        self._twin.statuses = getattr(self, "statuses", None)
        return self._twin

    def _check_spaces(self, env: Any) -> None:
        if (control := control_of(env).name) not in self.controls:
            raise InputError(
                f"{type(self).__name__} plays control={' or '.join(map(repr, self.controls))}, and this environment "
                f"has control={control!r}."
            )
        refuse_changed_spaces(self, env)

    def _prepare_to_predict(self) -> None:
        """Refuse to decide for an unknown scenario, and take up any new one of the environment."""
        if self._is_unbound and not self.allows_mismatch:
            raise InputError(
                f"{type(self).__name__} was made without an environment, so it cannot know which scenario to decide "
                "for. Give it one: experts.make(name, env) or agents.load(path, env)."
            )
        self._follow_env()

    def _follow_env(self) -> None:
        """Become the policy for the scenario that its environment plays now."""
        if self.allows_mismatch or (scenario := self._followed_env.changed_from(self.scenario)) is None:
            return
        if not self._maker:
            if changed := _decisive_differences(self.scenario, scenario):
                differences = mismatch(changed, vars(self.scenario), scenario)
                raise InputError(f"{type(self).__name__}'s environment has changed: {differences}. Make it again.")
            return
        fresh = vars(self._maker(scenario))
        for name in list(vars(self)):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(self, name)
        vars(self).update({name: value for name, value in fresh.items() if name not in _TIES})
        self.wrapping = self.wrapping.for_scenario(scenario)

    def _plain(self, observation: Any, episode_start: Any = None) -> Array:
        """Return raw observations (B, size) as the environment gave them, and check them now and then."""
        self._prepare_to_predict()
        obs = self.wrapping.plain(np.atleast_2d(observation))
        is_due = not self._calls % _CHECK_EVERY or (episode_start is not None and np.count_nonzero(episode_start))
        if is_due and not self.allows_mismatch:
            self._refuse_foreign(obs[:4])
        self._calls += 1
        return obs

    def _refuse_foreign(self, obs: Array) -> None:
        """Refuse observations that this policy's scenario cannot have given."""
        raw = self.wrapping.raw
        is_sound = obs.shape[1:] == raw.observation_space.shape and np.isfinite(obs).all()  # decoding words the rest
        if is_sound and not raw.is_observed(obs).all():
            raise InputError(
                f"{type(self).__name__} was made for a scenario which cannot have given this observation. Either a "
                "wrapper changed it, or the environment has another scenario. Make the policy on that environment, by "
                f"experts.make(name, env) or agents.load(path, env). {_ASK_FOR_MISMATCH}"
            )


class Followed:
    """The environment that a policy was made on, if any. A copy of the policy follows none."""

    def __init__(self, env: Any = None) -> None:
        stack = layers(env)
        # The outermost batch of single environments knows them all, and otherwise the innermost layer is quickest.
        self._core = next((layer for layer in stack if "envs" in vars(layer)), stack[-1] if stack else None)

    def __reduce__(self) -> tuple:
        return Followed, ()

    def changed_from(self, known: Scenario) -> Scenario | None:
        """Return the scenario that is being played, unless it is the `known` one."""
        if self._core is None or getattr(self._core, "closed", False):
            return None
        if hasattr(self._core, "simulator"):
            scenario = self._core.simulator.scenario
        elif hasattr(self._core, "get_attr"):
            scenario = _shared_scenario(self._core.get_attr("scenario"))
        else:
            return None
        return None if scenario is known or scenario == known else scenario

    def coming(self) -> list[Scenario]:
        """Return any scenario that has been set for the next reset."""
        simulator = getattr((layers(self._core) or [None])[-1], "_next_simulator", None)
        return [simulator.scenario] if simulator else []


def _shared_scenario(scenarios: Sequence[Scenario]) -> Scenario:
    first = scenarios[0]
    for other in scenarios:
        if other is not first and other != first and (changed := _decisive_differences(first, other)):
            raise InputError(f"The environments of this batch differ in {changed[0]}. Make a policy for each of them.")
    return first


def _decisive_differences(first: Scenario, second: Scenario) -> list[str]:
    """Return the fields in which two scenarios differ so that the right decision does too."""
    names = [name for name in Scenario.model_fields if name not in BESIDE_DECISIONS]
    changed = [name for name in names if getattr(first, name) != getattr(second, name)]
    return changed or ["overdraft"] * (first.travel_limit_m != second.travel_limit_m)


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
        policy._remake = policy._maker
        policy._as_made = policy._as_made or dict(vars(policy))


def made_on(env: Any, make: Callable[[Any], Any]) -> Any:
    """Return the policy that `make` gives for an environment or scenario.

    On a family's environment, it follows the draws.
    """
    if not (family := family_of(env)):
        return make(env)
    if hasattr(env, "unwrapped"):
        following = Following(make, env)
        following.present  # noqa: B018  # wrong options are refused now
        return following
    policy = make(example_of(family))
    if isinstance(policy, ScenarioPolicy):
        policy._unbind(make)
    return policy


def refuse_mismatch_on_family(allow_mismatch: bool) -> None:
    if allow_mismatch:
        raise InputError("allow_mismatch keeps one scenario, and a family has many. Give family.draw(seed).")


def mismatch(fields: list[str], stored: dict[str, Any], scenario: Scenario) -> str:
    return "; ".join(f"it has {name} = {stored[name]}, the scenario {getattr(scenario, name)}" for name in fields)
