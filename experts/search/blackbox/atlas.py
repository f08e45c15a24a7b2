"""Ranking all of an antenna's places without calling the function for each.

While the other antennas stay, every received power is linear in one antenna's gains g_k and in their products
g_j·g_k*. Most objectives are smooth functions of such powers. So the loss at a few dozen places is fitted linearly to
those features, the fit ranks tens of thousands of places, and the function then scores only the best of them.
"""

import math
from functools import partial

import numpy as np

from experts.problem import Design
from experts.search.blackbox.probe import Probe
from pass_env.frames.scoring import INFEASIBLE
from pass_env.physics.system import ANY_SPLIT, HIGH, LOW
from pass_env.support.arrays import Array

_STEP = 0.157  # wavelengths between places
_BLOCK = 128  # the places that offer one candidate
_MOST_FEATURES = 2**21  # over all waveguides and places, which bounds memory
_PAIRED_USERS = 4  # with more, the products of two users' gains are left out
_SHORTLIST = 12
_RIDGE = 1e-4
_NUDGES = np.array([-0.3, -0.1, 0.1, 0.3])  # about each place on the shortlist, in steps between places


class Atlas:
    """Dense places along every waveguide (M, C), with the features (M, P, C) on which losses are fitted."""

    def __init__(self, probe: Probe) -> None:
        self.probe = probe
        self.rng = np.random.default_rng(7)
        system = probe.system
        waveguides, antennas = probe.start.shape
        users = len(system.targets)
        size = 3 * users + users * (users - 1) * (users <= _PAIRED_USERS)
        low, high = system.guides[[LOW, HIGH], :, :1]
        count = min(
            system.span_m / max(_STEP * system.wavelength_m, system.grid_step_m), _MOST_FEATURES / waveguides / size
        )
        unit = math.lcm(_BLOCK, antennas)
        count = math.ceil(count / unit) * unit
        self.places = low + (high - low) * (np.arange(count) + 0.5) / count
        if step := system.grid_step_m:
            home = system.home_x_m[:, :1]
            self.places = home + step * np.rint((self.places - home) / step)
        self.features = probe.remembered("atlas", partial(self._features_of, self.places))
        self.samples = 2 * size + 4
        self.unexplained: list[float] = []  # the part of the losses' variance that each fit has left

    def _features_of(self, places: Array) -> Array:
        probe = self.probe
        waveguides, antennas = probe.start.shape
        # Antenna n takes the n-th part of its waveguide, so a model that couples near antennas sees none.
        x = np.ascontiguousarray(places.reshape(waveguides, antennas, -1).transpose(2, 0, 1))
        links = probe.propagation.links(probe.system, probe.scenes, np.zeros(len(x), np.int64), x)
        gains = links.transpose(2, 1, 3, 0).astype(np.complex64, order="C")
        return _gain_features(gains.reshape(waveguides, links.shape[1], -1))

    def improve(self, designs: Design, losses: Array, m: int, n: int) -> None:
        """Give antenna (m, n) of each design the best place that its own fit leads to, if that helps."""
        probe = self.probe
        places = self.places[m]
        first, last = self._index_range(designs, m, n)
        amplitudes = designs.split[:, m, n, None]
        if probe.system.radiation == ANY_SPLIT and not probe.problems.equal_split:  # so that a silent one can return
            amplitudes = amplitudes.clip(0.6 / math.sqrt(designs.x.shape[2]))

        def tried(x: Array) -> Array:
            return probe.improve(designs, losses, m, n, x, amplitudes.repeat(x.shape[1], axis=1))

        def ways(indices: Array) -> Array:
            """Return the distance to these places as one more feature. It is zero where moving is free."""
            return np.abs(places[indices] - probe.start[m, n]) * ((probe.system.joules_per_m > 0) / probe.system.span_m)

        sampled = self._sample_places(np.searchsorted(places, designs.x[:, m, n, None]), first, last)
        inputs = np.concatenate([self.features[m].T[sampled], ways(sampled)[..., None]], axis=2)
        slopes, unexplained = _fit_losses(inputs, tried(places[sampled]))
        self.unexplained += unexplained.tolist()
        fit = slopes[:, :-1] @ self.features[m]
        rows = np.arange(len(losses))[:, None]
        best = fit.reshape(len(losses), -1, _BLOCK).argmin(axis=2) + np.arange(0, len(places), _BLOCK)
        guesses = fit[rows, best] + slopes[:, -1:] * ways(best)
        guesses[(best < first) | (best > last)] = np.inf
        shortlist = places[best[rows, guesses.argsort(axis=1)[:, :_SHORTLIST]]]
        around = np.hstack([designs.x[:, m, n, None], shortlist])[..., None] + _NUDGES * (places[1] - places[0])
        tried(around.reshape(len(losses), -1))

    def _index_range(self, designs: Design, m: int, n: int) -> tuple[Array, Array]:
        """Return the first and last index (S, 1) that reach and neighbours leave to the antenna."""
        probe = self.probe
        x = designs.x[:, m]
        low, high = (np.full((len(x), 1), probe.start[m, n] + side * probe.system.reach_m) for side in (-1, 1))
        if not probe.passing:
            low = np.maximum(low, x[:, :n].max(axis=1, keepdims=True, initial=-np.inf))
            high = np.minimum(high, x[:, n + 1 :].min(axis=1, keepdims=True, initial=np.inf))
        first = np.searchsorted(self.places[m], low).clip(max=self.places.shape[1] - 1)
        return first, np.maximum(np.searchsorted(self.places[m], high) - 1, first)

    def _sample_places(self, here: Array, first: Array, last: Array) -> Array:
        """Return indices of places to fit on (S, R): a third anywhere, and the rest within a height of the antenna."""
        draws = self.rng.random((len(here), self.samples))
        far = self.samples // 3
        near = self.probe.system.height_m / self.probe.system.span_m * self.places.shape[1]
        low = np.maximum(here - near, first)
        high = np.minimum(here + near, last)
        anywhere = first + (last - first) * draws[:, :far]
        nearby = low + (high - low) * draws[:, far:]
        return np.hstack([anywhere, nearby]).astype(np.int64)


def _gain_features(gains: Array) -> Array:
    """Return the features (M, P, C) of gains (M, K, C): their powers, parts and products, each at most 1 in size."""
    powers = gains.real**2 + gains.imag**2
    largest = powers.max(axis=2, keepdims=True) + np.float32(1e-30)
    gains = gains * largest**-0.5
    parts = [powers / largest]
    parts += [gains.real, gains.imag]
    if gains.shape[1] <= _PAIRED_USERS:
        for k in range(1, gains.shape[1]):
            products = gains[:, :k] * gains[:, k : k + 1].conj()
            parts += [products.real, products.imag]
    return np.concatenate(parts, axis=1)


def _fit_losses(inputs: Array, losses: Array) -> tuple[Array, Array]:
    """Return the slopes (S, P) of losses (S, R) along their inputs (S, R, P), and the share of variance left.

    Where some losses are infeasible, ranks stand in, and that part is not given.
    """
    is_ranked = ~(losses < INFEASIBLE).all(axis=1, keepdims=True)
    losses = np.where(is_ranked, losses.argsort(axis=1).argsort(axis=1), losses) if is_ranked.any() else losses
    inputs = inputs - inputs.mean(axis=1, keepdims=True)
    losses = losses - losses.mean(axis=1, keepdims=True)
    losses = losses / (np.abs(losses).max(axis=1, keepdims=True) + 1e-300)
    gram = inputs.mT @ inputs + _RIDGE * np.eye(inputs.shape[2])
    slopes = np.linalg.solve(gram, inputs.mT @ losses[..., None])
    residuals = losses - (inputs @ slopes)[..., 0]
    unexplained = np.vecdot(residuals, residuals) / (np.vecdot(losses, losses) + 1e-300)
    return slopes[..., 0].astype(np.float32), unexplained[~np.ravel(is_ranked)]
