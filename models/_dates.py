"""Settle the log, and what the dates do to a series, by running the pilot for any model."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from ..series._calendar._effects import (
    AUTO,
    HOLIDAYS,
    MONTH_DAYS,
    MOVING_DAYS,
    OF_DAYS,
    OF_MONTHS,
    STOCK,
    TRADING,
    WORKING,
    YEAR_DAYS,
    Effects,
    spoken,
)
from ..series._calendar._events import Calendar
from ..series._calendar._feasts import MOVING
from ..series._calendar._terms import BRIDGE, LISTED, covers
from ..series._calendar._units import Units, is_ambiguous, trading_days
from ..series._errors import InputError
from ..series._input import CheckedSeries
from ._components._holidays import check_count, distinct, lost_note, week_note
from ._pilot import _regressors
from ._pilot._learning import Task, gain_of_log, learn, plain_kinds
from .base import Dates, Model

M = TypeVar("M", bound=Model)

_LONGEST_ROW, _FEWEST_DAYS = 184, 85  # days: half a year; and enough for three turns of a month
_PLAIN = 4.0  # standard errors
_NEEDED = "y depends on {}, which this fit leaves in adjusted and out of forecasts. {}"
_OFF = "Pass calendar='auto', or calendar=False to do without."
_TOO_EARLY = "The rows up to the validation date do not show it, so pass a later one."
_UNTESTED = "No effect of {} is estimated, since y is too short or most of its values are equal."
_BY_WEEKDAY = (
    "The holidays' effects depend on the weekday, but {} gives each one effect, so it will be off "
    "where one falls on a weekend. Use Adjust, Auto or Bastion."
)
_IN_DOUBT = (
    "The data do not show whether each row's stamp is at its start or its end, and the dates' "
    "effects depend on that. Index y by periods, as in y.to_period('W-SUN') or y.to_period('Q')."
)


def with_log(model: M, series: CheckedSeries) -> tuple[M, CheckedSeries]:
    """Settle ``log="auto"``. Several series get the log if they gain by it together."""
    if model.log != AUTO:
        return model, series
    calendar = Calendar.of(model._holidays, series.index) if model.holidays else None
    periods = () if model._detects else model._periods  # The pilot adds those of any dates.
    if model._detects and Units.of(series.index) is None:
        periods = replace(model, log=False)._with_periods(series)[0]._periods
    blank = np.zeros((len(series.index), 0))
    tasks = (Task(y, blank, series.index, periods, calendar=calendar) for y in _columns(series))
    if np.isnan(gain := sum(map(gain_of_log, tasks))):
        why = "y is too short or too coarse to tell, and is positive"
    elif np.isinf(gain):
        why = "y is not always positive"
    else:
        why = f"the log {'gains' if gain > 0 else 'loses'} {abs(gain):.1f} in log-likelihood"
    note = f"log='auto' chose {'the data' if gain <= 0 else 'the log'}, since {why}."
    return replace(model, log=not gain <= 0), replace(series, findings=(*series.findings, note))


def with_effects(model: Model, series: CheckedSeries, x: pd.DataFrame | None) -> CheckedSeries:
    """A series that continues an earlier fit comes with that fit's effects, and keeps them."""
    if series.effects is not None or model._dates is None:
        return series
    series, units = replace(series, effects=()), Units.of(series.index)
    kinds = _kinds(model, series, units)
    if units is None or not (kinds or model.holidays):
        return series
    series.transformed(bool(model.log))  # It refuses values that have no log.
    index, rows = series.index, model._known_rows(series)
    known = np.zeros((len(index), 0)) if x is None else x.to_numpy()
    known = np.hstack([known, trading_days(index)]) if model._has_trading_days else known
    calendar = Calendar.of(model._holidays, index[:rows]) if model.holidays else None
    if calendar is not None and model._dates is not Dates.OWN_HOLIDAYS:
        check_count(calendar, index)
    is_forced, finds = isinstance(model.calendar, tuple), model._dates is not Dates.OWN_HOLIDAYS
    rest = model._periods, False, calendar, kinds, is_forced, finds
    tasks = [Task(y, known, index, *rest) for y in _columns(series)]
    if model.calendar or calendar is not None:
        asked = [task._replace(kinds=kinds if model.calendar else ()) for task in tasks]
        series = _with_learned(model, series, x, [task.cut(slice(rows)) for task in asked])
    if model.calendar is None or (model.calendar and rows < len(index)):
        kept = [kind for each in series.effects or () for kind in each.kinds]
        needed = [kind for task in tasks for kind in plain_kinds(_scaled(model, task, False))]
        kept += [TRADING, WORKING] * (TRADING in kept or WORKING in kept)
        if missed := [kind for kind in needed if kind not in kept]:
            remedy = _TOO_EARLY if model.calendar else _OFF
            series = _noted(series, [_NEEDED.format(spoken(missed), remedy)])
    return series


def _with_learned(
    model: Model, series: CheckedSeries, x: pd.DataFrame | None, tasks: list[Task]
) -> CheckedSeries:
    learned, first = [learn(_scaled(model, task, True)) for task in tasks], tasks[0]
    if len(found := [each for each in learned if each is not None]) < len(tasks):
        lost = [spoken(first.kinds)] * first.is_forced
        lost += [HOLIDAYS] * bool(first.calendar and model._dates is Dates.OWN)
        return _noted(series, map(_UNTESTED.format, lost))
    series = _noted(series, [_IN_DOUBT] * any(each.are_stamps_in_doubt for each in found))
    series = replace(series, effects=tuple(each.effects for each in found))
    findings = _findings(model, series, tuple(first.kinds))
    series = replace(series, findings=(*series.findings, *findings))
    if model._dates is Dates.OWN_HOLIDAYS:
        return _without_holidays(model, series)
    return _with_regressors(model, series, x) if model._dates is Dates.REGRESSORS else series


def _columns(series: CheckedSeries) -> np.ndarray:
    return series.usable.reshape(len(series.index), -1).T


def _noted(series: CheckedSeries, notes: Iterable[str]) -> CheckedSeries:
    return replace(series, notes=(*series.notes, *notes))


def _scaled(model: Model, task: Task, may_choose: bool) -> Task:
    if (log := model._scale) is None:
        log = not gain_of_log(task) <= 0 if may_choose else bool(np.nanmin(task.y) > 0)
    is_count = log and not model.log and np.nanmin(task.y) <= 0
    return task._replace(y=task.y + 0.5 * is_count, log=bool(log))


def _kinds(model: Model, series: CheckedSeries, units: Units | None) -> tuple[str, ...]:
    """Those that are to be tried on this grid; or, with ``calendar=None``, to be warned of."""
    suited: tuple[str, ...] = ()
    if units is not None and units.days <= _LONGEST_ROW:
        suited = (*OF_MONTHS, *MOVING) if units.is_long else OF_DAYS
    taken = (TRADING, WORKING, STOCK) if model._has_trading_days else ()
    if isinstance(model.calendar, tuple):
        if wrong := [kind for kind in model.calendar if kind not in suited or kind in taken]:
            offered = ", ".join(kind for kind in suited if kind not in taken)
            raise InputError(
                f"calendar holds {wrong[0]!r}, which does not suit y's times or the other options. "
                + (
                    f"Pass any of {offered}."
                    if suited
                    else "Index y by dates, from days to quarters."
                )
            )
        return model.calendar
    if model.calendar is False or (model.calendar is None and model._holds_code):
        return ()
    if units is None or np.ptp(units.extent).astype(int) < _FEWEST_DAYS:
        return ()
    unwanted = {*taken, *(getattr(holiday, "name", holiday) for holiday in model._holidays)}
    unwanted |= {name for name in MOVING if not covers(name, units)}
    unwanted |= set() if model._finds_moving_days else {MOVING_DAYS}
    if model.calendar is None:
        unwanted |= {STOCK, YEAR_DAYS, *MOVING[1:], *[MONTH_DAYS] * (units.days > 1)}
    return tuple(kind for kind in suited if kind not in unwanted)


def _findings(model: Model, series: CheckedSeries, kinds: tuple[str, ...]) -> Iterable[str]:
    assert series.effects
    for name, found in zip(series.names, series.effects, strict=True):
        whose = f" in {name}" * (len(series.names) > 1)
        if model.calendar == AUTO and found.kinds:
            yield f"calendar='auto' found {spoken(found.kinds)}{whose}."
        elif isinstance(model.calendar, tuple) and (lost := set(kinds) - set(found.kinds)):
            yield f"No effect of {spoken(sorted(lost))} could be told from the rest{whose}."
    if is_ambiguous(series.index) and (model.holidays or series.effects[0].kinds):
        yield week_note(series.index, series.is_flipped)


def _without_holidays(model: Model, series: CheckedSeries) -> CheckedSeries:
    """For a model that has its own way with those, and so has to be told of its limits."""
    assert series.effects
    (found,) = series.effects
    is_off = any(
        term.by_weekday and term.is_holiday and abs(size) > _PLAIN * error
        for term, _, size, error, _ in found.effects
        if found.weeks and (term.rule != LISTED or term.key != (BRIDGE,))
    )
    effects = tuple(one for one in found.effects if one.kind != HOLIDAYS)
    found = replace(found, calendar=None, effects=effects, days={}, unlearned=found.calendar)
    return _noted(replace(series, effects=(found,)), [_BY_WEEKDAY.format(model._name)] * is_off)


def _with_regressors(model: Model, series: CheckedSeries, x: pd.DataFrame | None) -> CheckedSeries:
    """Several series share the holidays' own columns, and each has its own shapes."""
    assert series.effects
    first, index, by_day, lost = series.effects[0], series.index, {}, list[str]()
    is_shared = len(series.names) > 1
    if first.calendar is not None:
        grid = first.grid(index)
        every = _regressors.of_holidays(first, grid, series.is_observed, is_shared)
        values = {k: {name: c.values(grid) for name, c in v.items()} for k, v in every.items()}
        kept, lost = distinct(series, x, values, model._periods)
        by_day = {name: c for each in every.values() for name, c in each.items() if name in kept}
        pooled = () if grid.units.is_long else first.calendar.pooled
        lost = [label for label in lost if label not in [one.label for one in pooled]]
    settled, has_trading = list[Effects](), any(TRADING in each.kinds for each in series.effects)
    for name, found, y in zip(series.names, series.effects, _columns(series), strict=True):
        suffix, columns = f"[{name}]" * is_shared, {} if settled else dict(by_day)
        grid = found.grid(index)
        if found.calendar is not None and not grid.units.is_long:
            rest = _regressors.rest_of_holidays(found, grid, ~np.isnan(y), by_day)
            columns |= {} if rest is None else {_regressors.POOLED + suffix: rest}
        if not (has_trading and WORKING in found.kinds):
            shapes = _regressors.of_calendar(found, index)
        else:  # Another series' six contrasts hold this one's.
            others = tuple(one for one in found.effects if one.kind != WORKING)
            shapes = _regressors.of_calendar(replace(found, effects=others), index)
        columns |= {label + suffix * (not grid.units.is_long): v for label, v in shapes.items()}
        settled.append(replace(found, columns=columns))
    series = replace(series, effects=tuple(settled), findings=series.findings + lost_note(lost))
    if first.calendar is None:
        return series
    return replace(series, calendar=replace(first.calendar, columns=series.holiday_columns))
