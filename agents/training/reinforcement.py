"""Stock SB3 algorithms on the batched environments, and PPO fine-tuning of a cloned scorer."""

import inspect
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.logger import HumanOutputFormat, KVWriter, Logger
from stable_baselines3.common.noise import VectorizedActionNoise
from stable_baselines3.common.utils import set_random_seed

from agents.networks.checkpoint import Checkpoint
from agents.sb3 import PassVecEnv, TeamVecEnv
from agents.sb3.checkpoints import policy_kwargs
from agents.sb3.scorer_policy import ScorerPolicy
from agents.training.base import learning_rate
from agents.training.endings import Endings, picked_by
from agents.training.events import EventWriter
from agents.training.recipes import Sb3Recipe
from agents.training.shaping import TravelShaping
from pass_env import Control, Family, InputError, Scenario
from pass_env.controls import control_named
from pass_env.controls.extended import control_for
from pass_env.controls.registry import VERSION_KEY
from pass_env.controls.team.control import ContinuousTeam, Team
from pass_env.scenario.seeds import episode_seeds
from pass_env.support.arrays import Array
from pass_env.support.errors import unknown

_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
_SB3_GAMMA = 0.99
_SET_ELSEWHERE = {
    "policy": "runs train SB3's MlpPolicy",
    "policy_kwargs": "use the recipe's net_arch and activation",
    "env": "use the recipe's env",
    "action_noise": "use the recipe's action_noise",
    "device": "runs train on the CPU",
    "_init_setup_model": "it is SB3's own",
}


class _ToTensorBoard(KVWriter):
    """Sends what SB3 logs to the run's TensorBoard file."""

    def __init__(self, writer: EventWriter) -> None:
        self.writer = writer

    def write(self, key_values: dict[str, Any], key_excluded: Any, step: int = 0) -> None:
        for key, value in key_values.items():
            self.writer.add_scalar(key, value, step)

    def close(self) -> None:
        """Leave the writer open, since the run owns it."""


class _BatchNoise(VectorizedActionNoise):
    """Gaussian noise for all environments in one draw; SB3's own makes a call for each."""

    def __init__(self, deviation: float, shape: tuple[int, ...]) -> None:
        self.deviation = deviation
        self.shape = shape

    def reset(self, indices: Any = None) -> None:
        """Do nothing, since this noise has no memory."""

    def __call__(self) -> Array:
        return np.random.normal(0, self.deviation, self.shape).astype(np.float32)

    def __repr__(self) -> str:
        return f"BatchNoise({self.deviation})"


def _checked_keywords(algorithm: Any, recipe: Sb3Recipe, control: Control) -> dict[str, Any]:
    """Return the recipe's `sb3` table, refused where a keyword could not take effect."""
    settings = dict(recipe.sb3)
    known = inspect.signature(algorithm).parameters
    for key in settings:
        if key not in known:
            raise unknown(f"{algorithm.__name__} keyword", key, known)
        if key in _SET_ELSEWHERE:
            raise InputError(f"sb3.{key} cannot be set: {_SET_ELSEWHERE[key]}.")
    if algorithm is DQN and not isinstance(control.policy_spaces()[1], spaces.Discrete):
        raise InputError(f"DQN needs one discrete action, which control = {control.name!r} does not have. Use 'team'.")
    if not isinstance(control.action_space, spaces.Box) and (algorithm not in (PPO, DQN) or settings.get("use_sde")):
        what = "sb3.use_sde" if algorithm is PPO else algorithm.__name__
        raise InputError(f"{what} needs continuous actions, which control = {control.name!r} does not have.")
    if recipe.travel_frames and not control.scales_reward:
        raise InputError("travel_frames needs a control with a scaled reward, such as control = 'aim'.")
    if recipe.log_std_init is not None and not (algorithm is PPO or settings.get("use_sde")):
        raise InputError("log_std_init applies to PPO, and to sb3.use_sde.")
    if recipe.log_std_init is not None and not isinstance(control.action_space, spaces.Box):
        raise InputError("log_std_init applies to continuous actions. Set it to none.")
    if recipe.action_noise and algorithm in (PPO, DQN):
        raise InputError("action_noise applies to sac, td3 and ddpg.")
    if not settings.get("use_sde") and (idle := settings.keys() & {"sde_sample_freq", "use_sde_at_warmup"}):
        raise InputError(f"sb3.{min(idle)} has no effect without sb3.use_sde.")
    if settings.get("optimize_memory_usage"):  # SB3's smaller buffer cannot tell a time limit from an end
        settings["replay_buffer_kwargs"] = {"handle_timeout_termination": False} | settings.get(
            "replay_buffer_kwargs", {}
        )
    return settings


class Sb3Learner:
    """One of SB3's algorithms as a `Learner`, on a compiled batch of environments."""

    def __init__(
        self, recipe: Sb3Recipe, scenario: Scenario, seed: int, init: Checkpoint | None, family: Family | None
    ) -> None:
        self.recipe = recipe
        self.seed = seed
        self.init = init
        self._playing = False
        algorithm: Any = {"ppo": PPO, "dqn": DQN, "sac": SAC, "td3": TD3, "ddpg": DDPG}[recipe.method]
        self.control = control_for(control_named(recipe.control, recipe.env), scenario)
        if self.control.name == Team.name and algorithm not in (PPO, DQN):
            self.control = ContinuousTeam(scenario)
        if self.control.has_agents and self.control.version != Team.version:
            raise InputError(f"control={self.control.name!r} only plays stored models. Train on 'team'.")
        if self.control.has_agents and picked_by(recipe, scenario):
            raise InputError("A team's reward knows nothing of an objective that ends episodes. Use `train gnn`.")
        if self.control.pads and not self.control.has_agents:
            raise InputError(
                f"`train {recipe.method}` has no network for control={self.control.name!r}. Use `train gnn`, or "
                "sb3.PPO(agents.sb3.GraphPolicy, env)."
            )
        if family and (recipe.travel_frames or picked_by(recipe, scenario)):
            raise InputError("On a family, use `train gnn` for travel_frames or an objective that ends episodes.")
        if init and not (algorithm is PPO and isinstance(self.control, ScorerPolicy.control)):
            raise InputError("--init needs PPO with env = 'PASSPerAntenna-v0'.")
        if init and init.about.get("balanced"):
            raise InputError("PASSPerAntenna-v0 lacks this agent's balanced features. Fine-tune it with `train es`.")
        settings = _checked_keywords(algorithm, recipe, self.control)
        network = policy_kwargs(recipe.net_arch, recipe.activation)
        played: dict[str, Any] = {"family": family} if family else {"config": scenario}
        env: Any
        if self.control.has_agents:
            env = TeamVecEnv(recipe.n_envs, **played, continuous_actions=isinstance(self.control, ContinuousTeam))
        else:
            env = PassVecEnv("PASS-v0", recipe.n_envs, **played, control=self.control.name)
        self.rows_per_frame = env.num_envs / recipe.n_envs
        if recipe.travel_frames:
            env = TravelShaping(env, scenario, recipe.travel_frames)
        if pick := picked_by(recipe, scenario):
            env = Endings(env, env.unwrapped, pick, settings.get("gamma", _SB3_GAMMA))
        if recipe.log_std_init is not None:
            network["log_std_init"] = recipe.log_std_init
        if recipe.action_noise:
            settings["action_noise"] = _BatchNoise(recipe.action_noise, (env.num_envs, *env.action_space.shape))
        settings |= {"batch_size": recipe.batch_size, "policy_kwargs": network, "device": "cpu"}
        try:
            with warnings.catch_warnings():
                if self.control.has_agents:  # the family sets the number of rows, so no batch size divides them all
                    warnings.filterwarnings("ignore", "You have specified a mini-batch size")
                self.model = algorithm(ScorerPolicy if init else "MlpPolicy", env, **settings)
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

    def advance(self, until: int, stage: int, writer: EventWriter) -> None:
        model = self.model
        count = self.recipe.n_envs
        sb3_seed = (
            [] if model.seed is None else [model.seed]
        )  # sb3.seed varies the learner, and --seed the episodes too
        set_random_seed(int(np.random.default_rng([self.seed, stage, *sb3_seed]).integers(2**32)))
        model.action_space.seed(self.seed + stage)
        if not self._playing:  # a resumed run starts new episodes, rather than replaying its first ones
            model.env.seed(episode_seeds("training", self.seed, stage * count)[-count])
            self._playing = True
        outputs: list[KVWriter] = [_ToTensorBoard(writer)]
        outputs += [HumanOutputFormat(sys.stdout)] if model.verbose else []
        outputs += [_ToTensorBoard(EventWriter(Path(model.tensorboard_log)))] if model.tensorboard_log else []
        model.set_logger(Logger(None, outputs))
        model.lr_schedule = lambda _: learning_rate(self.recipe, self.steps)
        if isinstance(model, DQN):  # SB3's own schedule would begin again with each stage
            model.exploration_schedule = lambda _: self._exploration_rate()
        model.learn(until - self.steps, reset_num_timesteps=False)
        model.logger.close()

    def _exploration_rate(self) -> float:
        """Return DQN's ε, which falls linearly over the first part of the whole run."""
        model = self.model
        steps = [0, model.exploration_fraction * self.recipe.steps]
        return float(np.interp(self.steps, steps, [model.exploration_initial_eps, model.exploration_final_eps]))

    def checkpoint(self) -> Checkpoint:
        policy = self.model.policy
        if self.init:
            return Checkpoint(
                {"kind": "scorer", "rounds": self.init.about["rounds"]},
                self.init.tensors | policy.mlp_extractor.scorer.tensors(),
            )
        about = {"kind": self.recipe.method, **self.recipe.model_dump(include={"net_arch", "activation"})}
        about |= self.control.stored() | {VERSION_KEY: self.control.version}
        about |= {"use_sde": True} if self.model.use_sde else {}
        return Checkpoint(about, {name: value.numpy().copy() for name, value in policy.state_dict().items()})

    def state(self) -> dict[str, Any]:
        model = self.model
        state = {"steps": self.steps, "parameters": model.get_parameters()}
        if not isinstance(model, PPO):
            replay: Any = model.replay_buffer
            rows = replay.size() + 1  # the smaller buffer keeps the last next observation one row on
            state["replay"] = {
                name: torch.tensor(getattr(replay, name)[:rows]) for name in _REPLAY if hasattr(replay, name)
            }
            state |= {"position": replay.pos, "full": replay.full, "log_ent_coef": getattr(model, "log_ent_coef", None)}
        return state

    def restore(self, state: dict[str, Any]) -> None:
        self.steps = state["steps"]
        self.model.set_parameters(state["parameters"])
        if "replay" in state:
            replay = self.model.replay_buffer
            replay.pos = state["position"]
            replay.full = state["full"]
            for name, values in state["replay"].items():
                getattr(replay, name)[: len(values)] = values.numpy()
            if state["log_ent_coef"] is not None:
                self.model.log_ent_coef.data.copy_(state["log_ent_coef"])
