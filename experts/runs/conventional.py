"""The work of serving an episode's users by a conventional array."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from experts import needs
from experts.baselines.array import AntennaArray, MimoOptions
from experts.baselines.mimo import refuse_ignored_columns, serve_by_array
from experts.runs.play import METRIC, other_scenario, reference_scenario
from pass_env import Frame, Scenario, rollout, scenario_of
from pass_env.envs.restarts import Restarts
from pass_env.envs.rollout import Episode
from pass_env.support.arrays import Array


@dataclass
class Conventional:
    """Serves an episode's users by an array, which never moves and transmits for T2 of each frame."""

    restarts: Restarts
    options: MimoOptions

    def __call__(self, seed: int) -> Episode:
        given = reference_scenario(self.restarts.env)
        with self.restarts.episode(seed) as env:
            frames, episode = true_episode(env, seed)
            array = AntennaArray(scenario_of(env), self.options)
            changes = other_scenario(env, given)
            if array.declared.ends:  # the array's episode may outlast that of holding still
                frames = _frames(env, np.arange(array.scenario.episode_frames))
        users = np.array([frame.users_xy_m for frame in frames])[:, None]
        if "instants_s" in episode:
            strides = np.array([frame.next_xy_m for frame in frames])[:, None] - users
            users = users + strides * episode["instants_s"][..., None, None] / array.scenario.frame_s
        inputs = np.array([array.declared.inputs.flat(frame.inputs) for frame in frames])
        return array_episode(array, serve_by_array(array, users, seed, inputs)) | changes


def check_array(scenario: Scenario, options: MimoOptions) -> None:
    array = AntennaArray(scenario, options)
    if array.declared.ends:
        needs.require(scenario, "mimo, with an objective that ends episodes,", needs.STANDING)
    refuse_ignored_columns(array)


def array_episode(array: AntennaArray, results: dict[str, Array]) -> Episode:
    duty = array.system.duty
    episode = reference_episode(duty * results["transmit_power_w"], duty, results["outage"])
    if array.objective.is_compiled:
        return results | episode
    metrics = {name: results[name] for name in array.declared.metrics_in(results) if name not in episode}
    metrics |= array.declared.tails_of(results)
    return episode | {"value": results["value"]} | {METRIC + name: values for name, values in metrics.items()}


def true_episode(env: Any, seed: int) -> tuple[list[Frame], Episode]:
    """Return an episode's true frames, and its record. It is played, since a wrapper may place or end it."""

    def idle(observation: Any, **keywords: Any) -> tuple[Array, None]:
        return np.zeros(env.action_space.shape, env.action_space.dtype), None

    episode = rollout(env, SimpleNamespace(predict=idle), seed)
    return _frames(env, env.unwrapped.simulator.world.frame[0] - np.arange(len(episode["outage"]), 0, -1)), episode


def _frames(env: Any, numbers: Array) -> list[Frame]:
    return [env.unwrapped.simulator.true_frames(number).row(0) for number in numbers[:, None]]


def reference_episode(power_w: Array, duty: float, outage: Array) -> Episode:
    return {"power_w": power_w, "transmit_power_w": power_w / duty, "motion_energy_j": 0 * power_w, "outage": outage}
