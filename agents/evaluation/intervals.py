"""Confidence intervals that hold their level on a few episodes: the jackknife's standard error, with Student's t.

A percentile bootstrap is too narrow there. It takes the sample's spread as known, and cannot reach past its extremes.
"""

from collections.abc import Iterable

import numpy as np
from scipy import special

from pass_env.support.arrays import Array

CONFIDENCE = 0.95


def means_without_each(values: Array) -> Array:
    """Return for each entry along the last axis the mean of all the others.

    Nothing is subtracted, since one value may dwarf the rest.
    """
    zero = np.zeros((*values.shape[:-1], 1))
    before = np.cumsum(values[..., :-1], axis=-1)
    after = np.cumsum(values[..., :0:-1], axis=-1)[..., ::-1]
    return (np.concatenate([zero, before], axis=-1) + np.concatenate([after, zero], axis=-1)) / (values.shape[-1] - 1)


def interval_around(estimate: float, samples: Iterable[Array]) -> list[float]:
    """Return the jackknife interval around an estimate.

    Each of the independent `samples` holds the estimate as it is with each of that sample's members left out.

    Their variances add up, and Satterthwaite's rule gives the sum's degrees of freedom.
    """
    parts = [((len(sample) - 1) * np.var(sample), len(sample) - 1) for sample in samples if len(sample) > 1]
    variance = sum(part for part, _ in parts)
    if not variance > 0:
        return [float(estimate)] * 2
    freedom = 1 / sum((part / variance) ** 2 / count for part, count in parts)
    half = special.stdtrit(freedom, (1 + CONFIDENCE) / 2) * np.sqrt(variance)
    return [float(estimate - half), float(estimate + half)]


def share_interval(shares: Array, frames: float, are_independent: bool) -> list[float]:
    """Return the interval of the share of frames in which something happens, from each episode's share.

    It is Clopper and Pearson's, for as many independent trials as would scatter as the episodes do (Korn and Graubard).
    Where they do not scatter, an episode counts as one trial, unless its frames `are_independent`.
    """
    share = float(np.mean(shares))
    variance = np.var(shares, ddof=1) / len(shares)
    trials = frames if are_independent else len(shares)
    if np.ptp(shares) > 0 and not are_independent:
        few_episodes = (
            special.ndtri((1 + CONFIDENCE) / 2) / special.stdtrit(len(shares) - 1, (1 + CONFIDENCE) / 2)
        ) ** 2
        trials = np.clip(few_episodes * share * (1 - share) / variance, trials, frames)
    hits = share * trials
    tail = (1 - CONFIDENCE) / 2
    low = special.betaincinv(hits, trials - hits + 1, tail) if share > 0 else 0.0
    high = special.betaincinv(hits + 1, trials - hits, 1 - tail) if share < 1 else 1.0
    return [float(low), float(high)]
