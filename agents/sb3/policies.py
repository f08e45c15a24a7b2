"""An SB3 network, ready to be called from any process."""

import hashlib
from typing import Any

import numpy as np
import torch

from agents.networks.origin import Origin
from pass_env import InputError, Policy
from pass_env.compiled.threads import in_worker, thread_count
from pass_env.envs.rollout import takes_masks
from pass_env.support.arrays import Array


class Sb3Network:
    """An SB3 model or policy, behind the observation statistics it was trained with, if any."""

    def __init__(self, model: Policy, normalizer: Any = None) -> None:
        self.model = model
        self.normalizer = normalizer
        self.origin = Origin()

    @property
    def weights_sha256(self) -> str | None:
        if not isinstance(self.model, torch.nn.Module):
            return None
        return hashlib.sha256(
            b"".join(tensor.cpu().numpy().tobytes() for tensor in self.model.state_dict().values())
        ).hexdigest()

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Array, Any]:
        if in_worker():  # torch's thread pool hangs after a fork, and would oversubscribe after a spawn
            torch.set_num_threads(thread_count())
        if self.normalizer is not None:
            observation = self.normalizer.normalize_obs(np.asarray(observation))
        masks = {"action_masks": action_masks} if takes_masks(self.model) else {}
        if masks and action_masks is None:
            raise InputError(
                "This model learned with action masks, and without any it would take forbidden actions. Give the "
                "environment with its ActionMasker, or give predict the action_masks."
            )
        return self.model.predict(observation, state, episode_start, deterministic, **masks)
