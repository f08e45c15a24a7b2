"""How kernels run in this process, and what happens on a numba that they were not written for."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

import numba

# The numba releases that pyproject.toml allows.
OLDEST = (0, 61)
NEWEST = (0, 68)
# The numba releases on which the tests have passed with `callee.py`, `remembering.py` and `tuples.py`, which reach
# into its compiler.
_KNOWN = {(0, 68)}

INTERPRETED = bool(numba.config.DISABLE_JIT)
IS_SUPPORTED = OLDEST <= tuple(numba.version_info.short) <= NEWEST
ADVICE = (
    f"pass-gym is made for numba {OLDEST[0]}.{OLDEST[1]} to {NEWEST[0]}.{NEWEST[1]}, and this is {numba.__version__}. "
    f'Install a tested one: pip install "numba=={NEWEST[0]}.{NEWEST[1]}.*"'
)


def _can_hook() -> bool:
    if INTERPRETED or numba.version_info.short not in _KNOWN or os.environ.get("PASS_GYM_STOCK_NUMBA"):
        return False
    try:
        for name in ("callee", "tuples"):  # the second registers itself with numba
            import_module(f"{__package__}.{name}")
    except (ImportError, AttributeError) as error:
        warnings.warn(f"numba's compiler has changed ({error}), so kernels are compiled the slower way.", stacklevel=2)
        return False
    return True


@contextmanager
def numba_blamed(kind: type[Exception]) -> Iterator[None]:
    """On a numba that is not supported, raise any failure as `kind`, with the versions that are."""
    try:
        yield
    except Exception as error:
        if IS_SUPPORTED:
            raise
        raise kind(f"Kernels cannot be built ({type(error).__name__}: {str(error)[:200]}). {ADVICE}") from error


if not IS_SUPPORTED:
    warnings.warn(ADVICE, stacklevel=2)
HOOKED = _can_hook()
