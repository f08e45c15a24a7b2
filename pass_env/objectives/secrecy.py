"""The first user's secrecy capacity, while the others eavesdrop together.

It is log₂ of the largest eigenvalue of B⁻¹(I + P·h₁ᴴh₁) with B = I + P·Σ_{k>1} h_kᴴh_k, and at least 0.
"""

import numpy as np

from pass_env.objectives.function import Objective
from pass_env.objectives.placement import Placement


def secrecy_capacity(p: Placement) -> np.ndarray:
    h = p.channel * np.sqrt(p.budget_w[:, None] / p.noise_w)[..., None]
    wanted, heard = (np.eye(h.shape[2]) + part.conj().mT @ part for part in (h[:, :1], h[:, 1:]))
    whiten = np.linalg.inv(np.linalg.cholesky(heard))
    return np.log2(np.linalg.eigvalsh(whiten @ wanted @ whiten.conj().mT)[:, -1].clip(min=1))


secrecy = Objective(secrecy_capacity, unit="bit/s/Hz", spends_budget=True)
