"""The slow part of the smoothed subseries, which belongs to the trend (sections 6 and 8.2)."""

import numpy as np

from ._smoother import Smoother
from ._subseries import LEAD, Subseries


def centered(table: np.ndarray, cycles: Subseries, span: int, one_sided: bool) -> np.ndarray:
    """``table`` less its moving averages of one cycle, one cycle and 3, smoothed by LOESS.

    Phases with no value are left out of the averages, which then weigh less in the LOESS.
    """
    width, values = cycles.width, table.ravel()
    times = LEAD * width + np.arange(cycles.count)
    once = _trailing(np.stack([np.nan_to_num(values), ~np.isnan(values)]), width)
    twice = _trailing(once, width)
    if one_sided:
        # This is what the three averages give once each phase is extrapolated along a line.
        slow = _ratio(once[:, times]) + _ratio(twice[:, times - 1]) - _ratio(once[:, times - width])
        coverage = once[1, times]
    else:
        thrice = _trailing(twice, 3)[:, times + width]
        slow, coverage = _ratio(thrice), thrice[1]
    level = Smoother(span, 1, one_sided, cycles.known_count)(slow, coverage)
    return table - np.pad(level, (times[0], len(values) - 1 - times[-1]), "edge").reshape(
        table.shape
    )


def _trailing(values: np.ndarray, count: int) -> np.ndarray:
    """Means of the ``count`` values up to each, along the last axis."""
    sums = np.cumsum(values, axis=-1)
    return np.asarray(sums - np.pad(sums[:, :-count], ((0, 0), (count, 0)))) / count


def _ratio(sums: np.ndarray) -> np.ndarray:
    return np.asarray(sums[0] / np.where(sums[1] > 0, sums[1], np.nan))
