"""A frame during which the users walk: its instants, and the links at each of them.

The truth has the drawn instants. A belief does not know them, so it stands for the expected frame by evenly spaced
ones, at which a walking user's phases are drawn afresh. Nothing can then be gained by lining phases up for those
instants, and the result changes smoothly as antennas move.
"""

import math

from pass_env.compiled import Array, inlined, kernel
from pass_env.physics.channel import HIDDEN, Scene, fill_links, unshaded_link
from pass_env.physics.fading import gaussian, instant_draw
from pass_env.physics.law import scattered, spot_on, user_at
from pass_env.physics.linalg import abs2, conjugate, scaled
from pass_env.physics.numerics import mixed, rotation, uniform
from pass_env.physics.system import Impairments, System

SHORT_LOOPS = True
BELIEVED_INSTANTS = 16
_CLUSTER = 16  # wavelengths; antennas this close keep much of their relative phase through a walk


@inlined
def instant_s(system: System, seed: int, s: int) -> float:
    """Return the time of instant s, from the frame's start."""
    part = (s + (0.5 if seed == HIDDEN else instant_draw(seed, s))) / system.instants
    return system.frame_s * (1 - system.duty + system.duty * part)


@inlined
def fill_moved(system: System, scene: Scene, s: int, moved: Array) -> None:
    """Fill `moved` (K, 2) with where the users are at instant s."""
    part = instant_s(system, scene.seed, s) / system.frame_s
    for k in range(len(moved)):
        for axis in range(2):
            moved[k, axis] = scene.users[k, axis] + part * (scene.ends[k, axis] - scene.users[k, axis])


@inlined
def loses_phase(system: System, users: Array, ends: Array, k: int) -> bool:
    """Whether user k walks too far in this frame for any phase to be foreseen."""
    stride = math.sqrt((ends[k, 0] - users[k, 0]) ** 2 + (ends[k, 1] - users[k, 1]) ** 2)
    return system.instants > 0 and stride > system.still_m


@inlined
def count_walkers(system: System, users: Array, ends: Array) -> int:
    count = 0
    for k in range(len(users)):
        count += loses_phase(system, users, ends, k)
    return count


@inlined
def _turn(value: complex, key: int, index: int) -> complex:
    """Return the factor that gives `value` a pseudo-random phase."""
    cosine, sine = rotation(uniform(key, index))
    return scaled(conjugate(value) * complex(cosine, sine), 1 / math.sqrt(max(abs2(value), 1e-300)))


@inlined
def _scatter(
    system: System, extra: Impairments | None, users: Array, key: int, k: int, m: int, n: int, x: float
) -> complex:
    """Return a pseudo-random scattered link. Its two draws have indices of `key` beyond those of the phases."""
    if extra is None:
        return 0j
    share = scattered(extra, spot_on(system, m, x), user_at(system, users, k))
    return scaled(unshaded_link(system, users, k, m, x) * gaussian(uniform(key, 100 + n), uniform(key, 170 + n)), share)


@inlined
def _begins_cluster(system: System, x: Array, split: Array, n: int) -> bool:
    """Whether antenna n of a waveguide radiates, and has no radiating neighbour close before it."""
    return split[n] > 0 and (n == 0 or split[n - 1] == 0 or x[n] - x[n - 1] > _CLUSTER * system.wavelength_m)


@kernel
def fill_expected_links(
    system: System, scene: Scene, s: int, x: Array, split: Array, moved: Array, links: Array
) -> None:
    """Fill a belief's links at its instant s, where the users are at `moved`.

    Each entry of the channel gets the same phase whatever the decision, so that decisions are compared on equal terms.
    """
    has_walkers = count_walkers(system, scene.users, scene.ends) > 0  # pilots say nothing of where they will be
    fill_links(system, Scene(moved, scene.anchors[: 0 if has_walkers else len(scene.anchors)], HIDDEN, moved), x, links)
    users, waveguides, antennas = links.shape
    frame = int(1e6 * scene.users[0, 0])  # so that other frames get other draws
    for k in range(users):
        if not loses_phase(system, scene.users, scene.ends, k):
            continue
        for m in range(waveguides):
            key = mixed(frame, (s * users + k) * waveguides + m)
            total = 0j
            turn = 1 + 0j
            for n in range(antennas):
                if _begins_cluster(system, x[m], split[m], n):
                    turn = _turn(links[k, m, n], key, 1 + n)
                scatter = _scatter(system, system.impairments, moved, key, k, m, n, x[m, n])
                links[k, m, n] = links[k, m, n] * turn + scatter
                total += scaled(links[k, m, n], split[m, n])
            turn = _turn(total if abs2(total) > 0 else 1 + 0j, key, 0)
            for n in range(antennas):
                links[k, m, n] *= turn
