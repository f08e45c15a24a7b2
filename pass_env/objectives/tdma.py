"""Users take equal turns, each with all the power: the mean over k of log₂(1 + P‖h_k‖²)."""

import math

import numpy as np

from pass_env.objectives.function import Objective
from pass_env.objectives.placement import Placement


def mean_rate(p: Placement) -> np.ndarray:
    parts = p.channel.view(float)  # real and imaginary, side by side
    snr = np.einsum("bkm,bkm->bk", parts, parts) / p.noise_w * p.budget_w[:, None]  # einsum sums short axes fast
    return np.log1p(snr).dot([1 / (p.scenario.n_users * math.log(2))] * p.scenario.n_users)


tdma = Objective(mean_rate, unit="bit/s/Hz", spends_budget=True)
