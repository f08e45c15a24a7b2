"""One waveguide serves a user and must also light up a target. One antenna is checked by brute force."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import experts
import pass_env

FLOORS_DBM = [-66, -56] if "--quick" in sys.argv else [-68, -66, -64, -62, -60, -58, -56, -54, -52, -50]
USER = [[4.0, 3.0]]
TARGET = [[16.0, -2.0, 0.0]]


def sensing(p, floor_dbm):
    rate = np.log2(1 + p.budget_w * abs(p.channel[:, 0, 0]) ** 2 / p.noise_w[0])
    target_dbm = 10 * np.log10(p.budget_w * abs(p.channel_to(TARGET)[:, 0, 0]) ** 2) + 30
    return {"value": rate, "lit": target_dbm - floor_dbm}


def best_rate(antennas, floor_dbm):
    """NaN where the target cannot be lit."""
    scenario = base.replace(n_antennas=antennas, objective="sensing", objective_options={"floor_dbm": floor_dbm})
    solution = experts.make("search", scenario).solve(USER)
    return np.nan if solution.outage else solution.value


pass_env.register_objective("sensing", sensing, unit="bit/s/Hz", constraints=["lit"])
base = pass_env.load_scenario(movement="free", n_waveguides=1, n_users=1, area_m=20, height_m=3)
ours, four = (np.array([best_rate(antennas, floor) for floor in FLOORS_DBM]) for antennas in (1, 4))

x = np.linspace(0, 20, 20_001)
watts = 0.1 * (base.wavelength_m / (4 * np.pi)) ** 2  # 20 dBm, as received at 1 m
rates = np.log2(1 + watts / 1e-11 / ((x - 4) ** 2 + 3**2 + 3**2))
lit_dbm = 10 * np.log10(watts / ((x - 16) ** 2 + 2**2 + 3**2)) + 30
best = np.array([max(rates[lit_dbm >= floor], default=np.nan) for floor in FLOORS_DBM])
print("rate in bit/s/Hz; nan where the target cannot be lit")
for row in zip(FLOORS_DBM, ours, best, four, strict=True):
    print("{} dBm  one antenna: search {:6.3f}  brute force {:6.3f}   four antennas: search {:6.3f}".format(*row))

plt.plot(FLOORS_DBM, ours, "o", label="one antenna")
plt.plot(FLOORS_DBM, best, "k-", linewidth=0.8, label="brute force")
plt.plot(FLOORS_DBM, four, "s:", label="four antennas")
plt.gca().set(xlabel="least power at the target (dBm)", ylabel="the user's rate (bit/s/Hz)")
plt.legend()
plt.savefig("07_sensing.png")
