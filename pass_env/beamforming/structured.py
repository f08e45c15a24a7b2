"""Beams from a power and a weight for each user. Björnson, Bengtsson and Ottersten (2014) show that they suffice:

    w_k = √p_k · v_k/‖v_k‖,      v_k = (I + Σ_j λ_j h_jᴴh_j)⁻¹ h_kᴴ.

λ = 0 gives MRT, λ → ∞ zero forcing, and λ = P/K MMSE. Any objective that rises with the SINRs has its optimum here.
"""

import numpy as np

from pass_env.support.arrays import Array

_LARGEST_LOAD = 1e12  # of λ·‖h‖², beyond which the identity would be lost in rounding


def structured_beams(channel: Array, powers_w: Array, weights: Array) -> Array:
    """Return W (B, M, K) for channels h (B, K, M) over the noise's amplitude, and each user's p and λ (B, K)."""
    users, columns = channel.shape[1:]
    strengths = np.sum(channel.real**2 + channel.imag**2, axis=2)
    weighted = np.minimum(weights, _LARGEST_LOAD / strengths.clip(1e-200))[..., None] * channel
    matched = channel.conj().mT
    if users <= columns:  # the same directions, from the smaller and better conditioned matrix
        directions = np.linalg.solve((np.eye(users) + weighted @ matched).mT, matched.mT).mT
    else:
        directions = np.linalg.solve(np.eye(columns) + matched @ weighted, matched)
    norms = np.sum(directions.real**2 + directions.imag**2, axis=1)
    return directions * np.sqrt(powers_w / np.where(norms > 0, norms, np.inf))[:, None]
