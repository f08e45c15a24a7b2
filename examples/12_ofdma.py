"""OFDMA on one waveguide, against the bandwidth: an algorithm of one's own beside the usual baselines."""

import shutil
import sys

import numpy as np

import experts
import pass_env
from agents.studies import study

QUICK = "--quick" in sys.argv
BANDWIDTHS_HZ = [4e8] if QUICK else [5e7, 2e8, 8e8, 3.2e9]


class Overhead(experts.Expert):
    """Put an antenna over each user. Then turn their phases, by the best of 200 small random moves."""

    def decide(self, frames):
        s = self.scenario
        split = np.full((1, 3), 3**-0.5)
        overhead = np.sort(frames.users_xy_m[:, None, :, 0].clip(0.01, s.area_m - 0.01))  # (B, M, N)
        tried = overhead + np.random.default_rng(0).uniform(-1, 1, (200, 1, 1, 3)) * s.wavelength_m / 2
        best = pass_env.evaluate(s, frames, tried, split).value.argmax(axis=0)
        return experts.Decision(tried[best, np.arange(len(best))], split)


room = {"n_waveguides": 1, "n_antennas": 3, "n_users": 3, "area_m": 30, "width_m": 10, "height_m": 3}
figure = {
    "name": "ofdma",
    "field": ["objective_options.bandwidth_hz", "noise_dbm"],
    "values": [[hz, -164 + 10 * np.log10(hz)] for hz in BANDWIDTHS_HZ],  # a noise figure of 10 dB
    "log_x": True,
    "math": True,
    "x_label": "bandwidth $B$",
    "y_label": r"least rate $R_\mathrm{min}$ (bit/s/Hz)",
    "policies": [
        {"label": "search", "policy": "search"},
        {"label": "overhead (proposed)", "policy": Overhead, "color": "black"},
        {"label": "fixed antennas", "policy": "hold"},
        {"label": "random placement", "policy": "random_placement"},
        {"label": "hybrid array", "policy": "mimo:antennas=3,chains=1,at=centre"},
    ],
}
base = pass_env.load_scenario("snapshot", objective="ofdma", **room)
(picture,) = study({"figure": [figure]}, "runs/ofdma", base, drops=2 if QUICK else 16, force=True)
shutil.copy(picture, "12_ofdma.png")
print(f"The figure for print is {picture.with_suffix('.pdf')}, and its numbers are in {picture.with_suffix('.csv')}.")
