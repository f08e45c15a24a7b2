"""The sum rate of NOMA and of TDMA when each of two users needs a least rate. Both are checked by brute force."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import experts
import pass_env

DROPS, FLOORS = (2, [1.0, 3.0]) if "--quick" in sys.argv else (20, [0.5, 1.0, 2.0, 3.0, 3.5, 4.0])


def shared(p, floor, noma):
    """The variable "shares" divides the power under NOMA, and the time under TDMA."""
    snr = p.budget_w[:, None] * abs(p.channel[..., 0]) ** 2 / p.noise_w
    shares = p.variables["shares"]
    rank = snr.argsort(axis=-1, kind="stable").argsort(axis=-1)  # of equal users, the first is decoded first
    stronger = np.sum(shares[:, None] * (rank[:, None] > rank[..., None]), axis=-1)  # the share that still interferes
    rates = np.log2(1 + shares * snr / (stronger * snr + 1)) if noma else shares * np.log2(1 + snr)
    return {"value": rates.sum(axis=1), "margin": rates - floor}


def brute_force(users, floor, noma):
    """The antenna in steps of 5 mm. The weaker user gets just its floor, and a frame that misses one counts as 0."""
    g = pass_env.model.gains(base, users, np.linspace(0, 20, 4001)[:, None, None])[..., 0, 0]
    weak, strong = np.sort(1e10 * abs(g) ** 2, axis=1).T  # 20 dBm over a noise of −80 dBm
    left = (1 - (1 - 2**-floor) * (1 + 1 / weak) if noma else 1 - floor / np.log2(1 + weak)).clip(0)
    rate = np.log2(1 + left * strong) if noma else left * np.log2(1 + strong)
    return np.max(np.where(rate >= floor, floor + rate, 0))


pass_env.register_objective("shared", shared, variables={"shares": pass_env.Shares("K")}, constraints=["margin"])
base = pass_env.load_scenario("snapshot", n_waveguides=1, n_antennas=1, n_users=2, area_m=20, height_m=3)
drops = np.random.default_rng(0).uniform((0, -10), (20, 10), (DROPS, 2, 2))
ours, best = np.empty((2, len(FLOORS), 2))
print("mean sum rate in bit/s/Hz: search, and brute force")
for i, floor in enumerate(FLOORS):
    for j, noma in enumerate((True, False)):
        options = {"floor": floor, "noma": noma}
        search = experts.make("search", base.replace(objective="shared", objective_options=options))
        ours[i, j], best[i, j] = np.mean([(search.solve(one).value, brute_force(one, **options)) for one in drops], 0)
    print(f"floor {floor}  NOMA {ours[i, 0]:.3f} {best[i, 0]:.3f}   TDMA {ours[i, 1]:.3f} {best[i, 1]:.3f}")

plt.plot(FLOORS, ours, "o", label=["NOMA", "TDMA"])
plt.plot(FLOORS, best, "k-", linewidth=0.8, label=["brute force", None])
plt.gca().set(xlabel="each user's least rate (bit/s/Hz)", ylabel="sum rate (bit/s/Hz)")
plt.legend()
plt.savefig("06_noma.png")
