"""Small dense algebra on preallocated arrays. At these sizes a LAPACK call is all overhead.

Sizes are arguments, so that a caller who passes constants gets the loops unrolled. The values may be numbers
or packs; with packs, whether an inversion succeeded is a mask.
"""

from typing import Any

from pass_env.compiled import Array, inlined

SHORT_LOOPS = True


@inlined
def abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inlined
def inner(a: complex, b: complex) -> float:
    """Re(conj(a)·b)."""
    return a.real * b.real + a.imag * b.imag


@inlined
def scaled(z: complex, factor: float) -> complex:
    """z × factor in two multiplications; numba would promote the factor to complex and spend four."""
    return complex(z.real * factor, z.imag * factor)


@inlined
def conjugate(z: complex) -> complex:
    """`z.conjugate()`, which a pack lacks."""
    return complex(z.real, -z.imag)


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
def copy_values(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def fill_gram(channel: Array, shape: tuple[int, int], skip: int, gram: Array) -> None:
    """gram = H Hᴴ for H of this shape, leaving out column `skip` (−1 for none)."""
    for i in range(shape[0]):
        for j in range(i + 1):
            total = 0j
            for m in range(shape[1]):
                if m != skip:
                    total += channel[i, m] * conjugate(channel[j, m])
            gram[j, i] = conjugate(total)
            gram[i, j] = total


@inlined
def invert_shifted(gram: Array, ridge: Array, size: int, inverse: Array) -> Any:
    """inverse = (gram + diag(ridge))⁻¹, grown a row and a column at a time. False if not positive definite."""
    is_definite: Any = True
    for p in range(size):
        pivot = gram[p, p].real + ridge[p]
        for i in range(p):
            solved = inverse[i, 0] * gram[0, p]
            for j in range(1, p):
                solved += inverse[i, j] * gram[j, p]
            inverse[i, p] = solved
            pivot -= inner(gram[i, p], solved)
        is_definite &= pivot > 1e-14 * gram[p, p].real
        inverse[p, p] = factor = 1 / pivot
        for i in range(p - 1, -1, -1):
            solved = inverse[i, p]
            edge = scaled(solved, factor)
            for j in range(i):
                entry = inverse[i, j] + edge * conjugate(inverse[j, p])
                inverse[i, j] = entry
                inverse[j, i] = conjugate(entry)
            inverse[i, i] = inverse[i, i].real + inner(edge, solved)
            inverse[i, p] = -edge
            inverse[p, i] = -conjugate(edge)
    return is_definite


@inlined
def invert_z_matrix(matrix: Array, size: int) -> Any:
    """Invert in place a real matrix with no positive off-diagonal entry.

    False unless every pivot is positive, which is exactly when the inverse has no negative entry.
    """
    is_positive: Any = True
    for p in range(size):
        is_positive &= matrix[p, p] > 0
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
    return is_positive
