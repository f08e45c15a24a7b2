"""Small dense algebra on preallocated arrays. At these sizes a LAPACK call is all overhead.

Sizes are arguments, so that a caller who passes constants gets the loops unrolled.
"""

from typing import Any

import numpy as np

from pass_env.compiled import Array, inlined, kernel
from pass_env.compiled.intrinsics import float_bits

_NONE = np.int32(2**31 - 1)


@inlined
def abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inlined
def scaled(z: complex, factor: float) -> complex:
    """z × factor in two multiplications; numba would promote the factor to complex and spend four."""
    return complex(z.real * factor, z.imag * factor)


@inlined
def product(a: complex, b: complex) -> complex:
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


@inlined
def total_of(values: Array) -> float:
    """`values.sum()`, which takes numba several times as long to compile."""
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@inlined
def fill_gram(channel: Array, shape: tuple[int, int], skip: int, gram: Array) -> None:
    """gram = H Hᴴ for H of this shape, leaving out column `skip` (−1 for none)."""
    for i in range(shape[0]):
        for j in range(i + 1):
            total = 0j
            for m in range(shape[1]):
                if m != skip:
                    total += channel[i, m] * channel[j, m].conjugate()
            gram[j, i] = total.conjugate()
            gram[i, j] = total


@inlined
def invert_shifted(gram: Array, ridge: Array, size: int, inverse: Array) -> bool:
    """inverse = (gram + diag(ridge))⁻¹ by Gauss-Jordan. False if that is not positive definite."""
    for i in range(size):
        for j in range(size):
            inverse[i, j] = gram[i, j]
        inverse[i, i] += ridge[i]
    for p in range(size):
        pivot = inverse[p, p].real
        if not pivot > 1e-14 * gram[p, p].real:
            return False
        factor = 1 / pivot
        inverse[p, p] = 1
        for j in range(size):
            inverse[p, j] = scaled(inverse[p, j], factor)
        for i in range(size):
            if i != p:
                multiple = inverse[i, p]
                inverse[i, p] = 0
                for j in range(size):
                    inverse[i, j] -= multiple * inverse[p, j]
    return True


@inlined
def invert_z_matrix(matrix: Array, size: int) -> bool:
    """Invert in place a real matrix with no positive off-diagonal entry.

    False unless every pivot is positive, which is exactly when the inverse has no negative entry.
    """
    for p in range(size):
        if not matrix[p, p] > 0:
            return False
        factor = 1 / matrix[p, p]
        matrix[p, p] = 1
        for j in range(size):
            matrix[p, j] *= factor
        for i in range(size):
            if i != p:
                multiple = matrix[i, p]
                matrix[i, p] = 0
                for j in range(size):
                    matrix[i, j] -= multiple * matrix[p, j]
    return True


@inlined
def _rank(value: Any) -> Any:
    """An int32 that is ordered as the float32 is."""
    bits = float_bits(value)
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@kernel
def argmin(values: Array) -> int:
    """The first least of float32 values. LLVM vectorises the least of integers, but not that of floats."""
    least = first = _NONE
    for i in range(len(values)):
        least = min(least, _rank(values[i]))
    for i in range(len(values)):  # leaving early would not vectorise
        first = min(first, np.int32(i) if _rank(values[i]) == least else _NONE)
    return np.int64(first)  # type: ignore[return-value]
