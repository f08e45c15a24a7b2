"""Score all candidate positions of one antenna at once, each with its best share of power."""

from typing import Any

import numpy as np

from experts.search.compiled.surrogate import BEND, ORIGIN, REST_BOTTOM, REST_TOP, UNIT, Surrogate, fill_rest_terms
from pass_env.compiled import Array, inlined, kernel
from pass_env.compiled.intrinsics import on_stack
from pass_env.physics.forms import outer

_UNROLLED = 4
_COLUMNS = 5
_ZERO = np.float32(0)
_ONE = np.float32(1)
_TWO = np.float32(2)


@inlined
def _best_mix(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> tuple[Any, Any, Any, Any]:
    """The largest quotient of [[a, b], [b, c]] over [[d, e], [e, f]] at a vector with no negative entry.

    It comes as its numerator and denominator, then that vector's entries for the rest and for the candidate.
    """
    bottom = _TWO * max(d * f - e * e, _ONE)
    middle = a * f + c * d - _TWO * b * e
    top = middle + np.sqrt(max(middle * middle - _TWO * bottom * (a * c - b * b), _ZERO))
    old = b * bottom - top * e
    new = top * d - a * bottom
    alone = c * d > a * f
    inside = old > 0
    top = top if inside else c if alone else a
    bottom = bottom if inside else f if alone else d
    return top, bottom, old if inside else _ZERO if alone else _ONE, new if inside else _ONE if alone else _ZERO


@inlined
def _cost(top: Any, bottom: Any, bend: Any) -> Any:
    """Return minus the saving top/bottom, bent as `expand` describes."""
    return -top / max(bottom + bend * top, np.float32(1e-3) * bottom)


# These three do for two forms in one pass what `pass_env.physics.forms` does for one. Most scans are short, and two
# passes make a frame 5 to 10% slower.
@inlined
def _added(top: Any, bottom: Any, terms: Array, k: int, j: int, real: Any, imag: Any) -> tuple[Any, Any]:
    """Return the numerator and the denominator with one more term. Each product fuses with its sum."""
    top = top + terms[k, j, 0] * real
    bottom = bottom + terms[k, j, 2] * real
    return (top, bottom) if j == k else (top + terms[k, j, 1] * imag, bottom + terms[k, j, 3] * imag)


@inlined
def _forms(terms: Array, links: Array, users: int, origin: Any, i: int) -> tuple[Any, Any, Any, Any]:
    """Return candidate i's entries b, c, e and f of the two matrices in `_best_mix`."""
    b = _ZERO
    c = -origin
    e = _ZERO
    f = _ONE
    for k in range(users):
        b, e = _added(b, e, terms, k, users, links[0, k, i], links[1, k, i])
        for j in range(users):
            if j <= k:
                real, imag = outer(links, k, j, i)
                c, f = _added(c, f, terms, k, j, real, imag)
    return b, c, e, f


@inlined
def _fill_forms(terms: Array, links: Array, origin: Any, sums: Array) -> None:
    """Fill `sums` with `_forms` of all candidates. The loops are turned inside out so that they vectorise for any K."""
    users, count = links.shape[1:]
    b = sums[0]
    c = sums[1]
    e = sums[2]
    f = sums[3]
    for i in range(count):
        b[i] = _ZERO
        c[i] = -origin
        e[i] = _ZERO
        f[i] = _ONE
    for k in range(users):
        for i in range(count):
            b[i], e[i] = _added(b[i], e[i], terms, k, users, links[0, k, i], links[1, k, i])
        for j in range(k + 1):
            for i in range(count):
                real, imag = outer(links, k, j, i)
                c[i], f[i] = _added(c[i], f[i], terms, k, j, real, imag)


@inlined
def _fill_unrolled(surrogate: Surrogate, links: Array, users: int, origin: Any) -> None:
    """Fill the surrogate's sums with `_forms` in one loop over the candidates, for a constant number of users."""
    fill_rest_terms(users, surrogate)
    terms = on_stack((_UNROLLED, _COLUMNS, 4), np.float32)  # nothing overlaps it, so its values stay in registers
    for k in range(users):
        for j in range(users + 1):
            for part in range(4):
                terms[k, j, part] = surrogate.terms[k, j, part]
    sums = surrogate.sums
    for i in range(links.shape[2]):
        sums[0, i], sums[1, i], sums[2, i], sums[3, i] = _forms(terms, links, users, origin, i)


@kernel
def scan(surrogate: Surrogate, links: Array, moving: Array, fixed_share: float, costs: Array) -> None:
    """Each candidate's change of cost, in the surrogate's unit, at its best share b², or at `fixed_share` if above 0.

    Costs are in the surrogate's unit.
    `links` (2, K, C), `moving` (C,), which is the cost of each one's move in watts, and `costs` (C,) are float32.
    """
    figures = surrogate.figures
    sums = surrogate.sums
    origin = np.float32(surrogate.figures[ORIGIN])
    if links.shape[1] == 3:
        _fill_unrolled(surrogate, links, 3, origin)
    elif links.shape[1] == 4:
        _fill_unrolled(surrogate, links, 4, origin)
    else:
        fill_rest_terms(links.shape[1], surrogate)
        _fill_forms(surrogate.terms, links, origin, sums)
    a = np.float32(figures[REST_TOP])
    d = np.float32(figures[REST_BOTTOM])
    bend = np.float32(figures[BEND])
    per_unit = np.float32(1 / figures[UNIT])
    if fixed_share == 0:
        for i in range(len(costs)):
            top, bottom, _, _ = _best_mix(a, sums[0, i], sums[1, i], d, sums[2, i], sums[3, i])
            costs[i] = _cost(top, bottom, bend) + moving[i] * per_unit
        return
    keep = np.float32(1 - fixed_share)
    share = np.float32(fixed_share)
    both = _TWO * np.sqrt(keep * share)
    for i in range(len(costs)):
        top = keep * a + both * sums[0, i] + share * sums[1, i]
        bottom = keep * d + both * sums[2, i] + share * sums[3, i]
        costs[i] = _cost(top, bottom, bend) + moving[i] * per_unit


@kernel
def best_share(surrogate: Surrogate, links: Array, i: int) -> float:
    """Return the share b² behind candidate i's cost in the last scan."""
    figures = surrogate.figures
    b, c, e, f = _forms(surrogate.terms, links, links.shape[1], np.float32(figures[ORIGIN]), i)
    _, _, old, new = _best_mix(np.float32(figures[REST_TOP]), b, c, np.float32(figures[REST_BOTTOM]), e, f)
    return np.float64(new) ** 2 / (np.float64(old) ** 2 + np.float64(new) ** 2)
