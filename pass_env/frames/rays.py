"""The parts of a `Placement` that follow from its rays: other points, their slopes, and other frequencies."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from pass_env.compiled import Array, kernel
from pass_env.frames.own_channel import Links, own_gains
from pass_env.model import geometry
from pass_env.model.libraries import Library
from pass_env.model.propagation import checked_offsets, law, log_slopes, retuned
from pass_env.objectives.own_code import OwnCode
from pass_env.physics.numerics import rotation
from pass_env.scenario import Scenario
from pass_env.support.arrays import batched
from pass_env.support.errors import InputError

_NUDGE = 1e-4  # wavelengths, for the central differences of a user's channel model


class Radiators(NamedTuple):
    """B layouts of antennas, on waveguides or in an array."""

    scenario: Scenario
    xyz_m: Array  # (B, M, N, 3)
    from_feed_m: Array  # (B, M, N)
    weights: Array  # (B, M, N): amplitudes, with any phase shifts
    model: OwnCode | None  # a user's channel model

    def through_model(self, gains: Array, points: Array, seeds: Array | None, offset_hz: float = 0.0) -> Array:
        """Return what a user's channel model, if there is one, makes of our gains (B, P, M, N) to points (B, P, 3)."""
        if not self.model:
            return gains
        scenario = retuned(self.scenario, offset_hz) if offset_hz else self.scenario
        links = Links(scenario, gains, points, self.xyz_m[..., 0], seeds, (self.xyz_m, self.from_feed_m))
        return own_gains(self.model, links)

    def summed(self, gains: Array) -> Array:
        """Return the channel (B, P, M), of gains (B, P, M, N)."""
        return np.einsum("bpmn,bmn->bpm", gains, self.weights, order="C")

    def _points(self, points_xyz_m: Any) -> Array:
        points = batched(points_xyz_m, (3,), "points_xyz_m")
        count = len(self.weights)
        if points.ndim < 2 or points.shape[:-2] not in ((), (1,), (count,)):
            raise InputError(f"points_xyz_m must have shape (P, 3) or ({count}, P, 3), not {points.shape}.")
        return np.broadcast_to(points, (count, *points.shape[-2:]))

    def _direct(self, points: Array) -> Array:
        ours = law(Library(), self.scenario, points, self.xyz_m, self.from_feed_m[:, None])
        return self.through_model(ours, points, None)

    def channel_to(self, points_xyz_m: Any) -> Array:
        """Return the direct channel (B, P, M) to P points."""
        return self.summed(self._direct(self._points(points_xyz_m)))

    def slopes_to(self, points_xyz_m: Any) -> Array:
        """Return that channel's derivatives (B, P, M, 3) along each point's x, y and z."""
        points = self._points(points_xyz_m)
        if self.model:
            nudges = _NUDGE * self.scenario.wavelength_m * np.eye(3)
            changes = [self.channel_to(points + nudge) - self.channel_to(points - nudge) for nudge in nudges]
            return np.stack(changes, axis=-1) / (2 * nudges[0, 0])
        factors = log_slopes(Library(), self.scenario, geometry.rays_m(points, self.xyz_m))
        return np.einsum("bpmn,bpmnc->bpmc", self._direct(points) * self.weights[:, None], factors)

    def channel_at(self, reception: Callable[[], "Reception"], offsets_hz: Any) -> Array:
        """Return the channel (B, F, K, M) at these offsets from the carrier.

        Each gain shrinks with the wavelength, and turns by its delay. The scatter has only the waveguide's.
        """
        scenario = self.scenario
        users, direct, scatter, seeds = reception()
        shifts = checked_offsets(scenario, offsets_hz) / scenario.carrier_hz
        air = geometry.distance_m(Library(), geometry.rays_m(users, self.xyz_m)) / scenario.wavelength_m
        guided = np.broadcast_to(scenario.n_eff / scenario.wavelength_m * self.from_feed_m[:, None], air.shape)
        paths = [(direct, air + guided)] + ([] if scatter is None else [(scatter, guided)])
        if not self.model:
            return reduce(np.add, (_shifted(gains * self.weights[:, None], turns, shifts) for gains, turns in paths))
        ours = np.sum([_shifted(gains[..., None], turns[..., None], shifts) for gains, turns in paths], axis=0)
        offsets = (shifts * scenario.carrier_hz).tolist()
        by_offset = [self.through_model(ours[:, f].copy(), users, seeds, offset) for f, offset in enumerate(offsets)]
        return np.stack([self.summed(gains) for gains in by_offset], axis=1)


class Reception(NamedTuple):
    """What B sets of users receive at the carrier, by our law."""

    users_xyz_m: Array  # (B, K, 3)
    direct: Array  # (B, K, M, N)
    scatter: Array | None
    seeds: Array | None  # (B,), of true frames


def part_of(radiators: Radiators, reception: Callable[[], Reception], name: str) -> Any:
    """Return that attribute or method of a `Placement`."""
    return {
        "antenna_xyz_m": radiators.xyz_m,
        "from_feed_m": radiators.from_feed_m,
        "channel_to": radiators.channel_to,
        "slopes_to": radiators.slopes_to,
        "channel_at": partial(radiators.channel_at, reception),
    }[name]


def _shifted(gains: Array, turns: Array, shifts: Array) -> Array:
    """Return sums (B, F, ...) of gains (B, ..., P), delayed by so many turns, at frequencies times 1 + shifts."""
    flat_gains, flat_turns = (np.ascontiguousarray(part).reshape(-1, gains.shape[-1]) for part in (gains, turns))
    real, imag = np.zeros((2, gains[..., 0].size, len(shifts)))
    _add_shifted(flat_gains, flat_turns, shifts, real, imag)
    sums = (real + 1j * imag).reshape(*gains.shape[:-1], len(shifts)) / (1 + shifts)
    return np.ascontiguousarray(np.moveaxis(sums, -1, 1))


@kernel
def _add_shifted(gains: Array, turns: Array, shifts: Array, real: Array, imag: Array) -> None:
    for i in range(gains.shape[0]):
        for p in range(gains.shape[1]):
            gain = gains[i, p]
            delay = turns[i, p]
            for f in range(len(shifts)):
                cosine, sine = rotation(delay * shifts[f])
                real[i, f] += gain.real * cosine + gain.imag * sine
                imag[i, f] += gain.imag * cosine - gain.real * sine
