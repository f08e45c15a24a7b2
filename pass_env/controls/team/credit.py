"""Each antenna's reward for training: a difference reward on rates by path gain, plus a share of the team's result.

    U = Σ min(log2(1 + SNR of the user's waveguide), what the user was served)

The matching of users to waveguides is the one that `assign` finds for that sum. Without queues no rate is capped. U
also has a small part of that sum with each user's mean SNR from all waveguides, so that an antenna whose waveguide has
another user still counts. Antenna a's own part is U − U₋ₐ, where U₋ₐ is the sum without it, less its move's cost.
"""

import math

import numpy as np

from pass_env.compiled import Array, allocating, kernel
from pass_env.controls.team.view import fill_gains
from pass_env.physics.linalg import total_of
from pass_env.physics.path_gains import assign
from pass_env.physics.system import System

TEAM_SHARES = 3.0  # even ones, for each antenna. With fewer, antennas take users from each other; more drown its part.
_UNMATCHED = 0.15


@kernel
def _matched_bits(factors: Array, matched: Array) -> float:
    """Return U for each pair's 2^rate (K, M), and leave the matching in `matched`."""
    assign(factors, matched)
    bits = 0.0
    for m in range(factors.shape[1]):
        if matched[m] < len(factors):
            bits += math.log2(factors[matched[m], m])
    return bits


@allocating
def added_bits(system: System, snr: Array, users: Array, x: Array, served_bits: Array) -> Array:
    """Return U − U₋ₐ (B, M, N), for users (B, K, 2) who were served (B, K) from antennas at x (B, M, N)."""
    count = users.shape[1]
    waveguides, antennas = x.shape[1:]
    added = np.empty(x.shape)
    gains = np.empty((count, waveguides, antennas))
    totals = np.empty((count, waveguides))
    factors = np.empty((count, waveguides))
    caps = np.empty(count)
    matched = np.empty(max(count, waveguides), np.int64)
    for i in range(len(x)):
        fill_gains(system, users[i], x[i], gains, totals)
        for k in range(count):
            caps[k] = 2.0 ** served_bits[i, k]
            for m in range(waveguides):
                factors[k, m] = min(1 + snr[k] * totals[k, m], caps[k])
        whole = _matched_bits(factors, matched)
        for m in range(waveguides):
            for n in range(antennas):
                pooled = 1.0
                for k in range(count):
                    factors[k, m] = min(1 + snr[k] * max(totals[k, m] - gains[k, m, n], 0.0), caps[k])
                    total = total_of(totals[k])
                    rest = max(total - gains[k, m, n], 0.0)
                    pooled *= min(1 + snr[k] * total / waveguides, caps[k]) / min(
                        1 + snr[k] * rest / waveguides, caps[k]
                    )
                added[i, m, n] = max(whole - _matched_bits(factors, matched), 0.0) + _UNMATCHED * math.log2(pooled)
            for k in range(count):
                factors[k, m] = min(1 + snr[k] * totals[k, m], caps[k])
    return added
