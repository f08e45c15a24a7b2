"""Episodes in which each antenna is an agent with a reward of its own. They serve both SB3 and PettingZoo."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from pass_env.controls.extended import kind_of
from pass_env.controls.team.control import Team
from pass_env.envs.common import TAGS
from pass_env.envs.single import PassEnv
from pass_env.envs.vector import PassVectorEnv
from pass_env.frames.observations import decode_observation
from pass_env.scenario import Scenario
from pass_env.scenario.config import Config
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError


class TeamStep(NamedTuple):
    """One frame of E episodes with A antennas each."""

    obs: Array  # (E, A, features)
    rewards: Array  # (E, A), for training
    true_rewards: Array  # (E,)
    terminated: Array  # (E,)
    truncated: Array  # (E,)
    info: dict[str, Any]  # as a batch gives it


class TeamEpisodes:
    """Episodes of one scenario. An agent keeps its row when it passes another, though the scenario lists them by x."""

    def __init__(self, scenario: Scenario, episodes: int, control: type[Team]) -> None:
        self.scenario = scenario
        self.control = control(scenario)
        self.batch = PassVectorEnv(episodes, scenario, AutoresetMode.DISABLED)
        self._episodes = np.arange(episodes)[:, None]
        self._slots = np.empty((episodes, self.control.n_agents), np.int64)  # each agent's place in that list

    def reset(self, seeds: Sequence[int | None] | None, options: dict[str, Any] | None = None) -> tuple[Array, dict]:
        """Start all episodes, or those of the options' `reset_mask`. Returns all observations, and the `info`."""
        raw, info = self.batch.reset(seed=seeds, options=options)
        self._slots[(options or {}).get("reset_mask", slice(None))] = np.arange(self.control.n_agents)
        self._frames = decode_observation(self.scenario, raw)
        return self._observe(), info

    def step(self, actions: Array) -> TeamStep:
        """Play a frame, given each agent's action (E, A, ...)."""
        before = self._frames
        by_slot = np.empty_like(actions)
        by_slot[self._episodes, self._slots] = actions
        wishes = self.control.wishes(before, by_slot)
        raw, true_rewards, terminated, truncated, info = self.batch.step(self.control.finish_frame(before, wishes))
        self._frames = after = decode_observation(self.scenario, raw)

        came_from = wishes.argsort(axis=2, kind="stable")
        moved_m = np.abs(after.antenna_x_m - np.take_along_axis(before.antenna_x_m, came_from, axis=2))
        rewards = self.control.credit(before, after, moved_m, true_rewards, info).reshape(self._slots.shape)
        first_slots = self.scenario.n_antennas * np.arange(self.scenario.n_waveguides)[:, None]
        went_to = (came_from.argsort(axis=2) + first_slots).reshape(self._slots.shape)
        self._slots = went_to[self._episodes, self._slots]
        return TeamStep(
            self._observe(), rewards[self._episodes, self._slots], true_rewards, terminated, truncated, info
        )

    def _observe(self) -> Array:
        return self.control.view(self._frames)[self._episodes, self._slots]


class TeamTask:
    """What the keywords of a team's environment ask for, checked as `gym.make` would check them."""

    def __init__(self, config: Config, family: Any, continuous_actions: bool, overrides: dict[str, Any]) -> None:
        if refused := overrides.keys() & {"control", "render_mode"}:
            raise InputError(
                f"A team's agents take no {min(refused)}. Use gym.make('PASS-v0', control='team') for that."
            )
        example = PassEnv(config, control=Team.name, family=family, continuous_actions=continuous_actions, **overrides)
        self.family = example.family
        self.example = example.scenario
        self.control: type[Team] = kind_of(example.simulator.control)  # type: ignore[assignment]
        self.most_agents: int = example.simulator.control.observation_space.shape[0]
        ledger = example.simulator.ledger
        self.ends_early = bool(ledger and ledger.declared.ends)
        self._tags = {tag: value for tag, value in vars(example.observation_space).items() if tag in TAGS}

    def agent_spaces(self) -> tuple[spaces.Box, spaces.Space]:
        """Return one agent's spaces, tagged so that a saved model tells what it trained on."""
        observation_space, action_space = self.control.agent_spaces()
        vars(observation_space).update(self._tags)
        return observation_space, action_space
