"""Objectives that may end an episode: whether its total or its mean counts, and rewards that say the same."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.sb3 import PassVecEnv
from agents.training.recipes import Recipe
from pass_env import InputError, Scenario
from pass_env.frames.evaluation import tried_once
from pass_env.objectives import objective_of
from pass_env.support.arrays import Array

TOTAL = "total"
MEAN = "mean"


def picked_by(recipe: Recipe, scenario: Scenario) -> str | None:
    """Return whether an episode's `TOTAL` or `MEAN` is optimized, or None if episodes never end early.

    A cost's total counts only if the recipe asks, since quitting lowers it.
    """
    objective = objective_of(scenario)
    if not objective.declared(scenario).ends:
        if recipe.pick_by:
            raise InputError(f"pick_by is for an objective that may end an episode, and {objective.name!r} does not.")
        return None
    is_gain = objective.maximise and np.all(tried_once(scenario).value >= 0)
    return recipe.pick_by or (TOTAL if is_gain else MEAN)


class Endings(VecEnvWrapper):
    """Adjusts rewards so that their sum follows an episode's total value or its mean, where episodes may end early.

    For the total, it takes out the offset that a control gives every reward. For the mean, an episode that ends is paid
    as if it went on at its mean reward, so that ending gains nothing and loses nothing.
    """

    def __init__(self, venv: Any, batch: PassVecEnv, pick: str, gamma: float) -> None:
        super().__init__(venv)
        self._batch = batch.batch
        self._pick = pick
        self._gamma = gamma

    def reset(self) -> Array:
        return np.asarray(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        obs, rewards, dones, infos = self.venv.step_wait()
        if self._pick == TOTAL:
            control = self._batch.simulator.control
            return obs, rewards - np.float32(getattr(control, "inner", control).reward(np.zeros(1))), dones, infos
        for i in np.flatnonzero(dones):
            if not infos[i]["TimeLimit.truncated"]:
                total = infos[i]["episode"]["r"]
                length = infos[i]["episode"]["l"]
                later = self._gamma / (1 - self._gamma) if self._gamma < 1 else self._batch.episode_steps - length
                rewards[i] += later * total / length
        return obs, rewards, dones, infos
