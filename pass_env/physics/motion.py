"""Where antennas may go in one frame, and what the move costs."""

import math

from pass_env.compiled import Array, inlined, kernel
from pass_env.physics.system import HIGH, LOW, System

SHORT_LOOPS = True
SLACK_M = 1e-10  # absorbs rounding, so that a position exactly on a limit counts as legal


def has_long_reach(system: System) -> bool:
    """Whether an antenna can cross much of the waveguide in one frame."""
    return system.reach_m >= system.span_m / 8


@inlined
def _ends(system: System, m: int) -> tuple[float, float]:
    """Loops read these once, since the compiler must assume that any write changes them."""
    return system.guides[LOW, m, 0], system.guides[HIGH, m, 0]


@inlined
def _within(system: System, ends: tuple[float, float], start: float) -> tuple[float, float]:
    return max(start - system.reach_m, ends[0]), min(start + system.reach_m, ends[1])


@inlined
def reachable(system: System, m: int, start: float) -> tuple[float, float]:
    """Return the interval that reach and the waveguide's ends leave to an antenna on waveguide m."""
    return _within(system, _ends(system, m), start)


@inlined
def free_interval(system: System, start: Array, x: Array, m: int, n: int) -> tuple[float, float]:
    """Return where antenna (m, n) may go while its neighbours stay at x."""
    low, high = reachable(system, m, start[m, n])
    if n > 0:
        low = max(low, x[m, n - 1] + system.spacing_m)
    if n + 1 < x.shape[1]:
        high = min(high, x[m, n + 1] - system.spacing_m)
    return min(low, x[m, n]), max(high, x[m, n])


@inlined
def nearest_stop(wish: float, low: float, high: float, home: float, step: float) -> float:
    """Return the point of [low, high] nearest to `wish`; with a grid, the nearest home + a whole number of steps.

    If the interval is empty, `high` wins.
    """
    if step == 0:
        return min(max(wish, low), high)
    first = math.ceil((low - home - SLACK_M) / step)
    last = math.floor((high - home + SLACK_M) / step)
    return home + step * min(max(round((wish - home) / step), first), last)


@inlined
def _pool(system: System, ends: tuple[float, float], start: Array, wish: Array, x: Array, m: int) -> None:
    """Euclidean projection of one waveguide, by pooling adjacent antennas that come too close."""
    gap = system.spacing_m
    for n in range(x.shape[1]):
        low, high = _within(system, ends, start[m, n])
        total = wish[m, n]
        first = n
        place = min(max(total, low), high)
        # `place` is where antenna n stands once antennas first..n move as one packed block.
        while first > 0 and place - (n - first + 1) * gap < x[m, first - 1] - 1e-13:
            first -= 1
            shift = (n - first) * gap
            own_low, own_high = _within(system, ends, start[m, first])
            low = max(low, own_low + shift)
            high = min(high, own_high + shift)
            total += wish[m, first] + shift
            place = min(max(total / (n - first + 1), low), high)
            if first > 0 and x[m, first] - x[m, first - 1] < gap + 1e-13:
                place = -math.inf  # the rest of an earlier block joins too
        for i in range(first, n + 1):
            x[m, i] = place - (n - i) * gap


@inlined
def _snap(system: System, variants: bool | None, start: Array, x: Array, m: int) -> None:
    """Round one waveguide to its grid, pushing antennas up to clear their neighbours, then down to fit."""
    if variants is None:
        return
    step = system.grid_step_m
    floor = -math.inf
    ceiling = math.inf
    for n in range(x.shape[1]):
        low, high = reachable(system, m, start[m, n])
        x[m, n] = nearest_stop(x[m, n], max(low, floor), high, system.home_x_m[m, n], step)
        floor = x[m, n] + system.spacing_m
    for n in range(x.shape[1] - 1, -1, -1):
        low, high = reachable(system, m, start[m, n])
        x[m, n] = nearest_stop(x[m, n], low, min(high, ceiling), system.home_x_m[m, n], step)
        ceiling = x[m, n] - system.spacing_m


@kernel
def project(system: System, start: Array, wish: Array, x: Array) -> None:
    """Fill x (M, N) with legal positions near `wish`, from legal `start`. A legal wish is kept."""
    for m in range(x.shape[0]):
        ends = _ends(system, m)
        _pool(system, ends, start, wish, x, m)
        if system.grid_step_m > 0:
            _snap(system, system.variants, start, x, m)
        for n in range(x.shape[1]):
            stays = abs(x[m, n] - start[m, n]) < 1e-12
            x[m, n] = start[m, n] if stays else min(max(x[m, n], ends[0]), ends[1])


@kernel
def gather(system: System, m: int, user_x: float, wavelengths: float, x: Array) -> None:
    """Put waveguide m's antennas in a row beside a user, each with so many wavelengths of room to turn its phase."""
    low = system.guides[LOW, m, 0]
    high = system.guides[HIGH, m, 0]
    gaps = x.shape[1] - 1
    room = min(system.spacing_m + wavelengths * system.wavelength_m, (high - low) / max(gaps, 1))
    for n in range(gaps + 1):
        x[m, n] = min(max(min(user_x - room * gaps / 2, high - room * gaps), low) + room * n, high)


@kernel
def put_in_order(x: Array, carried: Array) -> None:
    """Sort each waveguide's positions x (M, N), and `carried` (M, N) along with them."""
    for m in range(x.shape[0]):
        for n in range(1, x.shape[1]):
            while n > 0 and x[m, n] < x[m, n - 1]:
                x[m, n], x[m, n - 1] = x[m, n - 1], x[m, n]
                carried[m, n], carried[m, n - 1] = carried[m, n - 1], carried[m, n]
                n -= 1


@inlined
def travelled_m(start: Array, x: Array) -> float:
    """Σ |x − x′|."""
    distance = 0.0
    for m in range(x.shape[0]):
        for n in range(x.shape[1]):
            distance += abs(x[m, n] - start[m, n])
    return distance


@inlined
def motion_energy(system: System, start: Array, x: Array) -> float:
    """Σ P·|x − x′|/v in joules."""
    return system.joules_per_m * travelled_m(start, x)


@inlined
def cut_overdraft(system: System, start: Array, x: Array) -> None:
    """Shrink the moves to legal positions x by one factor until they fit the budget.

    On a grid each is then rounded towards its start. Both steps keep the order and the spacing.
    """
    if system.travel_limit_m < math.inf:
        _shrink(system, system.variants, start, x)


@kernel
def _shrink(system: System, variants: bool | None, start: Array, x: Array) -> None:
    if variants is None:
        return
    if travelled_m(start, x) <= system.travel_limit_m:
        return
    factor = system.travel_limit_m / travelled_m(start, x)
    step = system.grid_step_m
    for m in range(x.shape[0]):
        for n in range(x.shape[1]):
            move = factor * (x[m, n] - start[m, n])
            x[m, n] = start[m, n] + (step * int(move / step) if step else move)
