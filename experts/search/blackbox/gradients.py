"""The nearest local optimum, by SciPy's L-BFGS-B, or under constraints by its SLSQP.

Each slope is one batch of central differences. The method never returns a worse point than its start, so a function
with steps or kinks only makes it stop early.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from pass_env.support.arrays import Array

Scores = Callable[[Array], Array]  # from points (S, D) to their loss and any constraints' margins (S, 1 + C)
MOST_COORDINATES = 1024  # the batches grow with their square
_STEP = 1e-4  # of the differences, in coordinates in which the loss bends by about 1
_CONSTRAINED_STEP = 1e-6
_PROBING_STEP = 1e-3
_SMOOTHING_STEPS = (3e-2, 3e-3)  # wider differences see across a kink
_CONVERGED = 1e-12  # of the loss, in one iteration. Along a cluster's common phase, the first gains are that small.
_FEASIBLE = 1e-9


def descended(scores: Scores, low: Array, high: Array, iterations: int) -> Array:
    """Return a point (D,) within the bounds that is no worse than the origin."""
    origin = np.zeros(len(low))
    centre, above, below, spans = _differences(scores, origin, low, high, _PROBING_STEP)
    if not np.isfinite([above, below]).all():
        return origin
    unit = abs(centre[0]) or 1.0
    if len(centre) > 1:
        return _constrained(
            lambda points: scores(points) / np.r_[unit, np.ones(len(centre) - 1)], low, high, iterations
        )

    is_inside = spans > 1.99 * _PROBING_STEP
    bends = np.abs(above + below - 2 * centre)[:, 0] / (unit * _PROBING_STEP**2)
    typical = np.median(bends[is_inside]) if is_inside.any() else 0.0
    scales = np.where(is_inside, bends, typical).clip(1e-2 * typical + 1e-6, 1e6) ** -0.5
    return scales * _unconstrained(
        lambda points: scores(scales * points) / unit, low / scales, high / scales, iterations
    )


def _differences(
    scores: Scores, point: Array, low: Array, high: Array, step: float
) -> tuple[Array, Array, Array, Array]:
    """Return the scores at a point, a step above and below it along each coordinate, and how far apart those lie."""
    steps = step * np.eye(len(point))
    above = np.minimum(point + steps, high)
    below = np.maximum(point - steps, low)
    results = scores(np.vstack([point, above, below]))
    return results[0], results[1 : len(point) + 1], results[len(point) + 1 :], np.diag(above) - np.diag(below)


def _with_slopes(scores: Scores, point: Array, low: Array, high: Array, step: float) -> tuple[Array, Array]:
    """Return the scores (1 + C,) at a point, and their slopes (D, 1 + C). A step that is not allowed has none."""
    centre, above, below, spans = _differences(scores, point, low, high, step)
    with np.errstate(invalid="ignore"):
        slopes = (above - below) / spans.clip(1e-300)[:, None]
    return centre.clip(max=1e30), np.where(np.isfinite(slopes), slopes, 0.0)


def _unconstrained(scores: Scores, low: Array, high: Array, iterations: int) -> Array:
    best = np.zeros(len(low))
    lowest = np.inf

    def loss_and_slope(point: Array, step: float) -> tuple[float, Array]:
        nonlocal best, lowest
        (loss,), slopes = _with_slopes(scores, point, low, high, step)
        if loss < lowest:
            best = point.copy()
            lowest = loss
        return loss, slopes[:, 0]

    for step in (_STEP, *_SMOOTHING_STEPS, _STEP):
        options = {
            "maxiter": iterations,
            "maxfun": 2 * iterations,
            "maxls": 8,
            "maxcor": 20,
            "ftol": _CONVERGED,
            "gtol": 1e-8,
        }
        result = minimize(loss_and_slope, best, (step,), "L-BFGS-B", True, bounds=Bounds(low, high), options=options)
        free_slope = np.clip(result.x - result.jac, low, high) - result.x
        is_smooth = step == _STEP and np.abs(free_slope).max() < 1e-3
        iterations -= result.nit
        if is_smooth or iterations <= 0:
            break
    return best


def _constrained(scores: Scores, low: Array, high: Array, iterations: int) -> Array:
    """Return the best feasible point that SLSQP meets, or else the one that falls least short."""
    met: dict[bytes, tuple[Array, Array]] = {}

    def at(point: Array) -> tuple[Array, Array]:
        if (key := point.tobytes()) not in met:
            met[key] = _with_slopes(scores, point.clip(low, high), low, high, _CONSTRAINED_STEP)
        return met[key]

    def standing(key: bytes) -> tuple[float, float]:
        values = met[key][0]
        return np.linalg.norm(np.minimum(values[1:] + _FEASIBLE, 0)).item(), values[0]

    margins = {"type": "ineq", "fun": lambda point: at(point)[0][1:], "jac": lambda point: at(point)[1][:, 1:].T}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        minimize(
            lambda point: at(point)[0][0],
            np.zeros(len(low)),
            method="SLSQP",
            jac=lambda point: at(point)[1][:, 0].copy(),
            bounds=Bounds(low, high),
            constraints=margins,
            options={"maxiter": iterations, "ftol": _CONVERGED},
        )
    return np.frombuffer(min(met, key=standing)).clip(low, high)
