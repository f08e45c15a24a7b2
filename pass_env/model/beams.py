"""From a channel to beams. User k receives `H[k] @ w`, and W (..., M, K) has a column in √W for each user."""

import itertools
from typing import Any

import numpy as np

from pass_env.model.libraries import Library, Tensor, abs2, held, ratio, root
from pass_env.support.errors import InputError

_MOST_SETS = 512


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

    With K > M it serves the set of users with the best sum rate, among at most 512 sets.

    Args:
        H, noise_w: As for `sinr`.
        power_w: The total transmit power (...), in watts.

    Returns:
        W (..., M, K) in √W.
    """
    lib = Library(H, noise_w, power_w)
    xp, h, power = lib.xp, _over_noise(lib, H, noise_w)[..., None, :, :], lib.given(power_w, "power_w", ())
    served = lib.real(_sets(*h.shape[-2:]))  # (sets, K)
    h, eye = h * served[..., None], lib.real(np.eye(h.shape[-2]))
    gram = h @ _adjoint(lib, h)
    # The ridge stands in for users who are left out, and otherwise only keeps a singular channel's beams finite.
    beams = _adjoint(lib, h) @ xp.linalg.inv(gram + eye * (1 - served[..., None] + 1e-14 * xp.real(gram) + 1e-300))
    costs = xp.sum(abs2(xp, beams), axis=-2)  # watts for each unit of SINR
    costs = xp.where(costs > 0, costs, xp.full_like(costs, 1e100))
    levels = (power[..., None, None] + xp.cumulative_sum(xp.sort(costs, axis=-1), axis=-1)) / xp.cumulative_sum(
        xp.ones_like(costs), axis=-1
    )
    sinrs = xp.clip(xp.min(levels, axis=-1, keepdims=True) / costs - 1, 0.0, None)
    best = xp.argmax(held(xp.sum(xp.log1p(sinrs), axis=-1)), axis=-1, keepdims=True) == lib.real(range(served.shape[0]))
    return xp.sum(beams * root(xp, sinrs)[..., None, :] * best[..., None, None], axis=-3)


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
    xp, h, power = lib.xp, _over_noise(lib, H, noise_w), lib.given(power_w, "power_w", ())
    weights, eye = _for_each_user(lib, weights, "weights", h.shape[-2]), lib.real(np.eye(h.shape[-1]))

    def steered(heed: Tensor) -> Tensor:
        ridge = ratio(xp, xp.sum(heed, axis=-1), power)
        ridge = xp.where(ridge > 0, ridge, xp.ones_like(ridge))[..., None, None]
        return xp.linalg.inv(_adjoint(lib, h) @ (heed[..., None] * h) + ridge * eye) @ _adjoint(lib, h)

    beams = _with_power(lib, _unit(lib, steered(xp.ones_like(xp.real(h[..., 0])))), power)
    for _ in range(iterations):
        signal, disturbance = _received(lib, h, beams)
        total = abs2(xp, signal) + disturbance
        u, omega = signal / total, weights * total / disturbance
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
    """Each user's own amplitude, and the power of its interference and noise."""
    xp, heard, own = lib.xp, h @ beams, lib.real(np.eye(h.shape[-2]))
    return xp.sum(heard * own, axis=-1), xp.sum(abs2(xp, heard) * (1 - own), axis=-1) + 1


def _unit(lib: Library, beams: Tensor) -> Tensor:
    return ratio(lib.xp, beams, root(lib.xp, lib.xp.sum(abs2(lib.xp, beams), axis=-2, keepdims=True)))


def _with_power(lib: Library, beams: Tensor, power: Tensor) -> Tensor:
    xp = lib.xp
    return beams * root(xp, ratio(xp, power, xp.sum(abs2(xp, beams), axis=(-2, -1))))[..., None, None]


def _sets(users: int, columns: int) -> np.ndarray:
    """The sets that zero forcing may serve, as rows of 0 and 1."""
    sizes = [users] if users <= columns else range(1, columns + 1)
    every = itertools.chain.from_iterable(itertools.combinations(range(users), size) for size in sizes)
    if len(sets := list(itertools.islice(every, _MOST_SETS + 1))) > _MOST_SETS:
        raise InputError(
            f"{users} users on {columns} waveguides make over {_MOST_SETS} sets. Use wmmse, or pick the users."
        )
    return np.array([np.isin(range(users), members) for members in sets], float)
