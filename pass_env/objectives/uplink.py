"""The uplink's sum capacity, log₂ det(I + p·Σ h_kᴴh_k). Each user sends the whole budget p, and pays for no motion."""

import numpy as np

from pass_env.objectives.function import Objective
from pass_env.objectives.placement import Placement


def sum_capacity(p: Placement) -> np.ndarray:
    h = p.channel * np.sqrt(10 ** (p.scenario.power_budget_dbm / 10 - 3) / p.noise_w)[:, None]
    gram = h @ h.conj().mT if h.shape[1] < h.shape[2] else h.conj().mT @ h  # both have the same determinant here
    return np.linalg.slogdet(np.eye(gram.shape[1]) + gram)[1] / np.log(2)


uplink = Objective(sum_capacity, unit="bit/s/Hz")
