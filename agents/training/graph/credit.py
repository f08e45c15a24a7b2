"""Whom a reward is owed to. Where it is a sum over the users' state, an antenna answers most for the users near it."""

import numpy as np

from pass_env.controls.graph.features import column
from pass_env.controls.graph.layout import Graph
from pass_env.support.arrays import Array

_NEARNESS = column("pairs", "nearness")
_EXACT = 1e-6  # of the rewards' spread


def parts_by_user(rewards: Array, states: Array) -> Array | None:
    """Return each user's part (..., K) of the rewards (...), if those are linear in the states (..., K, entries).

    That is so for a delay, whose backlogs add up. It is found by a fit, so the objective need declare nothing.
    """
    if not states.size or not rewards.std():
        return None
    totals = states.sum(axis=-2).reshape(rewards.size, -1)
    slopes = np.linalg.lstsq(totals - totals.mean(axis=0), rewards.ravel() - rewards.mean())[0]
    parts = states @ slopes
    return parts if np.std(parts.sum(axis=-1) - rewards) < _EXACT * rewards.std() else None


def by_antenna(graph: Graph, advantages: Array) -> Array:
    """Return the antennas' advantages (F, M·N), as sums of their users' (F, K).

    The weights fall as 1/distance. With steeper ones, antennas learn to take users from each other.
    """
    return np.einsum("fka,fk->fa", np.sqrt(graph["pairs"][..., _NEARNESS]), advantages)
