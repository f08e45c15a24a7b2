"""The gain of up to 16 antennas whose phases agree at the user, with equal and with proportional radiation.

Ouyang, Wang, Liu and Ding, "Array Gain for Pinching-Antenna Systems (PASS)", arXiv:2501.05657.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from pass_env import load_scenario, model

DROPS = 100 if "--quick" in sys.argv else 2000
COUNTS = np.array([1, 2, 4, 8, 12, 16])
SHARE = 0.3  # under proportional radiation, each takes that share of what is left
RADIATION = [{"radiation_model": "equal"}, {"radiation_model": "proportional", "radiated_share": SHARE}]
one = load_scenario("snapshot", n_waveguides=1, n_antennas=1, n_users=1, area_m=20, height_m=3)
users = np.random.default_rng(0).uniform((1, -10), (19, 10), (DROPS, 1, 2))
alone = np.abs(model.channel(one, users, users[..., :1], [[1.0]])) ** 2


def array_gain(count, radiation):
    scenario = one.replace(n_antennas=count, **radiation)
    row = users[..., :1] + (np.arange(count) - (count - 1) / 2) * 2 * scenario.wavelength_m
    x, split = model.legal(scenario, row, model.in_phase(scenario, users[:, 0], row), np.ones((1, count)))
    return np.mean(np.abs(model.channel(scenario, users, x, split)) ** 2 / alone)


ours = np.array([[array_gain(count, radiation) for count in COUNTS] for radiation in RADIATION])
passed = np.sqrt(1 - SHARE)  # the amplitudes form a geometric series
theory = np.array([COUNTS, SHARE * ((1 - passed**COUNTS) / (1 - passed)) ** 2])
print("SNR over one antenna's: ours, and the formula for antennas at one distance")
for count, own, known in zip(COUNTS, ours.T, theory.T, strict=True):
    print(f"N = {count:2}  equal {own[0]:6.3f} {known[0]:6.3f}   proportional {own[1]:6.3f} {known[1]:6.3f}")

plt.plot(COUNTS, ours.T, "o", label=["equal radiation", f"proportional, each takes {SHARE:.0%}"])
plt.plot(COUNTS, theory.T, "k-", linewidth=0.8, label=["formula", None])
plt.gca().set(xlabel="antennas", ylabel="SNR over one antenna's")
plt.legend()
plt.savefig("02_array_gain.png")
