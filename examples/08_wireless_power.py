"""Users charge for a part τ of the frame, and spend that energy on the uplink. Checked against the optimal τ."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import lambertw

import experts
import pass_env

POWERS_DBM = [30, 45] if "--quick" in sys.argv else [30, 33, 36, 39, 42, 45]
USERS = [[5.0, 2.0], [7.0, -1.0], [15.0, 3.0]]
EFFICIENCY = 0.7
NOISE_W = 1e-15


def charging(p):
    """The sum rate, if the users share the rest of the frame in the best way. Each signal crosses its channel twice."""
    tau = p.variables["tau"]
    snr = EFFICIENCY * p.budget_w * np.sum(abs(p.channel[..., 0]) ** 4 / p.noise_w, axis=1)
    return (1 - tau) * np.log2(1 + tau / (1 - tau) * snr)


pass_env.register_objective("charging", charging, unit="bit/s/Hz", variables={"tau": pass_env.Real(0.001, 0.999)})
hardware = {"n_waveguides": 1, "n_antennas": 1, "area_m": 20, "height_m": 3}
base = pass_env.load_scenario("snapshot", **hardware, noise_dbm=-120, objective="charging")
solutions = [experts.make("search", base.replace(power_budget_dbm=power)).solve(USERS) for power in POWERS_DBM]
ours = np.array([(one.variables["tau"], one.value) for one in solutions])

# The antenna's best place by brute force, and then τ from the zero of the rate's derivative.
g = pass_env.model.gains(base, USERS, np.linspace(0, 20, 20_001)[:, None, None])
snr = EFFICIENCY * 10 ** (np.array(POWERS_DBM) / 10 - 3) * np.sum(abs(g) ** 4, axis=1).max() / NOISE_W
z = np.exp(1 + lambertw((snr - 1) / np.e).real)
tau = (z - 1) / (snr + z - 1)
best = np.column_stack([tau, (1 - tau) * np.log2(z)])
print("search, and the optimum")
for power, own, known in zip(POWERS_DBM, ours, best, strict=True):
    print(f"{power} dBm  time for charging {own[0]:.3f} {known[0]:.3f}   bit/s/Hz {own[1]:.4f} {known[1]:.4f}")

labels = ["part of the frame for charging", "sum rate (bit/s/Hz)"]
for axes, own, known, label in zip(plt.subplots(2, sharex=True)[1], ours.T, best.T, labels, strict=True):
    axes.plot(POWERS_DBM, own, "o", label="search")
    axes.plot(POWERS_DBM, known, "k-", linewidth=0.8, label="optimum")
    axes.set_title(label, fontsize="medium")
plt.xlabel("charging power (dBm)")
plt.legend()
plt.savefig("08_wireless_power.png")
