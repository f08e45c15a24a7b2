"""A graph network as a policy, for raw observations and for the graph control's."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from agents.networks.checkpoint import Checkpoint
from agents.networks.gnn.binding import bind_weights, check_variables
from agents.networks.gnn.distribution import Heads, Parts, likeliest, sample_actions
from agents.networks.gnn.forward import WIDTH, Forward, shared_shapes
from experts.base import Decision, FramePolicy
from pass_env import Frame, InputError, decode_action, decode_variables
from pass_env.controls import Raw
from pass_env.controls.graph.control import GraphControl, GraphControlV1
from pass_env.controls.graph.features import STRETCHES
from pass_env.controls.graph.layout import Graph, Layout
from pass_env.controls.registry import in_version
from pass_env.objectives.registry import objective_is_known
from pass_env.support.arrays import Array

Network = Callable[[Graph, bool], Heads]  # the flag says that nothing but the moves is wanted
_PAIRS_AT_ONCE = 4096  # so that a batch's hidden values stay in the processor's cache
_PAIRS_IN_MEMORY = 2**17  # whose features are held at once, which is about 25 MB
_DEVIATION = 0.1  # of a sampled action's entries beside the moves


class GraphAgent(FramePolicy):
    """A policy whose network says where antennas go and whom they serve, before the graph control's fixed step."""

    def __init__(self, env: Any, network_for: Callable[[Layout], Network], kind: type[GraphControl]) -> None:
        """Play by the network that `network_for` gives for a layout of the control `kind`."""
        super().__init__(env)
        self.controls = tuple(dict.fromkeys([Raw.name, GraphControl.name, kind.name]))
        self._kind = kind
        self._network_for = network_for
        self._rng = np.random.default_rng(0)
        if objective_is_known(self.scenario):
            self._network  # noqa: B018  # weights that do not fit are refused now

    @cached_property
    def control(self) -> GraphControl:
        """The graph control. It is made late, since it calls the objective, which a stored scenario must not import."""
        if not objective_is_known(self.scenario):
            raise InputError(f"Load this agent on an environment, since it needs {self.scenario.objective!r}.")
        return self._kind(self.scenario)

    @cached_property
    def _network(self) -> Network:
        return self._network_for(self.control.layout)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        if not deterministic and episode_start is not None and np.all(episode_start):
            self._rng = np.random.default_rng(np.random.randint(2**32, dtype=np.int64))  # NumPy's seed then decides
        if isinstance(observation, Mapping):
            self._prepare_to_predict()
            return self._on_graph(observation, deterministic), state
        frames = self._frames(observation, episode_start)
        actions = self._raw_actions(frames, deterministic)
        return actions if np.ndim(observation) > 1 else actions[0], state

    def decide(self, frames: Frame) -> Decision:
        actions = self._raw_actions(frames, True)
        variables = decode_variables(self.scenario, actions) if self.declared.variables.size else {}
        return Decision(*decode_action(self.scenario, frames.antenna_x_m, actions), variables=variables)

    def _raw_actions(self, frames: Frame, deterministic: bool) -> Array:
        """Return the raw actions for B frames, in chunks whose features fit in memory."""
        self._refuse_own_gains(frames)
        count = len(frames.antenna_x_m)
        size = max(_PAIRS_IN_MEMORY // (self.scenario.n_users * frames.antenna_x_m[0].size), 1)
        if count > size:
            parts = (frames.row(slice(first, first + size)) for first in range(0, count, size))  # type: ignore[arg-type]
            return np.concatenate([self._actions_for(part, deterministic) for part in parts])
        return self._actions_for(frames, deterministic)

    def _actions_for(self, frames: Frame, deterministic: bool) -> Array:
        only_moves = self.control.effective_parts == ["moves"]
        return self.control.finish_frame(frames, self._parts(self.control.observer(frames), deterministic, only_moves))

    def _on_graph(self, observation: Mapping[str, Any], deterministic: bool) -> Array:
        """Answer an observation of the graph control with an action of that control."""
        self.wrapping.refuse_any()
        layout = self.control.layout
        graph = layout.checked(observation)
        actions = layout.sized_as(graph).packed(self._parts(graph, deterministic)).clip(-1, 1)
        return actions if np.ndim(observation["system"]) > 1 else actions[0]

    def _parts(self, graph: Graph, deterministic: bool, only_moves: bool = False) -> Parts:
        """Return the parts of the action for B graphs, in chunks that stay in the processor's cache."""
        count = len(graph["system"])
        size = max(_PAIRS_AT_ONCE // graph["pairs"][0, ..., 0].size, 1)
        chunks = []
        for first in range(0, count, size):
            heads = self._network({name: part[first : first + size] for name, part in graph.items()}, only_moves)
            if deterministic:
                chunks.append(likeliest(heads))
            else:
                deviations = {"moves": 1.0} | dict.fromkeys(heads.others, _DEVIATION)
                chunks.append({name: draws[0] for name, draws in sample_actions(heads, deviations, self._rng).items()})
        if len(chunks) == 1:
            return chunks[0]
        return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


class _NumpyNetwork:
    """A checkpoint's network in NumPy."""

    def __init__(self, checkpoint: Checkpoint, layout: Layout) -> None:
        tensors = checkpoint.tensors
        names = checkpoint.about["features"]
        shapes = shared_shapes() | {part: (len(features), WIDTH) for part, features in names.items()}
        if wrong := [name for name, shape in shapes.items() if np.shape(tensors.get(name, 0)) != shape]:
            raise InputError(f"its layer {wrong[0]!r} is missing or has the wrong shape.")
        check_variables(tensors, layout)
        self.weights = bind_weights(np, tensors, names, layout)
        self.slots = layout.slots

    def __call__(self, graph: Graph, only_moves: bool = False) -> Heads:
        return Forward(np, self.weights, graph).heads(self.slots, only_moves=only_moves)


def graph_control_of(header: Mapping[str, Any]) -> type[GraphControl]:
    """Return the graph control in the version that a header names."""
    return cast(type[GraphControl], in_version(GraphControl, header))


def load(checkpoint: Checkpoint, env: Any) -> GraphAgent:
    """Return the agent, on the first version of the control that has all the columns which it reads."""
    reads_stretches = not STRETCHES.keys().isdisjoint(checkpoint.about["features"]["pairs"])
    return GraphAgent(env, partial(_NumpyNetwork, checkpoint), GraphControl if reads_stretches else GraphControlV1)
