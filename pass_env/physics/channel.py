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
    """A link with waveguide loss, but no obstacle or scatter."""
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
    """What decides blockage between waveguide m and user k."""
    return blockage_draw(scene.seed, k, m) if can_be_blocked(extra) and scene.seed != HIDDEN else UNKNOWN


@inlined
def _draws(extra: Impairments | None, scene: Scene, k: int, rows: Any, first: int, last: int) -> Any:
    """The same for a pack of antennas, which lie on the waveguides `rows`, from `first` to `last`."""
    if extra is None:
        return UNKNOWN
    draws = in_every_lane(UNKNOWN)
    for m in range(first, last + 1 if can_be_blocked(extra) and scene.seed != HIDDEN else 0):
        draws = where(rows < m - 0.5, draws, in_every_lane(blockage_draw(scene.seed, k, m)))
    return draws


@inlined
def _draw_waves(extra: Impairments, scene: Scene, n_eff: float, k: int, m: int, waves: Array) -> None:
    fill_waves(
        scene.seed, k, m, scene.users[k, 0] * extra.walk_per_m, scene.users[k, 1] * extra.walk_per_m, n_eff, waves
    )


@inlined
def _since_pilots(system: System, extra: Impairments | None, scene: Scene, m: int, n: int, spot: tuple) -> tuple:
    """What antenna (m, n)'s links share in a belief: the squared move since the pilots, and the scatter's factor."""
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
    """A link without any true scatter."""
    point = user_at(system, scene.users, k)
    size, turns = law(system, spot, point, system.gains[k])
    if extra is None:
        return delayed(size, turns)
    if not len(scene.anchors):
        return delayed(size * direct_ray(extra, spot, point, _draw(extra, scene, k, m)), turns)
    (move2, memory), anchor = since, scene.anchors[k, m, n]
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
        waves, point = on_stack((3, WAVE_PACKS), in_every_lane(0.0)), user_at(system, scene.users, k)
        _draw_waves(extra, scene, system.n_eff, k, m, waves)
        for c in range(len(x)):
            spot = spot_on(system, m, x[c])
            size = law(system, spot, point, system.gains[k])[0] * scattered(extra, spot, point)
            link = scaled(scatter_field(waves, spot[FED] * (1 / system.wavelength_m)), size)
            real[c], imag[c] = real[c] + link.real, imag[c] + link.imag


@inlined
def link_at(system: System, scene: Scene, k: int, m: int, n: int, x: Any) -> Any:
    """The link from antenna (m, n), if it stood at x, to user k, without any true scatter."""
    extra, spot = system.impairments, spot_on(system, m, x)
    return _foreseen(system, extra, scene, spot, _since_pilots(system, extra, scene, m, n, spot), k, m, n)


@inlined
def _fill_ideal(system: System, extra: Impairments | None, users: Array, m: int, x: Array, out: Array) -> bool:
    """In short loops, since in a long one the processor mostly waits for each step's result."""
    if extra is not None:
        return False
    kept = empty_on_stack((3, _PACKS), in_every_lane(0.0))
    places, sizes, turns = kept[0], kept[1], kept[2]
    for start in range(0, len(x), _PACKS * LANES):
        packs = min((len(x) - start + LANES - 1) // LANES, _PACKS)
        for i in range(packs):
            places[i] = load_pack(x, start + i * LANES)
        for k in range(len(users)):
            point, level = user_at(system, users, k), system.gains[k]
            for i in range(packs):
                sizes[i], turns[i] = law(system, spot_on(system, m, places[i]), point, level)
            for i in range(packs):
                link = delayed(sizes[i], turns[i])
                store_pack(out[0, k], start + i * LANES, link.real)
                store_pack(out[1, k], start + i * LANES, link.imag)
    return True


@kernel
def fill_candidate_links(system: System, scene: Scene, m: int, n: int, x: Array, out: Array) -> None:
    """Links of C positions x (C,) for antenna (m, n) -> out (2, K, C), real and imaginary parts apart."""
    if _fill_ideal(system, system.impairments, scene.users, m, x, out):
        return
    for first in range(0, len(x), LANES):
        spot = spot_on(system, m, load_pack(x, first))
        since = _since_pilots(system, system.impairments, scene, m, n, spot)
        for k in range(len(scene.users)):
            link = _foreseen(system, system.impairments, scene, spot, since, k, m, n)
            store_pack(out[0, k], first, link.real)
            store_pack(out[1, k], first, link.imag)
    for k in range(len(scene.users) if is_scattered(system.impairments, scene) else 0):
        _add_scatter(system, system.impairments, scene, k, m, x, out[0, k], out[1, k])


@kernel
def fill_links(system: System, scene: Scene, x: Array, links: Array) -> None:
    """x (M, N) -> links (K, M, N)."""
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
    """The same loop, which the compiler can make much shorter where it knows of no shadow or scatter."""
    if extra is None:
        return False
    if has_scatter or len(extra.obstacles) > 0 or len(extra.boxes) > 0:
        return False
    _fill_rays(system, scene, x, has_scatter, links)
    return True


@inlined
def _fill_rays(system: System, scene: Scene, x: Array, has_scatter: bool, links: Array) -> None:
    for first in range(0, x.size, LANES):
        spot, rows = spots_of(system, x, first), load_pack(system.guides, ROW * x.size + first)
        lowest, highest = (
            int(system.guides[ROW].flat[first]),
            int(system.guides[ROW].flat[min(first + LANES, x.size) - 1]),
        )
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
    if extra is None:
        return False
    for m in range(x.shape[0] if len(scene.anchors) else 0):
        for n in range(x.shape[1]):
            spot = spot_on(system, m, x[m, n])
            since = _since_pilots(system, extra, scene, m, n, spot)
            for k in range(len(links)):
                links[k, m, n] = _foreseen(system, extra, scene, spot, since, k, m, n)
    return len(scene.anchors) > 0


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
    """The factor from the unshaded link to a belief's."""
    if extra is None:
        return 1 + 0j
    plain = unshaded_link(system, scene.users, k, m, x)
    return scaled(link_at(system, scene, k, m, n, x) * conjugate(plain), 1 / abs2(plain))


@inlined
def fill_observed_links(
    system: System, extra: Impairments | None, truth: Scene, seen: Array, x: Array, links: Array
) -> None:
    """The gains in an observation: measured by pilots if there are any, and else modelled at the `seen` positions."""
    if extra is not None and extra.pilot_error > 0:
        fill_links(system, truth, x, links)
        for k in range(len(links) if truth.seed != HIDDEN else 0):
            add_pilot_noise(truth.seed, k, extra.pilot_error, links[k])
    else:
        fill_links(system, Scene(seen, truth.anchors, HIDDEN, seen), x, links)


@inlined
def polar(system: System, scene: Scene, k: int, m: int, n: int, x: float) -> tuple[float, float, float, float]:
    """A link as (β/σ_k)·exp(−jφ)/ρ. Returns ρ, ∂ρ/∂x, φ and ∂φ/∂x; on the ideal channel ρ is the distance."""
    point, per_m, nudge = user_at(system, scene.users, k), 2 * np.pi / system.wavelength_m, _NUDGE * system.wavelength_m
    size, turns = law(system, spot_on(system, m, x), point, 1.0)
    before, after = (
        law(system, spot_on(system, m, x - _STRIDE_M), point, 1.0),
        law(system, spot_on(system, m, x + _STRIDE_M), point, 1.0),
    )
    r, phase, turn = 1 / size, 2 * np.pi * turns, (after[1] - before[1]) * (np.pi / _STRIDE_M)
    cosine = (before[0] - after[0]) * r * r * (0.5 / _STRIDE_M)
    here = _correction(system, system.impairments, scene, k, m, n, x)
    beside = _correction(system, system.impairments, scene, k, m, n, x + nudge)
    if here == 1 and beside == 1:
        return r, cosine, phase, turn
    size = max(math.sqrt(abs2(here)), 1e-30)
    slope = scaled(beside * here.conjugate(), 1 / (size * size * nudge)) - 1 / nudge  # of the factor's logarithm
    fade, spin = min(max(slope.real, -per_m), per_m), min(max(slope.imag, -per_m), per_m)  # a shadow's edge has none
    return r / size, (cosine - r * fade) / size, phase - math.atan2(here.imag, here.real), turn - spin


@kernel
def fill_array_links(system: System, scene: Scene, xyz: Array, links: Array) -> None:
    """Links (K, A) of a conventional array, which has no waveguide. `xyz` (A, 4) ends with the way along it."""
    for k in range(links.shape[0]):
        for a in range(len(xyz)):
            spot, point = (xyz[a, 0], xyz[a, 1], xyz[a, 2], 0.0, 1.0), user_at(system, scene.users, k)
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
