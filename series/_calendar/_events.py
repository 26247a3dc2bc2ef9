"""A fit's holidays as dates and regressors. The dates are stored, so no upgrade can move them."""

import math
from collections.abc import Container, Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataWarning, InputError, first_few, warn
from ._countries import ON_WEEKEND, check_country, find, of_country
from ._feasts import NAMED, Source, days_between, of_days, years_of
from ._holiday import LONGEST_REACH, Holiday
from ._units import Units

_YEARS_AHEAD = 40

# Of the regressors that stand for holidays, and for calendar effects.
PREFIXES = PREFIX, CALENDAR_PREFIX = "holiday:", "calendar:"


class Events(NamedTuple):
    holiday: Holiday  # one, and not a whole country
    label: str  # unique in its calendar
    dates: np.ndarray  # ascending days
    usual: tuple[int, int]  # its window, unless it is given or found
    days: np.ndarray | None = None  # those that a country lists, whose runs may differ in length

    @property
    def window(self) -> tuple[int, int]:
        return self.holiday.window or self.usual


@dataclass(frozen=True)
class Calendar:
    events: tuple[Events, ...]
    until: np.datetime64  # the last day that was looked up
    columns: tuple[str, ...] = ()  # the regressors that stand for it, in a model that needs them
    lists: tuple[Holiday, ...] = ()  # whole countries, whose later holidays join it

    @classmethod
    def of(cls, holidays: Iterable[str | Holiday], index: pd.Index) -> "Calendar":
        units = Units.for_holidays(index)
        (first, last), margin = units.extent, _margin(units)
        years, found = years_of(first - margin, last + margin), dict[str, Events]()
        asked = [Holiday(given) if isinstance(given, str) else given for given in holidays]
        for given in asked:
            check_years(given, first, last)
            for holiday, source in _each(given, years):
                label = _unique(holiday, found)
                dates = source.between(first - margin, last + margin)
                days = days_between(source, first - margin, last + margin)
                found[label] = Events(holiday, label, dates, source.window, days)
        lists = tuple(given for given in asked if given._is_country)
        return cls(tuple(found.values()), last + margin, lists=lists)

    def extended(self, index: pd.Index) -> "Calendar":
        """For a series that has grown. Dates that were used stay as they are."""
        units = Units.for_holidays(index)
        last, grown = units.extent[1], []
        until = max(last + _margin(units), self.until)
        first = min([self.until, *(one.dates[0] for one in self.events if len(one.dates))])
        countries = {one.holiday.country for one in self.events} if until > self.until else set()
        listed = {code: of_country(code, years_of(first, until)) for code in countries if code}
        start, taken = self.until + np.timedelta64(1, "D"), set()
        # A result may hold a renamed holiday as two, of which the later goes on.
        for one in sorted(self.events, key=lambda one: one.dates[-1:].tolist(), reverse=True):
            check_years(holiday := one.holiday, last)
            _warn_if_run_out(one, last)
            source = of_days([]) if holiday.country else _source(holiday)
            if holiday.country in listed:
                name = find(listed[holiday.country], holiday.name, one.dates)
                is_free = name is not None and (holiday.country, name) not in taken
                source = listed[holiday.country][name] if name and is_free else source
                taken.add((holiday.country, name))
            days = days_between(source, start, until)
            days = one.days if days is None or one.days is None else np.append(one.days, days)
            dates = np.append(one.dates, source.between(start, until))
            grown.append(one._replace(dates=dates, days=days))
        grown.sort(key=lambda one: [old.label for old in self.events].index(one.label))
        for whole in self.lists:
            for name, source in listed.get(whole.name, {}).items():
                if (whole.name, name) not in taken and len(new := source.between(start, until)):
                    holiday = replace(whole, name=name, country=whole.name)
                    label = _unique(holiday, [one.label for one in grown])
                    days = days_between(source, start, until)
                    grown.append(Events(holiday, label, new, source.window, days))
        return replace(self, events=tuple(grown), until=until)

    @property
    def country(self) -> str | None:
        """The first that is named, whose weekend serves for all."""
        return next((one.holiday.country for one in self.events if one.holiday.country), None)

    @property
    def pooled(self) -> tuple[Events, ...]:
        """The days off on whole countries' lists."""
        codes = [whole.name for whole in self.lists]
        return tuple(one for one in self.distinct if one.holiday.country in codes)

    @property
    def distinct(self) -> tuple[Events, ...]:
        """Without those that only repeat the weekend dates of others."""
        return tuple(one for one in self.events if not one.label.startswith(ON_WEEKEND))

    def describe(self) -> dict[str, Any]:
        """JSON for ``restore``."""
        events = [one._asdict() | {"dates": one.dates.astype(str).tolist()} for one in self.events]
        for one in events:
            days = None if one["days"] is None else one["days"].astype(str).tolist()
            one.update(holiday=asdict(one["holiday"]), days=days)
        rest = {"columns": self.columns, "lists": [asdict(whole) for whole in self.lists]}
        return {"until": str(self.until), "events": events, **rest}

    @classmethod
    def restore(cls, description: dict[str, Any]) -> "Calendar":
        events = []
        for one in description["events"]:
            dates, usual = np.array(one["dates"], "datetime64[D]"), tuple(one["usual"])
            days = None if one.get("days") is None else np.array(one["days"], "datetime64[D]")
            events.append(Events(Holiday(**one["holiday"]), one["label"], dates, usual, days))
        until = np.datetime64(description["until"], "D")
        lists = tuple(Holiday(**whole) for whole in description.get("lists", ()))
        return cls(tuple(events), until, tuple(description["columns"]), lists)


def _unique(holiday: Holiday, labels: Container[str]) -> str:
    label = holiday.name
    while label in labels:
        label += f" ({holiday.country or 'own'})"
    return label


def _margin(units: Units) -> np.timedelta64:
    """An event outside the series can reach into it, or be nearer than one that does."""
    return np.timedelta64(2 * LONGEST_REACH + 3 * math.ceil(units.days), "D")


def _each(holiday: Holiday, years: range) -> Iterator[tuple[Holiday, Source]]:
    if holiday._is_country:
        for name, source in of_country(holiday.name, years).items():
            yield replace(holiday, name=name, country=holiday.name), source
        return
    if holiday.country is None:
        yield holiday, _source(holiday)
        return
    ahead = range(years[0], years[-1] + _YEARS_AHEAD)  # A holiday may start after the series ends.
    known = of_country(holiday.country, ahead)
    if (found := find(known, holiday.name, np.zeros(0))) is None:
        raise InputError(
            f"holidays names {holiday.name!r}, which is not on the list of {holiday.country} from "
            f"{years[0]} on. Name any of {first_few([repr(name) for name in known], 30)}."
        )
    yield holiday, known[found]


def _source(holiday: Holiday) -> Source:
    return NAMED[holiday.name] if holiday.dates is None else of_days(holiday.dates, joins=False)


def check_years(holiday: Holiday, *days: np.datetime64) -> None:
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

    if units.is_long:
        days = np.arange(events.window[0], events.window[1] + 1)
        yield (
            PREFIX + events.label,
            count(units.number(events.dates[:, None] + days.astype("timedelta64[D]"))) / len(days),
        )
        return
    for offset in units.offsets(events.window):
        yield PREFIX + day_label(events, offset), count(units.number(events.dates) + offset)
