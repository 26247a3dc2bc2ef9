"""Choose the regressors through which a model other than STAHL takes holidays."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ...series._calendar._events import PREFIX, Calendar, chosen_columns, every_column
from ...series._calendar._holiday import Holiday
from ...series._calendar._units import Units
from ...series._errors import InputError, first_few
from ...series._input import CheckedSeries
from ._seasons import LONGEST_SHORT_PERIOD, frequencies, term_columns

_DISTINCT = 1e-6
_MOST_COLUMNS = 400
_WEEKS = "Each week's stamp is taken as its last day. If it is not, index y by weekly periods."


def with_holidays(
    series: CheckedSeries,
    x: pd.DataFrame | None,
    holidays: tuple[str | Holiday, ...],
    periods: Iterable[float],
) -> tuple[CheckedSeries, pd.DataFrame | None]:
    """The series with its calendar, and x with their columns last.

    A series that continues an earlier fit comes with that fit's calendar, and keeps its columns.
    """
    if not holidays:
        return series, x
    if series.calendar is None:
        series = _choose(series, x, Calendar.of(holidays, series.index), periods)
    assert series.calendar is not None
    calendar = series.calendar.extended(series.index)
    return replace(series, calendar=calendar), join(x, chosen_columns(calendar, series.index))


def join(x: pd.DataFrame | None, holidays: pd.DataFrame) -> pd.DataFrame | None:
    if x is None:
        return holidays if holidays.shape[1] else None
    if taken := [name for name in x if name.startswith(PREFIX)]:
        raise InputError(f"x has a column {taken[0]!r}, but {PREFIX!r} marks holidays. Rename it.")
    return pd.concat([x, holidays], axis=1)


def week_notes(index: pd.Index) -> tuple[str, ...]:
    is_dated_weekly = isinstance(index, pd.DatetimeIndex) and Units.for_holidays(index).step == 7
    return (_WEEKS,) * is_dated_weekly


def _choose(
    series: CheckedSeries, x: pd.DataFrame | None, calendar: Calendar, periods: Iterable[float]
) -> CheckedSeries:
    seen, length = series.is_observed, len(series.index)
    every = every_column(calendar, series.index)
    if (count := sum(map(len, every.values()))) > _MOST_COLUMNS:
        raise InputError(
            f"holidays needs {count} regressors, but the limit is {_MOST_COLUMNS}. Pass fewer "
            "holidays or shorter windows, or use Stahl."
        )
    known = [np.ones((length, 1))] + ([] if x is None else [x.to_numpy()])
    known += [term_columns(frequencies(p), p, length) for p in periods if p <= LONGEST_SHORT_PERIOD]
    basis, kept, lost = _orthonormal(np.hstack(known)[seen]), [], []
    for label, columns in every.items():
        for name, column in columns.items():
            rest = column[seen] - basis @ (basis.T @ column[seen])
            # Effects are measured from the median row, so a holiday must miss most rows.
            is_rare = max(np.mean(column > 0), np.mean(column[seen] > 0)) < 0.5
            if is_rare and np.linalg.norm(rest) > _DISTINCT:
                basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
                kept.append(name)
        lost += [] if set(columns) & set(kept) else [label]
    findings = series.findings + week_notes(series.index)
    if lost:
        findings += (
            f"No effect is estimated for {first_few(lost, 12)}: it is never observed, or cannot "
            "be told from the seasons, the regressors or an earlier holiday.",
        )
    return replace(series, calendar=replace(calendar, columns=tuple(kept)), findings=findings)


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    scaled = columns / np.maximum(np.abs(columns).max(axis=0), _DISTINCT)
    basis, strengths, _ = np.linalg.svd(scaled, full_matrices=False)
    return np.asarray(basis[:, strengths > _DISTINCT])
