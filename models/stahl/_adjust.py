"""Run the procedure, and give its parts with their variances in the data's units."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ...series._calendar._columns import day_label
from ...series._calendar._events import Events
from ...series._periods import period_name
from .._procedure import Adjustment
from ._fourier import refit_season
from ._loops import LEAST_SCALE, Decomposition, Part, Procedure, Season, Window, decompose
from ._plan import plan
from ._sample import Sample, longest_cycle

if TYPE_CHECKING:
    from ._spec import Stahl

_LEAST_LEFT = 0.05  # of the noise's variance, that smoothers are taken to leave in the remainder


class Precision(NamedTuple):
    """Of one part, at each row. They are those of ``loess.Fit``, and zero outside a window."""

    scale: np.ndarray
    norm: np.ndarray
    leverage: np.ndarray

    def variance(self, noise: float) -> np.ndarray:
        """A window has few points, so its own scale may only widen the interval."""
        return np.asarray((self.norm * np.fmax(self.scale, noise)) ** 2)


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
        parts[f"seasonal_{period_name(period)}"] = np.stack(own)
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
        values, errors = (
            state.holidays[holiday.label].values,
            holidays[holiday.label].variance(noise),
        )
        for label, row in _latest_rows(holiday, procedure.holidays[holiday.label], sample).items():
            estimates[f"holiday_effect[{label}]"] = values[row], np.sqrt(errors[row])
    table = pd.DataFrame(list(estimates.values()), list(estimates), ["mean", "sd"])
    return Adjustment(mean, variance, rows, table * sample.spread)


def precisions(
    state: Decomposition, procedure: Procedure
) -> tuple[dict[float, Precision], dict[str, Precision]]:
    """Of each season and each holiday."""

    def of(part: Part, setting: Season | Window) -> Precision:
        own = setting.subseries
        fit = procedure.smoother(setting).fit(own.table(part.target), own.table(part.weights))
        return Precision(*map(own.at_rows, (fit.scale, fit.norm, fit.leverage)))

    return (
        {period: of(state.seasons[period], own) for period, own in procedure.seasons.items()},
        {label: of(state.holidays[label], own) for label, own in procedure.holidays.items()},
    )


def noise_scale(state: Decomposition, parts: Sequence[Precision], known: int) -> float:
    """From the median remainder up to the validation date, allowing for what the fits took."""
    left = np.prod([np.nan_to_num(1 - 2 * own.leverage + own.norm**2, nan=1) for own in parts], 0)
    scores = np.abs(state.remainder / np.sqrt(np.maximum(left, _LEAST_LEFT)))[:known]
    return max(float(np.nanmedian(scores) / special.ndtri(0.75)), LEAST_SCALE)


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
    slots, each = window.subseries.slots.of_rows, sample.units.rows_in_unit
    phases = np.where(slots >= 0, slots % window.subseries.width, -1)
    return {
        day_label(events, offset): int(rows[-1])
        for place, offset in enumerate(sample.units.offsets(events.window))
        if len(rows := np.flatnonzero(phases == place * each + each // 2))
    }
