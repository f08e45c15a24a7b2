"""The graph network's actions as one of SB3's distributions."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.distributions import Distribution

from agents.networks.gnn.distribution import Heads, Parts, choice_entropy, likeliest, log_densities, sample_actions
from pass_env.controls.graph.layout import Graph, Layout


class GraphActions(torch.distributions.Distribution):
    """The packed actions for B graphs. Entries for users and antennas that do not exist count for nothing."""

    arg_constraints: dict[str, Any] = {}  # noqa: RUF012

    def __init__(self, heads: Heads, deviations: Parts, graph: Graph, layout: Layout) -> None:
        super().__init__(heads.logits.shape[:1], validate_args=False)
        self.heads = heads
        self.deviations = deviations
        self.layout = layout
        antennas = graph["antenna_mask"]
        users = graph["user_mask"]
        waveguides = antennas.amax(2, keepdim=True)
        by_owner = {"antenna": antennas[..., None], "waveguide": waveguides, "user": users[..., None], "system": 1}
        self.exists = {f"variables.{slot.name}": by_owner[slot.owner] for slot in layout.slots}
        self.exists |= {"moves": antennas, "dials": waveguides}
        self.exists |= dict.fromkeys(["serve", "avoid"], waveguides * users[:, None])

    def summed(self, parts: Parts) -> torch.Tensor:
        """Return the sums (B,) of a number for each entry, over the entries that exist."""
        return torch.stack([(part * self.exists[name]).flatten(1).sum(1) for name, part in parts.items()]).sum(0)


@torch.distributions.register_kl(GraphActions, GraphActions)
def _divergence(p: GraphActions, q: GraphActions) -> torch.Tensor:
    """Return KL(p ‖ q). For the moves it is that of component and move together, which bounds the mixture's."""
    parts = {
        name: _normal_divergence(means, p.deviations[name], q.heads.others[name], q.deviations[name])
        for name, means in p.heads.others.items()
    }
    p_widths, q_widths = (actions.deviations["moves"] * actions.heads.widths for actions in (p, q))
    p_logs, q_logs = (actions.heads.logits.log_softmax(-1) for actions in (p, q))
    within = _normal_divergence(p.heads.means, p_widths, q.heads.means, q_widths)
    return p.summed(parts | {"moves": (p_logs.exp() * (p_logs - q_logs + within)).sum(-1)})


def _normal_divergence(p_mean: Any, p_deviation: Any, q_mean: Any, q_deviation: Any) -> torch.Tensor:
    return (q_deviation / p_deviation).log() + (p_deviation**2 + (p_mean - q_mean) ** 2) / (2 * q_deviation**2) - 0.5


class GraphDistribution(Distribution):
    """What `GraphPolicy.get_distribution` returns."""

    distribution: GraphActions

    def proba_distribution_net(self, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError("The graph network has its own output layers.")

    def proba_distribution(self, *args: Any, **kwargs: Any) -> "GraphDistribution":
        """Set the arguments of `GraphActions`."""
        self.distribution = GraphActions(*args, **kwargs)
        return self

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        given = self.distribution
        return given.summed(log_densities(given.heads, given.layout.unpacked(actions), given.deviations))

    def entropy(self) -> torch.Tensor:
        """Return the entropy (B,) of the moves' choice of a component."""
        return self.distribution.summed({"moves": choice_entropy(self.distribution.heads)})

    def sample(self) -> torch.Tensor:
        rng = np.random.default_rng(int(torch.randint(2**62, (), device="cpu")))  # so that SB3's seed decides
        deviations = {name: deviation.item() for name, deviation in self.distribution.deviations.items()}
        parts = sample_actions(self.distribution.heads.as_numpy(), deviations, rng)
        return self._packed({name: part[0] for name, part in parts.items()})

    def mode(self) -> torch.Tensor:
        return self._packed(likeliest(self.distribution.heads.as_numpy()))

    def _packed(self, parts: Parts) -> torch.Tensor:
        return torch.as_tensor(self.distribution.layout.packed(parts), device=self.distribution.heads.logits.device)

    def actions_from_params(self, *args: Any, deterministic: bool = False, **kwargs: Any) -> torch.Tensor:
        return self.proba_distribution(*args, **kwargs).get_actions(deterministic)

    def log_prob_from_params(self, *args: Any, **kwargs: Any) -> tuple[torch.Tensor, torch.Tensor]:
        actions = self.actions_from_params(*args, **kwargs)
        return actions, self.log_prob(actions)
