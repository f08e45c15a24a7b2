"""Saving what a container or a random generator holds, and putting it back into that same object."""

import copy
import hashlib
import pickle
import random
import sys
import threading
from collections import deque
from typing import Any

import numpy as np

# Held by whatever fills a user's module-level data and then relies on it, since all threads share that data.
SHARED_DATA = threading.RLock()


def is_generator(value: Any) -> bool:
    torch = sys.modules.get("torch")
    kinds = np.random.Generator, np.random.RandomState, random.Random, *([torch.Generator] if torch else ())
    return isinstance(value, kinds) and not isinstance(value, random.SystemRandom)


def content_of(value: Any) -> Any:
    """Return a shallow copy of what a container or a generator holds."""
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if is_generator(value):
        return value.getstate() if isinstance(value, random.Random) else value.get_state()
    if isinstance(value, dict):
        return dict(value)
    return copy.copy(value) if isinstance(value, list | set | deque | np.ndarray) else dict(vars(value))


def refill(value: Any, content: Any) -> None:
    if isinstance(value, np.random.Generator):
        value.bit_generator.state = content
    elif is_generator(value):
        (value.setstate if isinstance(value, random.Random) else value.set_state)(content)
    elif isinstance(value, np.ndarray):
        value[...] = content
    else:
        target: Any = value if isinstance(value, dict | list | set | deque) else vars(value)
        target.clear()
        (target.extend if isinstance(target, list | deque) else target.update)(content)


def state_key(generator: Any) -> int:
    """Return a number that stands for a generator's state."""
    state = content_of(generator)
    data = state.numpy().tobytes() if hasattr(state, "numpy") else pickle.dumps(state)
    return int.from_bytes(hashlib.sha256(data).digest()[:8])


def reseed(generator: Any, seed: int) -> None:
    """Give a generator a stream that follows from its present state and from `seed`."""
    number = int(np.random.SeedSequence([state_key(generator), seed]).generate_state(1)[0])
    if isinstance(generator, np.random.Generator):
        refill(generator, type(generator.bit_generator)(number).state)
    else:
        (getattr(generator, "manual_seed", None) or generator.seed)(number)
