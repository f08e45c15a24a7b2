"""The channel of any placement, in physical units."""

import numpy as np
from numpy.typing import ArrayLike

from pass_env.frames.candidates import Candidates
from pass_env.frames.evaluation import candidates_of
from pass_env.frames.frame import Frame
from pass_env.frames.scenes import noise_amplitudes
from pass_env.frames.scoring import chunks
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array


def gains(scenario: Scenario, frame: Frame, antenna_x_m: ArrayLike) -> Array:
    """The complex gain g from each waveguide's feed, through each antenna, to each user.

    Args:
        scenario: The system.
        frame: The users. As for `evaluate`, one with a `channel_seed` gives the true gains, and any other the estimate.
        antenna_x_m: The antennas' positions (..., M, N), in metres. Leading dimensions broadcast with the frame's.

    Returns:
        g (..., K, M, N), as amplitude ratios.
    """
    candidates = candidates_of(scenario, frame, antenna_x_m, antenna_x_m)
    return _gains(candidates, slice(None)).reshape(*candidates.batch, scenario.n_users, *candidates.x.shape[1:])


def channel(scenario: Scenario, frame: Frame, antenna_x_m: ArrayLike, radiation: ArrayLike) -> Array:
    """H[k, m] = Σ_n radiation[m, n]·g[k, m, n], so that user k receives `H[k] @ w` from a beamformer w.

    Args:
        scenario: The system.
        frame: The users. As for `evaluate`, one with a `channel_seed` gives the truth, and any other the estimate.
        antenna_x_m: The antennas' positions (..., M, N), in metres.
        radiation: Their amplitudes (..., M, N). All leading dimensions broadcast together.

    Returns:
        H (..., K, M), as amplitude ratios.
    """
    candidates = candidates_of(scenario, frame, antenna_x_m, radiation)
    out = np.empty((len(candidates.x), scenario.n_users, scenario.n_waveguides), complex)
    for part in chunks(candidates.system, len(out)):
        out[part] = np.einsum("bkmn,bmn->bkm", _gains(candidates, part), candidates.split[part])
    return out.reshape(*candidates.batch, *out.shape[1:])


def _gains(given: Candidates, part: slice) -> Array:
    links = given.propagation.links(given.system, given.scenes, given.rows[part], given.x[part])
    return links * noise_amplitudes(given.system)[..., None]
