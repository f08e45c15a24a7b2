"""The graph control, as functions of the raw observation with the objective's state and inputs."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pass_env.controls.extended import ReadsState, extended
from pass_env.controls.graph.acting import Actor
from pass_env.controls.graph.claims import shares_by_rank
from pass_env.controls.graph.features import VERSION
from pass_env.controls.graph.layout import Graph, Layout, Slot, corner
from pass_env.controls.graph.observing import Observer
from pass_env.controls.raw import Raw
from pass_env.frames.actions import action_size, decode_action
from pass_env.frames.channels import channel
from pass_env.frames.frame import Frame
from pass_env.objectives import objective_of
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, checked
from pass_env.support.units import to_watts

_NO_CLAIM = -0.2


class GraphControl(ReadsState):
    """The policy sees users, antennas and their pairs. It says where antennas go, and whom waveguides serve or avoid.

    Args:
        scenario: The scenario that it is to steer in.
        sizes: M, N and K, to which observations and actions are padded; by default the scenario's own.
    """

    name = "graph"
    fits_any_size = True
    pads = True
    version = VERSION

    def __init__(self, scenario: Scenario, sizes: tuple[int, int, int] | None = None) -> None:
        self.scenario = scenario
        declared = objective_of(scenario).declared(scenario)
        self.observer = Observer(scenario, declared, self.version)
        self._actor = Actor(scenario)
        self.layout = Layout.of(scenario, declared, sizes, self.version)
        self._plain = extended(Raw(scenario), declared)
        self.observation_space = self.layout.observation_space()
        self.action_space = self.layout.action_space()

    def observe(self, raw: Array) -> Any:
        return self.observer(self._frames_of(raw), self.layout)

    def act(self, raw: Array, actions: Array) -> Array:
        padded = self.layout.unpacked(checked(actions, (len(raw), *self.action_space.shape), "The action"))
        shapes = self.observer.layout.action_shapes
        parts = {name: padded[name][corner((len(raw), *shape))] for name, shape in shapes.items()}
        return self.finish_frame(self._frames_of(raw), parts)

    def finish_frame(self, frames: Frame, parts: Mapping[str, Array]) -> Array:
        """Return the raw actions for B `frames` and the `parts` of their actions, which are not padded.

        A part that is left out is zero.
        """
        count = len(parts["moves"])
        shapes = self.observer.layout.action_shapes
        parts = {name: parts[name] if name in parts else np.zeros((count, *shape)) for name, shape in shapes.items()}
        actions = self._actor(frames, self.observer.origins(frames), parts)
        variables = [
            self._entries(slot, frames, actions, parts[f"variables.{slot.name}"]) for slot in self.layout.slots
        ]
        if not variables:
            return actions
        return np.hstack([actions, self.observer.declared.wrapped(np.hstack(variables)).clip(-1, 1)], dtype=np.float32)

    def _entries(self, slot: Slot, frames: Frame, placing: Array, part: Array) -> Array:
        """Return a variable's entries of the raw actions, whose antennas `placing` has set."""
        if not slot.has_claims:
            return part.reshape(len(part), -1)
        whole = np.pad(placing, [(0, 0), (0, self.observer.declared.variables.size)])
        gains = channel(self.scenario, frames, *decode_action(self.scenario, frames.antenna_x_m, whole))
        strengths = np.sum(np.abs(gains) ** 2, axis=2) / to_watts(np.array(self.scenario.noise_dbm))
        return self.observer.declared.kinds[slot.name].actions(shares_by_rank(part, strengths), self.scenario)

    @cached_property
    def effective_parts(self) -> list[str]:
        """The parts of the action that can change a frame in this scenario."""
        return [*self._actor.effective_parts, *(f"variables.{slot.name}" for slot in self.layout.slots)]

    def nearest(self, raw: Array, raw_actions: Array) -> Array:
        return self.layout.packed(self.nearest_parts(self._frames_of(raw), raw_actions))

    def nearest_parts(self, frames: Frame, raw_actions: Array) -> dict[str, Array]:
        """Return the moves and variables of `raw_actions` in B `frames`."""
        shapes = self.observer.layout.action_shapes
        parts = {"moves": self._actor.nearest_moves(frames, self.observer.origins(frames), raw_actions)}
        variables = raw_actions[:, action_size(self.scenario) :]
        for slot in self.layout.slots:
            name = f"variables.{slot.name}"
            entries = variables[:, self.observer.declared.variables.slices[slot.name]]
            entries = np.stack([entries, np.full_like(entries, _NO_CLAIM)], axis=-1) if slot.has_claims else entries
            parts[name] = entries.reshape(-1, *shapes[name])
        return parts

    def could_be_observed(self, obs: Any) -> Array:
        graph: Graph = obs
        return np.isin(graph["user_mask"], (0, 1)).all(axis=1) & graph["user_mask"].any(axis=1)


class GraphControlV1(GraphControl):
    """The graph control without the stretches, as the models and datasets that name no version saw it."""

    name = "graph_v1"
    version = 1
