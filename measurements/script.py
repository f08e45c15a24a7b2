"""A frame as a researcher's own script plays it: NumPy for the channel, and CVXPY or WMMSE for the beamformer.

It is a fair one. The convex problem is built once, and only its parameters change.
"""

import cvxpy as cp
import numpy as np

from pass_env import Scenario


class Script:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.rng = np.random.default_rng(0)
        k = scenario.n_users
        m = scenario.n_waveguides
        self.own = cp.Parameter((k, m), complex=True)
        self.channel = cp.Parameter((k, m), complex=True)
        beams = cp.Variable((m, k), complex=True)
        wanted = cp.real(cp.diag(self.own @ beams))
        heard = cp.hstack([self.channel @ beams, np.ones((k, 1))])
        self.problem = cp.Problem(cp.Minimize(cp.norm(beams, "fro")), [cp.norm(heard, axis=1) <= wanted])

    def channel_of(self, users: np.ndarray, x: np.ndarray) -> np.ndarray:
        """H over the noise amplitude, for an equal split. Scatter is drawn for each antenna, and nothing is shaded."""
        s = self.scenario
        y = np.array(self.scenario.waveguide_y_m)[:, None]
        r = np.sqrt((x - users[:, :1, None]) ** 2 + (y - users[:, 1:, None]) ** 2 + s.height_m**2)
        ray = np.exp(-2j * np.pi * (r + s.n_eff * x) / s.wavelength_m)
        if s.rician_k_db is not None:
            factor = 10 ** (s.rician_k_db / 10)
            ray = (factor**0.5 * ray + self.rng.normal(size=(*r.shape, 2)) @ [1, 1j] / 2**0.5) / (1 + factor) ** 0.5
        gains = s.wavelength_m / (4 * np.pi * r) * 10 ** (-s.waveguide_loss_db_per_m * x / 20) * ray
        return gains.sum(axis=2) / np.sqrt(x.shape[1] * 10 ** (s.noise_dbm / 10 - 3))

    def least_power(self, channel: np.ndarray, sinr: float) -> float:
        self.channel.value = channel
        self.own.value = channel * np.sqrt(1 + 1 / sinr)
        return self.problem.solve("CLARABEL") ** 2

    def min_rate(self, channel: np.ndarray, watts: float) -> float:
        low = 0.0
        high = np.log2(1 + watts * np.square(np.abs(channel)).sum(axis=1).min())
        while high - low > 0.01:
            rate = (low + high) / 2
            low, high = (rate, high) if self.least_power(channel, 2**rate - 1) <= watts else (low, rate)
        return low

    def sum_rate(self, channel: np.ndarray, watts: float) -> float:
        shaped = channel.conj().T
        ridge = len(channel) / watts
        earlier = 0.0
        beams = np.linalg.solve(shaped @ channel + ridge * np.eye(len(shaped)), shaped)
        for _ in range(200):
            received = channel @ beams * np.sqrt(watts) / np.linalg.norm(beams)
            receiver = received.diagonal() / (1 + np.square(np.abs(received)).sum(axis=1))
            weights = 1 / (1 - (receiver.conj() * received.diagonal()).real)
            if (rate := np.log2(weights).sum()) - earlier < 1e-6 * rate:
                break
            loads = weights * np.abs(receiver) ** 2
            earlier = rate
            covariance = shaped * loads @ channel + loads.sum() / watts * np.eye(len(shaped))
            beams = np.linalg.solve(covariance, shaped * weights * receiver)
        return rate

    def frame(self, users: np.ndarray) -> float:
        """The least transmit power or the rate, for antennas at their first positions."""
        s = self.scenario
        values = []
        for instant in range(s.instants_per_frame or 1):
            channel = self.channel_of(
                users + np.array([0.25 * instant, 0]), np.tile(s.initial_x_m, (s.n_waveguides, 1))
            )
            watts = 10 ** (s.power_budget_dbm / 10 - 3)
            if s.objective == "power":
                values.append(self.least_power(channel, 10 ** (s.sinr_db / 10)))
            elif s.objective == "tdma":
                values.append(np.log2(1 + watts * np.square(np.abs(channel)).sum(axis=1)).mean())
            else:
                values.append(getattr(self, s.objective)(channel, watts))
        return float(np.mean(values))
