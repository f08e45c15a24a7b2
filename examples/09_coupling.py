"""Two coupled antennas, as a channel model of one's own. The model is a common one, and this is no reproduction."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import pass_env

SPACINGS = np.linspace(0.05, 2, 14 if "--quick" in sys.argv else 40)  # in wavelengths


def coupled(links):
    """Antennas d apart are coupled by C = sin(kd)/(kd), and the gains become g·C^(−1/2)."""
    x = links.antenna_xyz_m[..., 0]
    values, vectors = np.linalg.eigh(np.sinc(2 * (x[..., None] - x[..., None, :]) / links.scenario.wavelength_m))
    return np.einsum("bkmn,bmnj->bkmj", links.gains, vectors / np.sqrt(values)[..., None, :] @ vectors.mT)


pass_env.register_channel("coupled", coupled)
plain = pass_env.load_scenario("snapshot", n_waveguides=1, n_antennas=2, n_users=1, height_m=3, min_spacing_m=1e-4)
frame = pass_env.Frame([[20.0, 0.0]], [plain.initial_x_m])
x = 20 + SPACINGS[:, None, None] * plain.wavelength_m * np.array([-0.5, 0.5])  # on both sides of the user
alone = (plain.wavelength_m / (4 * np.pi * 3)) ** 2
ours, uncoupled = (
    abs(pass_env.channel(scenario, frame, x, [[0.5**0.5] * 2])[:, 0, 0]) ** 2 / alone
    for scenario in (plain.replace(channel_model="coupled"), plain)
)

# Equal amplitudes are an eigenvector of C, with the eigenvalue 1 + sin(kd)/(kd).
theory = 2 * np.cos(np.pi * plain.n_eff * SPACINGS) ** 2 / (1 + np.sinc(2 * SPACINGS))
print("SNR over one antenna's")
for row in np.column_stack([SPACINGS, ours, theory, uncoupled])[:: len(SPACINGS) // 7]:
    print("{:.2f} wavelengths  coupled {:.4f}  formula {:.4f}   without coupling {:.4f}".format(*row))

plt.plot(SPACINGS, ours, "o", label="coupled")
plt.plot(SPACINGS, theory, "k-", linewidth=0.8, label="formula")
plt.plot(SPACINGS, uncoupled, ":", label="without coupling")
plt.gca().set(xlabel="spacing (wavelengths)", ylabel="SNR over one antenna's", ylim=(0, 3.2))
plt.legend(ncols=3)
plt.savefig("09_coupling.png")
