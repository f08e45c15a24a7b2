"""Which of 16 to 500 fixed antennas to switch on for one user. `search` is checked against the exact optimum."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import experts
from pass_env import load_scenario, model

DROPS, COUNTS = (3, [16, 500]) if "--quick" in sys.argv else (40, [16, 32, 64, 125, 250, 500])
SNR = 1e10  # 20 dBm over a noise of −80 dBm
base = load_scenario(n_waveguides=1, n_users=1, area_m=20, movement="none", radiation_model="on_off", objective="tdma")
users = np.random.default_rng(0).uniform((0, -10), (20, 10), (DROPS, 1, 2))


def best_power(g):
    """The largest |Σg|²/n: over all sets if they are few, and else over those that lie furthest in some direction."""
    if len(g) <= 16:
        sets = np.arange(1, 2 ** len(g))[:, None] >> np.arange(len(g)) & 1
        return np.max(abs(sets @ g) ** 2 / sets.sum(axis=1))
    order = np.argsort(np.real(g * np.exp(2j * np.pi * np.arange(1440) / 1440)[:, None]), axis=1)
    return np.max(abs(np.cumsum(g[order], axis=1)) ** 2 / np.arange(1, len(g) + 1))


ours, best, nearest, every = np.empty((4, len(COUNTS)))
print("mean rate in bit/s/Hz")
for i, count in enumerate(COUNTS):
    scenario = base.replace(n_antennas=count)
    search = experts.make("search", scenario)
    gains = model.gains(scenario, users, [scenario.initial_x_m])[:, 0, 0]
    ours[i] = np.mean([search.solve(user).value for user in users])
    powers = [[best_power(g), max(abs(g)) ** 2, abs(g.sum()) ** 2 / count] for g in gains]
    best[i], nearest[i], every[i] = np.log2(1 + SNR * np.array(powers)).mean(axis=0)
    print(
        f"N = {count:3}  search {ours[i]:.3f}  optimum {best[i]:.3f}  nearest {nearest[i]:.3f}  all on {every[i]:.3f}"
    )

plt.semilogx(COUNTS, ours, "o", label="search")
plt.plot(COUNTS, best, "k-", linewidth=0.8, label="optimum")
plt.plot(COUNTS, np.transpose([nearest, every]), "s:", label=["the nearest antenna alone", "all antennas on"])
plt.gca().set(xlabel="fixed antennas", ylabel="rate (bit/s/Hz)")
plt.xticks(COUNTS, COUNTS)
plt.minorticks_off()
plt.legend()
plt.savefig("05_on_off.png")
