"""An outage curve down to 1e-4 under Rician fading, from a million drops for each point, beside its integral."""

import shutil
import sys

import numpy as np
from scipy.stats import ncx2

import experts
import pass_env
from agents.studies import study

QUICK = "--quick" in sys.argv


class Follow(experts.Expert):
    def decide(self, frames):
        return experts.Decision(frames.users_xy_m[..., :1], np.ones((1, 1)))


def theory(s):
    """The mean over the user's y of the chance that a Rician gain falls short."""
    y = np.linspace(-s.width_m / 2, s.width_m / 2, 2001)
    factor = 10 ** (s.rician_k_db / 10)
    snr = 10 ** ((s.max_power_dbm - s.noise_dbm) / 10) * (s.wavelength_m / (4 * np.pi)) ** 2 / (y**2 + s.height_m**2)
    return ncx2.cdf(2 * (factor + 1) * 10 ** (s.sinr_db / 10) / snr, 2, 2 * factor).mean()


link = {"n_waveguides": 1, "n_antennas": 1, "n_users": 1, "area_m": 20, "width_m": 10, "height_m": 3}
base = pass_env.load_scenario("snapshot", **link, rician_k_db=3, sinr_db=5, noise_dbm=-90)
figure = {"name": "outage", "field": "max_power_dbm", "values": [-10, 0] if QUICK else [-10, -2, 6, 14, 22, 30]}
figure |= {"metric": "outage_rate", "log_y": True, "x_label": "transmit power (dBm)", "y_label": "outage probability"}
figure["policies"] = [
    {"label": "conventional", "policy": "hold"},
    {"label": "pinching", "policy": Follow, "line": ""},
    {"label": "integral", "formula": theory, "color": "black", "line": "-"},
]
(picture,) = study({"figure": [figure]}, "runs/outage", base, drops=20_000 if QUICK else 1_000_000, force=True)
shutil.copy(picture, "14_outage_curve.png")
print(f"The figure for print is {picture.with_suffix('.pdf')}, and its numbers are in {picture.with_suffix('.csv')}.")
