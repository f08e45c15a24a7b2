"""The compiled side of `pass_env.compiled.threads.SharedRows`."""

from pass_env.compiled import inlined
from pass_env.compiled.intrinsics import fetch_and_add
from pass_env.support.arrays import Array

_TAKEN, _DONE, _FROM_FRONT, _FROM_BACK = range(4)


@inlined
def take_rows(counters: Array, rows: int, size: int, finished: int, leads: bool) -> tuple[int, int]:
    """Report so many rows as `finished`, and take `size` more. The leader gets an empty range once all are done.

    It takes from the front and the others from the back, so that a row tends to stay in one core's cache.
    """
    fetch_and_add(counters, _DONE, finished)
    blocks = -(-rows // size)
    if fetch_and_add(counters, _TAKEN, 1) < blocks:
        block = (
            fetch_and_add(counters, _FROM_FRONT, 1) if leads else blocks - 1 - fetch_and_add(counters, _FROM_BACK, 1)
        )
        return block * size, min((block + 1) * size, rows)
    while leads and fetch_and_add(counters, _DONE, 0) < rows:
        pass
    return rows, rows
