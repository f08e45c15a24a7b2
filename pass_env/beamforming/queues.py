"""Which queues to serve in a frame: greedy user selection under zero forcing with equal powers."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pass_env.beamforming.batched import budget_of, normalised
from pass_env.compiled import Array, allocating, inlined
from pass_env.compiled.intrinsics import empty
from pass_env.compiled.threads import over_rows
from pass_env.physics.linalg import abs2, conjugate, scaled
from pass_env.support.arrays import checked, common_shape, spread
from pass_env.support.errors import InputError

SHORT_LOOPS = True
_PARALLEL = 1e-20  # a channel with no more than this part outside the others' cannot be told from them


def serve_queues(
    H: ArrayLike, noise_w: ArrayLike, power_w: ArrayLike, backlog: ArrayLike, seconds: float = 1.0
) -> Array:
    """Add users one at a time, at most M, for as long as Σ backlog_k·served_k grows.

    The chosen users get zero forcing with equal powers, and served_k = min(backlog_k, seconds·log₂(1 + SINR_k)).

    Args:
        H: The channel (..., K, M). User k receives `H[k] @ w`.
        noise_w: The noise power in watts: one number, or one for each user (..., K).
        power_w: The total transmit power (...), in watts.
        backlog: What waits for each user (..., K), in bit/Hz.
        seconds: How long the transmission lasts.

    Returns:
        What each user is served (..., K), in bit/Hz.
    """
    channel, watts = normalised(H, noise_w, budget_of(power_w))
    queues = checked(backlog, np.shape(backlog), "backlog")
    if queues.shape[-1:] != watts.shape[-1:] or (queues < 0).any():
        raise InputError(f"backlog must be at least 0, with one for each user (..., K); its shape is {queues.shape}.")
    if (duration := float(checked(seconds, (), "seconds"))) < 0:
        raise InputError("seconds must be at least 0.")
    shape = common_shape({"H": watts.shape, "backlog": queues.shape})
    columns = channel.shape[-1]
    rows = spread(channel.astype(complex, order="C"), shape[:-1], (shape[-1], columns))
    watts = spread(np.array(watts, order="C"), shape[:-1], shape[-1:])
    queues = spread(queues, shape[:-1], shape[-1:])
    served = np.zeros_like(queues)
    over_rows(_serve_rows, len(rows), 256, rows, watts, queues, duration / math.log(2), served)
    return served.reshape(shape)


class _Chosen(NamedTuple):
    """Gram-Schmidt on the chosen users' channels."""

    users: Array  # (M,)
    costs: Array  # (M,), each one's watts for a unit of SINR: the diagonal of (H·Hᴴ)⁻¹
    rests: Array  # (K, M), what of each channel lies outside theirs
    parts: Array  # (K, M), the rest of it, as a combination of theirs
    norms: Array  # (K,), the whole channels' squared lengths


@inlined
def _length2(vector: Array) -> float:
    total = 0.0
    for m in range(len(vector)):
        total += abs2(vector[m])
    return total


@inlined
def _service(queue: float, sinr: float, bits_per_nat: float) -> float:
    return min(queue, bits_per_nat * math.log1p(sinr))


@inlined
def _weight_with(k: int, count: int, watts: float, queues: Array, bits_per_nat: float, chosen: _Chosen) -> float:
    """Return σ backlog·served, if user k joins the `count` chosen ones."""
    rest = _length2(chosen.rests[k])
    share = watts / (count + 1)
    if queues[k] == 0 or rest <= _PARALLEL * chosen.norms[k]:
        return 0.0
    total = queues[k] * _service(queues[k], share * rest, bits_per_nat)
    for i in range(count):
        queue = queues[chosen.users[i]]
        total += queue * _service(queue, share / (chosen.costs[i] + abs2(chosen.parts[k, i]) / rest), bits_per_nat)
    return total


@inlined
def _choose(k: int, count: int, chosen: _Chosen) -> None:
    """Add user k to the chosen ones, and take its direction out of the other users' channels."""
    rests = chosen.rests
    parts = chosen.parts
    per_rest = 1 / _length2(chosen.rests[k])
    for i in range(count):
        chosen.costs[i] += abs2(parts[k, i]) * per_rest
    chosen.users[count] = k
    chosen.costs[count] = per_rest
    for j in range(len(rests)):
        if j != k:
            along = 0j
            for m in range(rests.shape[1]):
                along += rests[j, m] * conjugate(rests[k, m])
            parts[j, count] = along = scaled(along, per_rest)
            for m in range(rests.shape[1]):
                rests[j, m] -= along * rests[k, m]
            for i in range(count):
                parts[j, i] -= along * parts[k, i]
    rests[k].fill(0j)


@allocating
def _serve_rows(
    first: int, last: int, channels: Array, watts: Array, queues: Array, bits_per_nat: float, served: Array
) -> None:
    """Fill `served` for rows first..last. It overwrites `channels`."""
    _, users, columns = channels.shape
    members = empty(columns, 0)
    costs = empty(columns, 0.0)
    parts = empty((users, columns), 0j)
    norms = empty(users, 0.0)
    for i in range(first, last):
        chosen = _Chosen(members, costs, channels[i], parts, norms)
        count = 0
        highest = 0.0
        for k in range(users):
            norms[k] = _length2(channels[i, k])
        while count < columns:
            best = -1
            for k in range(users):
                weight = _weight_with(k, count, watts[i, 0], queues[i], bits_per_nat, chosen)
                if weight > highest:
                    best = k
                    highest = weight
            if best < 0:
                break
            _choose(best, count, chosen)
            count += 1
        for j in range(count):
            served[i, members[j]] = _service(queues[i, members[j]], watts[i, 0] / count / costs[j], bits_per_nat)
