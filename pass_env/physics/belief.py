"""The belief that every policy decides on: the known model, anchored to the pilots where there are any.

Divide a measured link by its unshaded model. What is left is y = d·exp(jψ) + s + e: the direct ray, at a phase ψ that
the position error spoils, plus scatter and the pilot's error. The anchor holds the posterior means of the first two.
When the antenna moves, the direct ray turns as the model says, which needs only the user's direction, and fades as
that direction's error adds up; the scatter fades as J₀. So a long move promises little, and policies shorten their
moves by themselves as the stated errors grow.
"""

import math

import numpy as np

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.physics import channel
from pass_env.physics.channel import Scene, unshaded_link
from pass_env.physics.law import (
    UNKNOWN,
    Z,
    can_be_blocked,
    direct_ray,
    distance,
    point_of,
    root_of_chance,
    scattered,
    spot_on,
    user_at,
)
from pass_env.physics.linalg import abs2, scaled
from pass_env.physics.numerics import rotation
from pass_env.physics.system import Impairments, System

_GUESSES = 9  # of where the user really is, for the shading: as observed, and on a ring around that


@allocating
def scene_at(scenes: Scene, i: int) -> Scene:
    return Scene(scenes.users[i], scenes.anchors[i], scenes.seed[i], scenes.ends[i])


@inlined
def learns_from_pilots(extra: Impairments | None) -> bool:
    """Return whether pilots can improve on the model.

    With exact positions and nothing random, the model is the truth, and a pilot could only add its error.
    """
    if extra is None:
        return False
    return extra.pilot_error > 0 and (extra.position_error_m > 0 or extra.scatter > 0 or can_be_blocked(extra))


def is_anchored(system: System) -> bool:
    return system.impairments is not None and learns_from_pilots(system.impairments)


@kernel
def _anchor(
    system: System, extra: Impairments, users: Array, k: int, m: int, x: float, link: complex, anchor: Array
) -> None:
    """Fill one link's anchor: the posterior means of its direct ray and its scatter, given its pilot."""
    user_x = users[k, 0]
    user_y = users[k, 1]
    error_m = extra.position_error_m
    spot = spot_on(system, m, x)
    point = user_at(system, users, k)
    r = distance(spot, point)
    per_m = 2 * np.pi / system.wavelength_m
    model = unshaded_link(system, users, k, m, x)
    y = scaled(link * model.conjugate(), 1 / max(abs2(model), 1e-300))
    level2 = 1 - ((spot[Z] - point[Z]) / r) ** 2 + (error_m / r) ** 2  # the ray's squared horizontal part
    phase2 = (per_m * error_m) ** 2 * level2
    noise2 = extra.pilot_error**2 * abs2(y) / (1 + extra.pilot_error**2) + 1e-12
    total = 0.0
    direct = 0j
    rest = 0j
    highest = -np.inf
    guesses = _GUESSES if error_m > 0 and len(extra.obstacles) + len(extra.boxes) else 1
    chance = root_of_chance(extra, spot, point) ** 2
    for case in range(guesses * (1 + can_be_blocked(extra))):
        is_blocked, guess = divmod(case, guesses)
        cosine, sine = rotation(guess / (_GUESSES - 1))
        ring = 1.7 * error_m if guess else 0.0
        guessed = point_of(system, k, user_x + ring * cosine, user_y + ring * sine)
        size = direct_ray(extra, spot, guessed, 2.0 * is_blocked)
        scatter2 = scattered(extra, spot, guessed) ** 2
        size2 = 2 * (size * error_m / r) ** 2 * level2  # the range is uncertain too
        spread = size2 + scatter2 + noise2
        # With a von Mises prior on ψ the posterior is one too, about `pull`. Bessel functions are approximated.
        prior = 1 / max(phase2, 1e-9)
        pull = prior + scaled(y, 2 * size / spread)
        root = math.sqrt(abs2(pull) + 2.25)
        mean = scaled(pull, size / (0.5 + root))
        evidence = root - 0.5 * math.log(0.5 + root) - (abs2(y) + size * size) / spread - math.log(spread)
        evidence += 0.0 if guess else math.log(4.0)
        evidence += math.log(max(1 - chance if is_blocked else chance, 1e-300)) if can_be_blocked(extra) else 0.0
        if evidence > highest:
            shrink = math.exp(highest - evidence)
            highest = evidence
            total = total * shrink
            direct = scaled(direct, shrink)
            rest = scaled(rest, shrink)
        weight = math.exp(evidence - highest)
        total += weight
        direct += scaled(mean + scaled(y - mean, size2 / spread), weight)
        rest += scaled(y - mean, weight * scatter2 / spread)

    anchor[channel.ORIGIN] = x
    # Twice the exponent of the mean, since what the mean loses is not gone: it returns as an unknown error.
    anchor[channel.BLUR] = (per_m * error_m / r) ** 2 * (1 - ((x - user_x) / r) ** 2)
    anchor[channel.KEPT] = math.exp(-phase2 / 2) if phase2 < 20 else 0.0
    direct = scaled(direct, 1 / total) - anchor[channel.KEPT] * direct_ray(extra, spot, point, UNKNOWN)
    cosine, sine = rotation(-r / system.wavelength_m)
    rest = scaled(rest * complex(cosine, sine), 1 / total)
    anchor[channel.DIRECT_REAL] = direct.real
    anchor[channel.DIRECT_IMAG] = direct.imag
    anchor[channel.SCATTER_REAL] = rest.real
    anchor[channel.SCATTER_IMAG] = rest.imag


@allocating
def believe(
    system: System, extra: Impairments | None, users: Array, x: Array, observed: Array, anchors: Array
) -> Scene:
    """Return the scene for observed users (K, 2) and links (K, M, N) at x (M, N).

    It keeps `anchors`, the work space.
    """
    if extra is not None and learns_from_pilots(extra):
        for k, m, n in np.ndindex(observed.shape):
            _anchor(system, extra, users, k, m, float(x[m, n]), complex(observed[k, m, n]), anchors[k, m, n])
        return Scene(users, anchors, channel.HIDDEN, users)
    return Scene(users, anchors[:0], channel.HIDDEN, users)


@allocating
def fill_anchors(first: int, last: int, system: System, x: Array, observed: Array, scenes: Scene) -> None:
    for i in range(first, last):
        believe(system, system.impairments, scenes.users[i], x[i], observed[i], scenes.anchors[i])
