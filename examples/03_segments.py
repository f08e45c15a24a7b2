"""A segmented waveguide in the uplink: selecting one segment, adding all in phase, or giving each an RF chain.

Ouyang, Jiang, Wang, Liu and Ding, "Uplink and Downlink Communications in Segmented Waveguide-Enabled Pinching-Antenna
Systems (SWANs)", arXiv:2509.10666.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from pass_env import load_scenario, model

DROPS = 400 if "--quick" in sys.argv else 10_000
SEGMENTS = [1, 5, 11, 31, 61]  # each is 1 m long
LOSS_DB_PER_M = 0.08
SNR = 1e10  # 10 dBm over a noise of −90 dBm
NAMES = ["selection", "aggregation", "multiplexing"]
base = load_scenario("snapshot", n_antennas=1, n_users=1, height_m=3, width_m=20, waveguide_loss_db_per_m=LOSS_DB_PER_M)


def protocols(h):  # the SNRs (3, drops) for channels (drops, M)
    return SNR * np.array([np.max(abs(h) ** 2, 1), abs(h.sum(1)) ** 2 / h.shape[1], np.sum(abs(h) ** 2, 1)])


ours, errors, theory = np.empty((3, len(SEGMENTS), 3))
print("mean SNR in dB: ours ± its standard error, and the formula")
for i, count in enumerate(SEGMENTS):
    scenario = base.replace(layout="segments", n_waveguides=count, area_m=count)
    feeds = np.arange(count)
    users = np.random.default_rng(i).uniform((0, -10), (count, 10), (DROPS, 1, 2))
    nearest = users[..., :1].clip(feeds[:, None], feeds[:, None] + 1)
    x = model.in_phase(scenario, users[:, 0], nearest)
    snr = protocols(model.channel(scenario, users, x, np.ones((count, 1)))[:, 0])
    ours[i] = 10 * np.log10(snr.mean(1))
    errors[i] = 4.343 * snr.std(1) / snr.mean(1) / np.sqrt(DROPS)
    # The formulas, on the gains' sizes alone, and averaged over a fine grid of users.
    ux, uy = (one.reshape(-1, 1) for one in np.meshgrid(np.arange(0.025, count, 0.05), np.arange(0.1, 10, 0.2)))
    at = ux.clip(feeds, feeds + 1)
    sizes = 10 ** (-LOSS_DB_PER_M * (at - feeds) / 20) / np.sqrt((at - ux) ** 2 + uy**2 + 3**2)
    theory[i] = 10 * np.log10(protocols(sizes * scenario.wavelength_m / (4 * np.pi)).mean(1))
    print(f"M = {count:2}", *map("  {} {:.2f} ± {:.2f} {:.2f}".format, NAMES, ours[i], errors[i], theory[i]))

plt.plot(SEGMENTS, ours, "o", label=NAMES)
plt.plot(SEGMENTS, theory, "k-", linewidth=0.8, label=["formula", None, None])
plt.gca().set(xlabel="segments, and the area's length in metres", ylabel="mean SNR (dB)")
plt.legend()
plt.savefig("03_segments.png")
