"""Guesses at the noise level, which scale the recommended model's priors."""

from typing import Any, NamedTuple

import numpy as np

from ._structure import LEAST_NOISE

_FEWEST_DIFFERENCES = 5
_CAPPED_NORMAL_MEAN = 0.756
_BLOCK = 10


class Roughness(NamedTuple):
    """Standard deviations, in units of the data's spread."""

    fast: Any  # from one time to the next
    slow: Any  # of white noise that would blur a slow change as much; at least `fast`


def guess_roughness(y: Any, periods: tuple[float, ...]) -> Roughness:
    """From a standardised NumPy or JAX series."""
    xp = y.__array_namespace__()
    latest = xp.maximum.accumulate(xp.where(xp.isnan(y), 0, xp.arange(len(y))))
    steps, lags = y - _delayed(y, 1), [round(period) for period in periods]
    fast = _least_size([y - _delayed(y[latest], 1), *_without_seasons(steps, lags)])
    sums = sum(_delayed(y, lag) for lag in range(_BLOCK)) / np.sqrt(_BLOCK)
    steps = sums - _delayed(sums, _BLOCK)
    slow = _least_size(_without_seasons(steps, lags) or [steps])
    fast = xp.maximum(fast, LEAST_NOISE)
    return Roughness(fast, xp.where(xp.isfinite(slow), xp.maximum(slow, fast), fast))


def _without_seasons(steps: Any, lags: list[int]) -> list[Any]:
    """After each seasonal difference, and after all of them."""
    results = []
    for chosen in [[lag] for lag in lags] + [lags] * (len(lags) > 1):
        results.append(steps)
        for lag in chosen:
            results[-1] = (results[-1] - _delayed(results[-1], lag)) / np.sqrt(2)
    return results


def _least_size(differences: list[Any]) -> Any:
    """The least noise that any set of differences implies, with its largest tenth capped."""
    xp = differences[0].__array_namespace__()
    sizes = xp.sort(xp.abs(xp.stack(differences))) / np.sqrt(2)
    counts = xp.isfinite(sizes).sum(axis=1)
    caps = sizes[xp.arange(len(sizes)), 9 * (counts - 1) // 10, None]
    totals = xp.nansum(xp.minimum(sizes, xp.where(caps > 0, caps, np.inf)), axis=1)
    guesses = xp.where(counts >= _FEWEST_DIFFERENCES, totals / xp.maximum(counts, 1), np.inf)
    return guesses.min() / _CAPPED_NORMAL_MEAN


def _delayed(series: Any, lag: int) -> Any:
    return series.__array_namespace__().pad(series, (lag, 0), constant_values=np.nan)[: len(series)]
