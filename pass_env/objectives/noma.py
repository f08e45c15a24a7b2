"""The sum rate of NOMA on one waveguide, where each user cancels the signals of those weaker than itself."""

import numpy as np

from pass_env.objectives.function import Objective
from pass_env.objectives.placement import Placement


def sum_rate(p: Placement, shares: list[float] | None = None) -> np.ndarray:
    """`shares` of the power go to the users from weakest to strongest; by default (2(K − k) + 1)/K²."""
    users, waveguides = p.channel.shape[1:]
    if waveguides != 1:
        raise ValueError("it needs n_waveguides = 1")
    a = np.arange(2 * users - 1, 0, -2) / users**2 if shares is None else np.asarray(shares, float)
    if a.shape != (users,) or a.min() < 0 or a.sum() > 1 + 1e-6:
        raise ValueError(f"shares must be {users} numbers from 0 that add up to at most 1")
    snr = np.sort(p.budget_w[:, None] * np.abs(p.channel[..., 0]) ** 2 / p.noise_w, axis=1)
    stronger = np.append(np.cumsum(a[:0:-1])[::-1], 0)
    return np.log2(1 + a * snr / (stronger * snr + 1)).sum(axis=1)


noma = Objective(sum_rate, unit="bit/s/Hz", spends_budget=True)
