"""The scan over an antenna's candidates: a Hermitian form of its waveguide's channel, for every candidate at once.

With r the channel (K,) of the waveguide's other antennas and g a candidate's, the form of h = a·r + b·g is

    hᴴQh = a²·rᴴQr + 2ab·Re(gᴴQr) + b²·gᴴQg.

`terms` (K, K + 1, 2) holds the form's coefficients, real and imaginary parts apart: Q on and below the diagonal, and
Qr in column K. Candidates' links are (2, K, C). Sums have the precision of the terms.
"""

from typing import Any

import numpy as np

from pass_env.compiled import Array, inlined


@inlined
def _term(terms: Array, k: int, j: int, real: Any, imag: Any) -> Any:
    return terms[k, j, 0] * real + terms[k, j, 1] * imag


@inlined
def outer(links: Array, k: int, j: int, c: int) -> tuple[Any, Any]:
    """g_k·conj(g_j) of candidate c."""
    x = links[0, k, c]
    y = links[1, k, c]
    other_x = links[0, j, c]
    other_y = links[1, j, c]
    return x * other_x + y * other_y, y * other_x - x * other_y


@inlined
def form_at(terms: Array, links: Array, users: int, quadratic: Any, c: int) -> tuple[Any, Any]:
    """Return Re(gᴴQr), and `quadratic` + gᴴQg, of candidate c. With constant `users`, a loop over c vectorises."""
    cross = np.float32(0)
    for k in range(users):
        cross += _term(terms, k, users, links[0, k, c], links[1, k, c])
        for j in range(users):
            if j <= k:
                real, imag = outer(links, k, j, c)
                quadratic += _term(terms, k, j, real, imag if j < k else np.float32(0))
    return cross, quadratic


@inlined
def add_forms(terms: Array, links: Array, sums: Array) -> None:
    """Add every candidate's `form_at` to `sums` (2, C). This vectorises for any K."""
    users, count = links.shape[1:]
    for k in range(users):
        for c in range(count):
            sums[0, c] += _term(terms, k, users, links[0, k, c], links[1, k, c])
        for j in range(k + 1):
            for c in range(count):
                real, imag = outer(links, k, j, c)
                sums[1, c] += _term(terms, k, j, real, imag)
