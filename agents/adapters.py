"""Networks trained on the raw or the per-antenna spaces, as policies for PASS-v0."""

from typing import Any

import numpy as np

from experts.base import Decision, FramePolicy
from experts.binding import ScenarioPolicy
from pass_env import Frame, Policy
from pass_env.compiled import Array
from pass_env.envs.turns import OBSERVATION_SIZE, Drafter, is_turn, steps_per_frame
from pass_env.frame import scenes_of
from pass_env.observations import could_be_observed, observation_size


class RawAgent(ScenarioPolicy):
    """A network that observes and acts as PASS-v0 does."""

    def __init__(self, env: Any, policy: Policy) -> None:
        super().__init__(env)
        self.policy = policy

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        plain = self._plain(observation, episode_start).reshape(np.shape(observation))
        return self.policy.predict(plain, state, episode_start, deterministic)


class PerAntennaAgent(FramePolicy):
    """Lets a policy for PASSPerAntenna-v0 take all its turns, and returns the draft as one action."""

    controls = ("raw", "per_antenna")
    home = "per_antenna"  # where it decides exactly as it trained: PASS-v0's float32 positions can tip a close call

    def __init__(self, env: Any, policy: Policy) -> None:
        super().__init__(env)
        self.policy = policy

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        if np.shape(observation)[-1:] == (OBSERVATION_SIZE,):
            is_ambiguous = observation_size(self.scenario) == OBSERVATION_SIZE
            rows = self.wrapping.unnormalised(observation, self._is_either if is_ambiguous else is_turn)
            if not is_ambiguous or is_turn(np.atleast_2d(rows)).all():  # it is in its own environment
                return self.policy.predict(rows, state, episode_start, deterministic)
        frames = self._frames(observation, episode_start)
        decision, state = self._draft(frames, state, episode_start, deterministic)
        return self._actions(frames, decision, np.shape(observation)[:-1]), state

    def _is_either(self, obs: Array) -> Array:
        return is_turn(obs) | could_be_observed(self.scenario, obs)

    def decide(self, frames: Frame) -> Decision:
        return self._draft(frames, None, None, True)[0]

    def _draft(self, frames: Frame, state: Any, episode_start: Any, deterministic: bool) -> tuple[Decision, Any]:
        drafter = Drafter(self.system, scenes_of(self.system, frames), frames.antenna_x_m)
        for turn in range(steps_per_frame(self.scenario)):
            # A recurrent policy's memory runs through the turns and frames of a whole episode.
            choices, state = self.policy.predict(drafter.obs, state, None if turn else episode_start, deterministic)
            drafter.take(choices)
        return Decision(drafter.drafts.x, drafter.drafts.split), state
