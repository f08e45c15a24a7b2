"""What a link is. Everything else asks this module for links, their slopes and their path loss.

A link is the gain from a waveguide's feed, through an antenna at x, to one user, over that user's noise amplitude:

    (β/σ_k) · exp(−j2π(r + n_eff·x)/λ)/r  ×  exp(−a·x) · (direct·shade + scatter·z(x)·exp(j2πr/λ)).

The first part is the ideal link and the second its `_correction`. Raw gains sit below solver tolerances; these do not.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pass_env.compiled import LANES, Array, allocating, inlined, kernel
from pass_env.physics.fading import pilot_noise, scatter_field
from pass_env.physics.linalg import abs2, product, scaled
from pass_env.physics.numerics import bessel_j0, decay, rotation
from pass_env.physics.obstacles import shade
from pass_env.physics.system import Impairments, System

HIDDEN = -1  # the seed of a scene whose scatter is not known
# An anchor holds what the pilots taught about one link; `pass_env.physics.belief` fills it.
ORIGIN, BLUR, KEPT, DIRECT_REAL, DIRECT_IMAG, SCATTER_REAL, SCATTER_IMAG = range(7)
ANCHOR_SIZE = 7
_NUDGE = 1e-4  # of a wavelength, for the slope of a correction


class Scene(NamedTuple):
    """One frame's channel: the truth if it has a seed, a belief if it has anchors, and else the known model.

    For several frames, each field has a leading dimension, and `belief.scene_at` picks one.
    """

    users: Array  # (K, 2)
    anchors: Array  # (K, M, N, ANCHOR_SIZE), or empty
    seed: Any


@inlined
def _ideal(x: float, user_x: float, offset2: float, gain: float, n_eff: float, per_m: float) -> tuple[float, float]:
    r = math.sqrt((x - user_x) ** 2 + offset2)
    cosine, sine = rotation((r + n_eff * x) * per_m)
    size = gain / r
    return size * cosine, -size * sine


@inlined
def _offset2(system: System, m: int, user_y: float) -> float:
    """The squared distance from a user to the line of waveguide m."""
    return (system.waveguide_y_m[m] - user_y) ** 2 + system.height_m**2


@inlined
def distance(system: System, m: int, x: float, user_x: float, user_y: float) -> float:
    return math.sqrt((x - user_x) ** 2 + _offset2(system, m, user_y))


@inlined
def direct_ray(system: System, extra: Impairments, m: int, x: float, user_x: float, user_y: float) -> float:
    """The direct ray's share of the amplitude, after any obstacles."""
    return extra.direct * shade(extra.obstacles, x, system.waveguide_y_m[m], system.height_m, user_x, user_y)


@inlined
def guided(extra: Impairments | None, x: float) -> float:
    """What the waveguide leaves of the amplitude by x."""
    if extra is None:
        return 1.0
    return decay(extra.loss_per_m * x)


@inlined
def unshaded_link(system: System, users: Array, k: int, m: int, x: float) -> complex:
    """A link with waveguide loss, but no obstacle or scatter."""
    gain, offset2 = system.gains[k] * guided(system.impairments, x), _offset2(system, m, users[k, 1])
    real, imag = _ideal(x, users[k, 0], offset2, gain, system.n_eff, 1 / system.wavelength_m)
    return complex(real, imag)


@inlined
def _combined(direct: complex, scattered: complex, turns: float, left: float) -> complex:
    """The scatter did not come along the direct ray, so that ray's phase, `turns`, is taken off it again."""
    cosine, sine = rotation(turns)
    return scaled(direct + product(scattered, complex(cosine, sine)), left)


@inlined
def _remembered(direct: complex, scattered: complex, blur: float, move: float, per_m: float) -> tuple[complex, complex]:
    """What an anchor's two parts still predict after a move."""
    return scaled(direct, decay(blur * move * move)), scaled(scattered, bessel_j0(move * per_m))


@inlined
def _parts(anchor: Array) -> tuple[complex, complex]:
    return complex(anchor[DIRECT_REAL], anchor[DIRECT_IMAG]), complex(anchor[SCATTER_REAL], anchor[SCATTER_IMAG])


@kernel
def _correction(system: System, extra: Impairments, scene: Scene, k: int, m: int, n: int, x: float) -> complex:
    """The factor from the ideal link to the scene's."""
    user_x, user_y, per_m = scene.users[k, 0], scene.users[k, 1], 1 / system.wavelength_m
    direct, scattered = complex(direct_ray(system, extra, m, x, user_x, user_y)), 0j
    if len(scene.anchors):
        anchor = scene.anchors[k, m, n]
        learnt, scattered = _parts(anchor)
        direct = learnt + scaled(direct, anchor[KEPT])
        direct, scattered = _remembered(direct, scattered, anchor[BLUR], x - anchor[ORIGIN], per_m)
    elif extra.scatter > 0 and scene.seed != HIDDEN:
        scattered = scaled(scatter_field(scene.seed, k, m, x * per_m), extra.scatter)
    return _combined(direct, scattered, distance(system, m, x, user_x, user_y) * per_m, guided(extra, x))


@inlined
def _correct(
    system: System, extra: Impairments | None, scene: Scene, k: int, m: int, n: int, x: float, link: complex
) -> complex:
    if extra is None:
        return link
    return link * _correction(system, extra, scene, k, m, n, x)


@inlined
def link_at(system: System, scene: Scene, k: int, m: int, n: int, x: float) -> complex:
    """The link from antenna (m, n), if it stood at x, to user k."""
    offset2 = _offset2(system, m, scene.users[k, 1])
    real, imag = _ideal(x, scene.users[k, 0], offset2, system.gains[k], system.n_eff, 1 / system.wavelength_m)
    return _correct(system, system.impairments, scene, k, m, n, x, complex(real, imag))


@kernel
def fill_links(system: System, scene: Scene, x: Array, links: Array) -> None:
    """x (M, N) -> links (K, M, N)."""
    per_m, n_eff, height2, y = 1 / system.wavelength_m, system.n_eff, system.height_m**2, system.antenna_y_m
    flat_x, flat_links = x.flat, links.flat  # one loop over all antennas is long enough to vectorise
    count = len(y)
    whole = count - count % LANES if count > LANES else count
    for part in range(1 + (whole < count)):  # one more vector, overlapping the last, costs less than the rest singly
        first, last = (count - LANES, count) if part else (0, whole)
        for k in range(scene.users.shape[0]):
            user_x, user_y, gain = scene.users[k, 0], scene.users[k, 1], system.gains[k]
            for i in range(first, last):
                real, imag = _ideal(flat_x[i], user_x, (y.flat[i] - user_y) ** 2 + height2, gain, n_eff, per_m)
                flat_links[k * count + i] = complex(real, imag)
    _correct_links(system, system.impairments, scene, x, links)


@inlined
def _correct_links(system: System, extra: Impairments | None, scene: Scene, x: Array, links: Array) -> None:
    if extra is not None:
        for k in range(links.shape[0]):
            for m in range(links.shape[1]):
                for n in range(links.shape[2]):
                    links[k, m, n] *= _correction(system, extra, scene, k, m, n, x[m, n])


@kernel
def fill_candidate_links(system: System, scene: Scene, m: int, n: int, x: Array, out: Array) -> None:
    """Links of C positions x (C,) for antenna (m, n) -> out (2, K, C), real and imaginary parts apart."""
    per_m, n_eff = 1 / system.wavelength_m, system.n_eff
    for k in range(scene.users.shape[0]):
        user_x, gain, offset2 = scene.users[k, 0], system.gains[k], _offset2(system, m, scene.users[k, 1])
        for c in range(x.shape[0]):
            out[0, k, c], out[1, k, c] = _ideal(x[c], user_x, offset2, gain, n_eff, per_m)
    _correct_candidates(system, system.impairments, scene, m, n, x, out)


@inlined
def _correct_candidates(
    system: System, extra: Impairments | None, scene: Scene, m: int, n: int, x: Array, out: Array
) -> None:
    if extra is None:
        return
    per_m, loss = 1 / system.wavelength_m, extra.loss_per_m
    for k in range(scene.users.shape[0]):
        user_x, offset2 = scene.users[k, 0], _offset2(system, m, scene.users[k, 1])
        if len(scene.anchors) and (scene.anchors[k, m, n, KEPT] == 0 or not len(extra.obstacles)):
            # `_correction` where no obstacle need be traced. It is most of a search's work, and this form vectorises.
            anchor = scene.anchors[k, m, n]
            learnt, scattered = _parts(anchor)
            direct, blur, origin = learnt + anchor[KEPT] * extra.direct, anchor[BLUR], anchor[ORIGIN]
            for c in range(x.shape[0]):
                ray, rest = _remembered(direct, scattered, blur, x[c] - origin, per_m)
                turns = math.sqrt((x[c] - user_x) ** 2 + offset2) * per_m
                link = product(complex(out[0, k, c], out[1, k, c]), _combined(ray, rest, turns, decay(loss * x[c])))
                out[0, k, c], out[1, k, c] = link.real, link.imag
        elif not len(extra.obstacles) and (scene.seed == HIDDEN or extra.scatter == 0):
            for c in range(x.shape[0]):
                left = extra.direct * decay(loss * x[c])
                out[0, k, c], out[1, k, c] = left * out[0, k, c], left * out[1, k, c]
        else:
            for c in range(x.shape[0]):
                link = complex(out[0, k, c], out[1, k, c]) * _correction(system, extra, scene, k, m, n, x[c])
                out[0, k, c], out[1, k, c] = link.real, link.imag


@inlined
def fill_observed_links(
    system: System, extra: Impairments | None, truth: Scene, seen: Array, x: Array, links: Array
) -> None:
    """The gains in an observation: measured by pilots if there are any, and else modelled at the `seen` positions."""
    if extra is not None and extra.pilot_error > 0:
        fill_links(system, truth, x, links)
        for k, m, n in np.ndindex(links.shape if truth.seed != HIDDEN else (0, 0, 0)):
            size = extra.pilot_error * math.sqrt(abs2(complex(links[k, m, n])))
            links[k, m, n] += scaled(pilot_noise(truth.seed, k, m, n), size)
    else:
        fill_links(system, Scene(seen, truth.anchors, HIDDEN), x, links)


@inlined
def polar(system: System, scene: Scene, k: int, m: int, n: int, x: float) -> tuple[float, float, float, float]:
    """A link as (β/σ_k)·exp(−jφ)/ρ. Returns ρ, ∂ρ/∂x, φ and ∂φ/∂x; on the ideal channel ρ is the distance."""
    r, per_m = distance(system, m, x, scene.users[k, 0], scene.users[k, 1]), 2 * np.pi / system.wavelength_m
    cosine, nudge = (x - scene.users[k, 0]) / r, _NUDGE * system.wavelength_m
    phase, turn = per_m * (r + system.n_eff * x), per_m * (cosine + system.n_eff)
    here = _correct(system, system.impairments, scene, k, m, n, x, 1 + 0j)
    beside = _correct(system, system.impairments, scene, k, m, n, x + nudge, 1 + 0j)
    if here == 1 and beside == 1:
        return r, cosine, phase, turn
    size = max(math.sqrt(abs2(here)), 1e-30)
    slope = scaled(beside * here.conjugate(), 1 / (size * size * nudge)) - 1 / nudge  # of the factor's logarithm
    fade, spin = min(max(slope.real, -per_m), per_m), min(max(slope.imag, -per_m), per_m)  # a shadow's edge has none
    return r / size, (cosine - r * fade) / size, phase - math.atan2(here.imag, here.real), turn - spin


@kernel
def fill_path_gains(system: System, m: int, x: float, users: Array, gains: Array) -> None:
    """The mean of |link|²·σ²/β² from x on waveguide m, for any number of users (S, 2) -> gains (S,)."""
    left = guided(system.impairments, x) ** 2
    for s in range(len(gains)):
        gains[s] = left / ((x - users[s, 0]) ** 2 + _offset2(system, m, users[s, 1]))
    _shade_gains(system, system.impairments, m, x, users, gains)


@inlined
def _shade_gains(system: System, extra: Impairments | None, m: int, x: float, users: Array, gains: Array) -> None:
    if extra is not None and len(extra.obstacles):
        for s in range(len(gains)):
            gains[s] *= direct_ray(system, extra, m, x, users[s, 0], users[s, 1]) ** 2 + extra.scatter**2


@allocating
def total_path_gains(system: System, x: Array, users: Array) -> Array:
    """`fill_path_gains` summed over the antennas of each layout x (B, M, N) -> (B, S)."""
    totals, gains = np.zeros((len(x), len(users))), np.empty(len(users))
    for i, m, n in np.ndindex(x.shape):
        fill_path_gains(system, m, float(x[i, m, n]), users, gains)
        for s in range(len(gains)):
            totals[i, s] += gains[s]
    return totals


def peak_amplitudes(system: System, users: Array, start: Array) -> Array:
    """The most |link| (..., M, K, N) that each antenna can reach from `start`, for users (..., K, 2), without scatter.

    exp(−a·x)/r has one local maximum, a little before the user, and otherwise is largest nearest the feed.
    """
    loss = system.impairments.loss_per_m if system.impairments else 0.0
    user_x, user_y, start = users[..., None, :, None, 0], users[..., None, :, None, 1], start[..., :, None, :]
    offset2 = (system.waveguide_y_m[:, None, None] - user_y) ** 2 + system.height_m**2
    low, high = np.maximum(start - system.reach_m, 0), np.minimum(start + system.reach_m, system.length_m)
    peak = user_x - 2 * loss * offset2 / (1 + np.sqrt((1 - 4 * loss**2 * offset2).clip(0)))
    sizes = (np.exp(-loss * x) / np.sqrt((x - user_x) ** 2 + offset2) for x in (peak.clip(low, high), low))
    return system.gains[:, None] * np.maximum(*sizes)


@kernel
def fill_array_links(system: System, scene: Scene, x: float, y: Array, links: Array) -> None:
    """Links (K, A) of a conventional array along y (A,) at the waveguides' height. It has no waveguide."""
    for k in range(links.shape[0]):
        for a in range(len(y)):
            offset2 = (y[a] - scene.users[k, 1]) ** 2 + system.height_m**2
            real, imag = _ideal(x, scene.users[k, 0], offset2, system.gains[k], 0.0, 1 / system.wavelength_m)
            links[k, a] = _in_the_open(system, system.impairments, scene, k, x, y[a], complex(real, imag))


@inlined
def _in_the_open(
    system: System, extra: Impairments | None, scene: Scene, k: int, x: float, y: float, link: complex
) -> complex:
    if extra is None:
        return link
    direct = extra.direct * shade(extra.obstacles, x, y, system.height_m, scene.users[k, 0], scene.users[k, 1])
    field = scatter_field(scene.seed, k, len(system.waveguide_y_m), y / system.wavelength_m)
    return scaled(link, direct) + scaled(field, extra.scatter * math.sqrt(abs2(link)))


@inlined
def fill_column(links: Array, split: Array, m: int, channel: Array) -> None:
    """Waveguide m's column of the channel: H[k, m] = Σ_n α[m, n] · links[k, m, n]."""
    for k in range(links.shape[0]):
        real, imag = 0.0, 0.0
        for n in range(links.shape[2]):
            real += split[m, n] * links[k, m, n].real
            imag += split[m, n] * links[k, m, n].imag
        channel[k, m] = complex(real, imag)


@kernel
def fill_channel(links: Array, split: Array, channel: Array) -> None:
    """links (K, M, N), split (M, N) -> channel (K, M)."""
    for m in range(links.shape[1]):
        fill_column(links, split, m, channel)
