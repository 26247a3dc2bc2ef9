"""A fit's holidays as dates and regressors. The dates are stored, so no upgrade can move them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataWarning, InputError, first_few, warn
from ._holiday import LONGEST_REACH, NAMED, Holiday, Source, check_country, of_country, of_days
from ._units import Units

_YEARS_AHEAD = 40

PREFIX = "holiday:"
_LONGEST_WITH_OFFSETS = 14  # days in a row


class Events(NamedTuple):
    holiday: Holiday  # one, and not a whole country
    label: str  # unique in its calendar
    dates: np.ndarray  # ascending days
    usual: tuple[int, int]  # its window, unless it is given or found

    @property
    def window(self) -> tuple[int, int]:
        return self.holiday.window or self.usual


@dataclass(frozen=True)
class Calendar:
    events: tuple[Events, ...]
    until: np.datetime64  # the last day that was looked up
    columns: tuple[str, ...] = ()  # the regressors that stand for it, in a model that needs them

    @classmethod
    def of(cls, holidays: Iterable[str | Holiday], index: pd.Index) -> "Calendar":
        units = Units.for_holidays(index)
        (first, last), margin = units.extent, _margin(units)
        years, found = _years(first - margin, last + margin), dict[str, Events]()
        for given in holidays:
            given = Holiday(given) if isinstance(given, str) else given
            _check_years(given, first, last)
            for holiday, source in _each(given, years):
                label = holiday.name
                while label in found:
                    label += f" ({holiday.country or 'own'})"
                dates = _between(source, first - margin, last + margin)
                found[label] = Events(holiday, label, dates, source.window)
        return cls(tuple(found.values()), last + margin)

    def extended(self, index: pd.Index) -> "Calendar":
        """For a series that has grown. Dates that were used stay as they are."""
        units = Units.for_holidays(index)
        last, grown = units.extent[1], []
        until = max(last + _margin(units), self.until)
        for holiday in self.events:
            _check_years(holiday.holiday, last)
            source = _source(holiday.holiday, _years(self.until, until))
            _warn_if_run_out(holiday, last)
            later = _between(source, self.until + np.timedelta64(1, "D"), until)
            grown.append(holiday._replace(dates=np.append(holiday.dates, later)))
        return replace(self, events=tuple(grown), until=until)

    def describe(self) -> dict[str, Any]:
        """JSON for ``restore``."""
        events = [one._asdict() | {"dates": one.dates.astype(str).tolist()} for one in self.events]
        events = [one | {"holiday": asdict(one["holiday"])} for one in events]
        return {"until": str(self.until), "events": events, "columns": self.columns}

    @classmethod
    def restore(cls, description: dict[str, Any]) -> "Calendar":
        events = []
        for one in description["events"]:
            dates, usual = np.array(one["dates"], "datetime64[D]"), tuple(one["usual"])
            events.append(Events(Holiday(**one["holiday"]), one["label"], dates, usual))
        until = np.datetime64(description["until"], "D")
        return cls(tuple(events), until, tuple(description["columns"]))


def _margin(units: Units) -> np.timedelta64:
    """An event outside the series can reach into it, or be nearer than one that does."""
    return np.timedelta64(2 * LONGEST_REACH + 3 * math.ceil(units.days), "D")


def _each(holiday: Holiday, years: range) -> Iterator[tuple[Holiday, Source]]:
    if holiday._is_country:
        for name, source in of_country(holiday.name, years).items():
            yield replace(holiday, name=name, country=holiday.name), source
        return
    ahead = range(years[0], years[-1] + _YEARS_AHEAD)  # A holiday may start after the series ends.
    if holiday.country and holiday.name not in (known := of_country(holiday.country, ahead)):
        raise InputError(
            f"holidays names {holiday.name!r}, which is not on the list of {holiday.country} from "
            f"{years[0]} on. Name any of {first_few([repr(name) for name in known], 30)}."
        )
    yield holiday, _source(holiday, years)


def _source(holiday: Holiday, years: range) -> Source:
    if holiday.dates is not None:
        return of_days(holiday.dates, joins=False)
    if holiday.country is None:
        return NAMED[holiday.name]
    ended = of_days([], check_country(holiday.country))
    return of_country(holiday.country, years).get(holiday.name, ended)


def _years(first: np.datetime64, last: np.datetime64) -> range:
    return range(pd.Timestamp(first).year, pd.Timestamp(last).year + 1)


def _between(source: Source, first: np.datetime64, last: np.datetime64) -> np.ndarray:
    years = [year for year in _years(first, last) if year in source.years]
    dates = np.array([day for year in years for day in source.dates(year)], "datetime64[D]")
    return np.sort(dates[(first <= dates) & (dates <= last)])


def _check_years(holiday: Holiday, *days: np.datetime64) -> None:
    if holiday.dates is not None:
        return
    name = holiday.country or holiday.name
    known = NAMED[name].years if name in NAMED else check_country(name)
    for year in (pd.Timestamp(day).year for day in days):
        if year not in known:
            raise InputError(
                f"holidays holds {name!r}, whose calendar runs from {known[0]} to {known[-1]}, but "
                f"the dates reach {year}. Keep to those years, or pass the holidays' own dates."
            )


def _warn_if_run_out(events: Events, last: np.datetime64) -> None:
    dates = np.array(events.holiday.dates or [], "datetime64[D]")
    if len(dates) > 2 and last - dates[-1] > np.diff(dates).max():
        warn(
            f"The dates of the holiday {events.label!r} end on {dates[-1]}, so it has no effect "
            f"from then to {last}. If it goes on, fit again with its later dates.",
            DataWarning,
        )


def day_label(events: Events, offset: int) -> str:
    return f"{events.label}{offset:+d}"


def every_column(calendar: Calendar, index: pd.Index) -> dict[str, dict[str, np.ndarray]]:
    """By holiday, then by a name such as ``holiday:easter-2``."""
    units = Units.for_holidays(index)
    return {events.label: dict(_columns(events, units)) for events in calendar.events}


def chosen_columns(calendar: Calendar, index: pd.Index) -> pd.DataFrame:
    every = {k: v for columns in every_column(calendar, index).values() for k, v in columns.items()}
    return pd.DataFrame({name: every[name] for name in calendar.columns}, index)


def _columns(events: Events, units: Units) -> Iterator[tuple[str, np.ndarray]]:
    def count(numbers: np.ndarray) -> np.ndarray:
        ordered, rows = np.sort(numbers.ravel()), units.of_rows
        return np.asarray(ordered.searchsorted(rows, "right") - ordered.searchsorted(rows), float)

    if units.days > _LONGEST_WITH_OFFSETS:
        days = np.arange(events.window[0], events.window[1] + 1)
        yield (
            PREFIX + events.label,
            count(units.number(events.dates[:, None] + days.astype("timedelta64[D]"))) / len(days),
        )
        return
    for offset in units.offsets(events.window):
        yield PREFIX + day_label(events, offset), count(units.number(events.dates) + offset)
