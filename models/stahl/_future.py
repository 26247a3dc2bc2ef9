"""Forecasts: the factors and holidays run on, and the adjusted series follows a simple rule.

The rule is exponential smoothing with half of the long-run slope, which is the theta method.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from ...series._calendar._events import Events
from ...series._transform import BoxCox
from .._futures import Gaussian
from ._loops import LEAST_SCALE, decompose, unseen_remainder
from ._plan import Options, Sample, longest_cycle, plan

_RATES = np.geomspace(0.01, 1, 13)
_HORIZONS_MEASURED = 24
_SPIKE = 8  # median distances
# A long season's phase can be unobserved by chance, as when a date fell on two weekends.
_SHORTEST_SMOOTH_PERIOD, _LONGEST_FILLED = 25, 3


def outlook(
    model: Options,
    sample: Sample,
    events: Sequence[Events],
    future: pd.Index,
    seed: int,
    count: int,
) -> Gaussian:
    """A known path, plus a random walk, plus white noise. It has ``count`` paths."""
    past, whole = len(sample.y), sample.on(sample.index.append(future))
    # A line through a few noisy cycles extrapolates badly.
    procedure = replace(plan(model, whole, events), degree=model.degree or 0)
    state = decompose(whole.y, procedure)
    effects = state.holiday
    for period, part in state.seasons.items():
        is_smooth = period >= _SHORTEST_SMOOTH_PERIOD
        effects = effects + (_bridged(part.values) if is_smooth else part.values)

    adjusted = (state.trend + unseen_remainder(state, procedure))[:past]
    center, variance, walk = _extrapolate(
        adjusted,
        _without_spikes(adjusted) if model.robust else adjusted,
        longest_cycle(model._periods, None),
        len(future),
    )
    mean = sample.center + sample.spread * (center + effects[past:])
    variance, walk = variance * sample.spread**2, walk * sample.spread**2
    transform = BoxCox.of(model.log)

    def paths() -> np.ndarray:
        steps, noise = np.random.default_rng(seed).normal(size=(2, count, len(future)))
        moves = np.cumsum(steps * np.sqrt(np.maximum(np.diff(walk, prepend=0), 0)), axis=1)
        return transform.inverse(mean + moves + noise * np.sqrt(np.maximum(variance - walk, 0)))

    return Gaussian(mean, variance, transform, paths)


def _bridged(values: np.ndarray) -> np.ndarray:
    series = pd.Series(values)
    run = series.isna().groupby(series.notna().cumsum()).transform("sum")
    return np.asarray(series.interpolate().where(series.notna() | (run <= _LONGEST_FILLED)))


def _without_spikes(y: np.ndarray) -> np.ndarray:
    """A value far from the median of the three before it counts as that. A lasting jump gets in."""
    seen = pd.Series(y).dropna()
    before = seen.rolling(3).median().shift()
    distance = (seen - before).abs()
    clean = seen.mask(distance > _SPIKE * max(distance.median(), LEAST_SCALE), before)
    return np.asarray(clean.reindex(range(len(y))))


def _extrapolate(
    y: np.ndarray, clean: np.ndarray, cycle: float, horizon: int
) -> tuple[np.ndarray, ...]:
    """The center, the variance and its cumulative part. Variances are those of past errors."""
    seen = np.flatnonzero(~np.isnan(y))
    drift, idle = np.polyfit(seen, clean[seen], 1)[0] / 2, len(y) - 1 - seen[-1]
    y, clean = ((v - drift * np.arange(len(v)))[seen[0] : seen[-1] + 1] for v in (y, clean))
    steps = np.unique(np.geomspace(1, max(len(y) // 3, 1), _HORIZONS_MEASURED).round().astype(int))

    def errors(level: np.ndarray, step: int) -> np.ndarray:
        sizes = np.abs(y[step:] - level[:-step])
        return np.asarray(sizes[~np.isnan(sizes)] if (~np.isnan(sizes)).any() else np.zeros(1))

    levels = [pd.Series(clean).ewm(alpha=rate, ignore_na=True).mean().to_numpy() for rate in _RATES]
    scores = [sum(errors(level, step).mean() for step in steps[steps <= cycle]) for level in levels]
    rate, level = _RATES[np.argmin(scores)], levels[np.argmin(scores)]
    spreads = [np.quantile(errors(level, step), 0.95) / special.ndtri(0.975) for step in steps]
    measured = np.maximum.accumulate(np.maximum(spreads, LEAST_SCALE)) ** 2
    ahead, noise = idle + np.arange(1, horizon + 1), (1 - rate) * measured[0]
    walk = (np.interp(ahead, steps, measured) - noise) * np.maximum(ahead / steps[-1], 1)
    return level[-1] + drift * (seen[-1] + ahead), walk + noise, walk
