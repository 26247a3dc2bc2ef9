"""The tables behind the paper's Figures 22 to 28: variance by phase, and the holidays' tests."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from ...series._calendar import _units
from ...series._calendar._events import Calendar
from ...series._calendar._units import Units
from ...series._errors import DataWarning, InputError, first_few, warn
from ...series._input import CheckedSeries, check_series
from ...series._periods import check_length, check_periods, resolved
from ._barnacle import Trial
from ._learn import select
from ._plan import Sample
from ._spec import Stahl


def subseries_variance(y: Any, period: float | str) -> pd.DataFrame:
    """The variance across cycles of each phase of a period (STAHL's Figures 22 to 24).

    In an adjusted series, a moving holiday that was left in shows as a high variance on the days
    that it can fall on. Phases are those of ``Stahl``: dates for a month, a quarter or a year of
    days, with 29 February left out; the nearest point for another fraction; and otherwise rows.

    Args:
        y: as in ``fit``, such as ``components(idata)["adjusted"]``. A trend adds to every variance.
        period: the steps in a cycle, or a name such as ``"year"``.

    Returns:
        A row for each phase, labelled by the ``first`` time in y that has it: the ``count`` of
        observed values, their ``mean`` in y's units, and their unbiased ``variance`` in the square
        of those, which is NaN for fewer than two.

    >>> subseries_variance([1, 0, 3, 0, 5, 0, 7, 0], 2)["variance"].round(2).tolist()
    [6.67, 0.0]
    """
    series, periods = _checked(y), check_periods(period)
    if periods == "auto" or len(periods := resolved(periods, series.index)) != 1:
        raise InputError(f"period is {period!r}. Pass the steps in one cycle, or its name.")
    check_length(len(series.index), periods)
    slots = _units.of_period(Units.of(series.index), len(series.index), periods[0])
    rows = pd.DataFrame({"first": series.index, "value": series.values})[slots.is_first]
    phases = rows.groupby(slots.of_rows[slots.is_first] % slots.width)
    table = phases["value"].agg(count="count", mean="mean", variance="var")
    return table.set_index(phases["first"].first())


def holiday_tests(model: Stahl, y: Any) -> pd.DataFrame:
    """The intervals on which ``fit`` bases its holiday search (STAHL's A.3.2, Figures 25 to 28).

    A day is significant if at least 80% of its events are. Holidays that are not searched have no
    rows: those with a given window, with under three events, or that the yearly season holds.

    Args:
        model: a ``Stahl`` with holidays, as you would pass it to ``fit``.
        y: as in ``fit``. Only the rows up to the validation date are used.

    Returns:
        A frame indexed by ``holiday``, by ``day`` from the event, up to 46 each way, and by the
        ``event``'s date. ``value`` is what the trend, the seasons and the other holidays leave, and
        ``effect`` its LOESS fit across events. The paper's normal interval is ``effect`` plus or
        minus ``margin``, at the model's ``holiday_level``. Its adjusted one has the
        ``adjusted_margin``, which also allows for the whole series' noise. All four are in y's
        units, or those of its log. ``significant`` says whether the adjusted interval leaves out 0.
    """
    if not isinstance(model, Stahl) or not model.holidays:
        raise InputError(
            f"model is {model!r}. Pass a Stahl with holidays, such as Stahl(holidays='easter')."
        )
    series = _checked(y)
    model, units = model._with_steps(series.index), Units.for_holidays(series.index)
    with jax.enable_x64(True):
        model = model._with_periods(series)[0] if model._detects else model
        history = Sample.of(model, series).history
        asked = Calendar.of(model._holidays, history.index).events
        verdicts, trials = select(model, history, asked)
        tables = {
            events.label: _intervals(trials[events.label], events.dates, units, model.holiday_level)
            for events in asked
            if events.label in trials
        }
    if not tables:
        reasons = first_few([f"{label} ({verdict.reason})" for label, verdict in verdicts.items()])
        raise InputError(
            f"holidays holds none to test: {reasons}. Pass a moving holiday with no window, and "
            "three of its events before the validation date."
        )
    table = pd.concat(tables, names=["holiday"]).sort_index() * history.spread
    return table.assign(significant=table["effect"].abs() > table["adjusted_margin"])


def _checked(y: Any) -> CheckedSeries:
    series = check_series(y)
    for note in series.notes:
        warn(note, DataWarning)
    return series


def _intervals(trial: Trial, dates: np.ndarray, units: Units, level: float) -> pd.DataFrame:
    events = dates[np.searchsorted(units.number(dates), trial.evidence.anchors)]
    index = pd.MultiIndex.from_product(
        [trial.offsets * round(units.days), pd.DatetimeIndex(events)], names=["day", "event"]
    )
    parts = trial.evidence.of_events(trial.offsets, level)
    table = pd.DataFrame({name: values.T.ravel() for name, values in parts.items()}, index)
    return table.dropna(subset="value")
