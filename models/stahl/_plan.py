"""The options of Stahl, the rows that it may learn from, and the procedure that those imply."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from ...series._calendar import _units
from ...series._calendar._events import Events
from ...series._calendar._holiday import Holidays
from ...series._calendar._units import Units
from ...series._checks import FEWEST_VALUES, is_whole, whole
from ...series._errors import InputError, first_few
from ...series._grid import following
from ...series._input import CheckedSeries
from ...series._periods import Periods, by_period, period_name
from ...series._spans import Span, Time, rows_through, time_of, within
from .._components._scaling import center_and_spread
from ..base import Model
from ._loops import Procedure, Season, Window
from ._subseries import Subseries

AUTO, RIGID = "auto", "rigid"
_LONGEST_SPAN, _MOST_PASSES = 10**7, 1000
_WILDEST = 1e12  # spreads
BURN_IN_CYCLES = 7  # STL's shortest seasonal window
_USUAL_CYCLE, _SHORTEST_BURN_IN = 12, 28

_MOST_WORK = 5e10  # about a minute for each of the fifty smoothings of the trend
_LEAST_TREND_DAYS = 185  # twice the widest window, so that the trend cannot follow a holiday
# One-sided passes need not settle, so they are few and never stop on the data.
_PASSES = {  # inner and outer, by real_time and robust; in sample they are statsmodels'
    (True, True): (2, 3),
    (True, False): (2, 0),
    (False, True): (2, 15),
    (False, False): (5, 0),
}
_BACKFITTING_PASSES = 3, 7  # the fewest and the most outer ones, with several parts


def check_span(name: str, value: Any, or_else: str = "") -> int | None:
    if value is not None and not is_whole(value, 3, _LONGEST_SPAN):
        raise InputError(
            f"{name} is {value!r}. Pass the points in a window, a whole number from 3{or_else}."
        )
    return None if value is None else int(value)


def check_spans_by_period(name: str, value: Any, periods: Any) -> Any:
    """One span for all periods, or pairs of a period and its span."""
    if not isinstance(value, dict | list | tuple) and not hasattr(value, "items"):
        return check_span(name, value, ", or those by period")
    given = by_period(name, value, periods, "{12: 9}")
    return tuple((period, check_span(name, span)) for period, span in given.items()) or None


def check_trend_span(value: Any) -> int | str | None:
    is_rigid = isinstance(value, str) and value == RIGID
    return RIGID if is_rigid else check_span("trend_span", value, f", or {RIGID!r}")


def check_count(name: str, value: Any, least: int, most: int = _MOST_PASSES) -> int | None:
    return None if value is None else whole(name, value, least, most)


def check_outer_passes(value: Any) -> int | str | None:
    if not isinstance(value, str):
        return check_count("outer_passes", value, 0)
    if value != AUTO:
        raise InputError(f"outer_passes is {value!r}. Pass a whole number, or {AUTO!r}.")
    return AUTO


def for_period(option: Any, period: float) -> int | None:
    span: int | None = dict(option).get(period) if isinstance(option, tuple) else option
    return span


@dataclass(frozen=True, repr=False)
class Options(Model):
    """The fields of ``Stahl``, which its machinery reads. That class documents them."""

    periods: Periods = "auto"
    _: KW_ONLY
    log: bool = False
    holidays: Holidays = ()
    validation_date: Any = None
    exclude: Iterable[Any] | None = ()
    real_time: bool = True
    robust: bool = True
    seasonal_span: int | Mapping[float, int] | tuple[Any, ...] | None = None
    holiday_span: int | None = None
    trend_span: int | str | None = None
    low_pass_span: int | Mapping[float, int] | tuple[Any, ...] | None = None
    degree: int | None = None
    inner_passes: int | None = None
    outer_passes: int | str | None = None
    holiday_level: float = 0.95
    fourier: bool = False

    @property
    def _validation(self) -> Time | None:
        return cast(Time | None, self.validation_date)

    @property
    def _excluded(self) -> tuple[Span, ...]:
        return cast(tuple[Span, ...], self.exclude)


@dataclass(frozen=True)
class Sample:
    y: np.ndarray  # standardised by the known rows, and NaN where unobserved or excluded
    center: float
    spread: float
    known: int  # rows up to the validation date
    index: pd.Index
    units: Units | None
    is_flipped: bool = False  # as in `Units.of`

    @classmethod
    def of(cls, model: Options, series: CheckedSeries) -> "Sample":
        index, units = series.index, Units.of(series.index, series.is_flipped)
        is_excluded = within(index, model._excluded, "exclude")
        y = np.where(is_excluded, np.nan, series.transformed(model.log))
        known = known_rows(model, series)
        _check_history(model, y, known)
        center, spread = center_and_spread(y[:known])
        if (is_wild := np.abs(y - center) / _WILDEST > spread).any():
            raise InputError(
                f"y at {first_few(index[is_wild])} is many orders of magnitude beyond the rest, "
                "which rounding would lose. Set those values to NaN, or pass log=True."
            )
        scaled = (y - center) / spread, float(center), float(spread)
        return cls(*scaled, known, index, units, series.is_flipped)

    @property
    def history(self) -> "Sample":
        """The known rows alone."""
        return self.on(self.index[: self.known])

    def on(self, index: pd.Index) -> "Sample":
        """Cut short, or with unobserved rows added."""
        extra = max(len(index) - len(self.y), 0)
        y = np.pad(self.y[: len(index)], (0, extra), constant_values=np.nan)
        return replace(self, y=y, index=index, units=Units.of(index, self.is_flipped))

    def cycles(self, period: float) -> int:
        """Those begun between the first value and the validation date."""
        return math.ceil((self.known - np.argmax(~np.isnan(self.y))) / period - 0.05)


def longest_cycle(periods: tuple[float, ...], year: float | None) -> float:
    """``year`` is given if the model has holidays."""
    return max((*periods, *([year] if year else [])), default=_USUAL_CYCLE)


def known_rows(model: Options, series: CheckedSeries) -> int:
    """Those up to the validation date."""
    index, units = series.index, Units.of(series.index)
    first = int(np.argmax(series.is_observed & ~within(index, model._excluded, "exclude")))
    if (date := model._validation) is not None:
        known = rows_through(index, date, "validation_date")
        is_open = known == len(index) and date != time_of(index, -1)
        if is_open and rows_through(following(index, 1), date, "validation_date"):
            raise InputError(
                f"validation_date is {date!r}, but y ends on {first_few(index[-1:])}, so later "
                "values would revise the results. Pass a date within y, or leave it out."
            )
        return known
    if not model.real_time or (model.periods == "auto" and units is None):
        return len(index)
    periods = () if model._detects else model._periods
    year = units.year if units and (model.holidays or model.calendar or model._detects) else None
    rows = max(round(BURN_IN_CYCLES * longest_cycle(periods, year)), _SHORTEST_BURN_IN)
    return min(first + rows, len(index))


def _check_history(model: Options, y: np.ndarray, known: int) -> None:
    seen = np.flatnonzero(~np.isnan(y[:known]))
    longest = 0 if model._detects else max(model._periods, default=0)
    where = "" if known == len(y) else " up to the validation date"
    remedy = "Pass a longer series" if known == len(y) else "Pass a later validation_date"
    remedy += ", exclude less" * bool(model.exclude)
    if len(seen) < FEWEST_VALUES:
        raise InputError(
            f"y has {len(seen)} values to use{where}, but needs {FEWEST_VALUES}. {remedy}."
        )
    if (rows := seen[-1] - seen[0] + 1) < 2 * math.floor(longest):
        raise InputError(
            f"periods holds {period_name(longest)}, which needs two cycles, or "
            f"{2 * math.floor(longest)} rows, but y's values span {rows}{where}. {remedy}, "
            "or leave that period out."
        )


def plan(model: Options, sample: Sample, events: Sequence[Events]) -> Procedure:
    """A seasonal or holiday span that is still to be chosen stands at 7."""
    periods, units = sorted(model._periods), sample.units
    seasons = {period: _season(model, sample, period, period == periods[-1]) for period in periods}
    holidays = {}
    for holiday in events:
        assert units is not None
        slots = _units.of_events(units, holiday.dates, units.offsets(holiday.window))
        span = model.holiday_span or BURN_IN_CYCLES
        holidays[holiday.label] = Window(Subseries(slots, sample.known), span)
    year = units.year if units and events else None
    if periods:
        trend_span = seasons[periods[-1]].trend_span
    else:
        quarter = longest_cycle((), year and year / 4)
        trend_span = _trend_span(model.trend_span, quarter, BURN_IN_CYCLES)
    if year and not isinstance(model.trend_span, int):
        trend_span = max(trend_span, _odd(year * _LEAST_TREND_DAYS / 365))

    if (work := len(sample.y) * min(trend_span, len(sample.y))) > _MOST_WORK:
        raise InputError(
            f"y's {len(sample.y):,} rows times the trend's span of {trend_span:,} is {work:.1e}, "
            f"but the limit is {_MOST_WORK:.0e}. Pass longer steps, or omit the longest period."
        )
    inner, outer = _PASSES[model.real_time, model.robust]
    if len(seasons) > 1 or holidays:
        outer = min(max(outer, _BACKFITTING_PASSES[0]), _BACKFITTING_PASSES[1])
    return Procedure(
        seasons=seasons,
        holidays=holidays,
        trend_span=trend_span,
        degree=int(not model.real_time) if model.degree is None else model.degree,
        one_sided=model.real_time,
        known=sample.known,
        inner_passes=model.inner_passes or inner,
        outer_passes=model.outer_passes if isinstance(model.outer_passes, int) else outer,
        robust=model.robust,
        starts_jointly=bool(
            holidays and units and units.step > 1 and any(map(units.is_year, periods[-1:]))
        ),
    )


def true_period(model: Options, sample: Sample, period: float) -> float:
    """A count of rows would drift through the calendar, and a one-sided fit would lag behind it.

    In sample a whole period does count rows, as in STL, but for the paper's 53 weeks.
    """
    units = sample.units
    if units is None or period % 1 or (units.step > 1 and units.step != 7):
        return period
    is_near = 0.05 < abs(period - units.year) / units.rows_in_unit < 1
    return units.year if is_near and (model.real_time or period == 53) else period


def _season(model: Options, sample: Sample, period: float, is_last: bool) -> Season:
    slots = _units.of_period(sample.units, len(sample.y), true_period(model, sample, period))
    span = for_period(model.seasonal_span, period) or BURN_IN_CYCLES
    return Season(
        Subseries(slots, sample.known),
        span,
        for_period(model.low_pass_span, period) or _odd(slots.width + 1),
        _trend_span(model.trend_span if is_last else None, period, span),
    )


def _trend_span(option: int | str | None, period: float, span: int) -> int:
    """STL's rule, or the paper's rigid trend (section 5)."""
    if isinstance(option, int):
        return option
    return _odd(period * span if option == RIGID else 1.5 * period / (1 - 1.5 / span))


def _odd(least: float) -> int:
    return math.ceil(least) // 2 * 2 + 1
