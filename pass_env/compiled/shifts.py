"""The compiled side of `pass_env.threads.in_shifts`."""

from pass_env.compiled import Array, inlined
from pass_env.compiled.intrinsics import fetch_and_add

_ROWS = 16
_TAKEN, _DONE = range(2)


@inlined
def next_shift(counters: Array, rows: int, finished: tuple[int, int], waits: bool) -> tuple[int, int]:
    """Report the `finished` range of rows, and take another. The last is empty; with `waits`, all are done by then."""
    fetch_and_add(counters, _DONE, finished[1] - finished[0])
    first = min(fetch_and_add(counters, _TAKEN, _ROWS), rows)
    while waits and first == rows and fetch_and_add(counters, _DONE, 0) < rows:
        pass
    return first, min(first + _ROWS, rows)
