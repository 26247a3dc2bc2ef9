"""From a model's options to the procedure, with the rules for those that are left out."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...series._calendar import _slots
from ...series._calendar._events import Events
from ...series._errors import InputError
from ._loops import Procedure, Season, Window
from ._options import RIGID, for_period
from ._sample import BURN_IN_CYCLES, Sample, longest_cycle
from ._subseries import Subseries

if TYPE_CHECKING:
    from ._spec import Stahl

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


def plan(model: "Stahl", sample: Sample, events: Sequence[Events]) -> Procedure:
    """A seasonal or holiday span that is still to be chosen stands at 7."""
    periods, units = sorted(model._periods), sample.units
    seasons = {period: _season(model, sample, period, period == periods[-1]) for period in periods}
    holidays = {}
    for own in events:
        assert units is not None
        slots = _slots.of_events(units, own.dates, units.offsets(own.window))
        holidays[own.label] = Window(
            Subseries(slots, sample.known), model.holiday_span or BURN_IN_CYCLES
        )
    year = units.year if units and events else None
    if periods:
        trend_span = seasons[periods[-1]].trend_span
    else:
        trend_span = _trend_span(
            model.trend_span, longest_cycle((), year and year / 4), BURN_IN_CYCLES
        )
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


def true_period(model: "Stahl", sample: Sample, period: float) -> float:
    """A count of rows would drift through the calendar, and a one-sided fit would lag behind it.

    In sample a whole period does count rows, as in STL, but for the paper's 53 weeks.
    """
    units = sample.units
    if units is None or period % 1 or (units.step > 1 and units.step != 7):
        return period
    is_near = 0.05 < abs(period - units.year) / units.rows_in_unit < 1
    return units.year if is_near and (model.real_time or period == 53) else period


def _season(model: "Stahl", sample: Sample, period: float, is_last: bool) -> Season:
    slots = _slots.of_period(sample.units, len(sample.y), true_period(model, sample, period))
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
