"""Policies for `control="aim"` on PASS-v0, and the hand rule that learners are held against."""

import zlib
from typing import Any, Literal

import numpy as np
from pydantic import Field

from experts.base import Decision, Expert, Options
from experts.binding import ScenarioPolicy
from pass_env import Frame, Policy, Scenario, decode_action, encode_observation
from pass_env.compiled import Array
from pass_env.controls.aim import Aim
from pass_env.observations import checked_observations


class AimAgent(ScenarioPolicy):
    """Answers PASS-v0's observations with its actions, and those of `control="aim"` with that control's."""

    controls = ("raw", "aim")

    def __init__(self, env: Any, policy: Policy) -> None:
        super().__init__(env)
        self.policy, self.aim = policy, Aim(self.scenario)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        if np.shape(observation)[-1:] == self.aim.observation_space.shape:
            observation = self.wrapping.unnormalised(observation, self.aim.could_be_observed)
            return self.policy.predict(observation, state, episode_start, deterministic)
        raw = checked_observations(self.scenario, self._plain(observation, episode_start)).astype(np.float32)
        actions, state = self.policy.predict(self.aim.observe(raw), state, episode_start, deterministic)
        return self.aim.act(raw, actions).reshape(*np.shape(observation)[:-1], -1), state


class RuleOptions(Options):
    rule: Literal["rank", "zero", "random"] = "rank"
    falloff: float = Field(default=0.6, ge=0, le=1)  # of a user's weight, for each rank from the waveguide's own
    clearance: float = Field(default=0.0, ge=-1, le=1)
    travel: float = Field(default=0.0, ge=-1, le=1)


class AimRule(Expert):
    """The fixed step of `control="aim"` with nothing learned: each waveguide favours the user of its rank in y."""

    options_class = RuleOptions
    controls = AimAgent.controls

    def __init__(self, env: Any = None, **options: Any) -> None:
        super().__init__(env, **options)
        self._agent, given = AimAgent(env, _Unlearned(self.scenario, self.options)), self.options
        if given.rule != "rank":
            self._warn_unused({"falloff", "clearance", "travel"}, "they belong to rule=rank")

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        self._agent._warned |= self._warned
        return self._agent.predict(observation, state, episode_start)

    def decide(self, frames: Frame) -> Decision:
        starts = frames.antenna_x_m
        seen = [encode_observation(self.scenario, frames.row(i)) for i in range(len(starts))]
        actions = AimAgent(self.scenario, self._agent.policy).predict(np.array(seen))[0]
        return Decision(*decode_action(self.scenario, starts, actions))


class _Unlearned:
    def __init__(self, scenario: Scenario, options: RuleOptions) -> None:
        m, k = scenario.n_waveguides, scenario.n_users
        rank = (np.argsort(np.argsort(scenario.waveguide_y_m)) + 0.5) * k / m - 0.5
        apart = np.abs(rank[:, None] - np.arange(k))
        weights = options.falloff ** (apart - apart.min(axis=1, keepdims=True))
        action = np.hstack([weights, np.tile([options.clearance, options.travel], (m, 1))]).ravel()
        self.action, self.random = action * (options.rule == "rank"), options.rule == "random"

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        rows = np.atleast_2d(observation)
        if self.random:  # seeded by the observation, so that results do not depend on the order of episodes
            actions = [
                np.random.default_rng(zlib.crc32(row.tobytes())).uniform(-1, 1, self.action.size) for row in rows
            ]
        else:
            actions = [self.action] * len(rows)
        return np.array(actions, np.float32).reshape(*np.shape(observation)[:-1], -1), state
