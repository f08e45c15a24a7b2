"""The trade-off between a user's rate and the Cramér–Rao bound on its position. A part of each frame carries pilots."""

import shutil
import sys

import numpy as np

import experts
import pass_env
from agents.studies import study

QUICK = "--quick" in sys.argv
SYMBOLS = 1000


def rate_and_error(p, weight=0.1):
    user = np.dstack([p.users_xy_m, np.zeros((len(p), 1))])
    part = p.variables["pilots"]
    h = p.channel[:, 0, :, None]
    slopes = p.slopes_to(user)[:, 0, :, :2]
    snr = p.budget_w / p.noise_w[0]
    gain = np.sum(abs(h) ** 2, axis=(1, 2))
    telling = slopes - h @ (h.conj().mT @ slopes) / gain[:, None, None]
    fisher = 2 * (SYMBOLS * part * snr)[:, None, None] * (telling.conj().mT @ telling).real
    error_mm = 1e3 * np.sqrt(np.sum(1 / np.linalg.eigvalsh(fisher).clip(1e-9), axis=1))
    rate = (1 - part) * np.log2(1 + snr * gain)
    return {"value": rate - weight * np.log2(error_mm), "rate": rate, "error_mm": error_mm}


class Staggered(experts.Expert):
    """Put the outer antennas ahead of the user and the middle one behind. The pilots' part has a closed form."""

    def decide(self, frames):
        s = self.scenario
        split = np.ones((3, 1))
        x = np.clip(frames.users_xy_m[:, :, :1] + s.height_m / 2 * np.array([[1], [-1], [1]]), 0, s.area_m)
        rate = 2 * pass_env.evaluate(s, frames, x, split, {"pilots": np.full(len(x), 0.5)}).info["rate"]
        part = s.objective_options["weight"] / (2 * np.log(2) * rate)
        return experts.Decision(x, split, variables={"pilots": part.clip(0.001, 0.9)})


pass_env.register_objective("both", rate_and_error, variables={"pilots": pass_env.Real(0.001, 0.9, log=True)})
room = {"n_antennas": 1, "n_users": 1, "area_m": 20, "width_m": 10, "height_m": 3, "power_budget_dbm": 0}
figure = {"name": "both", "field": "objective_options.weight", "values": [0.1, 1] if QUICK else [0.03, 0.1, 0.3, 1, 3]}
figure |= {"x_metric": "error_mm", "metric": "rate", "log_x": True, "math": True, "y_label": "rate (bit/s/Hz)"}
figure["x_label"] = r"locating error $\sqrt{\mathrm{tr}(J^{-1})}$ (mm)"
figure["policies"] = [
    {"label": "search", "policy": "search"},
    {"label": "staggered (proposed)", "policy": Staggered, "color": "black"},
    {"label": "fixed antennas", "policy": "hold"},
    {"label": "random placement", "policy": "random_placement"},
    {"label": "array of 16", "policy": "mimo:antennas=16,axis=x,at=[10,-5,3]"},
]
base = pass_env.load_scenario("snapshot", objective="both", **room)
(picture,) = study({"figure": [figure]}, "runs/both", base, drops=2 if QUICK else 32, force=True)
shutil.copy(picture, "13_rate_and_locating.png")
print(f"The figure for print is {picture.with_suffix('.pdf')}, and its numbers are in {picture.with_suffix('.csv')}.")
