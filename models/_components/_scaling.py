"""Standardise and pad a series, so that neither its units nor its exact length matter.

These take NumPy arrays, which need no compiling, and JAX's, so that a study can trace them.
"""

from contextvars import ContextVar
from typing import Any

import numpy as np

# The length of a series whose first rows are being fitted, so that all such fits share programs.
WHOLE_LENGTH: ContextVar[int] = ContextVar("whole_length", default=0)


def center_and_spread(y: Any) -> tuple[Any, Any]:
    """The median, and a standard deviation that a few wild values cannot inflate."""
    xp = y.__array_namespace__()
    shares = xp.array([0.0, 0.02, 0.5, 0.98, 1.0])
    least, low, center, high, most = xp.nanquantile(y, shares, method="nearest")
    spread = xp.where(high > low, high / 4 - low / 4, most / 4 - least / 4)
    return center, xp.where(spread > 0, spread, 1.0)[()]


def regressor_scaling(x: Any) -> tuple[Any, Any]:
    """Each column's median and standard deviation. The median keeps a rare event's zero."""
    if not x.size:
        return np.zeros(0), np.ones(0)
    xp = x.__array_namespace__()
    return xp.nanquantile(x, 0.5, axis=0, method="lower"), xp.nanstd(x, axis=0)


def nan_where_unknown(x: Any) -> Any:
    """For each time, NaN if it lacks a regressor, and otherwise zero."""
    xp = x.__array_namespace__()
    return xp.where(xp.isnan(x).any(axis=1), np.nan, 0.0)


def size_class(length: int) -> int:
    """The padded length: a multiple of 64, and at most an eighth more for long series."""
    step = max(64, 1 << (length.bit_length() - 4) if length > 8 else 0)
    return -(-length // step) * step


def shared_size_class(length: int) -> int:
    return size_class(max(length, WHOLE_LENGTH.get()))
