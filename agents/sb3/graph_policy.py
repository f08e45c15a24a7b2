"""The graph network as a policy class of Stable-Baselines3."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.type_aliases import Schedule

from agents.networks.gnn.distribution import Heads, Parts, choice_entropy, likeliest, log_densities, sampled
from agents.networks.gnn.module import KIND, Gnn
from agents.policies.checkpoint import Checkpoint
from agents.policies.playing import model_file
from pass_env import InputError
from pass_env.controls.graph.layout import LAYOUT_TAG, Graph, Layout
from pass_env.envs.common import FAMILY_TAG, SCENARIO_TAG

_FIRST_DEVIATION = 0.3
_VALUE_UNIT = 20.0  # the returns of raw rewards are some hundreds


class GraphPolicy(ActorCriticPolicy):
    """For `PPO` or `A2C` on an environment with `control="graph"`. `agents.load` takes the result, for any size.

    Args:
        observation_space: The graph control's.
        action_space: The same.
        lr_schedule: The learning rate, by the progress that remains.
        use_sde: Must be false.
        init: A `gnn` checkpoint to start from, such as "pretrained:gnn". Give it in `policy_kwargs`.
        optimizer_class: As in SB3.
        optimizer_kwargs: As in SB3.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        use_sde: bool = False,
        init: str | None = None,
        optimizer_class: type[torch.optim.Optimizer] = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
    ) -> None:
        if use_sde or not hasattr(observation_space, LAYOUT_TAG):
            raise InputError("GraphPolicy needs the observations of control='graph' as they are, and no use_sde.")
        BasePolicy.__init__(
            self, observation_space, action_space, optimizer_class=optimizer_class, optimizer_kwargs=optimizer_kwargs
        )
        self.layout: Layout = getattr(observation_space, LAYOUT_TAG)
        self.init, self.use_sde = init, False
        self.network = Gnn([self.layout], _start(init) if init else None)
        self._parts = list(self.layout.action_shapes)
        self.log_std = torch.nn.Parameter(torch.tensor([1.0, *[_FIRST_DEVIATION] * len(self._parts[1:])]).log())
        self.level = torch.nn.Linear(len(self.layout.features["system"]), 1)
        self.optimizer = optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("init", "optimizer_class", "optimizer_kwargs")}
        spaces = {"observation_space": self.observation_space, "action_space": self.action_space}
        return own | spaces | {"lr_schedule": self._dummy_schedule}

    def _heads(self, obs: Any) -> Heads:
        graph = {name: part.float() for name, part in obs.items()}
        heads = self.network(graph, self.layout)
        return heads._replace(value=_VALUE_UNIT * (heads.value[:, None] + self.level(graph["system"])))

    @property
    def _deviations(self) -> Parts:
        return dict(zip(self._parts, self.log_std.exp(), strict=True))

    def _actions(self, heads: Heads, deterministic: bool) -> torch.Tensor:
        parts = likeliest(heads.as_numpy())
        if not deterministic:
            rng = np.random.default_rng(int(torch.randint(2**62, ())))  # so that SB3's seed decides
            deviations = {name: one.item() for name, one in self._deviations.items()}
            parts = {name: one[0] for name, one in sampled(heads.as_numpy(), deviations, rng).items()}
        return torch.as_tensor(self.layout.packed(parts), device=self.device)

    def _log_chances(self, obs: Graph, heads: Heads, actions: torch.Tensor) -> torch.Tensor:
        """Entries for users and antennas that do not exist are left out."""
        antennas, users = obs["antenna_mask"], obs["user_mask"]
        waveguides = antennas.amax(2, keepdim=True)
        by_owner = {"antenna": antennas[..., None], "waveguide": waveguides, "user": users[..., None], "system": 1}
        exists = {f"variables.{slot.name}": by_owner[slot.owner] for slot in self.layout.slots}
        exists |= {"moves": antennas, "dials": waveguides} | dict.fromkeys(
            ["serve", "avoid"], waveguides * users[:, None]
        )
        densities = log_densities(heads, self.layout.unpacked(actions), self._deviations)
        return torch.stack([(one * exists[name]).flatten(1).sum(1) for name, one in densities.items()]).sum(0)

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Return actions, values and log densities for a batch `obs`; the likeliest actions if `deterministic`."""
        heads = self._heads(obs)
        actions = self._actions(heads, deterministic)
        return actions, heads.value, self._log_chances(obs, heads, actions)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Return for a batch `obs` the values, the log densities of `actions`, and the entropy of the moves' choice."""
        heads = self._heads(obs)
        entropy = (choice_entropy(heads) * obs["antenna_mask"]).sum((1, 2))
        return heads.value, self._log_chances(obs, heads, actions), entropy

    def predict_values(self, obs: Any) -> torch.Tensor:
        """Return the critic's values (B, 1) for a batch `obs`."""
        return self._heads(obs).value

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        return self._actions(self._heads(observation), deterministic)

    def checkpoint(self) -> Checkpoint:
        """Return the network as a checkpoint of the kind `gnn`."""
        checkpoint, space = self.network.checkpoint(), self.observation_space
        checkpoint.about["scenario"] = getattr(space, SCENARIO_TAG)
        checkpoint.about.update({"scenarios": []} if hasattr(space, FAMILY_TAG) else {})
        return checkpoint


def _start(init: str) -> Checkpoint:
    checkpoint = Checkpoint.load(model_file(Path(init)))
    if checkpoint.about.get("kind") != KIND:
        raise InputError(f"GraphPolicy starts from a gnn, and {init} is a {checkpoint.about.get('kind')}.")
    return checkpoint
