"""What a function objective declares beside its value, at one scenario's sizes.

Inside pass-gym these travel as flat rows: the variables' *values*, and a frame's *context*, which is its state and then
its inputs. Users see them by name.
"""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pass_env.objectives.own_code import OwnCode
from pass_env.objectives.variables import Beams, Variable
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array, checked, is_masked
from pass_env.support.errors import InputError

MARGINS = "_margins"  # in a function's results: all constraints (B, C), each at its worst instant
UNCONSTRAINED = "_unconstrained"  # the value as the function returned it, in an outage too
UNBOUNDED = 1e30  # the bound of state and inputs that declare none; they are shown in their own units
ENTRIES_LIMIT = 4096  # of all variables, and of a frame's state and inputs


class RowLayout:
    """Named arrays, side by side in a row. A complex number takes two entries."""

    def __init__(self, what: str, shapes: Mapping[str, tuple[int, ...]], dtypes: Mapping[str, Any]) -> None:
        sizes = [math.prod(shape) * (1 + (dtypes[name] is complex)) for name, shape in shapes.items()]
        ends = np.cumsum([0, *sizes]).tolist()
        self.what = what
        self.shapes = dict(shapes)
        self.dtypes = dict(dtypes)
        self.size = ends[-1]
        self.slices = {name: slice(*ends[i : i + 2]) for i, name in enumerate(shapes)}

    def named(self, rows: Array) -> dict[str, Array]:
        """Return fresh arrays with the rows' leading dimensions."""
        flat = {name: _as_drawn(rows[..., part], self.dtypes[name]) for name, part in self.slices.items()}
        return {name: values.reshape(rows.shape[:-1] + self.shapes[name]) for name, values in flat.items()}

    def flat(self, given: Any) -> Array:
        """Return the rows for a caller's dict of arrays. Leading dimensions broadcast."""
        if not isinstance(given := {} if given is None else given, Mapping) or given.keys() != self.shapes.keys():
            names = list(given) if isinstance(given, Mapping) else type(given).__name__
            raise InputError(f"{self.what} are {list(self.shapes)}, and must be given as a dict of those, not {names}.")
        parts = []
        for name, shape in self.shapes.items():
            batch = np.shape(given[name])[: max(np.ndim(given[name]) - len(shape), 0)]
            what = f"{self.what}: {name!r}"
            if self.dtypes[name] is complex:
                values = np.stack([checked(part(given[name]), batch + shape, what) for part in (np.real, np.imag)], -1)
            else:
                values = checked(given[name], batch + shape, what)
            parts.append(values.reshape(*batch, self.slices[name].stop - self.slices[name].start))
        return joined(*parts) if parts else np.empty(0)


def _as_drawn(values: Array, dtype: Any) -> Array:
    """Return values in their own type, such as whole numbers, unless that changes one by more than float32 does."""
    if dtype is float or dtype is complex:
        return np.array(values, float, order="C").view(dtype)
    with np.errstate(invalid="ignore"):
        typed = np.array(np.rint(values), dtype)
    return typed if np.all(np.abs(typed - values) <= 2.0**-22 * np.abs(values)) else np.array(values, float)


def joined(*rows: Array) -> Array:
    """Return rows side by side, with their leading dimensions broadcast."""
    shapes = {row.shape[:-1] for row in rows}
    if len(shapes) == 1:  # as in every step, where broadcasting would take most of the time
        return np.concatenate(rows, axis=-1)
    batch = np.broadcast_shapes(*shapes)
    return np.concatenate([np.broadcast_to(row, (*batch, row.shape[-1])) for row in rows], axis=-1)


class Declared:
    """An objective's variables, constraints, state, inputs and end, checked. Without `code`, it declares nothing."""

    def __init__(self, code: OwnCode | None = None, scenario: Any = None) -> None:
        self.who = who = str(code or "The objective")
        self._code: Any = code  # which can be pickled, as its functions may not
        self.scenario = scenario
        definition = code and code.definition
        variables: Mapping[str, Variable] = getattr(definition, "variables", None) or {}
        parts = [part for name, kind in variables.items() for part in kind.parts(name).items()]
        self.kinds = dict(parts)
        self.beams = [name for name, kind in variables.items() if isinstance(kind, Beams)]
        if len(self.kinds) < len(parts):
            raise InputError(f"{who} gives a variable a name that a part of its Beams has. Rename it.")
        self.constraints: tuple[str, ...] = tuple(getattr(definition, "constraints", ()))
        self.ends: str | None = getattr(definition, "ends", None)
        self.percentiles: dict[str, float] = dict(getattr(definition, "percentiles", None) or {})
        self.outage_value: float = getattr(definition, "outage_value", None) or 0.0
        draws = getattr(definition, "inputs", None)
        state = getattr(definition, "state", None) or {}
        dtypes = {name: kind.dtype for name, kind in self.kinds.items()}
        self.variables = RowLayout(f"{who}'s variables", {name: self._shape_of(name) for name in self.kinds}, dtypes)
        first = self._arrays("state", self._called("state", state, scenario) if callable(state) else state)
        shapes = {name: initial.shape for name, initial in first.items()}
        self.state = RowLayout(f"{who}'s state entries", shapes, dict.fromkeys(first, float))
        self.first_state = self.state.flat(first)
        rows = self._drawn(np.random.default_rng(0)) if draws else {}
        dtypes = {name: float if drawn.dtype.kind == "f" else drawn.dtype for name, drawn in rows.items()}
        self.inputs = RowLayout(f"{who}'s inputs", {name: drawn.shape[1:] for name, drawn in rows.items()}, dtypes)
        self.observed = self.state.size + self.inputs.size
        self.bounds = dict(getattr(definition, "bounds", None) or {})
        if strangers := self.bounds.keys() - first.keys() - rows.keys():
            raise InputError(f"{who} has {min(strangers)!r} in its bounds, but not in its state or inputs.")
        self.check_bounds(first)
        # Whether it changes what an environment shows, takes or remembers; and whether it declares anything.
        self.extends = bool(self.variables.size or self.observed or self.ends)
        self.is_any = self.extends or bool(self.constraints)
        names = [*self.constraints, *first, *filter(None, [self.ends])]
        if twice := [name for name in names if names.count(name) > 1 or name == "value"]:
            raise InputError(f"{who} gives {twice[0]!r} two roles among value, constraints, state and ends.")
        if max(self.variables.size, self.observed) > ENTRIES_LIMIT:
            raise InputError(
                f"{who} has over {ENTRIES_LIMIT} entries in its variables, or in a frame's state and inputs."
            )
        self._roles = dict.fromkeys(self.constraints, "constraints") | dict.fromkeys(first, "state")
        self._roles |= {self.ends: "ends"} if self.ends else {}

    @property
    def spaces(self) -> tuple:
        """All that an environment's spaces and steps take from it."""
        levels = [(kind.is_periodic, kind.levels_in(self.scenario)) for kind in self.kinds.values()]
        return (
            self.variables.shapes,
            self.variables.size,
            levels,
            self.state.shapes,
            self.inputs.shapes,
            self.bounds,
            bool(self.ends),
        )

    def check_bounds(self, arrays: Mapping[str, Array]) -> None:
        for name, (low, high) in self.bounds.items():
            slack = 1e-6 * (high - low)
            if name in arrays and np.any((arrays[name] < low - slack) | (arrays[name] > high + slack)):
                span = f"{np.min(arrays[name]):g} to {np.max(arrays[name]):g}"
                raise InputError(f"{self.who} bounds {name!r} by {low:g} and {high:g}, but it has values from {span}.")

    def context_bounds(self) -> tuple[Array, Array]:
        """Return the least and the greatest value of each entry of a frame's context."""
        sizes = [(name, math.prod(shape)) for part in (self.state, self.inputs) for name, shape in part.shapes.items()]
        rows = [self.bounds.get(name, (-UNBOUNDED, UNBOUNDED)) for name, size in sizes for _ in range(size)]
        low, high = np.array(rows, np.float32).reshape(-1, 2).T
        return low, high

    def _shape_of(self, name: str) -> tuple[int, ...]:
        try:
            return self.kinds[name].shape_in(self.scenario)
        except InputError as error:
            raise InputError(f"{self.who} declares the variable {name!r} as {self.kinds[name]}, but {error}.") from None

    def _called(self, what: str, function: Any, *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            raise InputError(f"{self.who} has a function for its {what} that raised {error!r}.") from error

    def _arrays(self, what: str, given: Any) -> dict[str, Array]:
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
            raise InputError(f"{self.who} must give its {what} as a dict from names to numbers or arrays.")
        for name, values in given.items():
            try:
                is_sound = (
                    not is_masked(values) and np.asarray(values).dtype.kind in "fiub" and np.isfinite(values).all()
                )
            except ValueError:  # ragged
                is_sound = False
            if not is_sound:
                raise InputError(f"{self.who} has {name!r} in its {what}, which must hold finite real numbers.")
        return {name: np.asarray(values) for name, values in given.items()}

    def _drawn(self, rng: np.random.Generator) -> dict[str, Array]:
        rows = self._arrays("inputs", self._called("inputs", self._code.definition.inputs, self.scenario, rng))
        frames = self.scenario.episode_frames
        for name, drawn in rows.items():
            if (count := len(drawn) if drawn.ndim else 0) < frames:
                raise InputError(f"{self.who} drew {count} rows of the input {name!r}, for episode_frames = {frames}.")
        return rows

    def episode_inputs(self, seed: Any) -> Array:
        """Return a row for each frame, and the last once more for the observation that ends the episode."""
        scenario: Scenario = self.scenario
        if not self.inputs.size:
            return np.empty((scenario.episode_frames + 1, 0))
        rows = self._drawn(np.random.default_rng([int(seed), 2**40]))
        if (shapes := {name: drawn.shape[1:] for name, drawn in rows.items()}) != self.inputs.shapes:
            raise InputError(f"{self.who} drew inputs with the rows {shapes}, and earlier {self.inputs.shapes}.")
        self.check_bounds(rows)
        frames = np.arange(scenario.episode_frames + 1).clip(max=scenario.episode_frames - 1)
        return self.inputs.flat({name: drawn[frames] for name, drawn in rows.items()})

    def context(self, state: Any, inputs: Any) -> Array:
        """Return the context rows of a frame's dicts. Without a state, it is the one at reset."""
        return joined(self.first_state if state is None else self.state.flat(state), self.inputs.flat(inputs))

    def named_context(self, rows: Array) -> dict[str, Any]:
        """Return `state` and `inputs` from context rows, each a dict, or None where there is none."""
        state = self.state.named(rows)
        inputs = self.inputs.named(rows[..., self.state.size :])
        return {"state": state or None, "inputs": inputs or None}

    def values_of(self, actions: Array) -> Array:
        """Return the variables' values for their part of actions (..., size)."""
        values = np.clip(actions, -1, 1, dtype=float)
        for name, part in self.variables.slices.items():
            values[..., part] = self.kinds[name].values(values[..., part], self.scenario)
        return values

    def plain_variables(self, count: int) -> dict[str, Array]:
        """Return what the zero action gives, for so many frames."""
        return self.variables.named(self.values_of(np.zeros((count, self.variables.size))))

    def checked_values(self, variables: Any) -> Array:
        values = self.variables.flat(variables)
        for name, part in self.variables.slices.items():
            if not self.kinds[name].allows(values[..., part], self.scenario):
                raise InputError(f"{self.who} declares {name!r} as {self.kinds[name]}, which the given value is not.")
        return values

    def actions_of(self, variables: Any) -> Array:
        actions = self.checked_values(variables)
        for name, part in self.variables.slices.items():
            actions[..., part] = self.kinds[name].actions(actions[..., part], self.scenario)
        return actions.clip(-1, 1)

    def for_each_entry(self, of_kind: Any) -> Array:
        """Return what `of_kind` gives for the variable of each entry (size,)."""
        parts = self.variables.slices.items()
        return np.array([of_kind(self.kinds[name]) for name, part in parts for _ in range(part.start, part.stop)])

    @cached_property
    def is_periodic(self) -> Array:
        """Whether each entry of the variables (size,) is a phase."""
        return self.for_each_entry(lambda kind: kind.is_periodic).astype(bool)

    def wrapped(self, actions: Array) -> Array:
        """Return actions with every phase brought back between −1 and 1, where clipping would change it."""
        return np.where(self.is_periodic, (actions + 1) % 2 - 1, actions) if self.is_periodic.any() else actions

    def metrics_in(self, results: Iterable[str]) -> list[str]:
        return [name for name in results if name not in (*self._roles, "value", "outage", MARGINS, UNCONSTRAINED)]

    def tails_of(self, episode: Mapping[str, Array]) -> dict[str, Array]:
        """Return the declared percentiles of an episode's entries, as metrics with a single row."""
        return {
            f"{name}_p{rank:g}": np.percentile(np.asarray(episode[name], float), [rank])
            for name, rank in self.percentiles.items()
            if name in episode and episode[name].size
        }

    def by_frame(self, results: dict[str, Array], instants: int) -> dict[str, Array]:
        """Return a function's results for B·n instants as those of B frames, with any outages and their value."""
        self._check(results)

        def grouped(values: Array) -> Array:
            return values.reshape(len(values) // instants, instants, *values.shape[1:])

        frames: dict[str, Any] = (
            {key: grouped(values).mean(axis=1) for key, values in results.items()} if instants > 1 else dict(results)
        )
        if self.ends:
            frames[self.ends] = grouped(results[self.ends]).any(axis=1)
        if self.constraints:
            margins = np.column_stack([results[name] for name in self.constraints])
            frames[MARGINS] = grouped(margins).min(axis=1)
            frames["outage"] = (frames[MARGINS] < 0).any(axis=1)
            frames[UNCONSTRAINED] = frames["value"]
            frames["value"] = np.where(frames["outage"], self.outage_value, frames["value"])
        return frames

    def _check(self, results: dict[str, Array]) -> None:
        if self.kinds and "variables" in results:
            raise InputError(f"{self.who} returned 'variables', which info keeps for those that it declares.")
        if missing := [name for name in self.percentiles if name not in results]:
            raise InputError(f"{self.who} has {missing[0]!r} in its percentiles, but returned only {list(results)}.")
        for name, role in self._roles.items():
            if name not in results:
                raise InputError(f"{self.who} declares {name!r} in its {role}, but returned only {list(results)}.")
            shape = results[name].shape
            wanted = self.state.shapes.get(name, ())
            if len(shape) > 2 if role == "constraints" else shape[1:] != wanted:
                text = "(B,) or (B, C)" if role == "constraints" else str((shape[0], *wanted))
                raise InputError(
                    f"{self.who} declares {name!r} in its {role}, but returned the shape {shape}, not {text}."
                )
            if role == "constraints" and results[name].dtype == bool:
                raise InputError(
                    f"{self.who} returned true or false for the constraint {name!r}, and both are at least 0. Return "
                    "the margin by which it holds."
                )


NOTHING = Declared()
