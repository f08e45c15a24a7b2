"""A policy that decides by a scenario's model, on an environment that draws its scenarios from a family."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from itertools import groupby
from typing import Any

import numpy as np

from pass_env.envs.stacks import layers
from pass_env.scenario import Scenario
from pass_env.scenario.config import scenario_of
from pass_env.scenario.family import family_of
from pass_env.support.errors import InputError, OutsideTrainingWarning


class Following:
    """Asks the environment for each row's scenario, and has `make(scenario)` give a policy for each new one.

    Any other attribute is that of the `present` policy.
    """

    def __init__(self, make: Callable[[Scenario], Any], env: Any, statuses: Counter[str] | None = None) -> None:
        if any(getattr(layer, "norm_obs", False) for layer in layers(env)):
            raise InputError("On a family, this policy cannot undo VecNormalize. Play it without that.")
        self._make = make
        self._core = env.unwrapped
        self._made = dict[int, tuple[Scenario, Any]]()
        self._is_watching = False
        self.statuses = Counter[str]() if statuses is None else statuses

    @property
    def present(self) -> Any:
        """The policy for the first row."""
        return self._policy(0, scenario_of(self._core))[0]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.present, name)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_made": {}}

    def for_env(self, env: Any) -> Any:
        if not family_of(env):
            policy = self._new(scenario_of(env))
            return policy.for_env(env) if hasattr(policy, "for_env") else policy
        following = Following(self._make, env, self.statuses)
        if hasattr(following.present, "_check_spaces"):
            following.present._check_spaces(env)
        return following

    def watch(self, env: Any) -> None:
        if hasattr(env.unwrapped, "get_attr"):
            raise InputError("On a family, a privileged policy plays a single environment, and not a batch.")
        self._is_watching = True
        self._made = {}

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Choose actions as SB3 does. For a batch, the `state` is a dict with that of each group."""
        if isinstance(observation, Mapping) or not hasattr(self._core, "get_attr"):
            policy, is_new = self._policy(0, scenario_of(self._core))
            return policy.predict(observation, None if is_new else state, episode_start, deterministic)
        scenarios = self._core.get_attr("scenario")
        actions = []
        states = {}
        first = 0
        if len(observation) != len(scenarios) or np.ndim(observation) < 2:
            raise InputError(f"On a family's batch, this policy takes all its {len(scenarios)} observations at once.")
        for scenario, members in groupby(scenarios):
            rows = slice(first, first + len(list(members)))
            policy, is_new = self._policy(first, scenario)
            earlier = None if is_new or state is None else state.get(first)
            starts = None if episode_start is None else episode_start[rows]
            group_actions, states[first] = policy.predict(observation[rows], earlier, starts, deterministic)
            actions.append(group_actions)
            first = rows.stop
        return np.concatenate(actions), states

    def _policy(self, row: int, scenario: Scenario) -> tuple[Any, bool]:
        """Return a row's policy for this scenario, and whether it was made just now."""
        earlier = self._made.get(row, (None,))[0]
        if is_new := not (earlier is scenario or earlier == scenario):
            self._made[row] = scenario, (policy := self._new(scenario))
            if self._is_watching and hasattr(policy, "watch"):
                policy.watch(self._core)
        return self._made[row][1], is_new

    def _new(self, scenario: Scenario) -> Any:
        with warnings.catch_warnings():  # it has said so when it was first made, and each draw would word it otherwise
            warnings.simplefilter("ignore", OutsideTrainingWarning)
            policy = self._make(scenario)
        if hasattr(policy, "statuses"):
            policy.statuses = self.statuses
        return policy


def at_present(policy: Any) -> Any:
    """Return the policy itself, or on a family the one that plays the present draw."""
    return policy.present if isinstance(policy, Following) else policy
