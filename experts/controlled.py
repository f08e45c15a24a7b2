"""A policy for any control, as a policy for the raw one too."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from experts.base import Decision, FramePolicy
from pass_env import Control, Frame, InputError, Policy, decode_action, decode_variables
from pass_env.controls import Raw
from pass_env.controls.extended import Extended, extended, kind_of
from pass_env.envs.rollout import takes_masks
from pass_env.envs.stacks import control_of
from pass_env.frames.observations import checked_observations, encode_observation
from pass_env.support.arrays import Array


class ControlAgent(FramePolicy):
    """Plays a control's policy, on that control or on the raw one.

    It answers raw observations with raw actions, and those of its control with that control's.
    """

    training_frames: int | None  # where it is known, like the next
    weights_sha256: str | None
    origin: Any

    def __init__(self, env: Any, control: type[Control], policy: Policy, variable_order: str = "") -> None:
        """Wrap `policy`. `variable_order` is the one that it learned with, if that is not the scenario's."""
        super().__init__(env)
        self.control = extended(control(self.scenario), self.declared, variable_order)
        self.policy = _SharedPolicy(policy, self.control) if control.has_agents else policy
        self.controls = (Raw.name, control.name)
        self._is_at_home = control_of(env) is control
        # Where `compare` plays it. Over a frame of several steps, the raw observation's float32 can tip a close choice.
        self.home = control if self.control.steps_per_frame > 1 else Raw

    def for_env(self, env: Any) -> Any:
        agent = super().for_env(env)
        if isinstance(agent, ControlAgent) and agent._is_at_home != (control_of(env).name == self.control.name):
            agent = copy.copy(agent)
            agent._is_at_home ^= True
        return agent

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Array, Any]:
        self._prepare_to_predict()
        if (control_obs := self._control_observation(observation)) is not None:
            if getattr(self.control, "has_other_order", False):
                raise InputError(
                    f"This agent did not learn with variable_order = {self.scenario.variable_order!r}. Give the "
                    "environment the other order, or play it on the raw control."
                )
            masks = {"action_masks": action_masks} if takes_masks(self.policy) else {}
            return self.policy.predict(control_obs, state, episode_start, deterministic, **masks)
        raw = checked_observations(self.scenario, self._plain(observation, episode_start)).astype(np.float32)
        actions, state = self._answer(raw, state, episode_start, deterministic)
        return actions.reshape(*np.shape(observation)[:-1], -1), state

    def decide(self, frames: Frame) -> Decision:
        self._refuse_own_gains(frames)
        starts = frames.antenna_x_m
        raw = np.array([encode_observation(self.scenario, frames.row(i)) for i in range(len(starts))])
        actions = self._answer(raw, None, None, True)[0]
        variables = decode_variables(self.scenario, actions) if self.declared.variables.size else {}
        return Decision(*decode_action(self.scenario, starts, actions), variables=variables)

    def _answer(self, raw: Array, state: Any, episode_start: Any, deterministic: bool) -> tuple[Array, Any]:
        """Return the raw actions for raw observations, and the policy's next state."""

        def ask(obs: Array) -> Array:
            nonlocal state, episode_start  # a recurrent policy's memory runs through every step of an episode
            actions, state = self.policy.predict(obs, state, episode_start, deterministic)
            episode_start = None
            return actions

        return self.control.decide(raw, ask), state

    def _control_observation(self, observation: Any) -> Array | None:
        """Return the observation before any VecNormalize, if it is the control's rather than a raw one."""
        if isinstance(observation, Mapping):
            return observation  # type: ignore[return-value]
        control = self.control
        raw = self.wrapping.raw
        shape = np.shape(observation)[-1:]
        if shape != control.policy_spaces()[0].shape or issubclass(kind_of(control), Raw):
            return None
        if shape != raw.observation_space.shape:
            return self.wrapping.unnormalised(observation, control.could_be_observed)
        obs = self.wrapping.unnormalised(
            observation, lambda rows: control.could_be_observed(rows) | raw.could_be_observed(rows)
        )
        is_own, is_raw = (candidate.could_be_observed(np.atleast_2d(obs)).all() for candidate in (control, raw))
        return obs if (self._is_at_home if is_own == is_raw else is_own) else None


class RuleAgent(ControlAgent):
    """A hand rule for a control. It leaves any variables of the objective in the middle of their ranges."""

    def __init__(self, env: Any, control: type[Control], policy: Policy) -> None:
        super().__init__(env, control, policy)
        self.policy = _Padded(policy, self.control) if isinstance(self.control, Extended) else policy


@dataclass
class _SharedPolicy:
    """One antenna's policy, asked for all the rows of a team at once."""

    network: Policy
    control: Control

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        *rows, features = np.shape(observation)
        actions, memory = self.network.predict(np.reshape(observation, (-1, features)), None, None, deterministic)
        if memory is not None:
            raise InputError(
                "This team's model has a memory, and the rows of control='team' change places when antennas pass. "
                "Play it in your own loop, on pass_env.parallel_env."
            )
        return np.reshape(actions, (*rows, *self.control.action_space.shape[1:])), state


@dataclass
class _Padded:
    """A rule whose actions get zeros for the objective's variables."""

    rule: Policy
    control: Extended

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        actions, state = self.rule.predict(observation, state, episode_start, deterministic)
        return self.control.padded(actions), state
