"""Checked decisions for some frames, and their channels."""

from typing import NamedTuple

import numpy as np

from pass_env.frames.frame import Frame
from pass_env.frames.propagation import Propagation
from pass_env.physics.channel import Scene
from pass_env.physics.system import System
from pass_env.support.arrays import Array


class Candidates(NamedTuple):
    """B decisions, of which decision i is for the frame `rows[i]`. A frame is scored on n channels."""

    system: System
    scenes: Scene
    start: Array  # (frames, M, N)
    rows: Array  # (B,)
    x: Array  # (B, M, N)
    split: Array  # (B, M, N)
    propagation: Propagation
    truth: Frame | None = None  # the frames, if the scenes are true ones
    batch: tuple[int, ...] = ()  # the leading dimensions that B stands for
    variables: Array | None = None  # (B, size): the values of any declared variables, and then the frame's context
    known: Array | None = None  # (B, K, M): the channels, from a caller who has them already

    def sampled(self) -> tuple[Array, Array]:
        """Return the users (B·n, K, 2) and the links (B·n, K, M, N)."""
        return self.propagation.sampled(self.system, self.scenes, self.rows, self.x, self.split)

    def repeated(self, values: Array) -> Array:
        """Repeat each candidate's row for each of its channels."""
        return np.repeat(values, self.system.samples, axis=0)

    def combined(self, links: Array) -> Array:
        """Return the channels (B·n, P, M) that the splits make of these links (B·n, P, M, N)."""
        return np.einsum("bkmn,bmn->bkm", links, self.repeated(self.split), order="C")

    def channels(self) -> Array:
        return self.combined(self.sampled()[1]) if self.known is None else self.known
