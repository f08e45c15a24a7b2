"""Each antenna's reward for training: a difference reward, on the rates of a matching of users to waveguides.

    U = Σ min(log2(1 + SNR of the user's waveguide), what the user was served)

The matching is the one that `assign` finds for that sum. Without queues no rate is capped. Antenna a's own part is
U − U₋ₐ, where U₋ₐ is the sum without it. Its reward is that, less the bits that its move cost, plus a share of U₋ₐ.
"""

import math

import numpy as np

from pass_env.compiled import Array, allocating, kernel
from pass_env.controls.team.view import fill_gains
from pass_env.physics.path_gains import assign
from pass_env.physics.system import System

TEAM_SHARE = 0.15  # from 0.1 to 0.3 it matters little, and at 0.6 a team among queues learns worse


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
def team_bits(system: System, snr: Array, users: Array, x: Array, served_bits: Array) -> tuple[Array, Array]:
    """Return U (B,) and U₋ₐ (B, M, N), for users (B, K, 2) who were served (B, K) from antennas at x (B, M, N)."""
    count = users.shape[1]
    waveguides, antennas = x.shape[1:]
    whole = np.empty(len(x))
    without = np.empty(x.shape)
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
        whole[i] = _matched_bits(factors, matched)
        for m in range(waveguides):
            for n in range(antennas):
                for k in range(count):
                    factors[k, m] = min(1 + snr[k] * max(totals[k, m] - gains[k, m, n], 0.0), caps[k])
                without[i, m, n] = min(_matched_bits(factors, matched), whole[i])
            for k in range(count):
                factors[k, m] = min(1 + snr[k] * totals[k, m], caps[k])
    return whole, without
