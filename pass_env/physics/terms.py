"""The coefficients of the forms that `pass_env.physics.forms` scans."""

from pass_env.compiled import Array, inlined
from pass_env.physics.linalg import product

SHORT_LOOPS = True


@inlined
def fill_terms(matrix: Array, terms: Array) -> None:
    """Set the coefficients of Q (K, K)."""
    for k in range(len(matrix)):
        for j in range(k + 1):
            entry = matrix[k, j]
            twice = 1.0 if j == k else 2.0
            terms[k, j, 0] = twice * entry.real
            terms[k, j, 1] = twice * entry.imag


@inlined
def fill_rest_terms(matrix: Array, rest: Array, users: int, terms: Array) -> float:
    """Set the coefficients of Qr, and return rᴴQr."""
    value = 0.0
    for k in range(users):
        shaped = 0j
        for j in range(users):
            shaped += product(matrix[k, j], rest[j])
        terms[k, users, 0] = shaped.real
        terms[k, users, 1] = shaped.imag
        value += rest[k].real * shaped.real + rest[k].imag * shaped.imag
    return value
