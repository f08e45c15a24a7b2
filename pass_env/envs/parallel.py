"""The team control as PettingZoo's `ParallelEnv`."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np
from pettingzoo import ParallelEnv

from pass_env.envs.team import TeamEpisodes, TeamTask
from pass_env.scenario import Scenario
from pass_env.scenario.config import Config
from pass_env.scenario.seeds import whole
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError

ByAgent = dict[str, Any]


class TeamParallelEnv(ParallelEnv):
    """One episode at a time, with an agent for each antenna. A seed gives the episode that it gives in PASS-v0."""

    metadata = {"name": "pass_team_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(self, task: TeamTask) -> None:
        self.family = task.family
        self.possible_agents = [f"antenna_{i}" for i in range(task.most_agents)]
        self.agents: list[str] = []
        observation_space, action_space = task.agent_spaces()
        self.observation_spaces = dict.fromkeys(self.possible_agents, observation_space)
        self.action_spaces = {agent: copy.deepcopy(action_space) for agent in self.possible_agents}
        self._control = task.control
        self._team = TeamEpisodes(task.example, 1, task.control)
        self._rng = np.random.default_rng()

    @property
    def scenario(self) -> Scenario:
        """The scenario of the running episode."""
        return self._team.scenario

    def observation_space(self, agent: str) -> gym.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        """Start an episode. Of the `options`, `users` (K, 2) and `antennas` (M, N) say where from, in metres."""
        if seed is None:
            seed = int(self._rng.integers(2**55))
        else:
            self._rng = np.random.default_rng(whole(seed, "The seed"))
        if self.family:
            self._team = TeamEpisodes(self.family.draw(seed), 1, self._control)
        # PettingZoo's API test passes this key and must not be refused. Every other unknown option is.
        options = {name: value for name, value in (options or {}).items() if name != "options"}
        obs, info = self._team.reset([seed], options)
        self.agents = self.possible_agents.copy()
        return self._by_agent(obs[0]), self._infos(info)

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Play a frame. Each agent's `info` is the frame's, with the environment's own reward as `true_reward`."""
        if not self.agents:
            raise gym.error.ResetNeeded("No episode is running: call reset() first.")
        present = self.agents[: self._team.control.n_agents]
        if missing := [agent for agent in present if agent not in actions]:
            raise InputError(f"Every antenna needs an action, and {missing[0]} has none.")
        step = self._team.step(np.array([[actions[agent] for agent in present]]))
        results = (
            self._by_agent(step.obs[0]),
            {agent: float(reward) for agent, reward in self._by_agent(step.rewards[0]).items()},
            dict.fromkeys(self.agents, step.terminated.item()),
            dict.fromkeys(self.agents, step.truncated.item()),
            self._infos(step.info | {"true_reward": step.true_rewards}),
        )
        if step.terminated.item() or step.truncated.item():
            self.agents = []
        return results

    def _by_agent(self, rows: Array) -> ByAgent:
        """Return each agent's row, which is zero for an antenna that this draw lacks."""
        padded = np.zeros((len(self.agents), *rows.shape[1:]), rows.dtype)
        padded[: len(rows)] = rows
        return dict(zip(self.agents, padded, strict=True))

    def _infos(self, info: dict[str, Any]) -> ByAgent:
        row = {key: values[0] for key, values in info.items() if not key.startswith("_")}
        return {agent: dict(row) for agent in self.agents}


def parallel_env(
    config: Config = None, *, family: Any = None, continuous_actions: bool = False, **overrides: Any
) -> TeamParallelEnv:
    """Make a PettingZoo environment in which each antenna is an agent of the team control.

    Args:
        config: A preset's name, a TOML path, a dict or a `Scenario`.
        family: In place of `config`: a `Family`, a shipped one's name or a TOML path. Each reset draws from it.
            The agents are those of its largest size, and any that a draw lacks observe zeros and earn nothing.
        continuous_actions: Whether an action is a `Box` with the move, in place of a choice among a few paces.
        **overrides: Fields of `Scenario`.

    Returns:
        The `ParallelEnv`.
    """
    return TeamParallelEnv(TeamTask(config, family, continuous_actions, overrides))
