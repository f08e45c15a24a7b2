"""Users take equal turns, each with all the power: the mean over k of log₂(1 + P‖h_k‖²)."""

import numpy as np

from pass_env.objectives.function import Objective
from pass_env.objectives.placement import Placement


def mean_rate(p: Placement) -> np.ndarray:
    strength = np.einsum("bkm->bk", p.channel.real**2 + p.channel.imag**2) / p.noise_w  # einsum sums short axes fast
    return np.einsum("bk->b", np.log2(1 + p.budget_w[:, None] * strength)) / p.scenario.n_users


tdma = Objective(mean_rate, unit="bit/s/Hz")
