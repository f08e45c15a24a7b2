"""Seeding a policy that samples its actions, so that an episode is the same whenever and wherever it is played."""

import hashlib
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

_GENERATORS = threading.RLock()  # Python's, NumPy's and torch's are shared by all threads


@contextmanager
def seeded_generators(seed: int) -> Iterator[None]:
    """Seed Python's, NumPy's and torch's generators for the block, and then put them back as they were.

    They get a digest of the episode's seed, which does not give that seed away.
    """
    digest = int.from_bytes(hashlib.sha256(str(seed).encode()).digest()[:4])
    with _GENERATORS, ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        random.seed(digest)
        np.random.seed(digest)
        if torch := sys.modules.get("torch"):
            gpus = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else ()
            stack.enter_context(torch.random.fork_rng(devices=gpus))
            torch.default_generator.manual_seed(digest)
            if gpus:
                torch.cuda.manual_seed_all(digest)
        yield
