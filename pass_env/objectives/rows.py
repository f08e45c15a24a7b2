"""Whether a user's function treats each row of a batch on its own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pass_env.objectives.own_code import OwnCode
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError

Results = dict[str, Array]
_TOLERANCE = 1e-3  # an iteration may stop when the whole batch has converged, and a network may round otherwise


def with_rows_checked(code: OwnCode, results_of: Callable[[Any], Results], batch: Any, inputs: Array) -> Results:
    """Return the results of a `Placement` or `Links`, refused if its first or last row alone gives others.

    `inputs` tell whether the rows differ at all. If they do not, a later batch is checked too.
    """
    is_varied = bool((inputs[0] != inputs[-1]).any())
    rows = {i: [batch._row(i), batch._row(i)] for i in (0, len(batch) - 1)}  # the function may write to the batch
    together = results_of(batch)
    if code.has_tried_rows and not is_varied:
        return together
    for i, copies in rows.items():
        try:
            alone, again = map(results_of, copies)
        except InputError:  # it serves only batches
            break
        for name in alone.keys() & again.keys() & together.keys():
            is_repeatable = np.array_equal(alone[name], again[name])  # or else it draws random numbers
            if is_repeatable and _differ(alone[name][0], together[name], i):
                raise InputError(
                    f"{code} gives {_brief(alone[name])} as {name!r} for a candidate alone, but "
                    f"{_brief(together[name][i])} for the same one in a batch. No row may depend on another: look "
                    "for a sum, max, mean or norm without its axis=."
                )
    code.note_rows_tried(batch.scenario if is_varied else None)
    return together


def _differ(alone: Array, batch: Array, i: int) -> bool:
    if np.shape(alone) != batch.shape[1:]:  # a width that follows the data is reported where it does harm
        return False
    size = np.abs(batch + 0.0).max(initial=0)
    return not np.allclose(alone + 0.0, batch[i] + 0.0, rtol=_TOLERANCE, atol=1e-2 * _TOLERANCE * size)


def _brief(values: Array) -> str:
    return np.array2string(np.squeeze(values), precision=4, threshold=4, edgeitems=1).replace("\n", "")
