"""The sum rate, with a floor on the power that reaches a target. The last user stands for that target.

The variable `part` of the budget goes into a beam for the target, and the others get WMMSE beams with the rest.
"""

import numpy as np

from pass_env.beamforming import mrt, sinr, wmmse
from pass_env.objectives.function import Objective
from pass_env.objectives.placement import Placement
from pass_env.objectives.variables import Real


def rate_while_sensing(p: Placement, floor_dbm: float = -75.0) -> dict[str, np.ndarray]:
    if p.scenario.n_users < 2:
        raise ValueError("it needs n_users of at least 2, since the last is the target")
    users = p.channel[:, :-1]
    target = p.channel[:, -1:]
    sensing_w = p.variables["part"] * p.budget_w
    probe = mrt(target, p.noise_w[-1:], sensing_w)
    noise_w = p.noise_w[:-1] + np.abs(users @ probe)[..., 0] ** 2
    beams = wmmse(users, noise_w, p.budget_w - sensing_w)
    rate = np.log2(1 + sinr(users, beams, noise_w)).sum(axis=-1)
    target_w = np.sum(np.abs(target @ np.concatenate([beams, probe], axis=2)) ** 2, axis=(1, 2))
    target_dbm = 10 * np.log10(target_w + 1e-30) + 30
    return {"value": rate, "lit": target_dbm - floor_dbm, "target_dbm": target_dbm}


sensing = Objective(
    rate_while_sensing, unit="bit/s/Hz", variables={"part": Real(0, 1)}, constraints=["lit"], spends_budget=True
)
