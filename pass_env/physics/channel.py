"""Links of a frame: the law's gains over the users' noise amplitudes, with its true scatter or as a belief has them.

Raw gains sit below solver tolerances; links do not.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pass_env.compiled import LANES, Array, inlined, kernel
from pass_env.compiled.intrinsics import empty_on_stack, on_stack
from pass_env.compiled.lanes import in_every_lane, load_pack, store_pack, where
from pass_env.physics.fading import WAVE_PACKS, add_pilot_noise, blockage_draw, fill_waves, scatter_field
from pass_env.physics.law import (
    FED,
    UNKNOWN,
    X,
    can_be_blocked,
    delayed,
    direct_ray,
    guided_turns,
    law,
    scattered,
    spot_on,
    spots_of,
    user_at,
)
from pass_env.physics.linalg import abs2, conjugate, scaled
from pass_env.physics.numerics import bessel_j0, decay
from pass_env.physics.system import ROW, Impairments, System

SHORT_LOOPS = True
HIDDEN = -1  # the seed of a scene whose scatter is not known
# An anchor holds what the pilots taught about one link; `pass_env.physics.belief` fills it.
ORIGIN, BLUR, KEPT, DIRECT_REAL, DIRECT_IMAG, SCATTER_REAL, SCATTER_IMAG = range(7)
ANCHOR_SIZE = 7
_PACKS = 8  # of candidates, worked on together
_NUDGE = 1e-4  # of a wavelength, for the slope of a correction
_STRIDE_M = 1e-4  # the same for the law's size and phase, which are smooth


class Scene(NamedTuple):
    """One frame's channel: the truth if it has a seed, a belief if it has anchors, and else the known model.

    For several frames, each field has a leading dimension, and `belief.scene_at` picks one.
    """

    users: Array  # (K, 2)
    anchors: Array  # (K, M, N, ANCHOR_SIZE), or empty
    seed: Any
    ends: Array  # (K, 2), where the users are when the frame ends


@inlined
def unshaded_link(system: System, users: Array, k: int, m: int, x: float) -> complex:
    """Return a link with waveguide loss, but no obstacle or scatter."""
    size, turns = law(system, spot_on(system, m, x), user_at(system, users, k), system.gains[k])
    return delayed(size, turns)


@inlined
def is_scattered(extra: Impairments | None, scene: Scene) -> bool:
    """Whether the scene has a true scatter."""
    if extra is None:
        return False
    return extra.scatter > 0 and scene.seed != HIDDEN


@inlined
def _draw(extra: Impairments | None, scene: Scene, k: int, m: int) -> float:
    """Return the uniform number that decides blockage between waveguide m and user k."""
    return blockage_draw(scene.seed, k, m) if can_be_blocked(extra) and scene.seed != HIDDEN else UNKNOWN


@inlined
def _draws(extra: Impairments | None, scene: Scene, k: int, rows: Any, first: int, last: int) -> Any:
    """Return `_draw` for a pack of antennas, which lie on the waveguides `rows`, from `first` to `last`."""
    if extra is None:
        return UNKNOWN
    draws = in_every_lane(UNKNOWN)
    if can_be_blocked(extra) and scene.seed != HIDDEN:
        for m in range(first, last + 1):
            draws = where(rows < m - 0.5, draws, in_every_lane(blockage_draw(scene.seed, k, m)))
    return draws


@inlined
def _draw_waves(extra: Impairments, scene: Scene, n_eff: float, k: int, m: int, waves: Array) -> None:
    fill_waves(
        scene.seed, k, m, scene.users[k, 0] * extra.walk_per_m, scene.users[k, 1] * extra.walk_per_m, n_eff, waves
    )


@inlined
def _since_pilots(system: System, extra: Impairments | None, scene: Scene, m: int, n: int, spot: tuple) -> tuple:
    """Return what antenna (m, n)'s links share in a belief: the squared move since the pilots, and scatter's factor."""
    if extra is None:
        return 0.0, 0j
    if not len(scene.anchors):
        return spot[X], complex(spot[X], spot[X])  # not read
    move = spot[X] - scene.anchors[0, m, n, ORIGIN]
    return move * move, delayed(bessel_j0(move * (1 / system.wavelength_m)), guided_turns(system, spot, 0.0))


@inlined
def _foreseen(
    system: System, extra: Impairments | None, scene: Scene, spot: tuple, since: tuple, k: int, m: int, n: int
) -> Any:
    """Return a link without any true scatter."""
    point = user_at(system, scene.users, k)
    size, turns = law(system, spot, point, system.gains[k])
    if extra is None:
        return delayed(size, turns)
    if not len(scene.anchors):
        return delayed(size * direct_ray(extra, spot, point, _draw(extra, scene, k, m)), turns)
    move2, memory = since
    anchor = scene.anchors[k, m, n]
    modelled = anchor[KEPT] * direct_ray(extra, spot, point, UNKNOWN) if anchor[KEPT] else 0.0
    ray = delayed(size * decay(anchor[BLUR] * move2), turns) * complex(
        anchor[DIRECT_REAL] + modelled, anchor[DIRECT_IMAG]
    )
    return ray + scaled(memory * complex(anchor[SCATTER_REAL], anchor[SCATTER_IMAG]), size)


@kernel
def _add_scatter(
    system: System, extra: Impairments | None, scene: Scene, k: int, m: int, x: Array, real: Array, imag: Array
) -> None:
    """Add the true scatter to user k's links from positions x (C,) on waveguide m."""
    if extra is not None:
        waves = on_stack((3, WAVE_PACKS), in_every_lane(0.0))
        point = user_at(system, scene.users, k)
        _draw_waves(extra, scene, system.n_eff, k, m, waves)
        for c in range(len(x)):
            spot = spot_on(system, m, x[c])
            size = law(system, spot, point, system.gains[k])[0] * scattered(extra, spot, point)
            link = scaled(scatter_field(waves, spot[FED] * (1 / system.wavelength_m)), size)
            real[c] = real[c] + link.real
            imag[c] = imag[c] + link.imag


@inlined
def link_at(system: System, scene: Scene, k: int, m: int, n: int, x: Any) -> Any:
    """Return the link from antenna (m, n), if it stood at x, to user k, without any true scatter."""
    extra = system.impairments
    spot = spot_on(system, m, x)
    return _foreseen(system, extra, scene, spot, _since_pilots(system, extra, scene, m, n, spot), k, m, n)


@inlined
def _fill_ideal(system: System, extra: Impairments | None, users: Array, m: int, x: Array, out: Array) -> bool:
    """Fill candidates' links if the channel is ideal, and return whether it is.

    The loops are short, since in a long one the processor mostly waits for each step's result.
    """
    if extra is not None:
        return False
    kept = empty_on_stack((3, _PACKS), in_every_lane(0.0))
    places = kept[0]
    sizes = kept[1]
    turns = kept[2]
    for start in range(0, len(x), _PACKS * LANES):
        packs = min((len(x) - start + LANES - 1) // LANES, _PACKS)
        for i in range(packs):
            places[i] = load_pack(x, start + i * LANES)
        for k in range(len(users)):
            point = user_at(system, users, k)
            level = system.gains[k]
            for i in range(packs):
                sizes[i], turns[i] = law(system, spot_on(system, m, places[i]), point, level)
            for i in range(packs):
                link = delayed(sizes[i], turns[i])
                store_pack(out[0, k], start + i * LANES, link.real)
                store_pack(out[1, k], start + i * LANES, link.imag)
    return True


@kernel
def fill_candidate_links(system: System, scene: Scene, m: int, n: int, x: Array, out: Array) -> None:
    """Fill out (2, K, C) with the real and imaginary parts of antenna (m, n)'s links from C positions x (C,)."""
    if _fill_ideal(system, system.impairments, scene.users, m, x, out):
        return
    for first in range(0, len(x), LANES):
        spot = spot_on(system, m, load_pack(x, first))
        since = _since_pilots(system, system.impairments, scene, m, n, spot)
        for k in range(len(scene.users)):
            link = _foreseen(system, system.impairments, scene, spot, since, k, m, n)
            store_pack(out[0, k], first, link.real)
            store_pack(out[1, k], first, link.imag)
    if is_scattered(system.impairments, scene):
        for k in range(len(scene.users)):
            _add_scatter(system, system.impairments, scene, k, m, x, out[0, k], out[1, k])


@kernel
def fill_links(system: System, scene: Scene, x: Array, links: Array) -> None:
    """Fill links (K, M, N) for antennas at x (M, N)."""
    if _fill_anchored(system, system.impairments, scene, x, links):
        return
    has_scatter = is_scattered(system.impairments, scene)
    if has_scatter:
        _fill_scatter(system, system.impairments, scene, x, links)
    if not _fill_in_the_open(system, system.impairments, scene, x, has_scatter, links):
        _fill_rays(system, scene, x, has_scatter, links)


@inlined
def _fill_in_the_open(
    system: System, extra: Impairments | None, scene: Scene, x: Array, has_scatter: bool, links: Array
) -> bool:
    """Fill the links if there is no shadow or scatter, where the compiler makes a far shorter loop. Say if so."""
    if extra is None:
        return False
    if has_scatter or len(extra.obstacles) > 0 or len(extra.boxes) > 0:
        return False
    _fill_rays(system, scene, x, has_scatter, links)
    return True


@inlined
def _fill_rays(system: System, scene: Scene, x: Array, has_scatter: bool, links: Array) -> None:
    """Fill the links with their direct rays, and scale any scatter that they hold."""
    for first in range(0, x.size, LANES):
        spot = spots_of(system, x, first)
        rows = load_pack(system.guides, ROW * x.size + first)
        lowest = int(system.guides[ROW].flat[first])
        highest = int(system.guides[ROW].flat[min(first + LANES, x.size) - 1])
        for k in range(len(links)):
            point = user_at(system, scene.users, k)
            size, turns = law(system, spot, point, system.gains[k])
            draws = _draws(system.impairments, scene, k, rows, lowest, highest)
            link = delayed(size * direct_ray(system.impairments, spot, point, draws), turns)
            if has_scatter:
                link += scaled(load_pack(links[k], first), size * scattered(system.impairments, spot, point))
            store_pack(links[k], first, link)


@inlined
def _fill_anchored(system: System, extra: Impairments | None, scene: Scene, x: Array, links: Array) -> bool:
    """Fill the links of a belief that has anchors, and return whether it has."""
    if extra is None:
        return False
    if not len(scene.anchors):
        return False
    for m in range(x.shape[0]):
        for n in range(x.shape[1]):
            spot = spot_on(system, m, x[m, n])
            since = _since_pilots(system, extra, scene, m, n, spot)
            for k in range(len(links)):
                links[k, m, n] = _foreseen(system, extra, scene, spot, since, k, m, n)
    return True


@kernel
def _fill_scatter(system: System, extra: Impairments | None, scene: Scene, x: Array, links: Array) -> None:
    """Put the true scatter, at unit power, into the links."""
    if extra is not None:
        waves = on_stack((3, WAVE_PACKS), in_every_lane(0.0))
        for k in range(len(links)):
            for m in range(x.shape[0]):
                _draw_waves(extra, scene, system.n_eff, k, m, waves)
                for n in range(x.shape[1]):
                    links[k, m, n] = scatter_field(waves, spot_on(system, m, x[m, n])[FED] * (1 / system.wavelength_m))


@inlined
def _correction(system: System, extra: Impairments | None, scene: Scene, k: int, m: int, n: int, x: float) -> complex:
    """Return the factor from the unshaded link to a belief's."""
    if extra is None:
        return 1 + 0j
    plain = unshaded_link(system, scene.users, k, m, x)
    return scaled(link_at(system, scene, k, m, n, x) * conjugate(plain), 1 / abs2(plain))


@inlined
def fill_observed_links(
    system: System, extra: Impairments | None, truth: Scene, seen: Array, x: Array, links: Array
) -> None:
    """Fill an observation's gains: measured by pilots if there are any, and else modelled at the `seen` positions."""
    if extra is not None and extra.pilot_error > 0:
        fill_links(system, truth, x, links)
        if truth.seed != HIDDEN:
            for k in range(len(links)):
                add_pilot_noise(truth.seed, k, extra.pilot_error, links[k])
    else:
        fill_links(system, Scene(seen, truth.anchors, HIDDEN, seen), x, links)


@inlined
def polar(system: System, scene: Scene, k: int, m: int, n: int, x: float) -> tuple[float, float, float, float]:
    """Return ρ, ∂ρ/∂x, φ and ∂φ/∂x of a link written as (β/σ_k)·exp(−jφ)/ρ. On the ideal channel ρ is the distance."""
    point = user_at(system, scene.users, k)
    per_m = 2 * np.pi / system.wavelength_m
    nudge = _NUDGE * system.wavelength_m
    size, turns = law(system, spot_on(system, m, x), point, 1.0)
    before = law(system, spot_on(system, m, x - _STRIDE_M), point, 1.0)
    after = law(system, spot_on(system, m, x + _STRIDE_M), point, 1.0)
    r = 1 / size
    phase = 2 * np.pi * turns
    turn = (after[1] - before[1]) * (np.pi / _STRIDE_M)
    cosine = (before[0] - after[0]) * r * r * (0.5 / _STRIDE_M)
    here = _correction(system, system.impairments, scene, k, m, n, x)
    beside = _correction(system, system.impairments, scene, k, m, n, x + nudge)
    if here == 1 and beside == 1:
        return r, cosine, phase, turn
    size = max(math.sqrt(abs2(here)), 1e-30)
    slope = scaled(beside * here.conjugate(), 1 / (size * size * nudge)) - 1 / nudge  # of the factor's logarithm
    # The slopes are bounded, since a shadow's edge has none.
    fade = min(max(slope.real, -per_m), per_m)
    spin = min(max(slope.imag, -per_m), per_m)
    return r / size, (cosine - r * fade) / size, phase - math.atan2(here.imag, here.real), turn - spin


@kernel
def fill_array_links(system: System, scene: Scene, xyz: Array, links: Array) -> None:
    """Fill the links (K, A) of a conventional array, which has no waveguide.

    `xyz` (A, 4) ends with the way along it.
    """
    for k in range(links.shape[0]):
        for a in range(len(xyz)):
            spot = (xyz[a, 0], xyz[a, 1], xyz[a, 2], 0.0, 1.0)
            point = user_at(system, scene.users, k)
            size, turns = law(system, spot, point, system.gains[k])
            draw = _draw(system.impairments, scene, k, len(system.home_x_m))
            links[k, a] = delayed(size * direct_ray(system.impairments, spot, point, draw), turns)
            field = _scatter_in_the_open(system, system.impairments, scene, k, xyz[a, 3])
            links[k, a] += scaled(field, size * scattered(system.impairments, spot, point))


@inlined
def _scatter_in_the_open(system: System, extra: Impairments | None, scene: Scene, k: int, y: float) -> complex:
    if extra is None:
        return 0j
    waves = on_stack((3, WAVE_PACKS), in_every_lane(0.0))
    _draw_waves(extra, scene, 0.0, k, len(system.home_x_m), waves)
    return scatter_field(waves, y / system.wavelength_m)


@inlined
def fill_column(links: Array, split: Array, m: int, channel: Array) -> None:
    """Fill waveguide m's column of the channel: H[k, m] = Σ_n α[m, n] · links[k, m, n]."""
    for k in range(links.shape[0]):
        real = 0.0
        imag = 0.0
        for n in range(links.shape[2]):
            real += split[m, n] * links[k, m, n].real
            imag += split[m, n] * links[k, m, n].imag
        channel[k, m] = complex(real, imag)


@kernel
def fill_channel(links: Array, split: Array, channel: Array) -> None:
    """Fill the channel (K, M) from links (K, M, N) and a split (M, N)."""
    for m in range(links.shape[1]):
        fill_column(links, split, m, channel)
