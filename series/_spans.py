"""Times that users name: spans in options, and origins of backtests. "2020-03" covers a month."""

import datetime
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ._checks import is_listed, listed, whole
from ._errors import InputError, first_few
from ._grid import as_dates, is_dated

Time = str | int
Span = tuple[Time | None, Time | None]


def check_time(name: str, value: Any, is_last: bool = True) -> Time:
    """As ISO text, or as a whole number for a series that is indexed by those."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, pd.Period):
        is_long = value.end_time - value.start_time > pd.Timedelta(hours=23)
        value = value.end_time.normalize() if is_long and is_last else value.start_time
    if isinstance(value, datetime.date | np.datetime64) and not pd.isna(value):
        stamp = pd.Timestamp(value)
        is_day = stamp.tz is None and stamp == stamp.normalize()
        return str(stamp.date()) if is_day else stamp.isoformat()
    if isinstance(value, str) and value[:4].isdigit() and value[4:5] in ("", "-", "Q"):
        try:
            pd.Period(value)
        except ValueError:
            pass
        else:
            return value
    raise InputError(f"{name} holds {value!r}. Pass a date, or ISO text such as '2020-03-15'.")


def check_spans(name: str, value: Any) -> tuple[Span, ...]:
    """One pair of times or several. None leaves an end open."""
    spans = [] if value is None else listed(value)
    spans = [spans] if len(spans) == 2 and not any(map(is_listed, spans)) else spans
    checked = []
    for span in spans:
        ends = list(span) if is_listed(span) else []
        if len(ends) != 2:
            raise InputError(
                f"{name} holds {span!r}. Pass pairs of a first and a last time, as in "
                "[('2020-03', '2021-06')]."
            )
        first, last = (e if e is None else check_time(name, e, i > 0) for i, e in enumerate(ends))
        if first is not None and last is not None and _is_reversed(first, last):
            raise InputError(f"{name} runs from {first!r} to {last!r}. Put the earlier one first.")
        checked.append((first, last))
    return tuple(checked)


def rows_through(index: pd.Index, time: Time, name: str) -> int:
    """How many rows lie at or before the end of ``time``."""
    return _rows(index, time, name, "right")


def within(index: pd.Index, spans: Iterable[Span], name: str) -> np.ndarray:
    is_inside = np.zeros(len(index), bool)
    for first, last in spans:
        start = None if first is None else _rows(index, first, name, "left")
        is_inside[start : None if last is None else rows_through(index, last, name)] = True
    return is_inside


def time_of(index: pd.Index, row: int) -> Time:
    """The time through which there are ``row + 1`` rows."""
    if not is_dated(index):
        return int(index[row])
    stamps = as_dates(index)
    is_daily = stamps[:64].normalize().is_unique
    return str(stamps[row].date()) if is_daily else str(stamps[row].isoformat())


def _rows(index: pd.Index, time: Time, name: str, side: str) -> int:
    if (has_dates := is_dated(index)) != isinstance(time, str):
        kind, example = ("dates", "'2020-03-15'") if has_dates else ("whole numbers", index[-1])
        raise InputError(
            f"{name} holds {time!r}, but y is indexed by {kind}. Pass one such as {example}."
        )
    if not has_dates:
        return int(index.searchsorted(time, side))
    stamps = as_dates(index)
    if stamps.tz is not None and pd.Timestamp(time).tz is not None:
        return int(stamps.searchsorted(pd.Timestamp(time).tz_convert(stamps.tz), side))
    is_fiscal = "Q" in str(time) and isinstance(index, pd.PeriodIndex) and index.freqstr[0] == "Q"
    clock, span = stamps.tz_localize(None), pd.Period(time, index.freq if is_fiscal else None)
    # A clock that is put back repeats itself, so count and do not search.
    return int(np.sum(clock < span.start_time if side == "left" else clock <= span.end_time))


def _is_reversed(first: Time, last: Time) -> bool:
    if isinstance(first, str) and isinstance(last, str):
        return bool(pd.Period(first).start_time > pd.Period(last).end_time)
    return isinstance(first, int) and isinstance(last, int) and first > last


def origin_places(grid: pd.Index, origins: Any, horizon: int, step: int | None) -> np.ndarray:
    """Ascending positions on ``grid``, from a count or from a list of times."""
    if is_listed(origins):
        if step is not None:
            raise InputError("step is given, but origins lists its times. Leave step out.")
        return _places(grid, list(origins))
    if isinstance(origins, str | pd.Timestamp | pd.Period):
        raise InputError(f"origins is {origins!r}. Pass a count, or a list such as [{origins!r}].")
    count, step = whole("origins", origins, 1), whole("step", horizon if step is None else step, 1)
    last = len(grid) - 1 - horizon
    if (first := last - (count - 1) * step) < 0:
        raise InputError(
            f"{count} origins, {step} steps apart with a horizon of {horizon}, reach back before "
            f"the first of y's {len(grid)} times. Pass fewer, or a shorter step or horizon."
        )
    return np.arange(first, last + 1, step)


def _places(grid: pd.Index, times: list[Any]) -> np.ndarray:
    places = np.array([_place(grid, time) for time in times], int)
    if not len(places) or (np.diff(places) <= 0).any():
        raise InputError(f"origins is [{first_few(times)}]. List some times in order, once each.")
    return places


def _place(grid: pd.Index, time: Any) -> int:
    try:
        found = np.atleast_1d(np.arange(len(grid))[grid.get_loc(time)])
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        found = np.zeros(0, int)
    if len(found) != 1 or found[0] == len(grid) - 1:
        raise InputError(
            f"origins holds {time!r}, which is not one of y's times before the last. They run from "
            f"{first_few(grid[:1])} to {first_few(grid[-1:])}. Pass such times, or a count."
        )
    return int(found[0])
