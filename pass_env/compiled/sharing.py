"""The compiled side of `pass_env.threads.share_rows`."""

from pass_env.compiled import LANES, Array, inlined
from pass_env.compiled.intrinsics import fetch_and_add

_ROWS = 4 * LANES
_TAKEN, _DONE, _FROM_FRONT, _FROM_BACK = range(4)


@inlined
def take_rows(counters: Array, rows: int, finished: int, leads: bool) -> tuple[int, int]:
    """Report so many rows as `finished`, and take a range of others. The leader gets an empty one once all are done.

    It takes from the front and the others from the back, so that a row tends to stay in one core's cache.
    """
    fetch_and_add(counters, _DONE, finished)
    blocks = -(-rows // _ROWS)
    if fetch_and_add(counters, _TAKEN, 1) < blocks:
        block = (
            fetch_and_add(counters, _FROM_FRONT, 1) if leads else blocks - 1 - fetch_and_add(counters, _FROM_BACK, 1)
        )
        return block * _ROWS, min((block + 1) * _ROWS, rows)
    while leads and fetch_and_add(counters, _DONE, 0) < rows:
        pass
    return rows, rows
