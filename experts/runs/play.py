"""The work of playing one episode."""

import json
from collections import Counter
from typing import Any

import gymnasium as gym
import numpy as np

from experts.base import FramePolicy
from pass_env import Policy, Scenario, load_scenario, rollout, scenario_of
from pass_env.envs.restarts import Restarts
from pass_env.envs.rollout import Episode

METRIC = "_metric:"  # before the name of each further entry that a function objective returns
SCENARIO = "_scenario"  # in an episode for which a wrapper set another one


class Play:
    """`keep` names the arrays worth storing. `statuses` lists how the policy's solver fared, if it keeps count."""

    def __init__(self, env: gym.Env, policy: Policy, keep: tuple[str, ...], first_seed: int) -> None:
        self.env, self.policy, self.keep, self._restarts = env, policy, keep, Restarts(env, first_seed)

    def __call__(self, seed: int) -> Episode:
        counter = self.policy.statuses if isinstance(self.policy, FramePolicy) else Counter[str]()
        counter.clear()
        given = scenario_of(self.env)
        with self._restarts.episode(seed) as env:
            episode, changes = rollout(env, self.policy, seed), other_scenario(env, given)
            simulator = env.unwrapped.simulator  # type: ignore[attr-defined]
            declared = simulator.objective.declared(simulator.scenario)
            metrics = {name: episode[name] for name in declared.metrics_in(simulator.returned) if name in episode}
        episode["statuses"] = np.array(sorted(counter.elements()), dtype=np.str_)
        kept = {key: episode[key] for key in self.keep if key in episode}
        metrics = declared.tails_of(episode) | metrics if METRIC in self.keep else {}
        return kept | changes | {METRIC + name: one for name, one in metrics.items()}


def other_scenario(env: Any, given: Scenario) -> Episode:
    """What an episode stores if the environment's scenario is no longer the `given` one."""
    return {} if (played := scenario_of(env)) == given else {SCENARIO: np.array(json.dumps(played.stored()))}


def played_in(episode: Episode, given: Scenario) -> Scenario:
    """The scenario of a stored episode."""
    return load_scenario(json.loads(str(episode[SCENARIO]))) if SCENARIO in episode else given
