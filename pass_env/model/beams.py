"""From a channel to beams. User k receives `H[k] @ w`, and W (..., M, K) has a column in √W for each user."""

import itertools
from typing import Any

import numpy as np

from pass_env.model.libraries import Library, Tensor, abs2, held, known, ratio, root
from pass_env.support.errors import InputError

_MOST_SETS = 512
_SINGULAR = 1e-14  # the least eigenvalue of the users' correlations at which they count as separable


def sinr(H: Any, W: Any, noise_w: Any) -> Tensor:
    """SINR_k = |H[k]·w_k|² / (Σ_{j≠k} |H[k]·w_j|² + noise_k).

    Args:
        H: The channel (..., K, M).
        W: The beamformers (..., M, K) in √W.
        noise_w: The noise power in watts: one number, or one for each user (..., K).

    Returns:
        Each user's SINR (..., K), as a linear ratio.
    """
    lib = Library(H, W, noise_w)
    h = _over_noise(lib, H, noise_w)
    signal, disturbance = _received(lib, h, lib.given(W, "W", (h.shape[-1], h.shape[-2]), is_complex=True))
    return abs2(lib.xp, signal) / disturbance


def mrt(H: Any, noise_w: Any, power_w: Any) -> Tensor:
    """Maximum ratio transmission: w_k along H[k]ᴴ, with equal powers.

    Args:
        H, noise_w: As for `sinr`.
        power_w: The total transmit power (...), in watts.

    Returns:
        W (..., M, K) in √W.
    """
    lib = Library(H, noise_w, power_w)
    return _with_power(lib, _unit(lib, _adjoint(lib, _over_noise(lib, H, noise_w))), lib.given(power_w, "power_w", ()))


def zero_forcing(H: Any, noise_w: Any, power_w: Any) -> Tensor:
    """W = Hᴴ(HHᴴ)⁻¹·diag(√SINR), which nulls all interference, with the power shared by water-filling.

    Where the users cannot all be separated, as with K > M or a waveguide that is off, it serves the set with the best
    sum rate, among at most 512 sets.

    Args:
        H, noise_w: As for `sinr`.
        power_w: The total transmit power (...), in watts.

    Returns:
        W (..., M, K) in √W.
    """
    lib = Library(H, noise_w, power_w)
    xp = lib.xp
    h = _over_noise(lib, H, noise_w)[..., None, :, :]
    power = lib.given(power_w, "power_w", ())
    users, columns = h.shape[-2:]
    if users <= columns:
        beams, rates = _forced(lib, h, power, np.ones((1, users)))
        # Under jax.jit nothing is known of the values, so the sets are tried unless they are too many.
        if known(xp.all(rates >= 0), otherwise=2**users > _MOST_SETS):
            return beams[..., 0, :, :]
    served = _sets(users, columns)
    beams, rates = _forced(lib, h, power, served)
    serves_everyone = lib.real(served.all(axis=1)) * (rates + 1) > 0
    rates = xp.where(serves_everyone, xp.full_like(rates, np.inf), rates)
    best = xp.argmax(rates, axis=-1, keepdims=True) == lib.real(range(len(served)))
    return xp.sum(beams * best[..., None, None], axis=-3)


def _forced(lib: Library, h: Tensor, power: Tensor, sets: np.ndarray) -> tuple[Tensor, Tensor]:
    """Return each set's beams (..., sets, M, K) and its sum rate in nats, which is −1 if it cannot be separated."""
    xp = lib.xp
    eye = lib.real(np.eye(h.shape[-2]))
    served = lib.real(sets)[..., None]
    directions = held(_unit(lib, _adjoint(lib, h))) * xp.matrix_transpose(served)
    overlaps = _adjoint(lib, directions) @ directions + eye * (1 - served)
    is_separable = xp.min(xp.linalg.eigvalsh(overlaps), axis=-1) > _SINGULAR
    served = served * lib.real(is_separable)[..., None, None]
    h = h * served
    beams = _adjoint(lib, h) @ xp.linalg.inv(h @ _adjoint(lib, h) + eye * (1 - served))
    costs = xp.sum(abs2(xp, beams), axis=-2)  # watts for each unit of SINR
    costs = xp.where(costs > 0, costs, xp.full_like(costs, 1e100))
    counts = xp.cumulative_sum(xp.ones_like(costs), axis=-1)
    levels = (power[..., None, None] + xp.cumulative_sum(xp.sort(costs, axis=-1), axis=-1)) / counts
    sinrs = xp.clip(xp.min(levels, axis=-1, keepdims=True) / costs - 1, 0.0, None)
    rates = held(xp.sum(xp.log1p(sinrs), axis=-1))
    return beams * root(xp, sinrs)[..., None, :], xp.where(is_separable, rates, -xp.ones_like(rates))


def wmmse(H: Any, noise_w: Any, power_w: Any, weights: Any = 1.0, *, iterations: int = 20) -> Tensor:
    """Raise Σ weights_k·log₂(1 + SINR_k) from regularised zero forcing. No iteration lowers it.

        u_k = H[k]·w_k / (all that k receives),    ω_k = weights_k·(1 + SINR_k),
        W ∝ (Hᴴ·diag(ω|u|²)·H + Σω|u|²/P · I)⁻¹ Hᴴ·diag(ωu),    for H over the noise amplitudes.

    Args:
        H, noise_w: As for `sinr`.
        power_w: The total transmit power P (...), in watts.
        weights: One number, or one for each user (..., K).
        iterations: How many are run. `pass_env.beamforming.wmmse` instead runs to the end, and from several starts.

    Returns:
        W (..., M, K) in √W.
    """
    if not isinstance(iterations, int | np.integer) or iterations < 0:
        raise InputError(f"iterations must be a whole number from 0, not {iterations!r}.")
    lib = Library(H, noise_w, power_w, weights)
    xp = lib.xp
    h = _over_noise(lib, H, noise_w)
    power = lib.given(power_w, "power_w", ())
    weights = _for_each_user(lib, weights, "weights", h.shape[-2])
    eye = lib.real(np.eye(h.shape[-1]))

    def steered(heed: Tensor) -> Tensor:
        ridge = ratio(xp, xp.sum(heed, axis=-1), power)
        ridge = xp.where(ridge > 0, ridge, xp.ones_like(ridge))[..., None, None]
        return xp.linalg.inv(_adjoint(lib, h) @ (heed[..., None] * h) + ridge * eye) @ _adjoint(lib, h)

    beams = _with_power(lib, _unit(lib, steered(xp.ones_like(xp.real(h[..., 0])))), power)
    for _ in range(iterations):
        signal, disturbance = _received(lib, h, beams)
        total = abs2(xp, signal) + disturbance
        u = signal / total
        omega = weights * total / disturbance
        beams = _with_power(lib, steered(omega * abs2(xp, u)) * (omega * u)[..., None, :], power)
    return beams


def _for_each_user(lib: Library, values: Any, name: str, users: int) -> Tensor:
    return lib.given(values, name, (users,)) if np.ndim(values) else lib.given(values, name, ())[None]


def _over_noise(lib: Library, H: Any, noise_w: Any) -> Tensor:
    h = lib.given(H, "H", (None, None), is_complex=True)
    return h / lib.xp.sqrt(_for_each_user(lib, noise_w, "noise_w", h.shape[-2]))[..., None]


def _adjoint(lib: Library, matrix: Tensor) -> Tensor:
    return lib.xp.conj(lib.xp.matrix_transpose(matrix))


def _received(lib: Library, h: Tensor, beams: Tensor) -> tuple[Tensor, Tensor]:
    """Return each user's own amplitude, and the power of its interference and noise."""
    xp = lib.xp
    heard = h @ beams
    is_signal = lib.real(np.eye(h.shape[-2]))
    return xp.sum(heard * is_signal, axis=-1), xp.sum(abs2(xp, heard) * (1 - is_signal), axis=-1) + 1


def _unit(lib: Library, beams: Tensor) -> Tensor:
    return ratio(lib.xp, beams, root(lib.xp, lib.xp.sum(abs2(lib.xp, beams), axis=-2, keepdims=True)))


def _with_power(lib: Library, beams: Tensor, power: Tensor) -> Tensor:
    xp = lib.xp
    return beams * root(xp, ratio(xp, power, xp.sum(abs2(xp, beams), axis=(-2, -1))))[..., None, None]


def _sets(users: int, columns: int) -> np.ndarray:
    """Return the sets that zero forcing may serve, as rows of 0 and 1."""
    sizes = range(1, min(users, columns) + 1)
    every = itertools.chain.from_iterable(itertools.combinations(range(users), size) for size in sizes)
    if len(sets := list(itertools.islice(every, _MOST_SETS + 1))) > _MOST_SETS:
        raise InputError(
            f"{users} users on {columns} waveguides make over {_MOST_SETS} sets. Use wmmse, or pick the users."
        )
    return np.array([np.isin(range(users), members) for members in sets], float)
