"""Stock SB3 PPO and SAC on the batched environments, and PPO fine-tuning of a cloned scorer."""

import inspect
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import KVWriter, Logger
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecMonitor
from torch.utils.tensorboard import SummaryWriter

from agents.checkpoint import Checkpoint
from agents.sb3 import PassVecEnv
from agents.sb3.policies import policy_kwargs
from agents.sb3.scorer_policy import ScorerPolicy
from agents.training.recipes import Reinforcement
from agents.training.run import learning_rate
from pass_env import InputError, Scenario
from pass_env.errors import unknown
from pass_env.seeds import episode_seeds

_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


class _ToTensorBoard(KVWriter):
    def __init__(self, writer: SummaryWriter) -> None:
        self.writer = writer

    def write(self, key_values: dict[str, Any], key_excluded: Any, step: int = 0) -> None:
        for key, value in key_values.items():
            self.writer.add_scalar(key, value, step)


class Reinforcer:
    def __init__(self, recipe: Reinforcement, scenario: Scenario, seed: int, init: Checkpoint | None) -> None:
        self.recipe, self.seed, self.init, self._playing = recipe, seed, init, False
        algorithm: Any = PPO if recipe.method == "ppo" else SAC
        if init and (algorithm, recipe.env) != (PPO, "PASSPerAntenna-v0"):
            raise InputError("--init needs PPO with env = 'PASSPerAntenna-v0'.")
        if algorithm is SAC and recipe.env != "PASS-v0":
            raise InputError("SAC needs continuous actions, so its env must be 'PASS-v0'.")
        for key in recipe.sb3.keys() - inspect.signature(algorithm).parameters.keys():
            raise unknown(f"{algorithm.__name__} keyword", key, inspect.signature(algorithm).parameters)
        env = VecMonitor(PassVecEnv(recipe.env, recipe.n_envs, config=scenario))
        try:
            self.model = algorithm(
                ScorerPolicy if init else "MlpPolicy",
                env,
                batch_size=recipe.batch_size,
                policy_kwargs=policy_kwargs(recipe.net_arch, recipe.activation),
                device="cpu",
                **recipe.sb3,
            )
        except (TypeError, ValueError, AssertionError) as error:
            raise InputError(f"SB3 refused the recipe's sb3 settings: {error}") from None
        if init:
            self.model.policy.mlp_extractor.scorer.load_tensors(init.tensors)

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    @steps.setter
    def steps(self, value: int) -> None:
        self.model.num_timesteps = value

    def advance(self, until: int, stage: int, writer: SummaryWriter) -> None:
        model, count = self.model, self.recipe.n_envs
        set_random_seed(int(np.random.default_rng([self.seed, stage]).integers(2**32)))
        model.action_space.seed(self.seed + stage)
        if not self._playing:  # a resumed run starts new episodes, rather than replaying its first ones
            model.env.seed(episode_seeds("training", self.seed, stage * count)[-count])
            self._playing = True
        model.set_logger(Logger(None, [_ToTensorBoard(writer)]))
        model.lr_schedule = lambda _: learning_rate(self.recipe, self.steps)
        model.learn(until - self.steps, reset_num_timesteps=False)

    def checkpoint(self) -> Checkpoint:
        policy = self.model.policy
        if self.init:
            return Checkpoint(
                {"kind": "scorer", "rounds": self.init.about["rounds"]}, policy.mlp_extractor.scorer.tensors()
            )
        about = {"kind": self.recipe.method, **self.recipe.model_dump(include={"env", "net_arch", "activation"})}
        return Checkpoint(about, {name: value.numpy().copy() for name, value in policy.state_dict().items()})

    def state(self) -> dict[str, Any]:
        model = self.model
        state = {"steps": self.steps, "parameters": model.get_parameters()}
        if isinstance(model, SAC):
            replay: Any = model.replay_buffer
            state["replay"] = {name: torch.tensor(getattr(replay, name)[: replay.size()]) for name in _REPLAY}
            state |= {"position": replay.pos, "full": replay.full, "log_ent_coef": model.log_ent_coef}
        return state

    def restore(self, state: dict[str, Any]) -> None:
        self.steps = state["steps"]
        self.model.set_parameters(state["parameters"])
        if "replay" in state:
            replay = self.model.replay_buffer
            replay.pos, replay.full = state["position"], state["full"]
            for name, values in state["replay"].items():
                getattr(replay, name)[: len(values)] = values.numpy()
            if state["log_ent_coef"] is not None:
                self.model.log_ent_coef.data.copy_(state["log_ent_coef"])
