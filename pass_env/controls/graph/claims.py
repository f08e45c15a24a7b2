"""How the graph control hands out `Shares("K")`. Users take theirs in turn, from the weakest channel up.

A share often depends on a user's rank, as under successive decoding, and that is known only after the fixed step. So
each user has two entries: a weight, as on every control, and a claim to a part of what weaker users have left. The
claims go by rank, the largest to the weakest user, so a policy need not foresee the order.
"""

import numpy as np

from pass_env.support.arrays import Array


def shares_by_rank(entries: Array, strengths: Array) -> Array:
    """Return the shares (B, K), for each user's weight and claim (B, K, 2) from −1 to 1 and its `strengths` (B, K).

    A claim c above 0 secures at least √c of what is left. Without any, shares are in proportion to weight + 1.
    """
    order = strengths.argsort(axis=1, kind="stable")
    weights = np.take_along_axis(entries[..., 0], order, axis=1).clip(-1, 1) + 1 + 1e-12
    claims = np.sort(entries[..., 1], axis=1)[:, ::-1].clip(0, 1)
    still_due = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
    taken = np.maximum(weights / still_due, np.sqrt(claims))
    left = np.cumprod(np.insert(1 - taken[:, :-1], 0, 1, axis=1), axis=1)
    return np.take_along_axis(taken * left, order.argsort(axis=1), axis=1)
