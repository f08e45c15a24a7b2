"""An SB3 network, ready to be called from any process."""

from typing import Any

import numpy as np
import torch

from pass_env import Policy
from pass_env.compiled.threads import in_worker, thread_count
from pass_env.support.arrays import Array


class Network:
    """An SB3 model or policy, behind the observation statistics it was trained with, if any."""

    def __init__(self, model: Policy, normalizer: Any = None) -> None:
        self.model, self.normalizer = model, normalizer

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        if in_worker():  # torch's thread pool hangs after a fork, and would oversubscribe after a spawn
            torch.set_num_threads(thread_count())
        if self.normalizer is not None:
            observation = self.normalizer.normalize_obs(np.asarray(observation))
        return self.model.predict(observation, state, episode_start, deterministic)
