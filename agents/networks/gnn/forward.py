"""The network, for NumPy and torch alike: `xp` is either library.

Each pair of an antenna and a user is embedded alone. In each round it then hears

- its antenna's pairs on its own side and on the other, summed by their nearness;
- the maximum over its waveguide's antennas, for its user;
- the maximum of that over the waveguides, and over the users.

Weights are (inputs, outputs). Those that read features have a row for each column of the graph.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from agents.networks.gnn.distribution import Heads, Parts, Tensor
from pass_env.controls.graph.features import column
from pass_env.controls.graph.layout import DIALS, Graph, Slot

WIDTH = 48
ROUNDS = 2
Weights = Mapping[str, Tensor]
_PACES = (0.4, 1.0)  # the moves to either side, in reaches
_PACE_PLAY = 0.2  # how far the network may shift them
# The deviations of the mixture's components. Where the reach is long, the first and the last are in heights.
_STAY_WIDTH = 0.003
_PACE_WIDTH = 0.07
_POINTER_WIDTH = 0.15
_FINE_PACE = 0.12  # which the network may shift by as much
_FINE_WIDTH = 0.04
_EDGE_WIDTH = 0.02
_NEVER = -1e4  # a logit
_SIDE, _GOAL, _NEARNESS = (column("pairs", name) for name in ("side", "goal", "nearness"))
_SCALE = column("system", "scale")
_LONG_REACH = column("system", "long_reach")
_SHADOWS = column("system", "shadows")
_EDGES = slice(column("pairs", "edge_behind"), column("pairs", "edge_ahead") + 1)
_LOAD = column("users", "load")


def shared_shapes() -> dict[str, tuple[int, int]]:
    """Return the shapes of the layers that read no features."""
    hearing = {"pair": WIDTH, "sides": 2 * WIDTH, "link": WIDTH, "user": 2 * WIDTH, "waveguide": WIDTH}
    rounds = {f"round{i}.{name}": (size, WIDTH) for i in range(ROUNDS) for name, size in hearing.items()}
    hidden = {"paces.hidden": (2 * WIDTH, WIDTH), "weights.hidden": (WIDTH, WIDTH), "critic.hidden": (2 * WIDTH, WIDTH)}
    outputs = {"paces": 1 + 2 * len(_PACES), "pointer": 2, "weights": 2, "dials": len(DIALS), "critic": 2}
    return rounds | hidden | {f"{name}.out": (WIDTH, size) for name, size in outputs.items()}


# Moves that came with version 2 of the columns. A network that lacks these layers does not make them.
FINE_MOVES = {"fine.out": (WIDTH, 2), "edges.out": (WIDTH, 2)}


class _Components(NamedTuple):
    """C components of the mixture for each antenna's move."""

    logits: Tensor  # (B, M·N, C)
    means: Tensor  # (B, M·N, C)
    width: Tensor  # their deviation: a number, or (B, 1, 1)


class _Pooled(NamedTuple):
    """The pairs' hidden values, pooled for each antenna, link, user and waveguide."""

    sides: Tensor  # (B, M·N, 2, 2·WIDTH): to the right and then the left, that side's sum and then the other's
    links: Tensor  # (B, M, K, WIDTH)
    users: Tensor  # (B, K, 2·WIDTH): each one's own, and the mean of all
    waveguides: Tensor  # (B, M, WIDTH)


class Forward:
    """One pass over B graphs."""

    def __init__(self, xp: Any, weights: Weights, graph: Graph) -> None:
        self.xp = xp
        self.weights = weights
        self.graph = graph
        self.pairs = graph["pairs"].swapaxes(1, 2)  # (B, M·N, K, ·)
        self.sizes = (*graph["antenna_mask"].shape, graph["user_mask"].shape[1])
        side = self.pairs[..., _SIDE]
        self.on_side = xp.stack([1 + side, 1 - side], -1) / 2
        self.summing = (self.on_side * self.pairs[..., _NEARNESS, None]).swapaxes(2, 3)
        self.user_shares = (graph["user_mask"] / graph["user_mask"].sum(1)[:, None])[:, None]
        is_padded = not (graph["user_mask"].all() and graph["antenna_mask"].all())
        antennas = graph["antenna_mask"].reshape(len(side), -1, 1, 1)
        self.mask = antennas * graph["user_mask"][:, None, :, None] if is_padded else None

    def heads(self, slots: tuple[Slot, ...], with_value: bool = False, only_moves: bool = False) -> Heads:
        """Run the rounds of message passing, and return the outputs of every head."""
        hidden = self._embed_pairs()
        for i in range(ROUNDS):
            hidden = hidden + self._masked_relu(self._messages(f"round{i}", hidden))
        if only_moves and not with_value:
            return Heads(*self._moves(hidden, self._pool_sides(hidden)), {})
        pooled = self._pool(hidden)
        heads = Heads(*self._moves(hidden, pooled.sides), {} if only_moves else self._others(slots, pooled))
        if not with_value:
            return heads
        values = self._user_values(pooled)
        return heads._replace(value=(self.user_shares[:, 0] * values).sum(1), user_values=values)

    def _others(self, slots: tuple[Slot, ...], pooled: _Pooled) -> Parts:
        """Return the means of all parts of the action but the moves."""
        weights = self._layer("weights.out", self._relu(self._layer("weights.hidden", pooled.links)))
        dials = self._layer("dials.out", pooled.waveguides)
        return {"serve": weights[..., 0], "avoid": weights[..., 1], "dials": dials} | self._variables(slots, pooled)

    def _layer(self, name: str, inputs: Tensor) -> Tensor:
        outputs = _product(inputs, self.weights[name])
        bias = self.weights.get(f"{name}.bias")
        return outputs if bias is None else outputs + bias

    def _relu(self, values: Tensor) -> Tensor:
        return values.relu() if hasattr(values, "relu") else self.xp.maximum(values, 0, out=values)

    def _masked_relu(self, pairs: Tensor) -> Tensor:
        """Rectify, and zero the pairs that are padding. No others are less, so no maximum sees them."""
        return self._relu(pairs) if self.mask is None else self._relu(pairs) * self.mask

    def _embed_pairs(self) -> Tensor:
        """Return each pair's first hidden values (B, M·N, K, WIDTH), from its features and its owners'."""
        users, antennas, system = (self._layer(part, self.graph[part]) for part in ("users", "antennas", "system"))
        pairs = self._layer("pairs", self.pairs) + (users + system[:, None])[:, None]
        return self._masked_relu(pairs + antennas[:, :, None])

    def _pool_sides(self, hidden: Tensor) -> Tensor:
        sums = self.xp.matmul(self.summing, hidden)
        return self.xp.concatenate([sums, self.xp.flip(sums, (2,))], -1)

    def _pool(self, hidden: Tensor) -> _Pooled:
        xp = self.xp
        b, m, n, k = self.sizes
        links = xp.amax(hidden.reshape(b, m, n, k, WIDTH), 2) if n > 1 else hidden
        users = xp.amax(links, 1)
        everyone = xp.broadcast_to(xp.matmul(self.user_shares, users), users.shape)
        return _Pooled(self._pool_sides(hidden), links, xp.concatenate([users, everyone], -1), xp.amax(links, 2))

    def _messages(self, name: str, hidden: Tensor) -> Tensor:
        """Return the sum of the messages that each pair gets in the round `name`."""
        pooled = self._pool(hidden)
        b, m, n, k = self.sizes
        links = self._layer(f"{name}.user", pooled.users)[:, None] + self.weights[f"{name}.link.bias"]
        links = links + self._layer(f"{name}.waveguide", pooled.waveguides)[:, :, None]
        pair_weights = self.weights[f"{name}.pair"]
        if n == 1:  # a link is then a pair, and one product serves both
            pair_weights = pair_weights + self.weights[f"{name}.link"]
        else:
            links = links + _product(pooled.links, self.weights[f"{name}.link"])
        messages = _product(hidden, pair_weights)
        messages = messages + self.xp.matmul(self.on_side, self._layer(f"{name}.sides", pooled.sides))
        return (messages.reshape(b, m, n, k, WIDTH) + links[:, :, None]).reshape(hidden.shape)

    def _moves(self, hidden: Tensor, sides: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the logits, means and widths of the mixture for each antenna's move.

        An antenna stays, takes a pace to either side, or goes to an edge of a user's stretch. Where the reach is long,
        it stays or points at a user.
        """
        xp = self.xp
        b, m, n, _ = self.sizes
        scale, is_long = (self.graph["system"][:, None, i, None] for i in (_SCALE, _LONG_REACH))
        scale = scale.clip(1e-3)
        by_side = self._relu(self._layer("paces.hidden", sides))
        outputs = self._layer("paces.out", by_side)
        stay = outputs[..., 0].sum(2)[..., None]
        mixture = [_Components(stay, 0 * stay, _STAY_WIDTH * scale)]
        if not is_long.all():
            short = [self._paces(outputs[..., 1:], _PACES, _PACE_PLAY, _PACE_WIDTH)]
            if "fine.out" in self.weights:
                short.append(self._paces(self._layer("fine.out", by_side), (_FINE_PACE,), _FINE_PACE, _FINE_WIDTH))
            if "edges.out" in self.weights and self.graph["system"][:, _SHADOWS].any():
                short.append(self._edges(hidden))
            mixture += [part._replace(logits=part.logits + _NEVER * is_long) for part in short]
        if is_long.any():
            mixture.append(self._pointers(hidden, scale, is_long))
        logits = xp.concatenate([part.logits for part in mixture], -1)
        means = xp.concatenate([part.means for part in mixture], -1)
        widths = xp.concatenate([part.width * xp.ones_like(part.logits[:, :1]) for part in mixture], -1)
        return logits.reshape(b, m, n, -1), means.reshape(b, m, n, -1), widths[:, None]

    def _paces(self, outputs: Tensor, lengths: tuple[float, ...], play: float, width: float) -> _Components:
        """Return paces to the right and then to the left. Each side's `outputs` are their logits, and then shifts."""
        xp = self.xp
        logits = outputs[..., : len(lengths)]
        paces = xp.asarray(lengths, dtype=logits.dtype, device=logits.device)
        paces = paces + play * xp.tanh(outputs[..., len(lengths) :])
        means = xp.concatenate([paces[:, :, 0], -paces[:, :, 1]], -1)
        return _Components(logits.reshape(means.shape), means, width)

    def _edges(self, hidden: Tensor) -> _Components:
        """Return the moves to both ends of each user's stretch. Those out of reach are never taken."""
        edges = self.pairs[..., _EDGES]
        side = self.pairs[..., _SIDE, None]  # 0 in a pair that only pads
        logits = self._layer("edges.out", hidden) + _NEVER * ((abs(edges) >= 1) | (side == 0))
        shape = (*logits.shape[:2], -1)
        return _Components(logits.reshape(shape), (side * edges).reshape(shape), _EDGE_WIDTH)

    def _pointers(self, hidden: Tensor, scale: Tensor, is_long: Tensor) -> _Components:
        """Return the moves to a place beside each user."""
        outputs = self._layer("pointer.out", hidden)
        logits = outputs[..., 0] + _NEVER * (1 - is_long * self.graph["user_mask"][:, None])
        means = self.pairs[..., _GOAL] + scale * self.pairs[..., _SIDE] * outputs[..., 1]
        return _Components(logits, means, _POINTER_WIDTH * scale)

    def _variables(self, slots: tuple[Slot, ...], pooled: _Pooled) -> Parts:
        """Return the mean of each variable's entries. One that the network never learned is left out."""
        b, m, n, _ = self.sizes
        variables = {}
        for slot in slots:
            if f"{(name := f'variables.{slot.name}')}.out" not in self.weights:
                continue
            owners = {
                "system": pooled.users[:, 0, WIDTH:],
                "user": pooled.users,
                "waveguide": pooled.waveguides,
                "antenna": pooled.sides[..., :WIDTH].sum(2).reshape(b, m, n, WIDTH),
            }
            hidden = self._layer(f"{name}.{slot.owner}_hidden", owners[slot.owner])
            system = self._layer(f"{name}.system", self.graph["system"])
            hidden = hidden + system.reshape(b, *[1] * (hidden.ndim - 2), WIDTH)
            if slot.owner == "user":
                hidden = hidden + self._layer(f"{name}.users", self.graph["users"])
            variables[name] = self._layer(f"{name}.out", self._relu(hidden))
        return variables

    def _user_values(self, pooled: _Pooled) -> Tensor:
        """Return the critic's value for each user (B, K), which is linear in that user's load."""
        outputs = self._layer("critic.out", self._relu(self._layer("critic.hidden", pooled.users)))
        load = self.xp.expm1(abs(self.graph["users"][..., _LOAD]))
        return outputs[..., 0] + outputs[..., 1] * load


def _product(inputs: Tensor, weights: Tensor) -> Tensor:
    """Return inputs (..., I) times weights (I, O) as one product of matrices, which is faster than a batch of them."""
    return (inputs.reshape(-1, inputs.shape[-1]) @ weights).reshape(*inputs.shape[:-1], -1)


def variable_shapes(slot: Slot) -> dict[str, tuple[int, int]]:
    """Return the shapes of a variable's layers that read no features."""
    name = f"variables.{slot.name}"
    inputs = 2 * WIDTH if slot.owner == "user" else WIDTH
    return {f"{name}.{slot.owner}_hidden": (inputs, WIDTH), f"{name}.out": (WIDTH, slot.width)}
