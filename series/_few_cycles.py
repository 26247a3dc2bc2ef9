"""Tests for a season that the series holds only a few times, or a year held under twice."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg, special

from ._calendar._units import Units
from ._grid import skips_holidays

_MOST_SLOW_CYCLES, _BLOCKS_IN_CYCLE, _MOST_SLOW_HARMONICS, _LEAST_FREEDOM = 7, 24, 6, 6
# Of each block's step, relative to the noise's.
_WALK_VARIANCES, _SMOOTH_VARIANCES = (0, 0.05, 0.3, 2, 100), (0, 0.003, 0.03, 0.3, 5, 1000)
# A trend that bends more than this can pass for any season. It is rare, so it costs some deviance.
_BENDY, _PRICE_OF_BENDS = 0.01, 6.0
_FEWEST_YEARS = 1.25  # in which one can be seen to repeat
_LIKELY = 6.0  # a strength that about one random walk in twenty reaches
_OTHER_LAGS, _LOCAL_DAYS, _FEWEST_PAIRS = 300, 15, 60


def slow_strength(values: np.ndarray, period: float, shorter: Sequence[float] = ()) -> float:
    """Minus the log of a nominal p-value, for a season that the series holds only a few times.

    Its lines then have too few neighbours to be judged by. So this compares the restricted
    likelihoods of a line plus noise, a random walk and a smooth trend, with and without the first
    harmonics. A long cycle is averaged over blocks, each of whole ``shorter`` cycles.
    """
    seen = np.flatnonzero(~np.isnan(values))
    values, inner = values[seen[0] : seen[-1] + 1], round(max(shorter, default=1))
    width = inner * max(round(period / _BLOCKS_IN_CYCLE / inner), 1)
    count = len(values) // width
    if len(values) >= _MOST_SLOW_CYCLES * period or period < 4 * width:
        return 0.0
    blocks = values[len(values) - count * width :].reshape(count, width)
    is_kept = np.mean(~np.isnan(blocks), axis=1) > 0.5
    y, time = np.nanmean(blocks[is_kept], axis=1), np.flatnonzero(is_kept)
    harmonics = np.arange(1, min(int(period / width / 2), _MOST_SLOW_HARMONICS) + 1)
    angles = 2 * np.pi * width / period * np.outer(time, harmonics)
    columns = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(y), -1)
    design = np.column_stack([time**0, time, columns[:, columns.std(axis=0) > 1e-6]])
    sizes = np.unique(np.minimum(2 * harmonics, design.shape[1] - 2))
    if not len(sizes := sizes[len(y) - sizes - 4 >= _LEAST_FREEDOM]):
        return 0.0
    steps = np.tril(np.ones((count, count)))
    walk, smooth = (root[time] @ root[time].T for root in (steps, steps @ steps))
    table = np.column_stack([design[:, : 2 + sizes[-1]], (y - y.mean()) / (np.ptp(y) or 1)])
    deviances = []  # without the harmonics and then with each number of them, up to a constant
    for of_walk, of_smooth in itertools.product(_WALK_VARIANCES, _SMOOTH_VARIANCES):
        root = linalg.cholesky(np.eye(len(y)) + of_walk * walk + of_smooth * smooth, lower=True)
        triangle = linalg.qr(linalg.solve_triangular(root, table, lower=True), mode="economic")[1]
        squares = np.cumsum(triangle[::-1, -1] ** 2)[::-1][[2, *(2 + sizes)]]
        nuisance = np.log(np.diag(root)).sum() + np.log(np.abs(np.diag(triangle)[:2])).sum()
        price = _PRICE_OF_BENDS * (of_smooth > _BENDY)
        deviances.append((len(y) - 2) * np.log(squares + 1e-20) + 2 * nuisance + price)
    without, *with_them = np.min(deviances, axis=0)
    unexplained = np.exp((np.array(with_them) - without) / (len(y) - 2))
    chances = special.betainc((len(y) - sizes - 4) / 2, sizes / 2, np.minimum(unexplained, 1))
    return float(-np.log(max(chances.min() * len(sizes), 1e-300)))


def slow_threshold(values: np.ndarray) -> float:
    """Trends and autoregressions with no season pass it about one time in a hundred."""
    return 4 + math.log(len(values))


def scarce_year(values: np.ndarray, index: pd.Index) -> float | None:
    """The rows in a year, if the values hold under two, but enough of a second to see it repeat."""
    units, length = Units.of(index), np.ptp(np.flatnonzero(~np.isnan(values))) + 1
    if units is None or skips_holidays(index):
        return None
    year = units.period("year")
    return year if year >= 4 and _FEWEST_YEARS * year <= length < 2 * year else None


def repeats_by_date(values: np.ndarray, index: pd.Index) -> bool:
    """Whether single days stand out on the same dates in both years, as holidays make them.

    What a local median and the weekdays leave must correlate more at the lag of a year than at any
    of the 300 lags before it.
    """
    units = Units.of(index)
    if units is None or units.step > 1:
        return False
    days = pd.Series(values, pd.DatetimeIndex(units.clock)).resample("D").mean()
    days -= days.rolling(_LOCAL_DAYS, center=True, min_periods=1).mean()
    days -= days.groupby(days.index.day_of_week).transform("median")
    days -= days.rolling(_LOCAL_DAYS, center=True, min_periods=1).median()
    rest = days[(days.index.month != 2) | (days.index.day != 29)].to_numpy()

    def score(lag: int) -> float:
        is_pair = ~np.isnan(rest[lag:] + rest[:-lag])
        later, earlier = rest[lag:][is_pair], rest[:-lag][is_pair]
        size = np.sqrt((later @ later) * (earlier @ earlier) / max(len(later), 1))
        return float(later @ earlier / size) if size and len(later) >= _FEWEST_PAIRS else 0.0

    return score(365) > max(map(score, range(364 - _OTHER_LAGS, 364)))


def left_out(values: np.ndarray, index: pd.Index, periods: Sequence[float]) -> list[str]:
    """A note if a year is likely, but the series holds too little of a second to be sure."""
    year = scarce_year(values, index)
    if year is None or any(abs(period / year - 1) < 0.02 for period in periods):
        return []
    years = (np.ptp(np.flatnonzero(~np.isnan(values))) + 1) / year
    return [
        f"y seems to have a yearly season, but holds only {years:.2f} years, so the model leaves "
        f"it out and a forecast will miss it. If there is one, pass periods={(*periods, year)}."
    ] * (slow_strength(values, year, periods) > _LIKELY)
