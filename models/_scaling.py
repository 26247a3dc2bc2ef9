"""Standardise and pad a series, so that neither its units nor its exact length matter."""

import numpy as np


def center_and_spread(y: np.ndarray) -> tuple[float, float]:
    """The median, and a standard deviation that a few wild values cannot inflate."""
    low, center, high = np.nanquantile(y, [0.02, 0.5, 0.98], method="nearest")
    if low == high:
        low, high = np.nanmin(y), np.nanmax(y)
    return float(center), float(high / 4 - low / 4) or 1.0


def size_class(length: int) -> int:
    """The padded length: a multiple of 64, and at most an eighth more for long series."""
    step = max(64, 1 << (length.bit_length() - 4) if length > 8 else 0)
    return -(-length // step) * step
