"""`beamforming.least_power` at the paper's size, three users and three waveguides, for several channels at once.

One small solve is a long chain of dependent steps, which leaves most of the processor idle. With its inverses written
out by Cramer's rule, a Newton step is straight code, and the loop over channels vectorises.
"""

import numpy as np

from pass_env.beamforming.duality import NEWTON_STEPS, TOLERANCE
from pass_env.compiled import LANES, Array, inlined, kernel
from pass_env.compiled.intrinsics import on_stack
from pass_env.physics.linalg import abs2, product, scaled

Vector = tuple[complex, complex, complex]
Triple = tuple[float, float, float]
_LEAST_DETERMINANT = 1e-7  # over the diagonal's product; below it, Cramer's rule loses too many digits


@inlined
def _row(parts: Array, k: int, lane: int) -> Vector:
    return (
        complex(parts[k, 0, lane], parts[k, 1, lane]),
        complex(parts[k, 2, lane], parts[k, 3, lane]),
        complex(parts[k, 4, lane], parts[k, 5, lane]),
    )


@inlined
def _inner(u: Vector, v: Vector) -> complex:
    """vᴴu."""
    return product(u[0], v[0].conjugate()) + product(u[1], v[1].conjugate()) + product(u[2], v[2].conjugate())


@inlined
def _beam(h: tuple[Vector, Vector, Vector], weights: Vector) -> tuple[Triple, float]:
    """For the direction Hᴴ·weights: its gain at each user, and its squared norm."""
    first, second = _inner((h[0][0], h[1][0], h[2][0]), weights), _inner((h[0][1], h[1][1], h[2][1]), weights)
    beam = first, second, _inner((h[0][2], h[1][2], h[2][2]), weights)  # conjugated
    return (abs2(_inner(h[0], beam)), abs2(_inner(h[1], beam)), abs2(_inner(h[2], beam))), _inner(beam, beam).real


@inlined
def _steer(h: tuple[Vector, Vector, Vector], ridge: Triple) -> tuple[tuple[Triple, Triple, Triple], Triple, bool]:
    """The MMSE directions' gains (a row for each beam) and squared norms, and whether they can be trusted."""
    a, b = _inner(h[0], h[0]).real + ridge[0], _inner(h[1], h[1]).real + ridge[1]
    c, ab, ac, bc = _inner(h[2], h[2]).real + ridge[2], _inner(h[0], h[1]), _inner(h[0], h[2]), _inner(h[1], h[2])
    p, q = product(ac, bc.conjugate()) - scaled(ab, c), product(ab, bc) - scaled(ac, b)
    r, first = product(ac, ab.conjugate()) - scaled(bc, a), b * c - abs2(bc)
    determinant = a * first + product(ab, p.conjugate()).real + product(ac, q.conjugate()).real
    unit = 1 / determinant
    p, q, r = scaled(p, unit), scaled(q, unit), scaled(r, unit)
    gains_0, norm_0 = _beam(h, (complex(first * unit, 0.0), p.conjugate(), q.conjugate()))
    gains_1, norm_1 = _beam(h, (p, complex((a * c - abs2(ac)) * unit, 0.0), r.conjugate()))
    gains_2, norm_2 = _beam(h, (q, r, complex((a * b - abs2(ab)) * unit, 0.0)))
    return (gains_0, gains_1, gains_2), (norm_0, norm_1, norm_2), determinant > _LEAST_DETERMINANT * a * b * c


@inlined
def _solve(own: Triple, leaks: tuple[Triple, Triple, Triple], noise: Triple) -> tuple[Triple, bool]:
    """Powers x with own_k·x_k − Σ_{j≠k} leaks[k][j]·x_j = noise_k, and whether there are positive ones."""
    (a, e, i), (_, b, c), (d, _, f), (g, h, _) = own, leaks[0], leaks[1], leaks[2]
    minor = a * e - b * d
    determinant = i * minor - h * (a * f + c * d) - g * (b * f + c * e)
    unit = 1 / determinant
    x = (e * i - f * h) * noise[0] + (b * i + c * h) * noise[1] + (b * f + c * e) * noise[2]
    y = (d * i + f * g) * noise[0] + (a * i - c * g) * noise[1] + (a * f + c * d) * noise[2]
    z = (d * h + e * g) * noise[0] + (a * h + b * g) * noise[1] + minor * noise[2]
    return (x * unit, y * unit, z * unit), (minor > 0) & (determinant > 0)


@inlined
def _newton_step(h: tuple[Vector, Vector, Vector], shares: Triple, ridge: Triple) -> tuple[float, Triple, Triple]:
    """The total power, or inf; the next ridge; and the downlink's SINRs. `shares` are 1/Γ."""
    gains, norms, trusted = _steer(h, ridge)
    (a, b, c), (d, e, f), (g, i, j) = gains
    own = a * shares[0], e * shares[1], j * shares[2]
    up, feasible = _solve(own, gains, norms)
    (x, y, z), _ = _solve(own, ((a, d, g), (b, e, i), (c, f, j)), (1.0, 1.0, 1.0))
    sinrs = a * x / (1 + d * y + g * z), e * y / (1 + b * x + i * z), j * z / (1 + c * x + f * y)
    return up[0] + up[1] + up[2] if trusted & feasible else np.inf, (1 / up[0], 1 / up[1], 1 / up[2]), sinrs


@kernel
def least_powers(channels: Array, targets: Array, powers: Array, sinrs: Array) -> None:
    """channels (LANES, 3, 3) -> uncapped powers (LANES,) and their SINRs (LANES, 3). No channel affects another.

    A power is inf for a nearly singular channel, about which only `least_power` can tell.
    """
    parts, shares = on_stack((3, 6, LANES), np.float64), (1 / targets[0], 1 / targets[1], 1 / targets[2])
    state = on_stack((8, LANES), np.float64)  # the ridge, the SINRs, the total, and 1 while it is still falling
    for lane in range(LANES):
        state[6, lane], state[7, lane] = np.inf, 1.0
        for k in range(3):
            state[k, lane] = 0.0
            for m in range(3):
                parts[k, 2 * m, lane], parts[k, 2 * m + 1, lane] = channels[lane, k, m].real, channels[lane, k, m].imag
    for _ in range(1 + NEWTON_STEPS):
        running = 0
        for lane in range(LANES):
            h = _row(parts, 0, lane), _row(parts, 1, lane), _row(parts, 2, lane)
            total, ridge, reached = _newton_step(h, shares, (state[0, lane], state[1, lane], state[2, lane]))
            if state[7, lane]:
                falling = total < (1 - TOLERANCE) * state[6, lane]
                state[0, lane], state[1, lane], state[2, lane] = ridge
                state[3, lane], state[4, lane], state[5, lane] = reached
                state[6, lane], state[7, lane], running = total, falling, running + falling
        if not running:
            break
    for lane in range(LANES):
        powers[lane] = state[6, lane]
        for k in range(3):
            sinrs[lane, k] = state[3 + k, lane]
