"""The ergodic rate of one pinching antenna that follows its user, against a conventional antenna at the centre.

Ding, Schober and Poor, "Flexible-Antenna Systems: A Pinching-Antenna Perspective", arXiv:2412.02376.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import dblquad, quad

from pass_env import Frame, evaluate, load_scenario

DROPS = 20_000 if "--quick" in sys.argv else 200_000
SIDE = 20.0
HEIGHT = 3.0
NOISE_DBM = -90.0
POWERS_DBM = [0, 10, 20, 30]
hardware = {"n_waveguides": 1, "n_antennas": 1, "n_users": 1, "area_m": SIDE, "height_m": HEIGHT}
scenario = load_scenario("snapshot", **hardware, noise_dbm=NOISE_DBM, objective="tdma")
users = np.random.default_rng(0).uniform((0, -SIDE / 2), (SIDE, SIDE / 2), (DROPS, 1, 2))
centre = [[SIDE / 2]]
eta = (scenario.wavelength_m / (4 * np.pi)) ** 2


def rate(y, x, power_dbm):  # for a user at (x, y) from the point below the antenna
    return np.log2(1 + eta * 10 ** ((power_dbm - NOISE_DBM) / 10) / (x**2 + y**2 + HEIGHT**2))


ours, errors, theory = np.empty((3, 2, len(POWERS_DBM)))
print("rate in bit/s/Hz: ours ± its standard error, and the formula")
for i, power in enumerate(POWERS_DBM):
    theory[0, i] = quad(rate, 0, SIDE / 2, args=(0, power))[0] / (SIDE / 2)
    theory[1, i] = dblquad(rate, 0, SIDE / 2, 0, SIDE / 2, args=(power,))[0] / (SIDE / 2) ** 2
    for j, (name, x) in enumerate({"pinching": users[..., :1], "conventional": centre}.items()):
        rates = evaluate(scenario.replace(power_budget_dbm=power), Frame(users, centre), x, [[1.0]]).value
        ours[j, i] = rates.mean()
        errors[j, i] = rates.std() / np.sqrt(DROPS)
        print(f"{power:3} dBm  {name:<13} {ours[j, i]:7.3f} ± {errors[j, i]:.3f}  {theory[j, i]:7.3f}")

plt.plot(POWERS_DBM, ours.T, "o", label=["pinching antenna", "conventional antenna"])
plt.plot(POWERS_DBM, theory.T, "k-", linewidth=0.8, label=["formula", None])
plt.gca().set(xlabel="transmit power (dBm)", ylabel="ergodic rate (bit/s/Hz)")
plt.legend()
plt.savefig("01_ergodic_rate.png")
