"""``quality``: the tests that an agency makes of a seasonal adjustment."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...models._pilot._learning import Task, learn
from ...models._pilot._leftovers import holiday_chance
from ...series._calendar import _effects
from ...series._calendar._feasts import MOVING
from ...series._calendar._terms import covers
from ...series._calendar._units import Units
from ...series._checks import whole
from ...series._detect import calendar_periods, line_test
from ...series._errors import InputError, collected_warnings
from ...series._periods import period_name
from ...series._screening import MEDIAN_TO_SD
from .._parallel._progress import progress_bar
from .._results._result import InferenceData, Result
from .._runners._dispatch import run
from .._runners._fitting import Fitting
from ._arguments import open_with
from ._components import of_one_series
from ._residuals import before_and_after, qs

PASS, DOUBTFUL, FAIL, UNTESTED = "pass", "doubtful", "fail", "not tested"
_FAILS, _DOUBTS = 0.002, 0.01  # p-values. A table has several tests, and should rarely cry wolf.
_SEASON_IS_PLAIN, _SEASON_IS_LIKELY = 0.01, 0.1
_ROUNDING = 1e-6  # of y's changes
_WILD = 4.0  # standard deviations, at which a change is cut off
# As in X-13: the difference that makes a row unstable, and the shares that are too many.
_UNSTABLE, _SHARES_OF_FACTORS, _SHARES_OF_CHANGES = 0.03, (0.15, 0.25), (0.35, 0.40)
_FEWEST_CYCLES, _MOST_CYCLES = 3, 11  # in a span
_LARGE_REVISIONS = 0.75, 1.0  # over the usual size of the growth itself
_OF_MONTHS = {
    "trading days": (_effects.TRADING, _effects.WORKING, _effects.STOCK),
    "leap day": (_effects.LEAP,),
    "moving feasts": MOVING,
}
_OF_DAYS = {
    "days of the month": (_effects.MONTH_DAYS,),
    "days of the year": (_effects.YEAR_DAYS,),
    "moving feasts": (_effects.MOVING_DAYS,),
}


class Row(NamedTuple):
    test: str
    verdict: str
    value: float = np.nan
    measure: str = ""
    advice: str = ""


def quality(
    idata: InferenceData,
    *,
    spans: int = 4,
    origins: int = 6,
    progress: bool | None = None,
    model: Any = None,
) -> pd.DataFrame:
    """Test a seasonal adjustment by any model, as X-13's diagnostics do.

    The tests ask whether y has a season at all; whether the adjusted series still has one, or
    trading days, a leap day, feasts, days of the month or holidays; whether the adjustment is the
    same over sliding spans; and how much its first releases are revised.

    Args:
        idata: a result of ``fit``, ``update`` or ``load``.
        spans: overlapping stretches that are adjusted apart, each a year after the last, or 0.
        origins: earlier ends of the series at which first releases are made, or 0. Each of these
            and of the spans costs a ``refit``.
        progress: as in ``fit``.
        model: your own function or sampler, if ``idata`` is a loaded result of one.

    Returns:
        A row for each ``test``: its ``verdict``, which is "pass", "doubtful", "fail" or "not
        tested"; its ``value``, and the ``measure`` that this is; and ``advice`` unless it passes.
        For a frame of series the columns are (series, name).
    """
    result = open_with(idata, model)
    spans, origins = whole("spans", spans, 0), whole("origins", origins, 0)
    if not result.adds_up:
        raise InputError("idata's components do not add up to y, so it has no adjustment to test.")
    result.whole("posterior", "quality")
    cycle = _cycle(result)
    stretches, ends = _spans(len(result.observed), cycle, spans), _ends(result, cycle, origins)
    with progress_bar(progress, "fit") as bar:
        bar.reset(total=len(stretches) + len(ends))
        again = [_refitted(result, rows, bar) for rows in (*stretches, *map(slice, ends))]
    tables = {}
    for label, one in result.each_series().items():
        adjusted = of_one_series(one, 0.95)["adjusted"]
        others = [None if each is None else each[label] for each in again]
        rows = [*_seasons(one), *_leftovers(one, adjusted)]
        rows += _stability(one.observed, [k for k in others[: len(stretches)] if k is not None])
        rows.append(_revisions(adjusted, [k for k in others[len(stretches) :] if k is not None]))
        table = pd.DataFrame(rows).set_index("test")
        tables[label] = table.assign(advice=table["advice"].where(table["verdict"] != PASS, ""))
    return result.joined(tables)


def _graded(value: float, doubtful: float, failing: float) -> str:
    verdict = FAIL if value > failing else DOUBTFUL if value > doubtful else PASS
    return UNTESTED if np.isnan(value) else verdict


def _by_chance(test: str, p_value: float, advice: str) -> Row:
    return Row(test, _graded(-p_value, -_DOUBTS, -_FAILS), p_value, "p-value", advice)


def _periods(result: Result) -> list[float]:
    """The model's, and any week or year that it lacks."""
    index, periods = result.observed.index, result.periods.tolist()
    units = Units.of(index)
    usual = [] if units is None else [units.period(name) for name in ("day", "week", "year")]
    for period in calendar_periods(index, len(index)):
        if period in usual and all(abs(period / known - 1) > 0.02 for known in periods):
            periods.append(period)
    return sorted(period for period in periods if len(index) >= 2 * period)


def _seasons(result: Result) -> Iterator[Row]:
    periods = _periods(result)
    for period in periods:
        stages, name = before_and_after(result, period), period_name(period)
        before, after = (_season_chance(stages[k], period, periods) for k in ("before", "after"))
        rest, usual = (np.nanstd(np.diff(stages[k])) for k in ("after", "before"))
        after = after if rest > _ROUNDING * usual else 1.0
        # Beside another season, a faint one is no reason to leave y as it is.
        verdict = _graded(before, _SEASON_IS_PLAIN, _SEASON_IS_LIKELY if len(periods) < 2 else 1)
        if period in result.periods:
            advice = "y shows little sign of this season. Little is lost if periods leaves it out."
            yield Row(f"season of {name} to remove", verdict, before, "p-value", advice)
        advice = "Add this period, let the season change faster, or try log='auto'."
        yield _by_chance(f"leftover season of {name}", after, advice)
    if not len(result.periods):
        yield Row("season to remove", FAIL, advice="The model has none, so y is hardly adjusted.")


def _season_chance(values: np.ndarray, period: float, periods: list[float]) -> float:
    """QS sees a season that drifts, and the spectrum a steady one. Wild changes would hide both.

    The spectrum's p-value is from 200 shuffles, and cannot be small, so QS alone can fail a series.
    """
    changes = np.diff(values)
    center = np.nanmedian(changes)
    reach = _WILD * MEDIAN_TO_SD * np.nanmedian(np.abs(changes - center)) or np.inf
    chance = qs(np.clip(changes, center - reach, center + reach), period)[1]
    lines = line_test(values, period, tuple(periods))[1]
    return float(np.fmin(chance, lines if period > 24 or lines < _DOUBTS else np.nan))


def _leftovers(result: Result, adjusted: pd.Series) -> Iterator[Row]:
    """The pilot is run on the adjusted series, without the rows that the fit left out."""
    index, units = adjusted.index, Units.of(adjusted.index)
    if units is None or units.days > 200:
        return
    y = (
        np.where(result.series.is_observed, adjusted, np.nan)
        if result.series.columns is None
        else adjusted.to_numpy()
    )
    x = np.zeros((len(y), 0)) if result.regressors is None else result.regressors.to_numpy()
    tests = _OF_MONTHS if units.is_long else _OF_DAYS
    log = result.transform.power is not None and bool(np.nanmin(y) > 0)
    every = [k for kinds in tests.values() for k in kinds if k not in MOVING or covers(k, units)]
    task = Task(y, x, index, (), log, None, every)
    found = learn(task)
    for name, kinds in tests.items():
        chances = (
            [found.effects.tests[k] for k in kinds if k in found.effects.tests] if found else []
        )
        p_value = min(min(chances) * len(chances) ** 0.5, 1.0) if chances else np.nan
        advice = "Pass calendar='auto'." + " Name the country in holidays." * (not units.is_long)
        yield _by_chance(
            f"leftover {name}", p_value, advice if chances else "y is too short or too coarse."
        )
    asked = (each.unlearned or each.calendar for each in result.effects)
    calendar = next(asked, None) or result.calendar
    if calendar is not None and calendar.events:
        chance = holiday_chance(
            task._replace(calendar=calendar.extended(index)), result.series.is_flipped
        )
        yield _by_chance("leftover holidays", chance, "Widen their windows, or use Adjust.")


def _cycle(result: Result) -> int:
    """The longest, in whole numbers of the shortest."""
    longest, shortest = max(result.periods, default=1), round(min(result.periods, default=1))
    return max(round(longest / shortest), 1) * shortest


def _spans(length: int, cycle: int, count: int) -> list[slice]:
    count = min(count, length // cycle - _FEWEST_CYCLES + 1)
    if count < 2 or cycle == 1:
        return []
    width = min(length - (count - 1) * cycle, _MOST_CYCLES * max(cycle, 12))
    return [slice(end - width, end) for end in length - cycle * np.arange(count)]


def _ends(result: Result, cycle: int, count: int) -> list[int]:
    """Spread over the two years before the last, so that each has had time to be revised."""
    length = len(result.observed)
    ends = np.linspace(length - 3 * cycle, length - cycle, count, endpoint=False)
    # An odd shift keeps them from falling on the same few phases.
    return sorted(
        {int(end) + k for k, end in enumerate(ends) if _FEWEST_CYCLES * cycle <= end + k < length}
    )


def _refitted(result: Result, rows: slice, bar: Any) -> dict[Any, pd.Series] | None:
    """Each series, adjusted on these rows alone. None if the model refuses them."""
    x = result.given_regressors
    try:
        with collected_warnings():
            groups = run(
                Fitting.again(
                    result, result.observed.iloc[rows], None if x is None else x.iloc[rows], True
                )
            )
    except InputError:
        return None
    finally:
        bar.update()
    return {
        k: of_one_series(v, 0.95)["adjusted"] for k, v in Result.open(groups).each_series().items()
    }


def _stability(y: pd.Series, spans: list[pd.Series]) -> Iterator[Row]:
    """Findley, Monsell, Shulman and Pugh (1990). Differences are relative to the adjusted level, or
    for a series that is not positive to five of its standard deviations."""
    names = "stable factors", "stable changes"
    if len(spans) < 2:
        yield from (
            Row(name, UNTESTED, advice="It needs a season, four cycles and two spans.")
            for name in names
        )
        return
    table = pd.concat(spans, axis=1, sort=True)
    size = table.min(axis=1) if (table.min() > 0).all() else pd.Series(5 * y.std(), table.index)
    advice = (
        "The season is hard to tell from the noise. Look for breaks, or adjust a total instead."
    )
    each = (table, size, _SHARES_OF_FACTORS), (table.diff(), size.shift(), _SHARES_OF_CHANGES)
    for name, (values, unit, limits) in zip(names, each, strict=True):
        spreads = ((values.max(axis=1) - values.min(axis=1)) / unit)[values.count(axis=1) > 1]
        share = float((spreads > _UNSTABLE).mean())
        yield Row(name, _graded(share, *limits), share, "share of rows over 3% apart", advice)


def _revisions(final: pd.Series, earlier: list[pd.Series]) -> Row:
    changes, measure = final.diff(), "revision of the last change, over the usual change"
    revisions = [changes[each.index[-1]] - each.diff().iloc[-1] for each in earlier]
    if np.isnan(revisions).all():
        return Row("revisions", UNTESTED, advice="It needs four cycles, and an origin.")
    usual = changes[earlier[0].index[-1] :].abs().mean()
    size = float(np.nanmean(np.abs(revisions)) / usual) if usual else 0.0
    advice = "First releases say little about the latest change. Quote its band, or the trend."
    return Row("revisions", _graded(size, *_LARGE_REVISIONS), size, measure, advice)
