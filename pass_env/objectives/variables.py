"""The kinds of further decisions that a function objective can declare.

Each entry of a variable takes one entry of the action, from −1 to 1. Both are flat here, with a row for each candidate.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from numbers import Real as Number
from typing import Any

import numpy as np

from pass_env.beamforming.structured import structured_beams
from pass_env.scenario import Scenario
from pass_env.support.arrays import Array
from pass_env.support.errors import InputError

Size = int | str
Shape = Size | tuple[Size, ...]
_SIZES = {"K": "n_users", "M": "n_waveguides", "N": "n_antennas"}
_SLACK = 1e-6
_MOST_WEIGHT = 1e12


def _sizes(shape: Any) -> tuple[Any, ...]:
    return tuple(shape) if isinstance(shape, tuple | list) else (shape,)


def _resolved(size: Any, scenario: Scenario) -> int:
    if isinstance(size, str) and size in _SIZES:
        return getattr(scenario, _SIZES[size])
    if not isinstance(size, Integral) or isinstance(size, bool) or int(size) < 1:
        raise InputError(f"a size must be 'K', 'M', 'N' or a whole number from 1, not {size!r}")
    return int(size)


class Variable:
    """A kind of further decision, with its mapping to and from entries of the action."""

    dtype: Any = float
    is_periodic = False

    @property
    def axes(self) -> tuple[Size, ...]:
        """Its shape as it was declared."""
        return _sizes(vars(self).get("shape", vars(self).get("n")))

    def parts(self, name: str) -> dict[str, "Variable"]:
        """Return by name what a policy decides, where this is declared as `name`."""
        return {name: self}

    def shape_in(self, scenario: Scenario) -> tuple[int, ...]:
        """Return its shape in a `scenario`, or raise `InputError` if the declaration allows no value."""
        return tuple(_resolved(size, scenario) for size in _sizes(vars(self)["shape"]))

    def levels_in(self, scenario: Scenario) -> int | None:
        """Return how many values an entry can take in a `scenario`, if that is finite."""
        return None

    def values(self, actions: Array, scenario: Scenario) -> Array:
        """Return the values (..., size) for its entries of `actions` (..., size), in a `scenario`."""
        raise NotImplementedError

    def actions(self, values: Array, scenario: Scenario) -> Array:
        """Return the entries of the action (..., size) that give these `values` in a `scenario`."""
        raise NotImplementedError

    def allows(self, values: Array, scenario: Scenario) -> bool:
        """Return whether it can take all these `values` (..., size) in a `scenario`."""
        return bool(np.all(np.abs(self.actions(values, scenario)) <= 1 + _SLACK))


@dataclass(frozen=True)
class Real(Variable):
    """Numbers in an interval.

    Args:
        low: The least value.
        high: The greatest value.
        shape: A size or a tuple of sizes, each a number, "K", "M" or "N". By default it is one number.
        log: Whether actions and searches spread evenly over its logarithm.
    """

    low: float
    high: float
    shape: Shape = ()
    log: bool = False

    def shape_in(self, scenario: Scenario) -> tuple[int, ...]:
        if not all(isinstance(bound, Number) and math.isfinite(bound) for bound in (self.low, self.high)):
            raise InputError("its bounds must be two finite numbers")
        if self.low >= self.high or (self.log and self.low <= 0):
            raise InputError("its bounds are empty" if self.low >= self.high else "log=True needs a positive low")
        return super().shape_in(scenario)

    def values(self, actions: Array, scenario: Scenario) -> Array:
        part = (actions + 1) / 2
        low = self.low
        high = self.high
        return (low ** (1 - part) * high**part if self.log else low * (1 - part) + high * part).clip(low, high)

    def actions(self, values: Array, scenario: Scenario) -> Array:
        if self.log:
            return 2 * np.log(values.clip(self.low / 2) / self.low) / math.log(self.high / self.low) - 1
        return 2 * (values - self.low) / (self.high - self.low) - 1


@dataclass(frozen=True)
class Shares(Variable):
    """Numbers that are at least 0 and sum to 1.

    Args:
        n: How many: a number, "K", "M" or "N".
    """

    n: Size

    def shape_in(self, scenario: Scenario) -> tuple[int, ...]:
        return (_resolved(self.n, scenario),)

    def values(self, actions: Array, scenario: Scenario) -> Array:
        weights = actions + 1 + (actions <= -1).all(axis=-1, keepdims=True)
        return weights / weights.sum(axis=-1, keepdims=True)

    def actions(self, values: Array, scenario: Scenario) -> Array:
        return 2 * values / values.max(axis=-1, keepdims=True) - 1

    def allows(self, values: Array, scenario: Scenario) -> bool:
        return bool(np.all(values >= 0) and np.all(np.abs(values.sum(axis=-1) - 1) <= _SLACK))


@dataclass(frozen=True)
class Choice(Variable):
    """Whole numbers from 0 to `options` − 1.

    Args:
        options: How many there are to choose from: a number, "K", "M" or "N".
        shape: A size or a tuple of sizes. By default it is one choice.
    """

    options: Size
    shape: Shape = ()
    dtype = np.int64

    def shape_in(self, scenario: Scenario) -> tuple[int, ...]:
        self.levels_in(scenario)
        return super().shape_in(scenario)

    def levels_in(self, scenario: Scenario) -> int:
        return _resolved(self.options, scenario)

    def values(self, actions: Array, scenario: Scenario) -> Array:
        count = self.levels_in(scenario)
        return np.minimum(np.floor((actions + 1) / 2 * count), count - 1)

    def actions(self, values: Array, scenario: Scenario) -> Array:
        return (2 * values + 1) / self.levels_in(scenario) - 1

    def allows(self, values: Array, scenario: Scenario) -> bool:
        return bool(np.all((values == np.rint(values)) & (values >= 0) & (values < self.levels_in(scenario))))


@dataclass(frozen=True)
class Phases(Variable):
    """Angles in radians, from −π to π.

    Args:
        shape: A size or a tuple of sizes, each a number, "K", "M" or "N".
    """

    shape: Shape
    is_periodic = True

    def values(self, actions: Array, scenario: Scenario) -> Array:
        return np.pi * actions

    def actions(self, values: Array, scenario: Scenario) -> Array:
        return (values / np.pi + 1) % 2 - 1


@dataclass(frozen=True)
class Complex(Variable):
    """Complex numbers, such as a beam. Each takes two entries of the action: its real part, and its imaginary part.

    Args:
        shape: A size or a tuple of sizes, each a number, "K", "M" or "N".
        norm: The Euclidean norm of all its numbers together. By default each lies anywhere within the unit disc.
    """

    shape: Shape
    norm: float | None = None
    dtype = complex

    def shape_in(self, scenario: Scenario) -> tuple[int, ...]:
        if self.norm is not None and not (isinstance(self.norm, Number) and 0 < self.norm < math.inf):
            raise InputError("its norm must be a number above 0, or None")
        return super().shape_in(scenario)

    def values(self, actions: Array, scenario: Scenario) -> Array:
        if self.norm is None:
            return actions / _moduli(actions).clip(1).repeat(2, axis=-1)
        is_real_part = np.arange(actions.shape[-1]) % 2 == 0
        actions = np.where(np.abs(actions).max(axis=-1, keepdims=True) > 1e-100, actions, is_real_part)
        return self.norm * actions / np.linalg.norm(actions, axis=-1, keepdims=True)

    def actions(self, values: Array, scenario: Scenario) -> Array:
        return values / (self.norm or 1)

    def allows(self, values: Array, scenario: Scenario) -> bool:
        if self.norm is None:
            return bool(np.all(_moduli(values) <= 1 + _SLACK))
        return bool(np.all(np.abs(np.linalg.norm(values, axis=-1) / self.norm - 1) <= _SLACK))


@dataclass(frozen=True)
class Beams(Variable):
    """Beamformers that follow the channel. The function gets W (B, M, K) in √W, within the budget.

    Column k points along (I + Σ λ_j h_jᴴh_j)⁻¹h_kᴴ, where h is the believed channel over the noise's amplitude. For
    the name "beams", a policy decides three variables: "beams_power", the part of the budget that is sent;
    "beams_shares" (K,), each user's share of that; and "beams_weights" (K,), each λ over that of MMSE.
    """

    def parts(self, name: str) -> dict[str, Variable]:
        return {
            f"{name}_power": _Power(0, 1),
            f"{name}_shares": Shares("K"),
            f"{name}_weights": _Weights(0, _MOST_WEIGHT, "K"),
        }

    @staticmethod
    def beamformers(name: str, values: Mapping[str, Array], channel: Array, budget_w: Array) -> Array:
        """Return W for the `values` of the variable `name`'s parts, a `channel` h (B, K, M) and its `budget_w` (B,)."""
        power, shares, weights = (values[part] for part in Beams().parts(name))
        sent_w = (power * budget_w)[:, None]
        return structured_beams(channel, sent_w * shares, sent_w / shares.shape[1] * weights)


class _Power(Real):
    """A part of the budget, as a fourth power. The zero action is 12 dB down, so far smaller parts are in reach too."""

    def values(self, actions: Array, scenario: Scenario) -> Array:
        return np.square(np.square((actions + 1) / 2))

    def actions(self, values: Array, scenario: Scenario) -> Array:
        return 2 * np.sign(values) * np.abs(values) ** 0.25 - 1


class _Weights(Real):
    """Weights as the cube of (1 + a)/(1 − a): none for MRT at a = −1, MMSE at 0, and zero forcing at 1."""

    def values(self, actions: Array, scenario: Scenario) -> Array:
        odds = (1 + actions) / (1 - actions).clip(2 / _MOST_WEIGHT ** (1 / 3))
        return (odds * odds * odds).clip(max=_MOST_WEIGHT)

    def actions(self, values: Array, scenario: Scenario) -> Array:
        odds = np.cbrt(values)
        return (odds - 1) / (np.abs(odds) + 1) + np.minimum(odds, 0)


def _moduli(parts: Array) -> Array:
    return np.hypot(parts[..., 0::2], parts[..., 1::2])
