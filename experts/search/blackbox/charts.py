"""Smooth coordinates around one design and its variables, for gradient methods. The origin is that decision."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from experts.problem import Design
from experts.search.blackbox.following import Carried, whitening
from experts.search.blackbox.probe import Probe, repeated
from pass_env import Complex
from pass_env.objectives.declared import Declared
from pass_env.physics.system import HIGH, LOW
from pass_env.support.arrays import Array


class Coordinates(NamedTuple):
    """Some of the coordinates: their bounds, and what applies points (S, ·) of them to a batch in place."""

    low: Array
    high: Array
    apply: Callable[..., None]


def apply_all(parts: list[Coordinates], points: Array, batch: Array | Design) -> None:
    """Apply each part's own columns of the `points`."""
    first = 0
    for part in parts:
        part.apply(points[:, first : first + len(part.low)], batch)
        first += len(part.low)


def design_coordinates(probe: Probe, design: Design, losses: Callable[[Design], Array]) -> list[Coordinates]:
    """Return those of the positions and of the amplitudes, as far as the hardware leaves them continuous."""
    system = probe.system
    parts = []
    if system.reach_m and not system.grid_step_m:
        parts.append(_positions(probe, design, losses))
    if not probe.problems.equal_split and design.x.shape[2] > 1:

        def apply(points: Array, wishes: Design) -> None:
            wishes.split[:] += points.reshape(wishes.split.shape)

        parts.append(Coordinates(-design.split.ravel(), 1 - design.split.ravel() + 0.5, apply))
    return parts


def _positions(probe: Probe, design: Design, losses: Callable[[Design], Array]) -> Coordinates:
    """Return the positions in radians of guided phase. Where moving costs, each keeps to one side of its start."""
    system = probe.system
    radian_m = system.wavelength_m / (2 * np.pi * system.n_eff)
    x = design.x.ravel()
    start = probe.start.ravel()
    low = np.maximum(start - system.reach_m, system.guides[LOW].ravel())
    high = np.minimum(start + system.reach_m, system.guides[HIGH].ravel())
    if system.joules_per_m:
        nudged = repeated(design, 2 * len(x))
        nudged.x[:] += 1e-3 * radian_m * np.vstack([np.eye(len(x)), -np.eye(len(x))]).reshape(nudged.x.shape)
        onward, back = losses(probe.nearest_legal(nudged)).reshape(2, -1)
        goes_on = np.where(x == start, onward < back, x > start)
        low = np.where(goes_on, start, low)
        high = np.where(goes_on, high, start)

    def apply(points: Array, wishes: Design) -> None:
        wishes.x[:] += radian_m * points.reshape(wishes.x.shape)

    return Coordinates(np.minimum(low - x, 0) / radian_m, np.maximum(high - x, 0) / radian_m, apply)


def variable_coordinates(
    declared: Declared, carried: list[Carried], actions: Array, channel: Array | None
) -> list[Coordinates]:
    """Return those of all variables but choices, around `actions` (size,). Beams are whitened for the `channel`."""
    parts = []
    for name, kind in declared.kinds.items():
        part = declared.variables.slices[name]
        entries = np.arange(part.start, part.stop)
        beams = [variable for variable in carried if variable.holds_beams and variable.entries.min() == part.start]
        if isinstance(kind, Complex) and kind.norm is None:
            parts.append(_polar(Carried(entries[::2, None], False, False), actions))
        elif beams and channel is not None:
            parts.append(_whitened(beams[0], whitening(channel, beams[0].read(actions))))
        elif kind.levels_in(declared.scenario) is None:
            parts.append(_plain(entries, actions, is_bounded=not kind.is_periodic))
    return parts


def _plain(entries: Array, actions: Array, is_bounded: bool) -> Coordinates:
    def apply(points: Array, batch: Array) -> None:
        batch[:, entries] += points

    room = 1 if is_bounded else np.inf
    return Coordinates(-room - actions[entries], room - actions[entries], apply)


def _polar(variable: Carried, actions: Array) -> Coordinates:
    """Return moduli and then angles, so that the unit disc's edge is a bound and no kink."""
    moduli = np.abs(variable.read(actions)).ravel()
    free = np.full(len(moduli), np.inf)

    def apply(points: Array, batch: Array) -> None:
        numbers = variable.read(batch)
        outward, around = np.hsplit(points[..., None], 2)
        variable.write((np.abs(numbers) + outward) * np.exp(1j * (np.angle(numbers) + around)), batch)

    return Coordinates(np.r_[-moduli, -free], np.r_[(1 - moduli).clip(0), free], apply)


def _whitened(variable: Carried, axes: Array) -> Coordinates:
    free = np.full(2 * variable.entries.size, np.inf)

    def apply(points: Array, batch: Array) -> None:
        steps = np.ascontiguousarray(points).view(complex).reshape(len(points), *axes.shape[:2])
        variable.write(variable.read(batch) + np.einsum("jmn,sjn->smj", axes, steps), batch)

    return Coordinates(-free, free, apply)
