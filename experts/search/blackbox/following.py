"""Complex variables that follow the channel. Moving an antenna turns a column of H, which would spoil them.

A variable with the axis "M" holds beams. Each beam w keeps its norm and, by least squares, what the users receive:

    minimise Σ_k |r_k − h_k·w|²/(|r_k|² + 1) + ridge·‖w‖²,

so a weak amplitude r_k is kept closely, and a strong one may drift. A variable with the axis "K" alone holds a factor
for each user. The factors keep what arrives along the beam on which they add up, while that beam follows too.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pass_env import Complex
from pass_env.beamforming import max_min, wmmse
from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.objectives.declared import Declared
from pass_env.physics.linalg import abs2, conjugate, invert_shifted, scaled

SHORT_LOOPS = True
_RIDGE = 0.3  # over the beam's squared norm
_CORRECTIONS = 2
_SATURATION_WEIGHT = 30.0  # of a user whose factor is the largest, against the ridge
_GUESSES = 12
Carrier = Callable[[Array], Array]  # from channels (B, K, M) to the variables' entries of the action (B, size)


class Carried(NamedTuple):
    """Where one variable's numbers are among the entries of the action."""

    entries: Array  # (M or K, J): that of each real part, which its imaginary part follows
    holds_beams: bool
    has_norm: bool

    def read(self, actions: Array) -> Array:
        """Return its numbers (..., M or K, J), scaled as the objective gets them but for any norm."""
        numbers = actions[..., self.entries] + 1j * actions[..., self.entries + 1]
        if self.has_norm:
            return numbers / np.linalg.norm(numbers, axis=(-2, -1), keepdims=True).clip(1e-100)
        return numbers / np.abs(numbers).clip(1)

    def write(self, numbers: Array, actions: Array) -> None:
        if self.has_norm:
            numbers = numbers / np.linalg.norm(numbers, axis=(-2, -1), keepdims=True).clip(1e-100)
        else:
            numbers = numbers / np.abs(numbers).clip(1)
        actions[..., self.entries] = numbers.real
        actions[..., self.entries + 1] = numbers.imag


def carried_in(declared: Declared) -> list[Carried]:
    """Return the variables that can follow the channel."""
    variables = []
    for name, kind in declared.kinds.items():
        axis = next((letter for letter in "MK" if letter in kind.axes), None)
        if isinstance(kind, Complex) and axis:
            part = declared.variables.slices[name]
            entries = np.arange(part.start, part.stop, 2).reshape(declared.variables.shapes[name])
            entries = np.moveaxis(entries, kind.axes.index(axis), 0)
            variables.append(Carried(entries.reshape(len(entries), -1), axis == "M", kind.norm is not None))
    return variables


def carrier_from(variables: list[Carried], channel: Array, actions: Array) -> Carrier:
    """Return what carries `actions` (size,) from this channel (K, M) to others. On the same one, it keeps them.

    Channels are scaled so that a beam of unit norm gives amplitudes over the noise's.
    """
    movers = [
        (_beam_mover if variable.holds_beams else _factor_mover)(channel, variable.read(actions))
        for variable in variables
    ]

    def carry(channels: Array) -> Array:
        carried = np.tile(actions, (len(channels), 1))
        channels = np.ascontiguousarray(channels)
        for variable, move in zip(variables, movers, strict=True):
            variable.write(move(channels), carried)
        return carried

    return carry


def _beam_mover(channel: Array, beams: Array, weights: Array | None = None) -> Carrier:
    """Return what gives the beams (B, M, J) for other channels. `weights` (K, J) replace 1/(|r|² + 1)."""
    received = channel @ beams
    anchor = Anchor(
        received=np.ascontiguousarray(received.T),
        weights=np.ascontiguousarray((1 / (np.abs(received) ** 2 + 1) if weights is None else weights).T),
        norms=np.linalg.norm(beams, axis=0).clip(1e-9),
        rests=np.zeros(beams.shape[::-1], complex),
    )
    anchor.rests[:] = (beams - _followed(anchor, np.ascontiguousarray(channel[None]), 0)[0]).T
    return lambda channels: _followed(anchor, channels, _CORRECTIONS)


def _factor_mover(channel: Array, factors: Array) -> Carrier:
    """Return what gives the factors (B, K, J) for other channels. The largest of each column stays as large."""
    ones = np.ones(len(channel))
    beams = np.column_stack([np.linalg.lstsq(column[:, None] * channel, ones)[0] for column in factors.T])
    gains = channel @ beams + 1e-50
    largest = np.abs(factors).max(axis=0).clip(1e-50)
    move_beams = _beam_mover(channel, beams, _SATURATION_WEIGHT * np.abs(factors / largest) ** 6 / np.abs(gains) ** 2)

    def move(channels: Array) -> Array:
        moved = factors * gains / (channels @ move_beams(channels) + 1e-50)
        return moved * (largest / np.abs(moved).max(axis=1, keepdims=True).clip(1e-50))

    return move


def whitening(channel: Array, beams: Array) -> Array:
    """Return for each beam the matrix (J, M, M) in whose coordinates a rate bends about alike in every direction."""
    weights = 1 / (np.abs(channel @ beams) ** 2 + 1)
    ridges = 1 / np.sum(np.abs(beams) ** 2, axis=0).clip(1e-4)
    bends = np.einsum("km,kj,kn->jmn", channel.conj(), weights, channel) + ridges[:, None, None] * np.eye(len(beams))
    sizes, axes = np.linalg.eigh(bends)
    return axes / np.sqrt(sizes.clip(1e-12))[:, None]


def guesses_for(variables: list[Carried], channels: Array, actions: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Yield changed copies of `actions` (S, size) that suit the channels (S, K, M), whatever the objective.

    Each beam aims at one user, and avoids the users of the other beams, all users, or none. A beam for each user
    also gets those of the two rates.
    """
    users = channels.shape[1]
    for number in range(_GUESSES):
        guess = actions.copy()
        order = rng.permutation(users) if number > 5 else np.arange(users)
        first = 0
        for variable in variables:
            width = variable.entries.shape[1]
            if variable.holds_beams:
                variable.write(_aimed_beams(channels, order[(first + np.arange(width)) % users], number, rng), guess)
                first += width
            else:
                variable.write(_undoing_factors(channels, width, number, rng), guess)
        yield guess
    for variable in variables:
        if variable.holds_beams and variable.entries.shape[1] == users:
            for solve in (wmmse, max_min):
                guess = actions.copy()
                variable.write(np.nan_to_num(solve(channels, 1.0, 1.0)), guess)
                yield guess


def _aimed_beams(channels: Array, aims: Array, number: int, rng: np.random.Generator) -> Array:
    """Return regularised zero forcing (S, M, J) for the users `aims`. From the fourth guess on, some are left out."""
    count, users, columns = channels.shape
    is_served = np.ones((count, users), bool)
    if number < 3:
        is_avoided = is_served & (np.isin(np.arange(users), aims), True, False)[number]
    else:
        is_avoided = is_served = _subsets(channels, number, rng)
    matched = channels.conj().mT
    beams = np.linalg.solve(np.eye(columns) + matched @ (channels * is_avoided[..., None] / len(aims)), matched)
    beams *= (is_served + 1e-3)[:, None] / np.linalg.norm(beams, axis=1, keepdims=True).clip(1e-100)
    return beams[..., aims]


def _undoing_factors(channels: Array, width: int, number: int, rng: np.random.Generator) -> Array:
    """Return factors (S, K, J) that arrive in phase along a random beam, and in every second guess equally strong."""
    gains = channels @ (rng.normal(size=(len(channels), channels.shape[2], width, 2)) @ [1, 1j]) + 1e-50
    sizes = np.abs(gains)
    return (sizes.min(axis=1, keepdims=True) if number % 2 else sizes) / gains


def _subsets(channels: Array, number: int, rng: np.random.Generator) -> Array:
    """Return a mask (S, K) of at most M users, mostly strong ones. The first guesses leave out the weakest."""
    users, columns = channels.shape[1:]
    strengths = np.linalg.norm(channels, axis=2) * rng.uniform(0.3, 1, channels.shape[:2]) ** (number > 4)
    most = max(min(users, columns) - number % 2, 1)
    return (-strengths).argsort(axis=1).argsort(axis=1) < most


class Anchor(NamedTuple):
    """J beams on the channel that they suit."""

    received: Array  # (J, K), r
    weights: Array  # (J, K)
    norms: Array  # (J,)
    rests: Array  # (J, M), by which the beams differ from their own least squares


@inlined
def _correct(channel: Array, weights: Array, misses: Array, inverse: Array, pull: Array, beam: Array) -> None:
    """Add to a beam the least change that makes up the `misses` (K,) of its received amplitudes."""
    users, columns = channel.shape
    for m in range(columns):
        pull[m] = 0j
        for k in range(users):
            pull[m] += conjugate(channel[k, m]) * scaled(misses[k], weights[k])
    for m in range(columns):
        for n in range(columns):
            beam[m] += inverse[m, n] * pull[n]


@inlined
def _rescale(norm: float, beam: Array) -> None:
    total = 1e-200
    for m in range(len(beam)):
        total += abs2(beam[m])
    for m in range(len(beam)):
        beam[m] = scaled(beam[m], norm / math.sqrt(total))


@kernel
def _fill_misses(channel: Array, received: Array, beam: Array, misses: Array) -> None:
    """Fill in by how much each amplitude's size falls short of r_k's, at the phase that it has now."""
    for k in range(len(channel)):
        now = 0j
        for m in range(len(beam)):
            now += channel[k, m] * beam[m]
        misses[k] = scaled(now, math.sqrt(abs2(received[k]) / (abs2(now) + 1e-200)) - 1)


@allocating
def _followed(anchor: Anchor, channels: Array, corrections: int) -> Array:
    """Return the beams (B, M, J) for these channels (B, K, M)."""
    count, users, columns = channels.shape
    beams = np.empty((count, columns, len(anchor.norms)), np.complex128)
    gram = np.empty((columns, columns), np.complex128)
    inverse = np.empty((columns, columns), np.complex128)
    ridge = np.empty(columns)
    beam = np.empty(columns, np.complex128)
    pull = np.empty(columns, np.complex128)
    misses = np.empty(users, np.complex128)
    for i in range(count):
        channel = channels[i]
        for j in range(len(anchor.norms)):
            weights = anchor.weights[j]
            for m in range(columns):
                ridge[m] = _RIDGE / anchor.norms[j] ** 2
                beam[m] = 0j
                for n in range(m, columns):
                    gram[m, n] = 0j
                    for k in range(users):
                        gram[m, n] += scaled(conjugate(channel[k, m]) * channel[k, n], weights[k])
            invert_shifted(gram, ridge, columns, inverse)
            _correct(channel, weights, anchor.received[j], inverse, pull, beam)
            _rescale(anchor.norms[j], beam)
            for m in range(columns):
                beam[m] += anchor.rests[j, m]
            for _ in range(corrections):
                _fill_misses(channel, anchor.received[j], beam, misses)
                _correct(channel, weights, misses, inverse, pull, beam)
                _rescale(anchor.norms[j], beam)
            for m in range(columns):
                beams[i, m, j] = beam[m]
    return beams
