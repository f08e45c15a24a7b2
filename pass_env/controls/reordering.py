"""An objective's variables, state and inputs, between the users' own order and that in which a control lists them."""

import numpy as np

from pass_env.objectives.declared import Declared
from pass_env.objectives.variables import Choice, Variable
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array


def has_user_entries(declared: Declared) -> bool:
    """Return whether anything that an objective declares belongs to single users."""
    has_variables = any("K" in kind.axes or _chooses_user(kind) for kind in declared.kinds.values())
    return has_variables or bool(_context_slices(declared))


def reordered_context(declared: Declared, context: Array, order: Array) -> Array:
    """Return state and inputs (B, size), in which each entry of the shape (K,) lists the users in `order` (B, K)."""
    context = context.copy()
    for part in _context_slices(declared):
        context[:, part] = np.take_along_axis(context[:, part], order, axis=1)
    return context


def reordered_variables(declared: Declared, entries: Array, order: Array) -> Array:
    """Return the variables' entries of actions (B, size), in which place i holds what user `order[:, i]` had.

    So the order of a control turns raw entries into its own, and the inverse of that order turns them back.
    """
    entries = np.array(entries, float)
    for name, part in declared.variables.slices.items():
        kind = declared.kinds[name]
        values = entries[:, part].reshape(len(entries), *declared.variables.shapes[name], -1)
        for axis, size in enumerate(kind.axes, 1):
            if size == "K":
                index = np.expand_dims(order, [other for other in range(1, values.ndim) if other != axis])
                values = np.take_along_axis(values, index, axis)
        entries[:, part] = values.reshape(len(entries), -1)
        if _chooses_user(kind):
            entries[:, part] = _renumbered(kind, entries[:, part], order, declared.scenario)
    return entries


def _renumbered(kind: Variable, entries: Array, order: Array, scenario: Scenario) -> Array:
    """Return the entries that choose the same users, by their places in `order`."""
    users = kind.values(entries.clip(-1, 1), scenario).astype(int)
    return kind.actions(np.take_along_axis(order.argsort(axis=1), users, axis=1), scenario)


def _chooses_user(kind: object) -> bool:
    return isinstance(kind, Choice) and kind.options == "K"


def _context_slices(declared: Declared) -> list[slice]:
    slices = []
    for layout, first in ((declared.state, 0), (declared.inputs, declared.state.size)):
        for name, part in layout.slices.items():
            if layout.shapes[name] == (declared.scenario.n_users,):
                slices.append(slice(first + part.start, first + part.stop))
    return slices
