"""The beamformers as plain functions, in physical units and with any leading dimensions."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pass_env.beamforming import duality, rates
from pass_env.compiled import Array, allocating
from pass_env.compiled.threads import over_rows
from pass_env.support.arrays import checked, common_shape, is_masked
from pass_env.support.errors import InputError

_LEAST_POWER, _MAX_MIN, _WMMSE, _WEIGHTED, _ZERO_FORCING = range(5)


def least_power(H: ArrayLike, noise_w: ArrayLike, sinr: ArrayLike) -> Array:
    """Minimise Σ‖w_k‖² subject to SINR_k ≥ sinr_k, exactly.

    Args:
        H: The channel (..., K, M). User k receives `H[k] @ w`.
        noise_w: The noise power in watts: one number, or one for each user (..., K).
        sinr: The targets as linear ratios, not in dB: one number, or one for each user (..., K).

    Returns:
        W (..., M, K) in √W, with a column for each user; NaN where no beamformer meets the targets.
    """
    return _solve(_LEAST_POWER, H, noise_w, _positive(sinr, "sinr"))


def max_min(H: ArrayLike, noise_w: ArrayLike, power_w: ArrayLike) -> Array:
    """Maximise the least SINR subject to Σ‖w_k‖² = power_w, exactly.

    Args:
        H: The channel (..., K, M). User k receives `H[k] @ w`.
        noise_w: The noise power in watts: one number, or one for each user (..., K).
        power_w: The total transmit power (...), in watts.

    Returns:
        W (..., M, K) in √W, with a column for each user.
    """
    return _solve(_MAX_MIN, H, noise_w, budget_of(power_w))


def wmmse(H: ArrayLike, noise_w: ArrayLike, power_w: ArrayLike, weights: ArrayLike | None = None) -> Array:
    """Maximise Σ weights_k·log₂(1 + SINR_k) locally, by WMMSE from regularised and from the best zero forcing.

    Args:
        H: The channel (..., K, M). User k receives `H[k] @ w`.
        noise_w: The noise power in watts: one number, or one for each user (..., K).
        power_w: The total transmit power (...), in watts.
        weights: One for each user (..., K), at least 0; all 1 by default. With them, WMMSE also starts from the one,
            two and more users who would gain most alone.

    Returns:
        W (..., M, K) in √W, with a column for each user.
    """
    if weights is None:
        return _solve(_WMMSE, H, noise_w, budget_of(power_w))
    given = checked(weights, np.shape(weights), "weights")
    if (given < 0).any() or given.shape[-1:] not in ((), np.shape(H)[-2:-1]):
        raise InputError(f"weights must be at least 0, with one for each user (..., K); their shape is {given.shape}.")
    return _solve(_WEIGHTED, H, noise_w, budget_of(power_w), given)


def zero_forcing(H: ArrayLike, noise_w: ArrayLike, power_w: ArrayLike) -> Array:
    """Null all interference, and share the power by water-filling.

    Where the users cannot all be separated, as with K > M, it serves the set with the best sum rate.

    Args:
        H: The channel (..., K, M). User k receives `H[k] @ w`.
        noise_w: The noise power in watts: one number, or one for each user (..., K).
        power_w: The total transmit power (...), in watts.

    Returns:
        W (..., M, K) in √W, with a column for each user.
    """
    return _solve(_ZERO_FORCING, H, noise_w, budget_of(power_w))


def mrt(H: ArrayLike, noise_w: ArrayLike, power_w: ArrayLike) -> Array:
    """Maximum ratio transmission: w_k along H[k]ᴴ, with equal powers.

    Args:
        H: The channel (..., K, M). User k receives `H[k] @ w`.
        noise_w: The noise power in watts: one number, or one for each user (..., K).
        power_w: The total transmit power (...), in watts.

    Returns:
        W (..., M, K) in √W, with a column for each user.
    """
    channel, power = normalised(H, noise_w, budget_of(power_w))
    norms = np.linalg.norm(channel, axis=-1)
    share = power / np.count_nonzero(norms, axis=-1, keepdims=True).clip(1)
    return channel.conj().mT * (np.sqrt(share) / np.where(norms > 0, norms, np.inf))[..., None, :]


def sinr(H: ArrayLike, W: ArrayLike, noise_w: ArrayLike) -> Array:
    """SINR_k = |H[k]·w_k|² / (Σ_{j≠k} |H[k]·w_j|² + noise_k).

    Args:
        H: The channel (..., K, M). User k receives `H[k] @ w`.
        noise_w: The noise power in watts: one number, or one for each user (..., K).
        W: The beamformers (..., M, K) in √W.

    Returns:
        Each user's SINR (..., K) as a linear ratio; NaN where W is.
    """
    channel = normalised(H, noise_w, np.ones(()))[0]
    beams = np.asarray(W)
    if is_masked(W):
        raise InputError("W has masked entries, which hold no valid numbers.")
    if beams.shape[-2:] != channel.shape[:-3:-1]:
        raise InputError(f"W must have shape (..., M, K) = {channel.shape[:-3:-1]}, not {beams.shape}.")
    common_shape({"H": channel.shape[:-2], "W": beams.shape[:-2]})
    gains = np.abs(channel @ beams) ** 2
    is_signal = np.eye(beams.shape[-1], dtype=bool)
    return gains[..., is_signal] / (np.where(is_signal, 0, gains).sum(axis=-1) + 1)


def _positive(values: Any, name: str) -> Array:
    if ((array := checked(values, np.shape(values), name)) <= 0).any():
        raise InputError(f"{name} must be above 0. It is linear, not in dB.")
    return array


def budget_of(power_w: Any) -> Array:
    if ((array := checked(power_w, np.shape(power_w), "power_w")) < 0).any():
        raise InputError("power_w must be at least 0. It is in watts, not in dBm.")
    return array[..., None]


def normalised(H: ArrayLike, noise_w: ArrayLike, demand: Array, is_budget: bool = True) -> tuple[Array, Array]:
    """The channel (..., K, M) over the noise amplitudes, and `demand` (..., K), with the same leading dimensions."""
    channel = np.asarray(H)
    noise = _positive(noise_w, "noise_w")
    if (
        channel.ndim < 2
        or channel.dtype.kind not in "iufc"
        or not all(channel.shape[-2:])
        or not np.isfinite(channel).all()
        or is_masked(H)
    ):
        raise InputError(f"H must be finite, unmasked numbers with shape (..., K, M); its shape is {channel.shape}.")
    _check_column("noise_w", noise.shape, channel.shape)
    if not is_budget:
        _check_column("sinr", demand.shape, channel.shape)
    elif demand.ndim > channel.ndim - 1 and demand.shape[-3:] == (*channel.shape[-3:-2], 1, 1) != (1, 1, 1):
        raise InputError(
            f"power_w has shape {demand.shape[:-1]}, so every channel would get every power. Drop its last axis to "
            "give each channel its own. For every pair, give H a leading axis, as H[None] does."
        )
    shape = common_shape({"H": channel.shape[:-1], "noise_w": noise.shape, "the targets or power": demand.shape})
    if shape[-1] != channel.shape[-2]:
        raise InputError(f"H has {channel.shape[-2]} users, but noise_w or the targets have {shape[-1]}.")
    return channel / np.sqrt(np.broadcast_to(noise, shape))[..., None], np.broadcast_to(demand, shape)


def _check_column(name: str, shape: tuple[int, ...], channel: tuple[int, ...]) -> None:
    """A column (K, 1) would broadcast as K cases, in each of which all users share one value."""
    if shape[-2:] == (channel[-2], 1) != (1, 1):
        advice = f"For a value for each user, give the shape (..., K), as {name}[..., 0] has."
        if channel[-3:-2] != channel[-2:-1]:
            raise InputError(f"{name} has shape {shape}, a column, and H has {channel[-2]} users. {advice}")
        warnings.warn(f"{name} has shape {shape}, and is read as a value for each channel. {advice}", stacklevel=5)


def _solve(kind: int, H: ArrayLike, noise_w: ArrayLike, demand: Array, weights: Array | None = None) -> Array:
    channel, demand = normalised(H, noise_w, demand, kind != _LEAST_POWER)
    if weights is not None:
        shape = common_shape({"H": demand.shape, "weights": weights.shape})
        channel = np.broadcast_to(channel, (*shape, channel.shape[-1]))
        demand = np.broadcast_to(demand, shape)
    *batch, users, columns = channel.shape
    rows = np.array(channel, complex, order="C").reshape(-1, users, columns)
    out = np.zeros((*batch, columns, users), complex)
    inputs = (
        rows,
        np.array(demand, order="C").reshape(-1, users),
        np.array(np.broadcast_to(1.0 if weights is None else weights, demand.shape), order="C").reshape(-1, users),
    )
    over_rows(_solve_rows, len(rows), 48, kind, *inputs, out.reshape(-1, columns, users))
    return out


@allocating
def _solve_rows(first: int, last: int, kind: int, channels: Array, demands: Array, weights: Array, out: Array) -> None:
    beams = duality.new_beams(channels.shape[1], channels.shape[2])
    for i in range(first, last):
        is_solved = True
        if kind == _LEAST_POWER:
            is_solved = duality.least_power(channels[i], demands[i], np.inf, beams) < np.inf
        elif kind == _MAX_MIN:
            rates.max_min(channels[i], demands[i, 0], beams)
        elif kind == _WMMSE:
            rates.max_sum(channels[i], demands[i, 0], beams)
        elif kind == _WEIGHTED:
            rates.max_weighted_sum(channels[i], demands[i, 0], beams, weights[i])
        else:
            rates.force_zeros(channels[i], demands[i, 0], beams)
        if is_solved:
            for m, k in np.ndindex(out.shape[1:]):
                out[i, m, k] = duality.direction(channels[i], beams, k, m) * math.sqrt(beams.powers[k])
        else:
            out[i].fill(np.nan)
