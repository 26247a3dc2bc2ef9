"""A season that the series holds few cycles of, shrunk as far as its repeats call for."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ...samplers._compiler import one_blas_thread
from .._components._seasons import seasonal_columns, waves
from ._reference import Reference, basis_of, trend_kernels

_MOST_ROWS = 750  # Longer series are averaged over blocks.
_CLIMBS = 6
_DOUBT = 4
# The trend's kernels, and then three seasons: a smooth one, one like a walk, and one like noise.
_START = np.array([0.1, 0.003, 1e-8, 0.1, 0.3, 0.3, 0.2])
_LAST_FULL_HARMONIC = 4  # beyond which the smooth one's fall faster than a walk's
_FEWEST_SWINGS = 10  # cycles of a shorter period, to tell whether they grow with the level
_WILD = 5  # robust standard deviations of the changes over a cycle
_MOST_GROWTH = 3  # A peak that is under this many times another cycle's has only grown.


class ScarceSeason(NamedTuple):
    """Its posterior moments at evenly spaced phases, of which the first is that of row 0."""

    period: float
    mean: tuple[float, ...]
    variance: tuple[float, ...]

    def at(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        phases = np.arange(len(self.mean)) * self.period / len(self.mean)
        mean, variance = (np.interp(rows, phases, v, period=self.period) for v in self[1:])
        return mean, variance


@one_blas_thread()
def scarce_season(
    y: np.ndarray, x: np.ndarray, period: float, shorter: tuple[float, ...]
) -> ScarceSeason:
    """The season and the trend are both Gaussian processes, whose variances the data choose.

    Where a phase has been seen once, what happened there is shared between them by those variances.
    """
    y = _without_wild_values(y, period)
    width, rows = 1, np.flatnonzero(~np.isnan(y))
    if len(y) > _MOST_ROWS:
        cycle = round(min(shorter, default=1))
        width = math.ceil(len(y) / _MOST_ROWS)
        width = cycle * math.ceil(width / cycle) if cycle < period / 100 else width
    blocks, starts, counts = np.unique(rows // width, return_index=True, return_counts=True)

    def averaged(columns: np.ndarray) -> np.ndarray:
        return np.asarray(np.add.reduceat(columns[rows], starts) / counts[:, None])

    unit = np.std(np.diff(values := averaged(y[:, None] - np.nanmean(y))[:, 0])) or 1.0
    known = averaged(np.hstack([np.nan_to_num(x), seasonal_columns(shorter, len(y))]))
    centers = averaged(np.arange(len(y))[:, None])
    basis = basis_of(np.hstack([centers**0, centers, known * (np.ptp(known, axis=0) > 1e-9)]))

    harmonics = np.arange(1, int(period / width / 2) + 1)
    for other in shorter:
        cycles = harmonics * other / period
        harmonics = harmonics[np.abs(cycles - cycles.round()) > 1e-9]
    terms = waves(harmonics, period, centers[:, 0]).reshape(-1, len(blocks))
    # Each spectrum gives the season's changes from one row to the next a variance of about one.
    steps = np.repeat(4 * np.sin(np.pi * harmonics * width / period) ** 2, 2)
    smooth = 1 / steps / (steps + steps[min(2 * _LAST_FULL_HARMONIC, len(steps)) - 1])
    spectra = np.stack([smooth, 1 / steps, np.ones(len(steps))])
    spectra /= (spectra @ steps)[:, None] / 2
    kernels = trend_kernels(blocks) + [terms.T * spectrum @ terms for spectrum in spectra]
    reference = Reference(values / unit, basis, np.array(kernels))
    variances = reference.variances(_START, _CLIMBS)

    prior, precision = variances[-len(spectra) :] @ spectra, reference.precision(variances)
    count = math.ceil(period / width) * (1 if period % 1 == 0 and width == 1 else 2)
    shown = waves(harmonics, period, np.arange(count) * period / count).reshape(-1, count)
    links = shown.T * prior @ terms
    variance = prior @ shown**2 - np.sum(links @ precision * links, axis=1)
    # A few repeated rows hardly tell a rough season from noise, so the variances may be off.
    repeats = max(np.ptp(blocks) + 1 - period / width, 0)
    doubt = _DOUBT / (_DOUBT + repeats**2) * (prior @ steps) / 4
    moments = links @ precision @ values, (np.maximum(variance, 0) + doubt) * unit**2
    return ScarceSeason(period, *(tuple(moment.tolist()) for moment in moments))


def _without_wild_values(y: np.ndarray, period: float) -> np.ndarray:
    """Drop a value that stands out from its neighbours where no other cycle's does.

    Under two cycles many phases have no second value to be judged by, so all are kept.
    """
    seen, lag = np.flatnonzero(~np.isnan(y)), round(period)
    if np.ptp(seen) + 1 < 2 * period or np.isnan(changes := y[lag:] - y[:-lag]).all():
        return y
    usual = np.nanmedian(np.abs(changes - np.nanmedian(changes))) / stats.norm.ppf(0.75)
    level = pd.Series(y).rolling(lag + 1, center=True, min_periods=1).median().to_numpy()
    away, steps = (y - level)[seen], seen[:, None] - seen
    is_alike = (steps % lag == 0) & (steps != 0)
    is_paired, sizes = is_alike.any(axis=1), np.abs(away)
    # How far the same phase goes the same way. A lone value is judged by the largest repeated one.
    echo = np.maximum(is_alike * np.sign(away)[:, None] * away, 0).max(axis=1)
    echo[~is_paired] = np.minimum(echo, sizes)[is_paired].max()
    kept = y.copy()
    kept[seen[(sizes - echo > _WILD * usual) & (sizes > _MOST_GROWTH * echo)]] = np.nan
    return kept


def swings_grow_with_level(y: np.ndarray, period: float) -> bool:
    """Whether the cycles of a shorter period plainly swing more where the series is higher."""
    if not np.nanmin(y) > 0:
        return False
    cycles = pd.Series(y).groupby(np.arange(len(y)) // period)
    sizes = pd.DataFrame({"level": cycles.mean(), "swing": cycles.std()})
    sizes = np.log(sizes[(cycles.count() >= period // 1) & (sizes["swing"] > 0)])
    if len(sizes) < _FEWEST_SWINGS or not np.ptp(sizes["level"]):
        return False
    slope, _, least, _ = stats.theilslopes(sizes["swing"], sizes["level"])
    return bool(slope > 1 / 2 and least > 0)
