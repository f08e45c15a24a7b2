"""The splits that the hardware allows, and one antenna's share of its waveguide's power against the rest."""

import math

from pass_env.compiled import Array, inlined, kernel
from pass_env.physics.linalg import scaled
from pass_env.physics.system import ANY_SPLIT, EVEN, FIXED_SPLIT, ON_OFF, System

SHORT_LOOPS = True
_SILENT = 1e-12  # a total power share below this has no meaningful direction


@inlined
def _ranked(wish: Array, rank: int, floor: float) -> tuple[float, int]:
    """Return the rank-th largest wish over `floor`, and how many equal to it are within that rank.

    It needs no work space.
    """
    ceiling = math.inf
    start = 0
    while True:
        pivot = floor
        start = (start + 7 * len(wish) // 11 + 1) % len(wish)  # pivots jump about, or sorted wishes would be slow
        for i in range(len(wish)):
            value = wish[start + i - len(wish) * (start + i >= len(wish))]
            if floor < value < ceiling:
                pivot = value
                break
        above = 0
        equal = 0
        for i in range(len(wish)):
            above = above + (wish[i] > pivot)
            equal = equal + (wish[i] == pivot)
        if above < rank <= above + equal:
            return pivot, rank - above
        floor, ceiling = (pivot, ceiling) if above >= rank else (floor, pivot)


@inlined
def _switch(wish: Array, largest: float, most: int) -> None:
    """Leave 1 for the antennas that are on, and 0 for the others."""
    edge = largest / 2
    ties = 0
    count = 0
    for n in range(len(wish)):
        count += wish[n] > edge
    if count > most:
        edge, ties = _ranked(wish, most, edge)
    for n in range(len(wish)):
        is_tied = ties > 0 and wish[n] == edge
        wish[n] = is_tied or wish[n] > edge
        ties = ties - is_tied


@kernel
def _restrict(system: System, variants: bool | None, split: Array) -> None:
    if variants is None:
        return
    for m in range(len(split)):
        largest = 0.0
        for n in range(split.shape[1]):
            largest = max(largest, split[m, n])
        if system.radiation == ON_OFF:
            _switch(split[m], largest, system.max_active)
        else:
            for n in range(split.shape[1]):
                split[m, n] = system.guides[EVEN, m, n] * (largest > 0)


@inlined
def make_legal(system: System, split: Array) -> None:
    """Turn wished amplitudes (M, N), none negative, into those that the hardware gives. All zero stays off."""
    if system.radiation != ANY_SPLIT:
        _restrict(system, system.variants, split)
    if system.radiation == FIXED_SPLIT:
        return
    for m in range(len(split)):
        total = 0.0
        for n in range(split.shape[1]):
            total += split[m, n] ** 2
        factor = 1 / math.sqrt(total) if total > 0 else 0.0
        for n in range(split.shape[1]):
            split[m, n] *= factor


@inlined
def first_amplitude(system: System, m: int, n: int) -> float:
    """Return where a draft begins: at the hardware's split if that is fixed, and else with all antennas equal."""
    return system.guides[EVEN, m, n] if system.radiation == FIXED_SPLIT else 1 / math.sqrt(system.guides.shape[2])


@inlined
def _rest_power(split: Array, m: int, n: int) -> float:
    total = 0.0
    for i in range(split.shape[1]):
        if i != n:
            total += split[m, i] ** 2
    return total


@inlined
def fill_rest(links: Array, split: Array, m: int, n: int, rest: Array, is_fixed: bool) -> bool:
    """Fill the channel (K,) of waveguide m's other antennas if they had all its power. False if they are off.

    A split that `is_fixed` need not have unit norm. The rest then gets what makes √(1 − α²)·rest its true part.
    """
    total = 1 - split[m, n] ** 2 if is_fixed else _rest_power(split, m, n)
    factor = math.sqrt(total) * (1 / total) if total > _SILENT else 0.0  # neither waits for the other
    for k in range(len(rest)):
        value = 0j
        for i in range(split.shape[1]):
            if i != n:
                value += scaled(links[k, m, i], split[m, i])
        rest[k] = scaled(value, factor)
    return total > _SILENT


@inlined
def give_share(split: Array, m: int, n: int, share: float) -> None:
    """Give one antenna this share of the power, and the others the rest. If they are all off, it gets everything."""
    total = _rest_power(split, m, n)
    factor = math.sqrt(max(1 - share, 0.0) * (1 / total)) if total > _SILENT else 0.0
    for i in range(split.shape[1]):
        split[m, i] *= factor
    split[m, n] = math.sqrt(share) if total > _SILENT else 1.0


@inlined
def share_if_on(system: System, split: Array, m: int, n: int) -> float:
    """Return the share that an on-off antenna has when it is on; 0 if the others that are on leave it no place."""
    others = 0
    for i in range(split.shape[1]):
        others += i != n and split[m, i] > 0
    return (others < system.max_active) / (others + 1)
