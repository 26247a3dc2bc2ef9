"""Run the procedure, and give its parts with their variances in the data's units."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...series._calendar._columns import day_label
from ...series._calendar._events import Events
from ...series._periods import season_name
from .._procedure import Adjustment
from ._fourier import refit_season
from ._loops import Window, decompose
from ._plan import plan
from ._precision import Precision, noise_scale, precisions
from ._sample import Sample, longest_cycle

if TYPE_CHECKING:
    from ._spec import Stahl


def adjust(model: "Stahl", sample: Sample, events: Sequence[Events] | None) -> Adjustment:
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
        own = state.seasons[period].values, seasons[period].variance(noise)
        parts[season_name(period)] = np.stack(own)
    parts["seasonal"] = sum(list(parts.values())[1:], np.zeros_like(parts["trend"]))
    parts["trend_and_seasonal"] = parts["signal"] = parts["trend"] + parts["seasonal"]
    if events is not None:
        spread = sum(
            (np.nan_to_num(own.variance(noise)) for own in holidays.values()), 0 * state.trend
        )
        parts["holiday"] = np.stack([state.holiday, spread])
        parts["signal"] = parts["signal"] + parts["holiday"]
    mean, variance = (pd.DataFrame({k: own[i] for k, own in parts.items()}) for i in (0, 1))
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
    model: "Stahl", sample: Sample, effects: pd.Series, has_holidays: bool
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
