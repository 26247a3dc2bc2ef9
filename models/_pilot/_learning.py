"""Run the pilot on one series: choose its scale, learn its dates' effects, or check for any."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...samplers._compiler import one_blas_thread
from ...series._calendar._countries import is_single_day
from ...series._calendar._effects import LEAP, MONTH_DAYS, TRADING, WORKING, Effects
from ...series._calendar._events import Calendar
from ...series._calendar._terms import FEAST, LEAP_YEAR, Grid, Term
from ...series._calendar._units import Units, is_ambiguous
from . import _candidates, _days, _holidays, _months
from ._bench import Bench, Rows
from ._structure import (
    REACH_IN_DAYS,
    Scale,
    evidence,
    moving_period,
    rescaled,
    reweighted,
    robust,
    structure,
    with_uneven_noise,
)
from ._weekdays import weeks

_ROWS_FOR_THE_LOG = 1100  # the last three years of days
_FOR_THE_LOG = 6.0  # in log-likelihood. Most real effects are in proportion to the level.
_TROUBLED, _LEAST_TROUBLE = 8.0, 0.15  # a change over a year: in median changes, and in logs
_PLAIN_STAMPS, _MATTERS = 3.0, 2.0  # in log-likelihood; and in units of the noise
_SUSPECT, _PLAIN = 1e-3, 1e-4  # p-values: for a closer look, and for a warning
_SUSPECT_STATISTIC = 4.0


class Task(NamedTuple):
    y: np.ndarray  # (time,), in the data's units
    x: np.ndarray  # (time, regressor)
    index: pd.Index
    periods: Sequence[float]
    log: bool = False
    calendar: Calendar | None = None  # of the holidays
    kinds: Collection[str] = ()  # of calendar effect
    is_forced: bool = False  # to be kept without a test
    finds_windows: bool = True  # of the holidays

    def cut(self, rows: slice) -> "Task":
        return self._replace(y=self.y[rows], x=self.x[rows], index=self.index[rows])

    @property
    def values(self) -> np.ndarray:
        return np.log(self.y) if self.log else self.y

    @property
    def rows(self) -> Rows:
        return Rows.of(self.values, self.x, self.index, self.periods)


class Learned(NamedTuple):
    effects: Effects
    are_stamps_in_doubt: bool = False


@one_blas_thread()
def gain_of_log(task: Task) -> float:
    """In log-likelihood, with the Jacobian and a small preference. NaN if y is too short to say."""
    if np.nanmin(task.y) <= 0:
        return -np.inf
    units = Units.of(task.index)
    task = task.cut(slice(-_ROWS_FOR_THE_LOG * (1 if units is None else units.rows_in_unit), None))
    task = task._replace(y=np.where(_is_troubled(task), np.nan, task.y))
    heights, level = [], np.exp(np.nanmean(np.log(task.y)))
    for log in (True, False):
        scaled = task._replace(y=task.y / level, log=log)
        if not (rows := scaled.rows).is_enough:
            return np.nan
        if task.calendar is None:
            scale = Scale.of(rows.y, rows.periods)
            model = robust(structure(scale.standardised(rows.y), rows.periods, rows.x), 1).fitted()
        else:
            scale, model = (bench := _with_holidays(scaled, rows, False)[0]).scale, bench.model
        is_seen = ~np.isnan(model.y)
        jacobian = np.sum(rows.y[is_seen]) * log + (is_seen.sum() - model.frame.order) * np.log(
            scale.unit
        )
        heights.append(evidence(model) - jacobian)
    return float(heights[0] - heights[1] + _FOR_THE_LOG)


def _is_troubled(task: Task) -> np.ndarray:
    """A collapse and its rebound are so vast in logs that they alone would settle the scale."""
    units = Units.of(task.index)
    lag = round(max(task.periods, default=1) if units is None else units.year)
    changes = pd.Series(np.log(task.y)).diff(lag)
    sizes = (changes - changes.median()).abs()
    is_wild = sizes > max(_TROUBLED * sizes.median(), _LEAST_TROUBLE)
    return np.asarray(is_wild.rolling(3, 1, center=True).sum() > 1) & np.asarray(is_wild)


@one_blas_thread()
def learn(task: Task) -> Learned | None:
    """None if y is too short, or most of its values are equal."""
    if not (rows := task.rows).is_enough:
        return None
    units, is_in_doubt = Units.for_holidays(task.index), False
    may_flip = is_ambiguous(task.index) and (units.is_long or task.calendar is not None)
    tried = [_with_holidays(task, rows, flip) for flip in (False, True)[: 1 + may_flip]]
    for bench, _ in tried if units.is_long else ():
        _months.search(bench, task.kinds, task.is_forced)
    gain = evidence(tried[-1][0].model) - evidence(tried[0][0].model)
    is_flipped = bool(gain > _PLAIN_STAMPS)
    bench = tried[is_flipped][0]
    if may_flip and abs(gain) <= _PLAIN_STAMPS:
        first, other = (sum(map(k.model.effect, k.terms), 0 * rows.y) for k, _ in tried)
        is_in_doubt = bool(np.nanmax(np.abs(first - other)) > _MATTERS)
    if not units.is_long:
        _search_days(bench, task)
    elif task.calendar is not None:
        _holidays.settle_windows(bench)
    days = {} if task.calendar is None else dict(_holidays.on_working_days(bench))
    profiles = bench.grid.weeks * any(one.term.by_weekday for one in bench.effects())
    found = bench.effects(), profiles, is_flipped, bench.tests
    return Learned(Effects(task.log, task.calendar, *found, days=days), is_in_doubt)


@one_blas_thread()
def plain_kinds(task: Task) -> list[str]:
    """The kinds that are beyond doubt. Most series have none, which one quick pass shows."""
    if not (rows := task.rows).is_enough:
        return []
    bench = Bench(rows, Grid(units := Units.for_holidays(task.index), None), task.log)
    task = task._replace(finds_windows=False)
    bench.model = reweighted(rescaled(bench.model))
    if units.is_long:
        terms = {kind: _months.WEEKDAY_TERMS[kind] for kind in (TRADING, WORKING)}
        terms |= {LEAP: [Term(LEAP_YEAR)], "easter": [Term(FEAST, ("easter",), -8, -1)]}
        each = _months.chi_squares(bench, [terms[kind] for kind in terms if kind in task.kinds])
        is_suspect = any(_months.chance(bench, *test) < 10 * _SUSPECT for test in each)
    else:
        every = _candidates.of_calendar(units, [MONTH_DAYS], True)
        is_suspect = _days.strongest(bench, every) > _SUSPECT_STATISTIC
    if not is_suspect or (found := learn(task)) is None:
        return []
    tests = found.effects.tests
    return [
        kind for kind in found.effects.kinds if tests[kind] < (_SUSPECT if kind == LEAP else _PLAIN)
    ]


def _with_holidays(task: Task, rows: Rows, is_flipped: bool) -> tuple[Bench, float]:
    """With a day off less a working day."""
    units = Units.of(task.index, is_flipped)
    assert units is not None
    profiles, gap = weeks(task.values, grid := Grid(units, task.calendar))
    bench = Bench(rows, grid.with_weeks(profiles), task.log)
    if task.calendar is not None:
        _holidays.hold_all(bench, gap)
    if task.calendar is not None or not units.is_long:
        bench.model = robust(bench.model, 1).fitted()
    if task.calendar is not None:
        _holidays.settle_weekdays(bench, gap)
        if units.is_long:
            _holidays.settle_windows(bench)
    return bench, gap


def _search_days(bench: Bench, task: Task) -> None:
    units, periods = bench.grid.units, bench.rows.periods
    has_month = any(
        abs(period * units.days * 7 / units.open_days / 30.44 - 1) < 0.05 for period in periods
    )
    candidates = list(_candidates.of_calendar(units, task.kinds, has_month))
    for one in task.calendar.distinct if task.calendar and task.finds_windows else ():
        if one.holiday.window is None and not is_single_day(one.label):
            candidates += _candidates.of_holiday(one, units)
    if candidates:
        reach = max(REACH_IN_DAYS / units.days, 12)
        model = with_uneven_noise(reweighted(bench.model), reach, moving_period(periods))
        bench.model = reweighted(reweighted(model).fitted())
        _days.select(bench, candidates)
