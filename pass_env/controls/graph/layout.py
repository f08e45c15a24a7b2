"""The graph control's spaces: their sizes, the names of their columns, and the parts of an action."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
from gymnasium import spaces

from pass_env.controls.graph.features import BOUND, FEATURES_IN, VERSION, entry_names
from pass_env.objectives.declared import Declared
from pass_env.objectives.variables import Shares
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError

LAYOUT_TAG = "pass_gym_layout"  # the observation space's attribute that holds its `Layout`
DIALS = ("fairness", "price")  # of each waveguide
Graph = dict[str, Any]  # an observation, or a batch of them
_OWNERS = {("M", "N"): "antenna", ("M",): "waveguide", ("K",): "user", (): "system"}


@dataclass(frozen=True)
class Slot:
    """A variable, as so many entries for each user, waveguide or antenna, or for the whole system."""

    name: str
    owner: str
    width: int
    has_claims: bool = False  # for shares among the users, each of whom then has a second entry


@dataclass(frozen=True)
class Layout:
    """The sizes, features and variables of the graph control's spaces.

    Where a family pads, the sizes are its largest.
    """

    n_waveguides: int
    n_antennas: int
    n_users: int
    user_entries: tuple[str, ...]  # of the objective's state and inputs
    system_entries: tuple[str, ...]
    slots: tuple[Slot, ...]
    version: int = 1  # of the columns; SB3's zips hold layouts that name none

    @classmethod
    def of(
        cls, scenario: Scenario, declared: Declared, sizes: tuple[int, int, int] | None = None, version: int = VERSION
    ) -> "Layout":
        """Return a scenario's layout. `sizes` are M, N and K where they are to be padded."""
        m, n, k = sizes or (scenario.n_waveguides, scenario.n_antennas, scenario.n_users)
        shapes = {f"state.{name}": shape for name, shape in declared.state.shapes.items()}
        shapes |= {f"inputs.{name}": shape for name, shape in declared.inputs.shapes.items()}
        of_users = tuple(name for name, shape in shapes.items() if shape == (scenario.n_users,))
        of_system = tuple(
            ".".join([name, *map(str, index)])
            for name, shape in shapes.items()
            for index in np.ndindex(shape)
            if name not in of_users
        )
        padded: Any = SimpleNamespace(n_waveguides=m, n_antennas=n, n_users=k)
        slots = tuple(_slot(*pair, padded) for pair in declared.kinds.items())
        return cls(m, n, k, of_users, of_system, slots, version)

    def sized_as(self, graph: Graph) -> "Layout":
        """Return the layout with the sizes of this graph."""
        m, n = graph["antenna_mask"].shape[-2:]
        return replace(self, n_waveguides=m, n_antennas=n, n_users=graph["user_mask"].shape[-1])

    @cached_property
    def features(self) -> dict[str, list[str]]:
        """The names of each part's columns."""
        entries = {"users": self.user_entries, "system": self.system_entries}
        return {
            part: [*names, *(feature for name in entries.get(part, ()) for feature in entry_names(name))]
            for part, names in FEATURES_IN[self.version].items()
        }

    @cached_property
    def action_shapes(self) -> dict[str, tuple[int, ...]]:
        """The parts of an action, in their order."""
        m = self.n_waveguides
        n = self.n_antennas
        k = self.n_users
        owners = {"antenna": (m, n), "waveguide": (m,), "user": (k,), "system": ()}
        fixed: dict[str, tuple[int, ...]] = {
            "moves": (m, n),
            "serve": (m, k),
            "avoid": (m, k),
            "dials": (m, len(DIALS)),
        }
        return fixed | {f"variables.{slot.name}": (*owners[slot.owner], slot.width) for slot in self.slots}

    def observation_shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shape of each part of one observation."""
        m = self.n_waveguides
        n = self.n_antennas
        k = self.n_users
        rows = {"users": (k,), "antennas": (m * n,), "pairs": (k, m * n), "system": ()}
        shapes = {part: (*rows[part], len(names)) for part, names in self.features.items()}
        return dict(sorted((shapes | {"user_mask": (k,), "antenna_mask": (m, n)}).items()))

    def observation_space(self) -> spaces.Dict:
        boxes = {
            part: spaces.Box(-BOUND, BOUND, shape) if part in self.features else spaces.Box(0, 1, shape)
            for part, shape in self.observation_shapes().items()
        }
        space = spaces.Dict(boxes)  # type: ignore[arg-type]
        setattr(space, LAYOUT_TAG, self)
        return space

    def action_space(self) -> spaces.Box:
        return spaces.Box(-1, 1, (sum(map(math.prod, self.action_shapes.values())),), np.float32)

    def checked(self, observation: Mapping[str, Any]) -> Graph:
        """Return one observation or a batch, of any sizes, as a float32 batch."""
        dimensions = {"users": 2, "antennas": 2, "pairs": 3, "system": 1, "user_mask": 1, "antenna_mask": 2}
        if observation.keys() != dimensions.keys():
            raise InputError(f"The graph control's observation has the keys {list(dimensions)}.")
        graph = {name: np.asarray(observation[name], np.float32) for name in dimensions}
        graph = {name: part.reshape(-1, *part.shape[part.ndim - dimensions[name] :]) for name, part in graph.items()}
        if graph["pairs"].shape[-1] == len(FEATURES_IN[VERSION]["pairs"]):
            graph["pairs"] = graph["pairs"][..., : len(self.features["pairs"])]
        for part, names in self.features.items():
            if graph[part].shape[-1] != len(names):
                raise InputError(
                    f"The observation has {graph[part].shape[-1]} features of {part!r}, and this policy's objective "
                    f"{len(names)}. Load the agent on the environment."
                )
        if not all(np.isfinite(part).all() for part in graph.values()):
            raise InputError("The observation must be finite.")
        return graph

    def unpacked(self, actions: Any) -> dict[str, Any]:
        """Return actions (B, size), of NumPy or torch, by their parts."""
        parts = {}
        first = 0
        for name, shape in self.action_shapes.items():
            parts[name] = actions[:, first : first + math.prod(shape)].reshape(-1, *shape)
            first += math.prod(shape)
        return parts

    def packed(self, parts: Mapping[str, Array]) -> Array:
        """Return actions (B, size) from their parts.

        Those of a smaller system are padded, and missing ones are zero.
        """
        actions = np.zeros((len(parts["moves"]), sum(map(math.prod, self.action_shapes.values()))), np.float32)
        for name, whole in self.unpacked(actions).items():
            if name in parts:
                whole[corner(parts[name].shape)] = parts[name]
        return actions


def corner(shape: tuple[int, ...]) -> tuple[slice, ...]:
    """Return the index of the part that has this shape, at the start of a larger array."""
    return tuple(map(slice, shape))


def _slot(name: str, kind: Any, sizes: Scenario) -> Slot:
    """Return how a variable is laid out: whose entries they are, and how many each owner has."""
    if kind == Shares("K"):
        return Slot(name, "user", 2, has_claims=True)
    axes = next(axes for axes in _OWNERS if kind.axes[: len(axes)] == axes and not _has_names(kind.axes, axes))
    return Slot(name, _OWNERS[axes], math.prod(kind.shape_in(sizes)[len(axes) :]) * (1 + (kind.dtype is complex)))


def _has_names(sizes: tuple, axes: tuple) -> bool:
    """Return whether a size after an owner's axes is K, M or N, so that an owner has no fixed number of entries."""
    return bool(axes) and any(isinstance(size, str) for size in sizes[len(axes) :])
