"""The outage of one pinching antenna whose direct ray may be blocked, against a conventional antenna.

Ding and Poor, "LoS Blockage in Pinching-Antenna Systems: Curse or Blessing?", arXiv:2503.08554.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import erf

from pass_env import Frame, evaluate, load_scenario

DROPS = 20_000 if "--quick" in sys.argv else 400_000
PHI = 0.1
HEIGHT = 3.0
WIDTH = 5.0
TARGET = 5.0  # bit/s/Hz
NOISE_DBM = -90.0
POWERS_DBM = np.array([-5, -4, -3.5, -3, -2.5, -2, -1, 2, 6, 10])
hardware = {"n_waveguides": 1, "n_antennas": 1, "n_users": 1, "area_m": 20, "width_m": WIDTH, "height_m": HEIGHT}
scenario = load_scenario("snapshot", **hardware, blockage_per_m2=PHI, noise_dbm=NOISE_DBM, objective="tdma")
users = np.random.default_rng(0).uniform((0, -WIDTH / 2), (20, WIDTH / 2), (DROPS, 1, 2))
centre = [[10.0]]
frames = Frame(users, centre, channel_seed=np.arange(DROPS))  # a seed makes a frame true, with its blockage drawn


def outage(x):
    budgets = (scenario.replace(power_budget_dbm=power) for power in POWERS_DBM)
    return np.array([np.mean(evaluate(one, frames, x, [[1.0]]).value < TARGET) for one in budgets])


ours = outage(users[..., :1])
conventional = outage(centre)
errors = np.sqrt(ours * (1 - ours) / DROPS)
range2 = (scenario.wavelength_m / (4 * np.pi)) ** 2 * 10 ** ((POWERS_DBM - NOISE_DBM) / 10) / (2**TARGET - 1)
tau = np.sqrt(np.clip(range2 - HEIGHT**2, 0, (WIDTH / 2) ** 2))  # users further from the waveguide miss the target
theory = 1 - np.exp(-PHI * HEIGHT**2) * np.sqrt(np.pi / PHI) * erf(np.sqrt(PHI) * tau) / WIDTH
print("outage: ours ± its standard error, and the formula")
for row in zip(POWERS_DBM, ours, errors, theory, conventional, strict=True):
    print("{:5.1f} dBm  pinching {:.4f} ± {:.4f}  {:.4f}   conventional {:.4f}".format(*row))

plt.plot(POWERS_DBM, ours, "o", label="pinching antenna")
plt.plot(POWERS_DBM, conventional, "s:", label="conventional antenna")
plt.plot(POWERS_DBM, theory, "k-", linewidth=0.8, label="formula")
plt.gca().set(xlabel="transmit power (dBm)", ylabel="outage probability")
plt.legend()
plt.savefig("04_blockage.png")
