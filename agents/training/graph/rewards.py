"""Policy gradients in which siblings play the same seed, and each is judged against the others.

Luck then cancels, so the trainer need know nothing of the objective. Siblings start each window in the same state. The
critic learns only how their states differ, which spares it the level of the rewards and whatever no action changes.
Otherwise this is PPO, with a ratio for each antenna, waveguide and variable.
"""

from typing import NamedTuple

import numpy as np
import torch

from agents.networks.gnn.distribution import Heads, Parts, choice_entropy, log_densities, sampled
from agents.training.graph.credit import by_antenna, parts_by_user
from agents.training.graph.lessons import heads_for, share_of
from agents.training.graph.pool import Group, Pool, joined, tensors_of
from agents.training.recipes import Graph as Recipe
from pass_env.controls.graph.layout import Graph, Layout
from pass_env.support.arrays import Array

_CLIP, _VALUE_WEIGHT = 0.2, 0.5
_LARGEST_ADVANTAGE = 5.0  # in deviations; one outage must not steer a whole step
_SHIFT_WEIGHT = 0.25  # of the gradient of a move's mean, which its narrow width would make drown the choice among moves
_MEMORY = 0.9  # of the rewards' scale, from one window to the next
_STEP_PARTS = ("serve", "avoid", "dials")  # they act on their own frame, and hardly on later ones


class _Window(NamedTuple):
    """F graphs, in the order of their sets. Each was played S times: by all its siblings where frames are static."""

    graph: Graph
    layout: Layout
    actions: Parts  # (S, F, ...)
    log_densities: Parts
    deviations: dict[str, float]
    advantages: dict[str, Array]  # for each part: (S, F, 1), or (S, F, M·N) for moves that are judged apart
    returns: Array | None  # where there is a critic: (F, 1), or (F, K) for users who are valued apart


class _Played(NamedTuple):
    """T frames of R rows."""

    values: Array  # (T, R, K), the critic's; (T, R, 1) if it does not tell the users apart
    rewards: Array  # (T, R)
    states: Array  # (T, R, K, entries), what each frame left of the users' own state
    is_played: Array  # (T, R), like the next
    has_ended: Array


class Rewards:
    """`pays_on` says whether an episode that has ended goes on earning its mean reward, rather than nothing."""

    def __init__(self, recipe: Recipe, network: torch.nn.Module, pool: Pool, pays_on: bool) -> None:
        self.recipe, self.network, self.pool, self.pays_on = recipe, network, pool, pays_on
        self.fading, self._scale = 1.0, 0.0

    @torch.no_grad()
    def gather(self) -> int:
        group, siblings = self.pool.next_group(), self.recipe.siblings
        repeats, layout = siblings if group.is_static else 1, group.control.layout
        rows, deviations = [], {}
        for _ in range(min(self.recipe.frames, group.frames_left)):
            graph, running = group.graph(repeats), group.running
            heads = heads_for(self.network, graph, layout)
            deviations = self._deviations(group, heads)
            actions = sampled(heads.as_numpy(), deviations, self.pool.rng, repeats)
            in_rows = {name: one.swapaxes(0, 1).reshape(-1, *one.shape[2:]) for name, one in actions.items()}
            rewards = group.play(group.control.settled(group.frames, in_rows), is_judged=True)
            densities = log_densities(heads, tensors_of(actions), deviations)
            own = _values(heads).numpy(), rewards, group.user_states, running, group.ended.copy()
            rows.append((graph, actions, densities, *own))
        graphs, actions, densities, *arrays = zip(*rows, strict=True)
        graph, played = joined(list(graphs)), _Played(*map(np.array, arrays))
        if group.is_static:
            surprises = self._centred(played.rewards).reshape(-1, siblings, 1).swapaxes(0, 1)
            is_played = played.is_played.reshape(-1, siblings, 1).swapaxes(0, 1)
            credits, returns = dict.fromkeys(deviations, surprises), None
        else:
            last = _values(heads_for(self.network, group.graph(), layout)).numpy()
            credits, returns = self._credits(graph, played, last, list(deviations))
            is_played = played.is_played.reshape(1, -1, 1)
        self._window = _Window(
            graph,
            layout,
            {name: torch.from_numpy(np.concatenate([one[name] for one in actions], 1)) for name in deviations},
            {name: torch.cat([one[name] for one in densities], 1) for name in deviations},
            deviations,
            {name: _standardised(one) * is_played for name, one in credits.items()},
            returns,
        )
        return int(played.is_played.sum())

    def _credits(self, graph: Graph, played: _Played, last: Array, names: list[str]) -> tuple[dict[str, Array], Array]:
        """The advantages (1, F, ·) of these parts of the action, and what the critic should have said (F, ·)."""
        values = np.concatenate([played.values, last[None]])
        rewards = parts_by_user(played.rewards, played.states) if values.shape[2] > 1 else None
        if rewards is None:
            rewards, values = played.rewards[..., None], values.mean(axis=2, keepdims=True)
        advantages, surprises = self._judged(values, rewards, played.is_played[..., None], played.has_ended[..., None])
        returns = self._centred(values[:-1]) + advantages
        advantages, surprises, returns = (one.reshape(-1, one.shape[2]) for one in (advantages, surprises, returns))
        credits = {name: (surprises if name in _STEP_PARTS else advantages).sum(1, keepdims=True) for name in names}
        if "moves" in names and advantages.shape[1] > 1:
            credits["moves"] = by_antenna(graph, advantages)
        return {name: one[None] for name, one in credits.items()}, returns.astype(np.float32)

    def _deviations(self, group: Group, heads: Heads) -> dict[str, float]:
        narrowing = self.fading**0.75
        parts = [name for name in group.control.effective_parts if name == "moves" or name in heads.others]
        return {name: 0.5 + 0.5 * narrowing if name == "moves" else self.recipe.noise * narrowing for name in parts}

    def _centred(self, values: Array) -> Array:
        """Values (T, rows, ...), less the mean of their siblings'. An only child is judged against all episodes."""
        size = self.recipe.siblings if self.recipe.siblings > 1 else values.shape[1]
        sets = values.reshape(len(values), -1, size, *values.shape[2:])
        return (sets - sets.mean(axis=2, keepdims=True)).reshape(values.shape)

    def _judged(self, values: Array, rewards: Array, is_played: Array, has_ended: Array) -> tuple[Array, Array]:
        """The advantages (T, rows, ·), and those of one frame alone. `values` have one more row."""
        recipe, was_over = self.recipe, np.vstack([np.zeros_like(has_ended[:1]), has_ended])
        if self.pays_on:
            rewards = np.where(is_played, rewards, rewards[is_played[..., 0]].mean())
        spread = self._centred(rewards).std() * min(recipe.frames, 1 / (1.01 - recipe.gamma)) ** 0.5
        self._scale = _MEMORY * (self._scale or spread) + (1 - _MEMORY) * spread
        values = values * ~was_over
        errors = rewards / (self._scale or 1) + recipe.gamma * values[1:] - values[:-1]
        surprises = self._centred(errors * (is_played | was_over[:-1]))  # time has run out for the others
        advantages = surprises.copy()
        for t in reversed(range(len(advantages) - 1)):
            advantages[t] += recipe.gamma * recipe.gae_lambda * advantages[t + 1]
        return advantages, surprises

    def loss(self, part: int, parts: int, fading: float) -> torch.Tensor:
        window, self.fading = self._window, fading
        together = self.recipe.siblings if window.returns is not None else 1
        if not part:
            self._order = self.pool.rng.permutation(len(window.graph["system"]) // together)
        rows = (together * share_of(self._order, part, parts)[:, None] + np.arange(together)).ravel()
        heads = heads_for(self.network, window.graph, window.layout, rows)
        loss = -self._gain(heads, rows) - self.recipe.ent_coef * fading * choice_entropy(heads).mean()
        if window.returns is None:
            return loss
        values = _values(heads) if window.returns.shape[1] > 1 else heads.value[:, None]
        sets = values.reshape(-1, together if together > 1 else len(rows), values.shape[1])
        values = (sets - sets.mean(1, keepdim=True)).reshape(values.shape)
        return loss + _VALUE_WEIGHT * torch.nn.functional.smooth_l1_loss(values, torch.from_numpy(window.returns[rows]))

    def _gain(self, heads: Heads, rows: Array) -> torch.Tensor:
        """PPO's clipped objective."""
        window, gain = self._window, torch.zeros(())
        others = {name: _damped(one, window.deviations.get(name, 0.0)) for name, one in heads.others.items()}
        heads = heads._replace(means=_damped(heads.means, _SHIFT_WEIGHT), others=others)
        actions = {name: one[:, rows] for name, one in window.actions.items()}
        for name, densities in log_densities(heads, actions, window.deviations).items():
            changes = densities - window.log_densities[name][:, rows]
            changes = changes if name == "moves" else changes.sum(-1)
            ratios = changes.reshape(*changes.shape[:2], -1).clip(max=3).exp()
            advantages = torch.from_numpy(window.advantages[name][:, rows])
            gain = gain + torch.minimum(ratios * advantages, ratios.clip(1 - _CLIP, 1 + _CLIP) * advantages).mean()
        return gain


def _values(heads: Heads) -> torch.Tensor:
    return heads.value[:, None] if heads.user_values is None else heads.user_values


def _standardised(advantages: Array) -> Array:
    return (advantages / (advantages.std() + 1e-12)).clip(-_LARGEST_ADVANTAGE, _LARGEST_ADVANTAGE).astype(np.float32)


def _damped(values: torch.Tensor, factor: float) -> torch.Tensor:
    """The same values, with their gradient times `factor`."""
    return values.detach() + factor * (values - values.detach())
