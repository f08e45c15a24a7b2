"""The graph control, as functions of the raw observation with the objective's state and inputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pass_env.controls.base import Control
from pass_env.controls.extended import extended
from pass_env.controls.graph.acting import Actor
from pass_env.controls.graph.layout import Graph, Layout, corner
from pass_env.controls.graph.observing import Observer
from pass_env.controls.raw import Raw
from pass_env.frames.actions import action_size
from pass_env.frames.frame import Frame
from pass_env.frames.observations import decode_observation
from pass_env.objectives import objective_of
from pass_env.scenario import Scenario
from pass_env.simulator.simulator import Simulator
from pass_env.simulator.stepping import Step
from pass_env.support.arrays import Array, checked


class GraphControl(Control):
    """The policy sees users, antennas and their pairs. It says where antennas go, and whom waveguides serve or avoid.

    Args:
        scenario: The scenario that it is to steer in.
        sizes: M, N and K, to which observations and actions are padded; by default the scenario's own.
    """

    name, format_version, reads_state, fits_any_size, pads = "graph", 5, True, True, True

    def __init__(self, scenario: Scenario, sizes: tuple[int, int, int] | None = None) -> None:
        self.scenario, declared = scenario, objective_of(scenario).declared(scenario)
        self.observer, self._actor = Observer(scenario, declared), Actor(scenario)
        self.layout, self._plain = Layout.of(scenario, declared, sizes), extended(Raw(scenario), declared)
        self.observation_space, self.action_space = self.layout.observation_space(), self.layout.action_space()

    def observe(self, raw: Array) -> Any:
        return self.layout.padded(self.observer(decode_observation(self.scenario, raw)))

    def act(self, raw: Array, actions: Array) -> Array:
        padded = self.layout.unpacked(checked(actions, (len(raw), *self.action_space.shape), "The action"))
        shapes = self.observer.layout.action_shapes
        parts = {name: padded[name][corner((len(raw), *shape))] for name, shape in shapes.items()}
        return self.settled(decode_observation(self.scenario, raw), parts)

    def settled(self, frames: Frame, parts: Mapping[str, Array]) -> Array:
        """Return the raw actions for B `frames` and the `parts` of their actions, which are not padded.

        A part that is left out is zero.
        """
        count, shapes = len(parts["moves"]), self.observer.layout.action_shapes
        parts = {name: parts[name] if name in parts else np.zeros((count, *shape)) for name, shape in shapes.items()}
        variables = [parts[f"variables.{slot.name}"].reshape(count, -1) for slot in self.layout.slots]
        actions = self._actor(frames, self.observer.origins(frames), parts)
        if not variables:
            return actions
        return np.hstack([actions, self.observer.declared.wrapped(np.hstack(variables)).clip(-1, 1)], dtype=np.float32)

    @property
    def effective_parts(self) -> list[str]:
        """The parts of the action that can change a frame in this scenario."""
        return [*self._actor.effective_parts, *(f"variables.{slot.name}" for slot in self.layout.slots)]

    def nearest(self, raw: Array, raw_actions: Array) -> Array:
        return self.layout.packed(self.nearest_parts(decode_observation(self.scenario, raw), raw_actions))

    def nearest_parts(self, frames: Frame, raw_actions: Array) -> dict[str, Array]:
        """Return the moves and variables of `raw_actions` in B `frames`."""
        own = self.observer.layout.action_shapes
        parts = {"moves": self._actor.nearest_moves(frames, self.observer.origins(frames), raw_actions)}
        variables = raw_actions[:, action_size(self.scenario) :]
        for name, columns in self.observer.declared.variables.slices.items():
            parts[f"variables.{name}"] = variables[:, columns].reshape(-1, *own[f"variables.{name}"])
        return parts

    def could_be_observed(self, obs: Any) -> Array:
        graph: Graph = obs
        return np.isin(graph["user_mask"], (0, 1)).all(axis=1) & graph["user_mask"].any(axis=1)

    def present(self, simulator: Simulator) -> Any:
        self._raw = self._plain.present(simulator)
        return self.observe(self._raw)

    def step(self, simulator: Simulator, actions: Array, active: Array, reused: Step | None = None) -> Step:
        step = self._plain.step(simulator, self.act(self._raw, actions).astype(float), active)
        self._raw = step.obs
        return step._replace(obs=self.observe(step.obs), reward=np.where(active, step.reward, 0.0))
