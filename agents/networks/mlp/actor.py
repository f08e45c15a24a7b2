"""The actor of an SB3 `MlpPolicy` from one of our checkpoints, compiled. It decides without torch or SB3."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from agents.networks.checkpoint import Checkpoint
from pass_env import Control, InputError, Policy
from pass_env.compiled import allocating, kernel
from pass_env.compiled.threads import over_rows
from pass_env.support.arrays import Array, batched

# The names of each algorithm's layers: those that are numbered, then the last if it has a name of its own.
_ACTORS = {
    "ppo": ("mlp_extractor.policy_net", "action_net"),
    "sac": ("actor.latent_pi", "actor.mu"),
    "dqn": ("q_net.q_net", ""),
}
_SDE_MEAN_LIMIT = 2.0  # SAC clips its mean there under gSDE


class Mlp(NamedTuple):
    """A multilayer perceptron, as kernels read it."""

    sizes: Array  # the inputs, then each layer's outputs
    values: Array  # float32: for each layer its bias, then its weights with a row for each input
    tanh: bool  # between layers, or else ReLU


def actor_of(checkpoint: Checkpoint) -> Mlp:
    """Return the actor's layers from a checkpoint of PPO, DQN, SAC, TD3 or DDPG."""
    about = checkpoint.about
    tensors = checkpoint.tensors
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
def forward(mlp: Mlp, work: Array) -> int:
    """Run the network on the inputs in work[0], and return the row of `work` (2, widest layer) with its outputs."""
    at = 0
    for layer in range(len(mlp.sizes) - 1):
        source = work[layer % 2]
        out = work[1 - layer % 2]
        width = mlp.sizes[layer + 1]
        for j in range(width):
            out[j] = mlp.values[at + j]
        for i in range(mlp.sizes[layer]):
            at += width
            value = source[i]
            row = mlp.values[at : at + width]
            if value != 0:
                for j in range(width):
                    out[j] += value * row[j]
        at += width
        if layer < len(mlp.sizes) - 2:
            for j in range(width):
                out[j] = math.tanh(out[j]) if mlp.tanh else max(out[j], 0)
    return 1 - len(mlp.sizes) % 2


@allocating
def _forward_all(first: int, last: int, mlp: Mlp, obs: Array, out: Array) -> None:
    work = np.empty((2, mlp.sizes.max()), np.float32)
    for i in range(first, last):
        for j in range(obs.shape[1]):
            work[0, j] = obs[i, j]
        row = forward(mlp, work)
        for j in range(out.shape[1]):
            out[i, j] = work[row, j]


class MlpActor:
    """A compiled actor that answers as the SB3 policy does. That policy is built only for sampled actions."""

    def __init__(self, checkpoint: Checkpoint, control: Control) -> None:
        self.checkpoint = checkpoint
        self.scenario = control.scenario
        self.mlp = actor_of(checkpoint)
        observation_space, self._space = control.policy_spaces()
        inputs = observation_space.shape[0]
        outputs = spaces.flatdim(self._space)  # a value for each entry, or a logit for each choice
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
        if not isinstance(space := self._space, spaces.Box):
            logits = np.split(out, np.cumsum(getattr(space, "nvec", [0]))[:-1], axis=1)
            out = np.column_stack([scores.argmax(axis=1) for scores in logits])
        elif about["kind"] == "ppo":
            out = out.clip(space.low, space.high)
        else:
            out = np.tanh(out.clip(-_SDE_MEAN_LIMIT, _SDE_MEAN_LIMIT) if about.get("use_sde") else out)
            out = out * ((space.high - space.low) / 2) + (space.high + space.low) / 2
        return out.reshape((*obs.shape[:-1], *self._space.shape)), state
