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

WIDTH, ROUNDS = 48, 2
Weights = Mapping[str, Tensor]
_PACES, _PACE_PLAY = (0.4, 1.0), 0.2  # of the reach: the moves to either side, and how far the network may shift them
_STAY_WIDTH, _PACE_WIDTH, _POINTER_WIDTH = 0.003, 0.07, 0.15  # the first and last in heights, where the reach is long
_NEVER = -1e4  # a logit
_SIDE, _GOAL, _NEARNESS = (column("pairs", name) for name in ("side", "goal", "nearness"))
_SCALE, _LONG_REACH, _LOAD = column("system", "scale"), column("system", "long_reach"), column("users", "load")


def shared_shapes() -> dict[str, tuple[int, int]]:
    """Of the layers that read no features."""
    hearing = {"pair": WIDTH, "sides": 2 * WIDTH, "link": WIDTH, "user": 2 * WIDTH, "waveguide": WIDTH}
    rounds = {f"round{i}.{name}": (size, WIDTH) for i in range(ROUNDS) for name, size in hearing.items()}
    hidden = {"paces.hidden": (2 * WIDTH, WIDTH), "weights.hidden": (WIDTH, WIDTH), "critic.hidden": (2 * WIDTH, WIDTH)}
    outputs = {"paces": 1 + 2 * len(_PACES), "pointer": 2, "weights": 2, "dials": len(DIALS), "critic": 2}
    return rounds | hidden | {f"{name}.out": (WIDTH, size) for name, size in outputs.items()}


class _Pooled(NamedTuple):
    sides: Tensor  # (B, M·N, 2, 2·WIDTH): to the right and then the left, that side's sum and then the other's
    links: Tensor  # (B, M, K, WIDTH)
    users: Tensor  # (B, K, 2·WIDTH): each one's own, and the mean of all
    waveguides: Tensor  # (B, M, WIDTH)


class Forward:
    """One pass over B graphs."""

    def __init__(self, xp: Any, weights: Weights, graph: Graph) -> None:
        self.xp, self.weights, self.graph = xp, weights, graph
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
        hidden = self._embedded()
        for i in range(ROUNDS):
            hidden = hidden + self._active(self._heard(f"round{i}", hidden))
        if only_moves:
            return Heads(*self._moves(hidden, self._sides(hidden)), {})
        pooled = self._pooled(hidden)
        weights = self._layer("weights.out", self._relu(self._layer("weights.hidden", pooled.links)))
        others = {"serve": weights[..., 0], "avoid": weights[..., 1]}
        others["dials"] = self._layer("dials.out", pooled.waveguides)
        others |= self._variables(slots, pooled)
        heads = Heads(*self._moves(hidden, pooled.sides), others)
        if not with_value:
            return heads
        values = self._user_values(pooled)
        return heads._replace(value=(self.user_shares[:, 0] * values).sum(1), user_values=values)

    def _layer(self, name: str, inputs: Tensor) -> Tensor:
        outputs = inputs.reshape(-1, inputs.shape[-1]) @ self.weights[name]
        if (bias := self.weights.get(f"{name}.bias")) is not None:
            outputs += bias
        return outputs.reshape(*inputs.shape[:-1], -1)

    def _relu(self, values: Tensor) -> Tensor:
        return values.relu() if hasattr(values, "relu") else self.xp.maximum(values, 0, out=values)

    def _active(self, pairs: Tensor) -> Tensor:
        """Absent pairs are zero and no others are less, so no maximum sees them."""
        return self._relu(pairs) if self.mask is None else self._relu(pairs) * self.mask

    def _embedded(self) -> Tensor:
        users, antennas, system = (self._layer(part, self.graph[part]) for part in ("users", "antennas", "system"))
        pairs = self._layer("pairs", self.pairs) + (users + system[:, None])[:, None]
        return self._active(pairs + antennas[:, :, None])

    def _sides(self, hidden: Tensor) -> Tensor:
        sums = self.xp.matmul(self.summing, hidden)
        return self.xp.concatenate([sums, self.xp.flip(sums, (2,))], -1)

    def _pooled(self, hidden: Tensor) -> _Pooled:
        xp, (b, m, n, k) = self.xp, self.sizes
        links = xp.amax(hidden.reshape(b, m, n, k, WIDTH), 2) if n > 1 else hidden
        users = xp.amax(links, 1)
        everyone = xp.broadcast_to(xp.matmul(self.user_shares, users), users.shape)
        return _Pooled(self._sides(hidden), links, xp.concatenate([users, everyone], -1), xp.amax(links, 2))

    def _heard(self, name: str, hidden: Tensor) -> Tensor:
        pooled, (b, m, n, k) = self._pooled(hidden), self.sizes
        links = self._layer(f"{name}.link", pooled.links) + self._layer(f"{name}.user", pooled.users)[:, None]
        links = links + self._layer(f"{name}.waveguide", pooled.waveguides)[:, :, None]
        own = self._layer(f"{name}.pair", hidden)
        own = own + self.xp.matmul(self.on_side, self._layer(f"{name}.sides", pooled.sides))
        return (own.reshape(b, m, n, k, WIDTH) + links[:, :, None]).reshape(hidden.shape)

    def _moves(self, hidden: Tensor, sides: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """An antenna stays, or takes a pace to either side. Where the reach is long, it points at a user instead."""
        xp, (b, m, n, _) = self.xp, self.sizes
        scale, is_long = (self.graph["system"][:, None, i, None] for i in (_SCALE, _LONG_REACH))
        scale = scale.clip(1e-3)
        by_side = self._layer("paces.out", self._relu(self._layer("paces.hidden", sides)))
        stay = by_side[..., 0].sum(2)[..., None]
        logits, means, widths = [stay], [0 * stay], [_STAY_WIDTH * scale]
        if not is_long.all():
            paces = xp.asarray(_PACES, dtype=stay.dtype, device=stay.device) + _PACE_PLAY * xp.tanh(
                by_side[..., 1 + len(_PACES) :]
            )
            logits.append(by_side[..., 1 : 1 + len(_PACES)].reshape(b, m * n, -1) + _NEVER * is_long)
            means += [paces[:, :, 0], -paces[:, :, 1]]
            widths.append(xp.full_like(logits[-1][:, :1], _PACE_WIDTH))
        if is_long.any():
            pointers = self._layer("pointer.out", hidden)
            logits.append(pointers[..., 0] + _NEVER * (1 - is_long * self.graph["user_mask"][:, None]))
            means.append(self.pairs[..., _GOAL] + scale * self.pairs[..., _SIDE] * pointers[..., 1])
            widths.append(_POINTER_WIDTH * scale * xp.ones_like(logits[-1][:, :1]))
        all_logits, all_means = (xp.concatenate(part, -1).reshape(b, m, n, -1) for part in (logits, means))
        return all_logits, all_means, xp.concatenate(widths, -1)[:, None]

    def _variables(self, slots: tuple[Slot, ...], pooled: _Pooled) -> Parts:
        """A variable that the network never learned is left out."""
        (b, m, n, _), found = self.sizes, {}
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
            found[name] = self._layer(f"{name}.out", self._relu(hidden))
        return found

    def _user_values(self, pooled: _Pooled) -> Tensor:
        """Each may grow with its user's load."""
        own = self._layer("critic.out", self._relu(self._layer("critic.hidden", pooled.users)))
        load = self.xp.expm1(abs(self.graph["users"][..., _LOAD]))
        return own[..., 0] + own[..., 1] * load


def variable_shapes(slot: Slot) -> dict[str, tuple[int, int]]:
    """Of a variable's layers that read no features."""
    name, inputs = f"variables.{slot.name}", 2 * WIDTH if slot.owner == "user" else WIDTH
    return {f"{name}.{slot.owner}_hidden": (inputs, WIDTH), f"{name}.out": (WIDTH, slot.width)}
