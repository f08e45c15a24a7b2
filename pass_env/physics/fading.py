"""A frame's random parts. Each is a function of the frame's seed, so it needs no storage and no order of draws."""

import math

from pass_env.compiled import inlined, kernel
from pass_env.physics.numerics import mixed, rotation, uniform

PATHS = 32
_FIXED = 2.0**52
_SCATTER, _PILOTS = range(2)


@inlined
def _stream(seed: int, purpose: int, k: int, m: int) -> int:
    return mixed(mixed(mixed(mixed(seed, purpose), k), m), 0)


@kernel
def scatter_field(seed: int, k: int, m: int, wavelengths: float) -> complex:
    """Clarke's sum of waves for user k, so many wavelengths along waveguide m: unit power, correlation J₀(2πΔx/λ).

    Each wave's angle is drawn within a sector of its own, so that a single frame already has that correlation.
    """
    stream, real, imag = _stream(seed, _SCATTER, k, m), 0, 0
    for path in range(PATHS):
        direction = rotation((path + uniform(stream, 2 * path)) / (2 * PATHS))[0]
        cosine, sine = rotation(wavelengths * direction + uniform(stream, 2 * path + 1))
        real, imag = real + int(cosine * _FIXED), imag + int(sine * _FIXED)  # only integer sums vectorise
    return complex(real, imag) / (_FIXED * math.sqrt(PATHS))


@kernel
def pilot_noise(seed: int, k: int, m: int, n: int) -> complex:
    """A complex Gaussian number of unit power."""
    stream = _stream(seed, _PILOTS, k, m)
    cosine, sine = rotation(uniform(stream, 2 * n))
    return complex(cosine, sine) * math.sqrt(-math.log(1 - uniform(stream, 2 * n + 1)))
