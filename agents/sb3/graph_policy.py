"""The graph network as a policy class of Stable-Baselines3."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.type_aliases import Schedule

from agents.networks.checkpoint import Checkpoint
from agents.networks.gnn.distribution import Heads
from agents.networks.gnn.module import KIND, Gnn
from agents.networks.origin import STARTED_FROM, start_name
from agents.networks.playing import model_file
from agents.pretrained import PREFIX
from agents.sb3.graph_distribution import GraphDistribution
from pass_env import InputError
from pass_env.controls.graph.layout import LAYOUT_TAG, Layout
from pass_env.controls.graph.scaling import scaled_parts
from pass_env.envs.common import FAMILY_TAG, SCENARIO_TAG
from pass_env.scenario.stored import migrated_scenario

_FIRST_DEVIATION = 0.3
_VALUE_UNIT = 20.0  # the returns of raw rewards are some hundreds
_CHECKED_CALLS = 4  # of `forward`, whose observations show whether a wrapper scales them
_ABOUT = "about_network"  # in the state dict: JSON as bytes, with all that is needed to rebuild the network
_WEIGHTS = "network.values."


class StartWeights(NamedTuple):
    """What the first weights were."""

    names: list[str]  # of the agents that they come from, the earliest first
    frames: int | None  # that those trained on, if known


class GraphPolicy(ActorCriticPolicy):
    """For `PPO`, `A2C` or `TRPO`, with `control="graph"`. `agents.load` takes the result, for any size.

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
        self.init = init
        self.use_sde = False
        # SB3 also calls this to load a model, whose start may be gone. Its own weights then follow.
        self._lacks_start = bool(init) and not model_file(Path(str(init))).is_file()
        first = _start(init) if init and not self._lacks_start else None
        self.start = StartWeights([start_name(init)] if init else [], None if init else 0)
        if first:
            self.start = StartWeights(
                [*first.about.get(STARTED_FROM, ()), *self.start.names], first.about.get("training_frames")
            )
        self.network = Gnn([self.layout], first)
        self._calls = 0
        self._parts = list(self.layout.action_shapes)
        self.log_std = torch.nn.Parameter(torch.tensor([1.0, *[_FIRST_DEVIATION] * len(self._parts[1:])]).log())
        self.level = torch.nn.Linear(len(self.layout.features["system"]), 1)
        self.optimizer = optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        options = {name: getattr(self, name) for name in ("init", "optimizer_class", "optimizer_kwargs")}
        spaces = {"observation_space": self.observation_space, "action_space": self.action_space}
        return options | spaces | {"lr_schedule": self._dummy_schedule}

    def named_parameters(self, *args: Any, **kwargs: Any) -> Iterator[tuple[str, torch.nn.Parameter]]:
        """Return torch's, for these `args` and `kwargs`, with no "value" in a name: TRPO would leave that one out."""
        for name, parameter in super().named_parameters(*args, **kwargs):
            yield name.replace(_WEIGHTS, "network.weights."), parameter

    def state_dict(self, *args: Any, **kwargs: Any) -> Any:
        """Return torch's for these `args` and `kwargs`, with an entry that lets it load without the `init` file."""
        about = {"features": self.network.names, "layers": list(self.network.weights), "start": self.start}
        content = torch.frombuffer(bytearray(json.dumps(about).encode()), dtype=torch.uint8)
        return super().state_dict(*args, **kwargs) | {_ABOUT: content}

    def load_state_dict(self, state_dict: Mapping[str, Any], *args: Any, **kwargs: Any) -> Any:
        """Take the weights in `state_dict` with their shapes, and return what torch does for `args` and `kwargs`."""
        weights = {name: tensor for name, tensor in state_dict.items() if name != _ABOUT}
        if _ABOUT in state_dict:
            about = json.loads(state_dict[_ABOUT].cpu().numpy().tobytes())
            self.start = StartWeights(*about["start"])
            self._reshape(about["features"], about["layers"], weights)
        elif self.init:  # 0.5.0 saved no names, and nearly every start had those of its shipped network
            self._reshape_as_shipped_in_0_5(weights)
        result = super().load_state_dict(weights, *args, **kwargs)
        self._lacks_start = False
        return result

    def _reshape_as_shipped_in_0_5(self, weights: Mapping[str, Any]) -> None:
        """Give the network the features that it had after starting from that `pretrained:gnn`, if the weights fit."""
        if not (self._lacks_start or str(self.init).startswith(PREFIX)):
            return
        queues = replace(self.layout, user_entries=("state.backlog", "inputs.arrivals"), system_entries=(), slots=())
        with torch.random.fork_rng(devices=[]):
            shipped = Gnn([self.layout], Gnn([queues]).checkpoint())
        if all(weights[f"{_WEIGHTS}{i}"].shape == weight.shape for i, weight in enumerate(shipped.values)):
            self._reshape(shipped.names, list(shipped.weights), weights)
            self.start = StartWeights([start_name(str(self.init))], None)

    def obs_to_tensor(self, observation: Any) -> Any:
        """Return what SB3 does for an `observation`, less any columns that came after the policy's own version."""
        if isinstance(observation, dict) and "pairs" in observation:
            observation = observation | {"pairs": observation["pairs"][..., : len(self.layout.features["pairs"])]}
        return super().obs_to_tensor(observation)

    def _reshape(self, features: dict[str, list[str]], layers: list[str], weights: Mapping[str, Any]) -> None:
        """Rebuild the network and its optimizer, unless it has these features and layers already."""
        if (features, layers) == (self.network.names, list(self.network.weights)):
            return
        tensors = {layer: weights[f"{_WEIGHTS}{i}"].cpu().numpy() for i, layer in enumerate(layers)}
        self.network = Gnn.exactly(Checkpoint({"features": features}, tensors)).to(self.device)
        rate = self.optimizer.param_groups[0]["lr"]
        self.optimizer = self.optimizer_class(self.parameters(), lr=rate, **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _heads(self, obs: Any) -> Heads:
        if self._lacks_start:
            raise InputError(f"GraphPolicy was to start from {self.init}, and there is no checkpoint there.")
        graph = {name: part.float() for name, part in obs.items()}
        heads = self.network(graph, self.layout)
        return heads._replace(value=_VALUE_UNIT * (heads.value[:, None] + self.level(graph["system"])))

    def get_distribution(self, obs: Any) -> GraphDistribution:
        """Return the distribution of the actions for a batch `obs`."""
        deviations = dict(zip(self._parts, self.log_std.exp(), strict=True))
        return GraphDistribution().proba_distribution(self._heads(obs), deviations, obs, self.layout)

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Return actions, values and log densities for a batch `obs`; the likeliest actions if `deterministic`."""
        if self._calls < _CHECKED_CALLS:
            if scaled := scaled_parts({name: part.detach().cpu().numpy() for name, part in obs.items()}):
                raise InputError(
                    f"The observation's {scaled[0]!r} has been scaled, and GraphPolicy reads the control's own "
                    "features. Under VecNormalize, it needs norm_obs=False."
                )
            self._calls += 1
        distribution = self.get_distribution(obs)
        actions = distribution.get_actions(deterministic)
        return actions, distribution.distribution.heads.value, distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Return for a batch `obs` the values, the log densities of `actions`, and the entropy of the moves' choice."""
        distribution = self.get_distribution(obs)
        return distribution.distribution.heads.value, distribution.log_prob(actions), distribution.entropy()

    def predict_values(self, obs: Any) -> torch.Tensor:
        """Return the critic's values (B, 1) for a batch `obs`."""
        return self._heads(obs).value

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        return self.get_distribution(observation).get_actions(deterministic)

    def checkpoint(self) -> Checkpoint:
        """Return the network as a checkpoint of the kind `gnn`."""
        checkpoint = self.network.checkpoint()
        space = self.observation_space
        checkpoint.about["scenario"] = migrated_scenario(getattr(space, SCENARIO_TAG))
        checkpoint.about.update({"scenarios": []} if hasattr(space, FAMILY_TAG) else {})
        return checkpoint


def _start(init: str) -> Checkpoint:
    checkpoint = Checkpoint.load(model_file(Path(init)))
    if checkpoint.about.get("kind") != KIND:
        raise InputError(f"GraphPolicy starts from a gnn, and {init} is a {checkpoint.about.get('kind')}.")
    return checkpoint
