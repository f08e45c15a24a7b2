"""The team control as an SB3 `VecEnv`, with a row for each antenna of each episode."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from pass_env import InputError, Scenario
from pass_env.envs.common import AGENTS_TAG
from pass_env.envs.team import TeamEpisodes, TeamTask
from pass_env.scenario.config import Config
from pass_env.scenario.seeds import whole
from pass_env.simulator.memory import check_batch
from pass_env.support.arrays import Array

_FEWEST_GROUPS = 6
_GROUP_EPISODES = 32  # beyond the fewest groups; smaller ones spend their time in Python
_SIZE_DRAWS = 64  # of a family, from which the groups take their numbers of antennas
_MOST_REDRAWS = 2000


class TeamVecEnv(VecEnv):
    """Episodes in which each antenna is a row with a reward of its own. SB3's steps count rows, and not frames.

    A row's `info` has the environment's own reward as `true_reward`, and `episode` sums that.

    Args:
        episodes: How many are played at once.
        config: A preset's name, a TOML path, a dict or a `Scenario`.
        family: In place of `config`: a `Family`, a shipped one's name or a TOML path. The episodes then form groups
            that each share a draw. A group draws again at each end, among the scenarios with its number of antennas.
        continuous_actions: Whether an action is a `Box` with the move, as SAC and TD3 need.
        **overrides: Fields of `Scenario`.
    """

    render_mode = None

    def __init__(
        self,
        episodes: int = 96,
        config: Config = None,
        *,
        family: Any = None,
        continuous_actions: bool = False,
        **overrides: Any,
    ) -> None:
        self.episodes = whole(episodes, "episodes")
        if self.episodes < 1:
            raise InputError(f"episodes must be at least 1, not {episodes}.")
        task = TeamTask(config, family, continuous_actions, overrides)
        observation_space, action_space = task.agent_spaces()
        for scenario in task.family.largest_draws if task.family else [task.example]:
            check_batch(scenario, self.episodes, task.most_agents * observation_space.shape[0])
        self.family = task.family
        self.control = task.control.name
        self._groups = _groups_for(task, self.episodes)
        self._ends = np.cumsum([group.episodes * group.n_agents for group in self._groups])
        vars(observation_space)[AGENTS_TAG] = self._ends.item(-1) / self.episodes
        super().__init__(self._ends.item(-1), observation_space, action_space)

    def reset(self) -> Array:
        """Start every episode, and return the observations (rows, features)."""
        if any(self._options):
            raise InputError("TeamVecEnv takes no options at a reset. Use pass_env.parallel_env to choose a start.")
        if self._seeds[0] is not None:
            for number, group in enumerate(self._groups):
                group.rng = np.random.default_rng([self._seeds[0], number])
        self._reset_seeds()
        return np.concatenate([group.restart(np.ones(group.episodes, bool)) for group in self._groups])

    def step_async(self, actions: Array) -> None:
        """Take note of the `actions`, one for each row."""
        if np.shape(actions) != (self.num_envs, *self.action_space.shape):  # type: ignore[misc]
            raise InputError(f"TeamVecEnv takes an action for each of {self.num_envs} rows, not {np.shape(actions)}.")
        self._actions = np.split(np.asarray(actions), self._ends[:-1])

    def step_wait(self) -> VecEnvStepReturn:
        """Return observations, rewards, dones and a list of `info`. An episode that ends restarts at once."""
        steps = [group.step(actions) for group, actions in zip(self._groups, self._actions, strict=True)]
        obs, rewards, dones, infos = zip(*steps, strict=True)
        rows = [info for group_infos in infos for info in group_infos]
        return np.concatenate(obs), np.concatenate(rewards, dtype=np.float32), np.concatenate(dones), rows

    def close(self) -> None:
        """Do nothing, since it holds no resources."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return `attr_name`, which is "scenario", "family", "control" or "render_mode", for the rows at `indices`."""
        rows = self._get_indices(indices)
        if attr_name == "scenario":
            return [self._groups[group].scenario for group in np.searchsorted(self._ends, list(rows), side="right")]
        if attr_name not in ("family", "control", "render_mode"):
            raise AttributeError(f"The rows of a TeamVecEnv have no {attr_name}.")
        return [getattr(self, attr_name) for _ in rows]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refuse to set `attr_name` to `value`, at any `indices`."""
        raise InputError(f"{attr_name} cannot be set on a TeamVecEnv. Make a new one, or give it a family.")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Refuse to call `method_name`, at any `indices`. It never returns."""
        raise InputError(f"A TeamVecEnv has no single environments to call {method_name} on.")

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        """Return for the rows at `indices` whether `wrapper_class` is `Monitor`, whose statistics they keep."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


class _Group:
    """Episodes that share a scenario, as rows that restart by themselves."""

    def __init__(self, task: TeamTask, scenario: Scenario, episodes: int) -> None:
        self.task = task
        self.scenario = scenario
        self.episodes = episodes
        self.n_agents = _agents_in(scenario)
        self.rng = np.random.default_rng()
        self._team: TeamEpisodes | None = None
        self._returns = np.zeros(episodes)
        self._lengths = np.zeros(episodes, int)
        self._began = time.time()

    def restart(self, mask: Array) -> Array:
        """Restart the episodes in `mask`, and return the observations of all rows."""
        if self.task.family or self._team is None:
            self.scenario = self._next_scenario()
            self._team = TeamEpisodes(self.scenario, self.episodes, self.task.control)
        self._returns[mask] = 0
        self._lengths[mask] = 0
        obs = self._team.reset(self.rng.integers(2**55, size=self.episodes).tolist(), {"reset_mask": mask})[0]
        return obs.reshape(-1, obs.shape[-1])

    def _next_scenario(self) -> Scenario:
        """Return a draw with this group's number of antennas, or its last scenario if no such draw turns up."""
        family = self.task.family
        draws = (family.draw(int(self.rng.integers(2**55))) for _ in range(_MOST_REDRAWS)) if family else ()
        return next((draw for draw in draws if _agents_in(draw) == self.n_agents), self.scenario)

    def step(self, actions: Array) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        """Play a frame, and return what `step_wait` does for this group's rows."""
        if self._team is None:
            raise gym.error.ResetNeeded("No episode is running: call reset() first.")
        step = self._team.step(actions.reshape(self.episodes, self.n_agents, *actions.shape[1:]))
        self._returns += step.true_rewards
        self._lengths += 1
        dones = step.terminated | step.truncated
        infos = [{"true_reward": reward} for reward in step.true_rewards.repeat(self.n_agents).tolist()]
        for i in np.flatnonzero(dones).tolist():
            episode = {"r": self._returns.item(i), "l": self._lengths.item(i), "t": time.time() - self._began}
            ending = {"TimeLimit.truncated": not step.terminated[i], "episode": episode}
            for agent, last_obs in enumerate(step.obs[i]):
                infos[i * self.n_agents + agent] |= ending | {"terminal_observation": last_obs}
        obs = self.restart(dones) if dones.any() else step.obs.reshape(len(infos), -1)
        return obs, step.rewards.ravel(), dones.repeat(self.n_agents), infos


def _agents_in(scenario: Scenario) -> int:
    return scenario.n_waveguides * scenario.n_antennas


def _groups_for(task: TeamTask, episodes: int) -> list[_Group]:
    """Share the episodes among groups. SB3 fixes the rows, so the groups' sizes are quantiles of the family's."""
    if not task.family:
        return [_Group(task, task.example, episodes)]
    count = episodes if task.ends_early else min(episodes, max(_FEWEST_GROUPS, episodes // _GROUP_EPISODES))
    draws = sorted(map(task.family.draw, range(_SIZE_DRAWS)), key=_agents_in)
    return [
        _Group(task, draws[int((number + 0.5) / count * _SIZE_DRAWS)], len(range(number, episodes, count)))
        for number in range(count)
    ]
