"""The procedure's parts with their variances in the data's units, and their forecasts.

The adjusted series is forecast by the theta method: exponential smoothing, and half of the slope.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ...series._calendar._events import Events, day_label
from ...series._periods import season_name
from ...series._transform import BoxCox
from .._components._names import ADJUSTMENT, MOMENTS
from .._futures import Gaussian
from ..base import Fit, Layout, Variable
from ._loops import (
    LEAST_SCALE,
    Precision,
    Window,
    decompose,
    noise_scale,
    precisions,
    refit_season,
    unseen_remainder,
)
from ._plan import Options, Sample, longest_cycle, plan

_RATES = np.geomspace(0.01, 1, 13)
_HORIZONS_MEASURED = 24
_SPIKE = 8  # median distances
# A long season's phase can be unobserved by chance, as when a date fell on two weekends.
_SHORTEST_SMOOTH_PERIOD, _LONGEST_FILLED = 25, 3


class Adjustment(NamedTuple):
    """On the scale of the components."""

    mean: pd.DataFrame  # (time, component), as in `Estimate`
    variance: pd.DataFrame
    rows: pd.DataFrame  # `mean_factor`, `weight`, and in real time `burn_in`
    estimates: pd.DataFrame  # the `mean` and `sd` of `noise_scale` and of each holiday's days


def layout(model: Options, sample: Sample, events: Sequence[Events] | None) -> Layout:
    variables = {"trend": Variable(("time",), sample.spread, sample.center)}
    if model._periods:
        variables["seasonal"] = Variable(("period", "time"), sample.spread)
    if events is not None:
        variables["holiday"] = Variable(("time",), sample.spread)
    variables["noise_scale"] = Variable((), sample.spread)
    coords = {"period": np.array(model._periods, float)}
    return Layout(len(sample.y), len(sample.y), variables, coords)


def keeping(earlier: Fit, new: Adjustment) -> Adjustment:
    """The old rows agree but for rounding. Copying them rules out even that, in any release."""
    moments = earlier.whole(MOMENTS, "update").transpose("time", ...)
    old = moments["mean"].to_pandas(), moments["variance"].to_pandas()
    old_rows = earlier.whole(ADJUSTMENT, "update").to_dataframe().astype(new.rows.dtypes)
    mean, variance, rows = (
        pd.concat([before[list(after)], after[len(before) :]], ignore_index=True)
        for before, after in zip((*old, old_rows), new[:3], strict=True)
    )
    return Adjustment(mean, variance, rows, new.estimates)


def adjust(model: Options, sample: Sample, events: Sequence[Events] | None) -> Adjustment:
    """``events`` is None if no holidays were asked for."""
    procedure = plan(model, sample, events or ())
    state = decompose(sample.y, procedure)
    if model.fourier:
        refit_season(state, procedure)
    seasons, holidays = precisions(state, procedure)
    adjusted = sample.y - state.seasonal - state.holiday
    fit = procedure.trend_smoother().fit(adjusted, state.weights)
    trend = Precision(fit.scale, fit.norm, fit.leverage)
    noise = noise_scale(state, [trend, *seasons.values(), *holidays.values()], sample.known)

    parts = {"trend": np.stack([state.trend, trend.variance(noise)])}
    for period in model._periods:
        moments = state.seasons[period].values, seasons[period].variance(noise)
        parts[season_name(period)] = np.stack(moments)
    parts["seasonal"] = sum(list(parts.values())[1:], np.zeros_like(parts["trend"]))
    parts["trend_and_seasonal"] = parts["signal"] = parts["trend"] + parts["seasonal"]
    if events is not None:
        variances = (np.nan_to_num(effect.variance(noise)) for effect in holidays.values())
        spread = sum(variances, 0 * state.trend)
        parts["holiday"] = np.stack([state.holiday, spread])
        parts["signal"] = parts["signal"] + parts["holiday"]
    mean, variance = (pd.DataFrame({k: pair[i] for k, pair in parts.items()}) for i in (0, 1))
    mean, variance = mean * sample.spread, variance * sample.spread**2
    mean[["trend", "trend_and_seasonal", "signal"]] += sample.center

    effects = mean["seasonal"] + state.holiday * sample.spread
    rows = pd.DataFrame({"weight": np.where(np.isnan(sample.y), np.nan, state.weights)})
    rows["mean_factor"] = _mean_factor(model, sample, effects, bool(events)) if model.log else 1.0
    if model.real_time:
        rows["burn_in"] = rows.index < sample.known
    estimates = {"noise_scale": (noise, np.nan)}
    for holiday in events or ():
        values = state.holidays[holiday.label].values
        errors = holidays[holiday.label].variance(noise)
        for label, row in _latest_rows(holiday, procedure.holidays[holiday.label], sample).items():
            estimates[f"holiday_effect[{label}]"] = values[row], np.sqrt(errors[row])
    table = pd.DataFrame(list(estimates.values()), list(estimates), ["mean", "sd"])
    return Adjustment(mean, variance, rows, table * sample.spread)


def _mean_factor(
    model: Options, sample: Sample, effects: pd.Series, has_holidays: bool
) -> pd.Series:
    """The mean of the multiplicative factors over the trailing cycle, or the surrounding one."""
    year = sample.units.year if sample.units and has_holidays else None
    shortest = min(model._periods, default=1)
    # Part of a week would tilt the mean by the day on which the window starts.
    width = round(max(round(longest_cycle(model._periods, year) / shortest), 1) * shortest)
    width = min(width, sample.known)
    means = np.exp(effects).rolling(width, min_periods=1).mean()
    lead = 0 if model.real_time else width // 2
    return means.iloc[np.clip(np.arange(len(means)) + lead, width - 1, len(means) - 1)].to_numpy()


def _latest_rows(events: Events, window: Window, sample: Sample) -> dict[str, int]:
    """The last row that falls on each day of a holiday's window, at the middle of that day."""
    assert sample.units is not None
    phases, each = window.subseries.phases, sample.units.rows_in_unit
    return {
        day_label(events, offset): int(rows[-1])
        for place, offset in enumerate(sample.units.offsets(events.window))
        if len(rows := np.flatnonzero(phases == place * each + each // 2))
    }


def outlook(
    model: Options,
    sample: Sample,
    events: Sequence[Events],
    future: pd.Index,
    seed: int,
    count: int,
) -> tuple[Gaussian, np.ndarray]:
    """A known path, a random walk and white noise, with ``count`` paths; and one-step errors."""
    past, whole = len(sample.y), sample.on(sample.index.append(future))
    # A line through a few noisy cycles extrapolates badly.
    procedure = replace(plan(model, whole, events), degree=model.degree or 0)
    state = decompose(whole.y, procedure)
    effects = state.holiday
    for period, part in state.seasons.items():
        is_smooth = period >= _SHORTEST_SMOOTH_PERIOD
        effects = effects + (_bridged(part.values) if is_smooth else part.values)

    adjusted = (state.trend + unseen_remainder(state, procedure))[:past]
    clean = _without_spikes(adjusted) if model.robust else adjusted
    cycle = longest_cycle(model._periods, None)
    center, variance, walk, errors = _extrapolate(adjusted, clean, cycle, len(future))
    mean = sample.center + sample.spread * (center + effects[past:])
    variance, walk = variance * sample.spread**2, walk * sample.spread**2
    transform = BoxCox.of(model.log)

    def paths() -> np.ndarray:
        steps, noise = np.random.default_rng(seed).normal(size=(2, count, len(future)))
        moves = np.cumsum(steps * np.sqrt(np.maximum(np.diff(walk, prepend=0), 0)), axis=1)
        return transform.inverse(mean + moves + noise * np.sqrt(np.maximum(variance - walk, 0)))

    return Gaussian(mean, variance, transform, paths), errors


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
    """The center, the variance of past errors and its cumulative part; and the one-step errors."""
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
    return level[-1] + drift * (seen[-1] + ahead), walk + noise, walk, y[1:] - level[:-1]
