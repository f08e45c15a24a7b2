"""The Cramér–Rao bound on each user's position, from the pilots that it sends with the whole budget P.

With h its channel, D = ∂h/∂(x, y) and an unknown complex factor, J = 2·pilots·P/σ²·Re(Dᴴ(I − hhᴴ/‖h‖²)D). The value is
the users' mean of √tr(J⁻¹), in metres.
"""

import numpy as np

from pass_env.objectives.function import Objective
from pass_env.objectives.placement import Placement

# These keep the bound finite where a direction cannot be told at all.
_ROUNDING = 1e-15
_TINY = 1e-100


def position_error(p: Placement, pilots: int = 64) -> np.ndarray:
    if p.channel.shape[2] < 2 or not pilots > 0:
        raise ValueError("it needs n_waveguides of at least 2, and pilots above 0")
    heights = np.broadcast_to(p.scenario.user_height_m, p.users_xy_m.shape[:2])
    users = np.dstack([p.users_xy_m, heights])
    h = p.channel_to(users)[..., None]
    slopes = p.slopes_to(users)[..., :2]
    telling = slopes - h * (h.conj().mT @ slopes) / (h.conj().mT @ h + _TINY)
    snr = 10 ** (p.scenario.power_budget_dbm / 10 - 3) / p.noise_w
    fisher = 2 * pilots * snr[:, None, None] * (telling.conj().mT @ telling).real
    xx = fisher[..., 0, 0] + _TINY
    xy = fisher[..., 0, 1]
    yy = fisher[..., 1, 1] + _TINY
    determinant = np.maximum(xx * yy - xy**2, _ROUNDING * xx * yy)
    return np.sqrt((xx + yy) / determinant).mean(axis=1)


locating = Objective(position_error, unit="m", maximise=False)
