"""Conversions between watts and decibels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

DOUBLING_DB = 3.0


def to_dbm(watts: ArrayLike) -> Any:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(watts) + 30


def to_watts(dbm: ArrayLike) -> Any:
    return 10 ** ((np.asarray(dbm, dtype=float) - 30) / 10)


def rates_of(sinr_db: Any) -> Any:
    """log₂(1 + SINR) in bit/s/Hz."""
    return np.log1p(10 ** (sinr_db / 10)) / np.log(2)
