"""The actor of an SB3 `MlpPolicy` from one of our checkpoints, compiled. It decides without torch or SB3."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from agents.adapters import PerAntennaAgent, RawAgent
from agents.checkpoint import Checkpoint
from experts.aimed import AimAgent
from experts.base import Decision
from pass_env import Frame, InputError, Policy, scenario_of
from pass_env.actions import action_size
from pass_env.arrays import batched
from pass_env.compiled import Array, allocating, kernel
from pass_env.controls.aim import Aim
from pass_env.draft import Draft, begin, menu, new_view
from pass_env.envs.turns import CANDIDATES, OBSERVATION_SIZE, ROUNDS, SHARES, observe_turn, take_turn
from pass_env.frame import scenes_of
from pass_env.observations import observation_size
from pass_env.physics.belief import Scenes, scene_at
from pass_env.physics.linalg import argmin
from pass_env.physics.system import System
from pass_env.threads import over_rows

# The names of each algorithm's layers: those that are numbered, then the last if it has a name of its own.
_ACTORS = {"ppo": ("mlp_extractor.policy_net", "action_net"), "sac": ("actor.latent_pi", "actor.mu")}
_SDE_MEAN_LIMIT = 2.0  # SAC clips its mean there under gSDE


class Mlp(NamedTuple):
    sizes: Array  # the inputs, then each layer's outputs
    values: Array  # float32: for each layer its bias, then its weights with a row for each input
    tanh: bool  # between layers, or else ReLU


def actor_of(checkpoint: Checkpoint) -> Mlp:
    about, tensors = checkpoint.about, checkpoint.tensors
    body, last = _ACTORS.get(about["kind"], ("actor.mu", ""))
    names = [f"{body}.{2 * i}" for i in range(len(about["net_arch"]) + (not last))]
    names += [last + ".0" * (about["kind"] == "sac" and about.get("use_sde", False))] if last else []
    weights = [tensors[f"{name}.weight"] for name in names]
    sizes = [weights[0].shape[1], *(len(weight) for weight in weights)]
    parts = [
        part
        for name, weight in zip(names, weights, strict=True)
        for part in (tensors[f"{name}.bias"], weight.T.ravel())
    ]
    if [part.size for part in parts] != [n for a, b in pairwise(sizes) for n in (b, a * b)]:
        raise InputError("its layers do not fit one another")
    return Mlp(np.array(sizes), np.concatenate(parts, dtype=np.float32), about["activation"] == "tanh")


@kernel
def _forward(mlp: Mlp, work: Array) -> int:
    """From inputs in work[0] to outputs in the row of work (2, widest layer) that it returns."""
    at = 0
    for layer in range(len(mlp.sizes) - 1):
        source, out, width = work[layer % 2], work[1 - layer % 2], mlp.sizes[layer + 1]
        for j in range(width):
            out[j] = mlp.values[at + j]
        for i in range(mlp.sizes[layer]):
            at += width
            value, row = source[i], mlp.values[at : at + width]
            for j in range(width if value != 0 else 0):
                out[j] += value * row[j]
        at += width
        for j in range(width if layer < len(mlp.sizes) - 2 else 0):
            out[j] = math.tanh(out[j]) if mlp.tanh else max(out[j], 0)
    return 1 - len(mlp.sizes) % 2


@allocating
def _forward_all(first: int, last: int, mlp: Mlp, obs: Array, out: Array) -> None:
    work = np.empty((2, max(mlp.sizes)), np.float32)
    for i in range(first, last):
        for j in range(obs.shape[1]):
            work[0, j] = obs[i, j]
        row = _forward(mlp, work)
        for j in range(out.shape[1]):
            out[i, j] = work[row, j]


class MlpActor:
    """Answers as the SB3 policy does. Only for random actions, with `deterministic=False`, is that policy built."""

    def __init__(self, checkpoint: Checkpoint, env: Any, inputs: int, outputs: int) -> None:
        self.checkpoint, self.scenario, self.mlp = checkpoint, scenario_of(env), actor_of(checkpoint)
        if (self.mlp.sizes[0], self.mlp.sizes[-1]) != (inputs, outputs):
            raise InputError(
                f"its network maps {self.mlp.sizes[0]} values to {self.mlp.sizes[-1]}, not {inputs} to {outputs}"
            )
        self._sampler: Policy | None = None

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        about = self.checkpoint.about
        if not deterministic:
            from agents.sb3.checkpoints import rebuilt

            self._sampler = self._sampler or rebuilt(self.checkpoint, self.scenario)
            return self._sampler.predict(observation, state, episode_start, False)
        obs = batched(observation, (int(self.mlp.sizes[0]),), "The observation")
        rows = obs.reshape(-1, obs.shape[-1])
        out = np.empty((len(rows), self.mlp.sizes[-1]), np.float32)
        over_rows(_forward_all, len(rows), 128, self.mlp, rows, out)
        if about["env"] != "PASS-v0":
            out = np.column_stack([out[:, :CANDIDATES].argmax(axis=1), out[:, CANDIDATES:].argmax(axis=1)])
        elif about["kind"] == "ppo":
            out = out.clip(-1, 1)
        else:
            out = np.tanh(out.clip(-_SDE_MEAN_LIMIT, _SDE_MEAN_LIMIT) if about.get("use_sde") else out)
        return out.reshape(*obs.shape[:-1], -1), state


@allocating
def _draft(
    first: int, last: int, system: System, mlp: Mlp, moves: Array, scenes: Scenes, start: Array, x: Array, split: Array
) -> None:
    view, work, action = new_view(system, CANDIDATES), np.empty((2, max(mlp.sizes)), np.float32), np.empty(2, np.int64)
    for i in range(first, last):
        draft = Draft(scene_at(scenes, i), start[i], start[i], x[i], split[i])
        begin(draft)
        for turn in range(ROUNDS * draft.x.size):
            observe_turn(system, draft, moves, turn, view, work[0])
            logits = work[_forward(mlp, work)]
            for j in range(CANDIDATES + SHARES):
                logits[j] = -logits[j]
            action[0], action[1] = argmin(logits[:CANDIDATES]), argmin(logits[CANDIDATES : CANDIDATES + SHARES])
            take_turn(system, draft, moves, turn, action, view)


class CompiledTurns(PerAntennaAgent):
    """Takes all of a frame's turns in one compiled call."""

    home = "raw"  # validation chose it there

    def __init__(self, env: Any, policy: MlpActor) -> None:
        super().__init__(env, policy)
        self._mlp, self._moves = policy.mlp, menu(self.system, CANDIDATES)

    def _draft(self, frames: Frame, state: Any, episode_start: Any, deterministic: bool) -> tuple[Decision, Any]:
        if not deterministic:
            return super()._draft(frames, state, episode_start, False)
        start, system = frames.antenna_x_m, self.system
        x, split = np.empty_like(start), np.empty_like(start)
        over_rows(_draft, len(start), 4, system, self._mlp, self._moves, scenes_of(system, frames), start, x, split)
        return Decision(x, split), state


def agent_of(checkpoint: Checkpoint, env: Any) -> Policy:
    about, scenario = checkpoint.about, scenario_of(env)
    if about["env"] != "PASS-v0":
        return CompiledTurns(env, MlpActor(checkpoint, env, OBSERVATION_SIZE, CANDIDATES + SHARES))
    if about.get("control") == "aim":
        aim = Aim(scenario)
        return AimAgent(env, MlpActor(checkpoint, env, aim.observation_space.shape[0], aim.action_space.shape[0]))
    return RawAgent(env, MlpActor(checkpoint, env, observation_size(scenario), action_size(scenario)))
