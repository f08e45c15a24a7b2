"""Conversions between watts and decibels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def to_dbm(watts: ArrayLike) -> Any:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(watts) + 30


def to_watts(dbm: ArrayLike) -> Any:
    return 10 ** ((np.asarray(dbm, dtype=float) - 30) / 10)
