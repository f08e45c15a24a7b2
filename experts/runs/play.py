"""The work of playing one episode."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import gymnasium as gym
import numpy as np

from experts.base import WISHES, Decision, FramePolicy
from experts.runs.legality import actions_made_legal, decisions_made_legal
from experts.runs.sampling import seeded_generators
from pass_env import Policy, Scenario, rollout, scenario_of
from pass_env.controls import Raw
from pass_env.envs.following import at_present
from pass_env.envs.restarts import Restarts
from pass_env.envs.rollout import Episode
from pass_env.envs.stacks import control_of, wrappers_of
from pass_env.objectives.declared import Declared
from pass_env.scenario.family import example_of, family_of
from pass_env.scenario.stored import restored_scenario, with_paths_of

METRIC = "_metric:"  # before the name of each further entry that a function objective returns
STATE = "_state:"  # the same for its state, which has a row for the reset too
MADE_LEGAL = "made_legal"  # for each frame, whether its decision had to be
SCENARIO = "_scenario"  # in an episode for which a wrapper or a family set another one


class Play:
    """Plays the episode of a seed, and keeps the arrays named in `keep`.

    `statuses` lists how the policy's solver fared, if it keeps count.
    """

    is_sampled = False  # whether a stochastic policy samples its actions

    def __init__(self, env: gym.Env, policy: Policy, keep: tuple[str, ...], first_seed: int) -> None:
        self.policy: Any = policy
        self.env = env
        self.keep = keep
        self._restarts = Restarts(env, first_seed)

    def __call__(self, seed: int) -> Episode:
        counter = self.policy.statuses if _decides(self.policy) else Counter[str]()
        counter.clear()
        given = reference_scenario(self.env)
        seeding = seeded_generators(seed) if self.is_sampled else nullcontext()
        with self._restarts.episode(seed) as env, _wishes_of(self.policy) as wishes, seeding:
            episode = rollout(env, self.policy, seed, deterministic=not self.is_sampled)
            changes = other_scenario(env, given)
            episode |= self._made_legal(env, wishes, episode) if MADE_LEGAL in self.keep else {}
            simulator = env.unwrapped.simulator  # type: ignore[attr-defined]
            declared = simulator.objective.declared(simulator.scenario)
            metrics = {name: episode[name] for name in declared.metrics_in(simulator.returned) if name in episode}
        episode["statuses"] = np.array(sorted(counter.elements()), dtype=np.str_)
        kept = {key: episode[key] for key in self.keep if key in episode}
        kept |= _states_of(declared, episode) if STATE in self.keep else {}
        metrics = declared.tails_of(episode) | metrics if METRIC in self.keep else {}
        if (family := family_of(self.env)) and family.sizes[0] != family.sizes[1]:  # so may the metrics' shapes
            metrics = {name: values.reshape(len(values), -1).mean(axis=1) for name, values in metrics.items()}
        return kept | changes | {METRIC + name: values for name, values in metrics.items()}

    def _made_legal(self, env: gym.Env, wishes: list[Decision], episode: Episode) -> Episode:
        """Return in which frames the policy was corrected, unless a wrapper or a fixed step stands in between."""
        if wishes and len(wishes) == len(episode["outage"]) and control_of(env) is Raw:
            return {MADE_LEGAL: decisions_made_legal(scenario_of(env), wishes, episode)}
        if control_of(env) is Raw and not wrappers_of(env) and not _decides(self.policy):
            return {MADE_LEGAL: actions_made_legal(scenario_of(env), episode)}
        return {}


def _states_of(declared: Declared, episode: Episode) -> Episode:
    first = declared.state.named(declared.first_state)
    return {
        STATE + name: np.concatenate([initial[None], episode[name]])
        for name, initial in first.items()
        if name in episode
    }


def _decides(policy: Any) -> bool:
    return isinstance(at_present(policy), FramePolicy)


def reference_scenario(env: Any) -> Scenario:
    """Return the scenario of every episode that does not store its own."""
    return example_of(family_of(env) or scenario_of(env))


@contextmanager
def _wishes_of(policy: Policy) -> Iterator[list[Decision]]:
    """Yield a list that receives the decisions of a policy that makes any."""
    wishes: list[Decision] = []
    WISHES.decisions = wishes if _decides(policy) else None
    try:
        yield wishes
    finally:
        WISHES.decisions = None


def other_scenario(env: Any, given: Scenario) -> Episode:
    """Return what an episode stores if the environment's scenario is no longer the `given` one."""
    return {} if (played := scenario_of(env)) == given else {SCENARIO: np.array(json.dumps(played.stored()))}


def played_in(episode: Episode, given: Scenario) -> Scenario:
    """Return the scenario of a stored episode."""
    if SCENARIO not in episode:
        return given
    return restored_scenario(with_paths_of(given, json.loads(str(episode[SCENARIO]))))
