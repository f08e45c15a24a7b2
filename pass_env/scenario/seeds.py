"""Episode seeds, in separate ranges so that no policy is scored on what it was trained on."""

import operator
from typing import Any, Literal

from pass_env.scenario import limits
from pass_env.support.errors import InputError

Purpose = Literal["test", "demonstration", "training", "validation"]
_RANGE = {"demonstration": 1, "training": 2, "validation": 3}


def whole(value: Any, name: str) -> int:
    """Return a Python int from any integer, numpy's included."""
    try:
        return operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}.") from None


def episode_seeds(purpose: Purpose, seed: int, count: int) -> range:
    """Return tests use `seed`, `seed + 1`, ...; every other purpose and seed has a block of its own above 2^56."""
    seed = whole(seed, "The seed")
    count = whole(count, "The number of episodes")
    if not 0 <= seed < 2**32:
        raise InputError(f"The seed must be between 0 and {2**32 - 1}, not {seed}.")
    if not 1 <= count <= limits.EPISODES:
        raise InputError(f"The number of episodes must be between 1 and {limits.EPISODES}, not {count}.")
    first = seed if purpose == "test" else (_RANGE[purpose] << 56) + (seed << 20)
    return range(first, first + count)
