"""Scalar functions in forms that compile well."""

import math

import numpy as np

from pass_env.compiled import inlined

# Ten terms each: LLVM unrolls a loop of that length, and only then can it vectorise the loop around it.
_SINE = tuple((-1) ** i / math.factorial(2 * i + 1) for i in range(9, -1, -1))
_COSINE = tuple((-1) ** i / math.factorial(2 * i) for i in range(9, -1, -1))
_BESSEL = tuple((-(np.pi**2)) ** i / math.factorial(i) ** 2 for i in range(9, -1, -1))
_DECAY = tuple((-1 / 256) ** i / math.factorial(i) for i in range(9, -1, -1))


@inlined
def rotation(turns: float) -> tuple[float, float]:
    """cos and sin of 2π·turns to 1e-14, from the half angle's series. Unlike libm's, this vectorises."""
    half = np.pi * (turns - np.rint(turns))
    square = half * half
    sine, cosine = 0.0, 0.0
    for i in range(10):
        sine = sine * square + _SINE[i]
        cosine = cosine * square + _COSINE[i]
    sine *= half
    return cosine * cosine - sine * sine, 2 * sine * cosine


@inlined
def bessel_j0(turns: float) -> float:
    """J₀(2π·turns) to 1e-3, from its series or its asymptote. Both are worked out, so that it vectorises."""
    near, far, series = min(turns * turns, 1.0), max(abs(turns), 1.0), 0.0
    for i in range(10):
        series = series * near + _BESSEL[i]
    asymptote = rotation(far - 0.125 - 1 / (32 * np.pi**2 * far))[0] / (np.pi * math.sqrt(far))
    return series if near < 1 else asymptote


@inlined
def decay(exponent: float) -> float:
    """exp(−exponent) to a relative 1e-12 from 0 to 40, and constant beyond. Unlike libm's, this vectorises."""
    exponent, value = min(exponent, 40.0), 0.0
    for i in range(10):
        value = value * exponent + _DECAY[i]
    for _ in range(8):
        value *= value
    return value


@inlined
def mixed(key: int, index: int) -> int:
    """A pseudo-random whole number below 2⁵³ (SplitMix64), fixed by its arguments and so by no order of calls."""
    z = (np.uint64(key) + np.uint64(index + 1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z >> np.uint64(11))  # type: ignore[return-value]


@inlined
def uniform(key: int, index: int) -> float:
    """`mixed`, as a number in [0, 1)."""
    return mixed(key, index) / 2.0**53
