"""Functions in forms that compile well. The real ones take packs too."""

import math
from typing import Any

import numpy as np

from pass_env.compiled import Array, inlined
from pass_env.compiled.lanes import rounded, where
from pass_env.compiled.scanning import RUN, least_of, place_in_run

SHORT_LOOPS = True
# Chebyshev fits of sin(πt)/t and cos(πt) as polynomials in t², for |t| ≤ 1/2, from the constant term up.
_SINE = (3.141592653589633, -5.167712779987578, 2.5501640358943356, -0.599264433773191, 0.08214479365441527,
         -0.007364002432043435, 0.00044748857865670286)  # fmt: skip
_COSINE = (0.999999999999249, -4.934802200250267, 4.058712107558631, -1.3352623156382994, 0.2353254395654702,
           -0.025776327186980977, 0.0018400039483640286)  # fmt: skip
_BESSEL = tuple((-(np.pi**2)) ** i / math.factorial(i) ** 2 for i in range(9, -1, -1))
_DECAY = tuple((-1 / 256) ** i / math.factorial(i) for i in range(10))


@inlined
def _series(c: tuple, x: float, square: float) -> float:
    """Σ c_i·x^i, in pairs of terms. That halves the chain of steps that wait for one another."""
    return c[0] + c[1] * x + square * (c[2] + c[3] * x + square * (c[4] + c[5] * x + square * c[6]))


@inlined
def rotation(turns: float) -> tuple[float, float]:
    """cos and sin of 2π·turns, from those of half the angle. Unlike libm's, this vectorises.

    It is good to 3e-12, which is the rounding of a phase of a few thousand turns.
    """
    part = turns - rounded(turns)
    square = part * part
    sine = part * _series(_SINE, square, square * square)
    cosine = _series(_COSINE, square, square * square)
    twice = sine + sine
    return 1 - twice * sine, twice * cosine


@inlined
def bessel_j0(turns: float) -> float:
    """J₀(2π·turns) to 1e-3, from its series or its asymptote. Both are worked out, so that it vectorises."""
    near = min(turns * turns, 1.0)
    far = max(abs(turns), 1.0)
    series = 0.0
    for i in range(10):
        series = series * near + _BESSEL[i]
    asymptote = rotation(far - 0.125 - 1 / (32 * np.pi**2 * far))[0] / (np.pi * math.sqrt(far))
    return where(near < 1, series, asymptote)


@inlined
def decay(exponent: float) -> float:
    """exp(−exponent) to a relative 1e-12 from 0 to 40, and constant beyond. Unlike libm's, this vectorises."""
    x = min(exponent, 40.0)
    c = _DECAY
    square = x * x
    value = _series(c, x, square) + (square * square) * (square * x) * (c[7] + c[8] * x + c[9] * square)
    for _ in range(8):
        value *= value
    return value


@inlined
def mixed(key: int, index: int) -> int:
    """Return a pseudo-random whole number below 2⁵³ (SplitMix64), fixed by its arguments alone."""
    z = (np.uint64(key) + np.uint64(index + 1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z >> np.uint64(11))  # type: ignore[return-value]


@inlined
def uniform(key: int, index: int) -> float:
    """Return `mixed` as a number in [0, 1)."""
    return mixed(key, index) / 2.0**53


@inlined
def argmin(values: Array) -> int:
    """Return the first least of float32 values, passing over any NaN."""
    least = np.float32(np.inf)
    whole = len(values) - len(values) % RUN
    if whole:
        least = least_of(values, whole)
    for i in range(whole, len(values)):
        least = values[i] if values[i] < least else least
    best = 0
    for i in range(len(values) - 1, whole - 1, -1):
        best = i if values[i] == least else best
    for first in range(whole - RUN, -1, -RUN):  # leaving early would cost a mispredicted branch
        place = place_in_run(values, first, least)
        best = first + place if place < RUN else best
    return best


@inlined
def saturate(length: Any, unit: float) -> Any:
    """Return a number that rises as length/unit, and levels off at ±1."""
    return length / (abs(length) + unit)
