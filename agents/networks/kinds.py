"""The table from a checkpoint's kind to what plays and trains it. Nothing here imports torch until it is used."""

from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name
from typing import Any, NamedTuple

from pass_env import InputError


class Kind(NamedTuple):
    """How to play, and perhaps to train, one kind of checkpoint."""

    load: Callable[..., Any]  # (checkpoint, env) gives the policy
    network: Callable[..., Any] | None = None  # (layouts, init), for `train gnn`


def _call(name: str, *arguments: Any) -> Any:
    return resolve_name(f"agents.{name}")(*arguments)


def _lazy(name: str, *arguments: Any) -> Callable[..., Any]:
    """Return a function that imports `agents.NAME` when it is called, and calls that."""
    return partial(_call, name, *arguments)


KINDS = {
    "gnn": Kind(_lazy("networks.gnn.policy:load"), network=_lazy("networks.gnn.module:Gnn")),
    "scorer": Kind(_lazy("networks.scorer.policy:load")),
    "traveller": Kind(_lazy("networks.traveller.policy:load")),
    "dispatcher": Kind(_lazy("networks.dispatcher.policy:load")),
    **dict.fromkeys(["ppo", "dqn", "sac", "td3", "ddpg"], Kind(_lazy("networks.mlp.policy:load"))),
}
_SHIPPED = tuple(KINDS)


def kind_named(name: Any) -> Kind:
    if not isinstance(name, str) or name not in KINDS:
        raise InputError(
            f"its kind, {name!r}, is not one that this pass-gym knows. A network of your own needs "
            "agents.register_network first."
        )
    return KINDS[name]


def register_network(name: str, network: Callable[..., Any]) -> None:
    """Make a torch network of your own a kind of agent, in this process.

    `train("gnn", ..., options={"network": name})` then trains it, and `agents.load` opens the result.

    Args:
        name: Any name but a shipped kind's.
        network: Usually a subclass of `torch.nn.Module`. It is called with the names of the graph control's features,
            as a dict from "users", "antennas", "pairs" and "system" to lists. The module takes a batch of that
            control's observations as a dict of tensors. It returns a dict with the "moves" (B, M, N), and with any
            other part of the action or a critic's "value" (B,).
    """
    if not isinstance(name, str) or not name or name in _SHIPPED or not callable(network):
        raise InputError(f"register_network takes a torch module's class, under a name other than {_SHIPPED}.")
    trained = _lazy("networks.own:OwnNetwork", name, network)
    KINDS[name] = Kind(_lazy("networks.own:load", network), network=trained)
