"""The regressors through which a model takes holidays and calendar effects."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...series._calendar._events import PREFIXES, Calendar, chosen_columns, every_column
from ...series._calendar._holiday import Holiday
from ...series._calendar._units import Units, is_ambiguous
from ...series._errors import InputError, first_few
from ...series._input import CheckedSeries
from ._seasons import LONGEST_SHORT_PERIOD, frequencies, term_columns

_DISTINCT = 1e-6
_MOST_COLUMNS = 400


def with_holidays(
    series: CheckedSeries,
    x: pd.DataFrame | None,
    holidays: tuple[str | Holiday, ...],
    periods: Iterable[float],
) -> tuple[CheckedSeries, pd.DataFrame | None]:
    """The series with its calendar, and x with the columns of the dates last.

    A series that continues an earlier fit comes with that fit's calendar, and keeps its columns.
    If the pilot could not run, each day of a window gets a plain one.
    """
    if holidays and series.calendar is None:
        check_count(calendar := Calendar.of(holidays, series.index), series.index)
        kept, lost = distinct(series, x, every_column(calendar, series.index), periods)
        stamps = (week_note(series.index, False),) if is_ambiguous(series.index) else ()
        findings = series.findings + stamps + lost_note(lost)
        series = replace(series, calendar=replace(calendar, columns=kept), findings=findings)
    if series.calendar is not None:
        series = replace(series, calendar=series.calendar.extended(series.index))
    return series, with_dates(x, series)


def with_dates(x: pd.DataFrame | None, series: CheckedSeries) -> pd.DataFrame | None:
    """x and then the columns that were chosen for the series, at its times."""
    index, calendar = series.index, series.calendar
    columns = {k: v for each in series.effects or () for k, v in each.regressors(index).items()}
    dates = pd.DataFrame(columns, index)
    if not columns and calendar is not None and calendar.columns:
        dates = chosen_columns(calendar.extended(index), index)
    if not dates.shape[1]:
        return x
    if taken := [name for name in (() if x is None else x) if name.startswith(PREFIXES)]:
        mark = taken[0].partition(":")[0] + ":"
        raise InputError(f"x has a column {taken[0]!r}, but {mark!r} marks our own. Rename it.")
    return dates if x is None else pd.concat([x, dates], axis=1)


def week_note(index: pd.Index, is_flipped: bool) -> str:
    if Units.for_holidays(index).is_long:
        row, end = "quarter", "in its last month" if is_flipped else "in its first month"
    else:
        row, end = "week", "as its first day" if is_flipped else "as its last day"
    return f"Each {row}'s stamp is taken {end}. If it is not, index y by {row}ly periods."


def lost_note(lost: list[str]) -> tuple[str, ...]:
    return (
        f"No effect is estimated for {first_few(lost, 12)}: it is never observed, or cannot be "
        "told from the seasons, the regressors or an earlier holiday.",
    ) * bool(lost)


def check_count(calendar: Calendar, index: pd.Index) -> None:
    units = Units.for_holidays(index)
    count = sum(1 if units.is_long else len(units.offsets(one.window)) for one in calendar.events)
    if count > _MOST_COLUMNS:
        raise InputError(
            f"holidays needs {count} regressors, but the limit is {_MOST_COLUMNS}. Pass fewer "
            "holidays or shorter windows, or use Stahl."
        )


def distinct(
    series: CheckedSeries,
    x: pd.DataFrame | None,
    every: Mapping[str, Mapping[str, np.ndarray]],
    periods: Iterable[float],
) -> tuple[tuple[str, ...], list[str]]:
    """The columns that the observed rows can tell apart, and the holidays that are left none."""
    seen, length = series.is_observed, len(series.index)
    known = [np.ones((length, 1))] + ([] if x is None else [x.to_numpy()])
    known += [term_columns(frequencies(p), p, length) for p in periods if p <= LONGEST_SHORT_PERIOD]
    basis, kept, lost = _orthonormal(np.hstack(known)[seen]), [], []
    for label, columns in every.items():
        for name, column in columns.items():
            rest = column[seen] - basis @ (basis.T @ column[seen])
            # Effects are measured from the median row, so a holiday must miss most rows.
            is_rare = max(np.mean(column != 0), np.mean(column[seen] != 0)) < 0.5
            if is_rare and np.linalg.norm(rest) > _DISTINCT:
                basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
                kept.append(name)
        lost += [] if set(columns) & set(kept) else [label]
    return tuple(kept), lost


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    scaled = columns / np.maximum(np.abs(columns).max(axis=0), _DISTINCT)
    basis, strengths, _ = np.linalg.svd(scaled, full_matrices=False)
    return np.asarray(basis[:, strengths > _DISTINCT])
