"""PPO with a shared baseline: sibling episodes play the same seed, and each one's baseline is their mean.

Luck then cancels, so the trainer need know nothing of the objective. Siblings start each window in the same state. The
critic learns only how their states differ, which spares it the level of the rewards and whatever no action changes.
Each antenna, waveguide and variable has a probability ratio of its own.
"""

from typing import NamedTuple

import numpy as np
import torch

from agents.networks.gnn.distribution import Heads, Parts, choice_entropy, log_densities, sample_actions
from agents.training.graph.credit import by_antenna, parts_by_user
from agents.training.graph.pool import Group, Pool, joined, tensors_of
from agents.training.graph.trainer import heads_for, minibatch_of
from agents.training.recipes import GraphRecipe
from pass_env.controls.graph.layout import Graph, Layout
from pass_env.support.arrays import Array

_CLIP_RANGE = 0.2
_VALUE_WEIGHT = 0.5
_LARGEST_LOG_RATIO = 3.0
_LARGEST_ADVANTAGE = 5.0  # in deviations; one outage must not steer a whole step
_MEAN_GRADIENT = 0.25  # scales the gradient of a move's mean, which would otherwise drown the choice among moves
_SCALE_MOMENTUM = 0.9  # of the rewards' scale, from one window to the next
_FIXED_STEP_PARTS = ("serve", "avoid", "dials")  # they act on their own frame, and hardly on later ones


class _Transitions(NamedTuple):
    """One frame of R episodes, or T such frames stacked along a first axis."""

    values: Array  # (R, K), the critic's; (R, 1) if it does not tell the users apart
    rewards: Array  # (R,)
    user_states: Array  # (R, K, entries), what the frame left of the users' own state
    is_played: Array  # (R,)
    has_ended: Array  # (R,)


class _Sample(NamedTuple):
    """The policy's draw for F graphs. Each is played S times: once, or by all its siblings where frames are static."""

    graph: Graph
    actions: Parts  # (S, F, ...)
    log_probs: Parts  # (S, F, ...)


class _Buffer(NamedTuple):
    """A window of frames to learn from, with the siblings of a set next to each other."""

    sample: _Sample
    layout: Layout
    deviations: dict[str, float]  # of the exploration, for each part of the action
    advantages: dict[str, Array]  # for each part: (S, F, 1), or (S, F, M·N) for moves that are credited apart
    returns: Array | None  # the critic's targets, if there is one: (F, 1), or (F, K) for users who are valued apart


class SiblingPPO:
    """Trains one task from its rewards.

    With `pays_on`, an episode that has ended goes on earning its mean reward, rather than nothing.
    """

    def __init__(self, recipe: GraphRecipe, network: torch.nn.Module, pool: Pool, pays_on: bool) -> None:
        self.recipe = recipe
        self.network = network
        self.pool = pool
        self.pays_on = pays_on
        self.anneal_fraction = 1.0
        self._reward_scale = 0.0

    @torch.no_grad()
    def gather(self) -> int:
        """Play a window of frames, estimate its advantages, and return how many frames were played."""
        group = self.pool.next_group()
        layout = group.control.layout
        sample, transitions, deviations = self._roll_out(group)
        if group.is_static:  # a frame's reward is its whole return, and siblings are draws for one graph
            centred = self.subtract_shared_baseline(transitions.rewards)
            advantages = dict.fromkeys(deviations, self._by_sibling(centred))
            is_played = self._by_sibling(transitions.is_played)
            returns = None
        else:
            last_values = _values_of(heads_for(self.network, group.graph(), layout)).numpy()
            advantages, returns = self._assign_credit(sample.graph, transitions, last_values, list(deviations))
            is_played = transitions.is_played.reshape(1, -1, 1)
        advantages = {name: _normalize(values) * is_played for name, values in advantages.items()}
        self._buffer = _Buffer(sample, layout, deviations, advantages, returns)
        return int(transitions.is_played.sum())

    def _roll_out(self, group: Group) -> tuple[_Sample, _Transitions, dict[str, float]]:
        """Play the group's next frames with sampled actions. Also returns the deviations that they were drawn with."""
        draws = self.recipe.siblings if group.is_static else 1
        samples = []
        steps = []
        for _ in range(min(self.recipe.frames, group.frames_left)):
            graph = group.graph(every=draws)
            is_played = group.running
            heads = heads_for(self.network, graph, group.control.layout)
            deviations = self._deviations(group, heads)
            actions = sample_actions(heads.as_numpy(), deviations, self.pool.rng, draws)
            by_row = {name: part.swapaxes(0, 1).reshape(-1, *part.shape[2:]) for name, part in actions.items()}
            rewards = group.play(group.control.finish_frame(group.frames, by_row), on_belief=True)
            action_tensors = tensors_of(actions)
            samples.append(_Sample(graph, action_tensors, log_densities(heads, action_tensors, deviations)))
            values = _values_of(heads).numpy()
            steps.append(_Transitions(values, rewards, group.user_states, is_played, group.ended.copy()))
        window = _Sample(
            graph=joined([sample.graph for sample in samples]),
            actions={name: torch.cat([sample.actions[name] for sample in samples], 1) for name in deviations},
            log_probs={name: torch.cat([sample.log_probs[name] for sample in samples], 1) for name in deviations},
        )
        return window, _Transitions(*map(np.array, zip(*steps, strict=True))), deviations

    def _deviations(self, group: Group, heads: Heads) -> dict[str, float]:
        """Return the exploration's deviation for each part of the action that has an effect. It narrows with time."""
        narrowing = self.anneal_fraction**0.75
        parts = [name for name in group.control.effective_parts if name == "moves" or name in heads.others]
        return {name: 0.5 + 0.5 * narrowing if name == "moves" else self.recipe.noise * narrowing for name in parts}

    def _by_sibling(self, values: Array) -> Array:
        """Rearrange values (T, R) as (siblings, graphs, 1)."""
        return values.reshape(-1, self.recipe.siblings, 1).swapaxes(0, 1)

    def subtract_shared_baseline(self, values: Array) -> Array:
        """Return values (T, R, ...) less the mean over each set of siblings, or over all rows if there are no sets."""
        set_size = self.recipe.siblings if self.recipe.siblings > 1 else values.shape[1]
        sets = values.reshape(len(values), -1, set_size, *values.shape[2:])
        return (sets - sets.mean(axis=2, keepdims=True)).reshape(values.shape)

    def _assign_credit(
        self, graph: Graph, transitions: _Transitions, last_values: Array, parts: list[str]
    ) -> tuple[dict[str, Array], Array]:
        """Return the advantages (1, F, ·) of these parts of the action, and the critic's returns (F, ·).

        Where the reward is a sum over users, each user has its own value, and an antenna answers for those near it.
        """
        values = np.concatenate([transitions.values, last_values[None]])
        rewards = parts_by_user(transitions.rewards, transitions.user_states) if values.shape[2] > 1 else None
        if rewards is None:
            rewards = transitions.rewards[..., None]
            values = values.mean(axis=2, keepdims=True)
        advantages, td_errors = self.estimate_advantages(values, rewards, transitions)
        returns = self.subtract_shared_baseline(values[:-1]) + advantages

        width = values.shape[2]
        advantages = advantages.reshape(-1, width)
        td_errors = td_errors.reshape(-1, width)
        credits = {}
        for name in parts:
            if name == "moves" and width > 1:
                credits[name] = by_antenna(graph, advantages)[None]
            else:
                credits[name] = (td_errors if name in _FIXED_STEP_PARTS else advantages).sum(1, keepdims=True)[None]
        return credits, returns.reshape(-1, width).astype(np.float32)

    def estimate_advantages(self, values: Array, rewards: Array, transitions: _Transitions) -> tuple[Array, Array]:
        """Return the generalized advantage estimates A and the TD errors δ, each (T, R, ·).

            δ_t = r_t + γ·V_{t+1} − V_t − the siblings' mean of that,    A_t = δ_t + γ·λ·A_{t+1}.

        `values` (T + 1, R, ·) are in units of a running scale, by which the `rewards` (T, R, ·) are divided.
        """
        gamma = self.recipe.gamma
        is_played = transitions.is_played[..., None]
        has_ended = transitions.has_ended[..., None]
        was_over = np.vstack([np.zeros_like(has_ended[:1]), has_ended])
        if self.pays_on:
            rewards = np.where(is_played, rewards, rewards[transitions.is_played].mean())

        horizon = min(self.recipe.frames, 1 / (1.01 - gamma))  # in frames, and finite for γ = 1
        spread = self.subtract_shared_baseline(rewards).std() * horizon**0.5
        self._reward_scale = _SCALE_MOMENTUM * (self._reward_scale or spread) + (1 - _SCALE_MOMENTUM) * spread

        values = values * ~was_over
        td_errors = rewards / (self._reward_scale or 1) + gamma * values[1:] - values[:-1]
        is_within_time = is_played | was_over[:-1]
        td_errors = self.subtract_shared_baseline(td_errors * is_within_time)
        advantages = td_errors.copy()
        for t in reversed(range(len(advantages) - 1)):
            advantages[t] += gamma * self.recipe.gae_lambda * advantages[t + 1]
        return advantages, td_errors

    def loss(self, part: int, parts: int, anneal_fraction: float) -> torch.Tensor:
        """Return PPO's loss on one minibatch. With a critic, a minibatch holds whole sets of siblings."""
        buffer = self._buffer
        self.anneal_fraction = anneal_fraction
        set_size = self.recipe.siblings if buffer.returns is not None else 1
        if part == 0:
            self._order = self.pool.rng.permutation(len(buffer.sample.graph["system"]) // set_size)
        sets = minibatch_of(self._order, part, parts)
        rows = (set_size * sets[:, None] + np.arange(set_size)).ravel()
        heads = heads_for(self.network, buffer.sample.graph, buffer.layout, rows)

        surrogate = self._clipped_surrogate(heads, rows)
        entropy = choice_entropy(heads).mean()
        policy_loss = -surrogate - self.recipe.ent_coef * anneal_fraction * entropy
        if buffer.returns is None:
            return policy_loss

        values = _values_of(heads) if buffer.returns.shape[1] > 1 else heads.value[:, None]
        by_set = values.reshape(-1, set_size if set_size > 1 else len(rows), values.shape[1])
        values = (by_set - by_set.mean(1, keepdim=True)).reshape(values.shape)
        value_loss = torch.nn.functional.smooth_l1_loss(values, torch.from_numpy(buffer.returns[rows]))
        return policy_loss + _VALUE_WEIGHT * value_loss

    def _clipped_surrogate(self, heads: Heads, rows: Array) -> torch.Tensor:
        """Return the mean of min(ratio·A, clip(ratio, 1 − ε, 1 + ε)·A), summed over the parts of the action."""
        buffer = self._buffer
        others = {name: _scale_gradient(mean, buffer.deviations.get(name, 0.0)) for name, mean in heads.others.items()}
        heads = heads._replace(means=_scale_gradient(heads.means, _MEAN_GRADIENT), others=others)
        actions = {name: part[:, rows] for name, part in buffer.sample.actions.items()}
        surrogate = torch.zeros(())
        for name, log_probs in log_densities(heads, actions, buffer.deviations).items():
            log_ratio = log_probs - buffer.sample.log_probs[name][:, rows]
            if name != "moves":
                log_ratio = log_ratio.sum(-1)
            ratio = log_ratio.reshape(*log_ratio.shape[:2], -1).clip(max=_LARGEST_LOG_RATIO).exp()
            clipped_ratio = ratio.clip(1 - _CLIP_RANGE, 1 + _CLIP_RANGE)
            advantages = torch.from_numpy(buffer.advantages[name][:, rows])
            surrogate = surrogate + torch.minimum(ratio * advantages, clipped_ratio * advantages).mean()
        return surrogate


def _values_of(heads: Heads) -> torch.Tensor:
    """Return the critic's values: (B, K) if it tells the users apart, and else (B, 1)."""
    return heads.value[:, None] if heads.user_values is None else heads.user_values


def _normalize(advantages: Array) -> Array:
    return (advantages / (advantages.std() + 1e-12)).clip(-_LARGEST_ADVANTAGE, _LARGEST_ADVANTAGE).astype(np.float32)


def _scale_gradient(values: torch.Tensor, factor: float) -> torch.Tensor:
    """Return the same values, with their gradient times `factor`."""
    return values.detach() + factor * (values - values.detach())
