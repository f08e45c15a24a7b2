"""The least user's rate over subcarriers that share the band, the power and the noise equally.

The user with the least rate so far takes its best free subcarrier, until none is left. Each has a beam of its own.
"""

import numpy as np

from pass_env.objectives.function import Objective
from pass_env.objectives.placement import Placement


def least_rate(p: Placement, subcarriers: int = 16, bandwidth_hz: float = 400e6) -> np.ndarray:
    if subcarriers != int(subcarriers) or subcarriers < p.scenario.n_users or bandwidth_hz < 0:
        raise ValueError("it needs a whole number of subcarriers, at least one for each user, and a bandwidth from 0")
    count = int(subcarriers)
    each = np.arange(len(p))
    parts = p.channel_at(((np.arange(count) + 0.5) / count - 0.5) * bandwidth_hz).view(float)
    snr = np.einsum("bfkm,bfkm->bkf", parts, parts) * (p.budget_w[:, None] / p.noise_w)[..., None]
    free = np.log2(1 + snr)
    totals = np.zeros(snr.shape[:2])
    for _ in range(count):
        user = totals.argmin(axis=1)
        taken = free[each, user].argmax(axis=1)
        totals[each, user] += free[each, user, taken]
        free[each, :, taken] = -1.0
    return totals.min(axis=1) / count


ofdma = Objective(least_rate, unit="bit/s/Hz", spends_budget=True)
