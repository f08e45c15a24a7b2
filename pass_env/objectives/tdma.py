"""Users take equal turns, each with all the power: the mean over k of log₂(1 + P‖h_k‖²)."""

import numpy as np

from pass_env.objectives.function import Objective
from pass_env.objectives.placement import Placement


def mean_rate(p: Placement) -> np.ndarray:
    strength = np.einsum("bkm,bkm->bk", p.channel, p.channel.conj()).real / p.noise_w
    return np.log2(1 + p.budget_w[:, None] * strength).sum(axis=1) / p.scenario.n_users


tdma = Objective(mean_rate, unit="bit/s/Hz")
