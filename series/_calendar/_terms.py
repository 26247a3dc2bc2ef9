"""Terms: rules that pick days, and the columns that those days make on a series' grid."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ._countries import weekend
from ._events import Calendar, Events, check_years
from ._feasts import NAMED, years_of
from ._holiday import Holiday
from ._units import WEEKDAYS, Units

# The rules, each with what its key holds. A negative place counts from the month's end.
HOLIDAY = "holiday"  # its label in the calendar
LISTED = "listed"  # one of `NEAR_LISTED`, for all of a country's holidays
FEAST = "feast"  # its name
DATE = "date"  # a month and a day
NTH_WEEKDAY = "nth weekday"  # a month, or 0 for every one; a weekday; and its place
DAY, WORKING_DAY = "day", "working day"  # a place in the month
PAYDAY = "payday"  # a day of the month, and "backward" or "forward" from a weekend
WAVE = "wave"  # cycles in a month, negative for a sine
TRADING_DAY, LAST_DAY = "trading day", "last day"  # a weekday, against the average one
WORKING_DAYS, LEAP_YEAR = "working days", "leap year"  # nothing

NEAR_LISTED = COMMON, BEFORE, AFTER, BRIDGE = "day off", "day before", "day after", "bridge day"
_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_MARGIN = 190 * _DAY  # which holds any row and any window
_USUAL_YEARS = np.datetime64("1950-01-01"), np.datetime64("2099-12-31")


class Term(NamedTuple):
    rule: str
    key: tuple[Any, ...] = ()
    first: int = 0  # of the window, in days from each day that the rule picks
    last: int = 0
    fades: bool = False  # linearly, away from that day
    by_weekday: bool = False  # in proportion to how far each day is from a day off

    @property
    def is_holiday(self) -> bool:
        return self.rule in (HOLIDAY, LISTED)

    @property
    def label(self) -> str:
        window = f"{self.first:+d}" * bool(self.first or self.last or self.rule == HOLIDAY)
        window += f" to {self.last:+d}" * (self.last > self.first)
        return self._days + window + ", fading" * self.fades + ", by weekday" * self.by_weekday

    @property
    def _days(self) -> str:
        rule, key = self.rule, self.key
        if rule == DATE:
            return f"{key[1]} {_MONTHS[key[0]]}"
        if rule == NTH_WEEKDAY:
            return f"{_place(key[2])} {WEEKDAYS[key[1]]} of {_MONTHS[key[0]] or 'the month'}"
        if rule in (DAY, WORKING_DAY):
            return f"{_place(key[0])} {rule} of the month"
        if rule == PAYDAY:
            return f"{_place(key[0])} day of the month, moved {key[1]} from weekends"
        if rule == WAVE:
            return f"{'cosine' if key[0] > 0 else 'sine'} {abs(key[0])} of the month"
        if rule in (TRADING_DAY, LAST_DAY):
            return ("ends on " if rule == LAST_DAY else "") + WEEKDAYS[key[0]]
        return str(key[0]) if key else rule


_MONTHS = (
    "",
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


def _place(place: int) -> str:
    count = abs(place)
    ending = {1: "st", 2: "nd", 3: "rd"}.get(count % 10 * (count // 10 != 1), "th")
    text = f"{count}{ending}"
    return text if place > 0 else "last" if place == -1 else f"{text} last"


class Week(NamedTuple):
    """How far each time of the week is from a day off, with about 1 for a working day."""

    start: str  # the first day for which it holds
    gaps: Sequence[Sequence[float]]  # (weekday, row of the day)


class Grid:
    """A series' rows as spans of days. A row of days or less counts its day once."""

    def __init__(self, units: Units, calendar: Calendar | None, weeks: Sequence[Week] = ()):
        self.units, self.calendar, self.weeks = units, calendar, tuple(weeks)
        first, last = units.extent
        months = np.array([first - _MARGIN, last + _MARGIN]).astype("datetime64[M]")
        self.months = np.arange(months[0], months[1] + _MONTH, _MONTH)
        self.days = np.arange(months[0], months[1] + _MONTH, _DAY, dtype="datetime64[D]")
        self.weekdays = (self.days.astype(int) + 3) % 7
        self._numbers = units.number(self.days)
        self._pooled = {one.label for one in calendar.pooled} if calendar else set()
        self._anchors = functools.cache(self._picked)
        self._of_term = functools.cache(self._entries)

    def with_weeks(self, weeks: Sequence[Week]) -> "Grid":
        return Grid(self.units, self.calendar, weeks)

    def columns(self, terms: Sequence[Term]) -> sparse.csc_array:
        """Shape (row, term)."""
        days, is_weighed = self.by_day(terms), np.array([t.by_weekday for t in terms], float)
        if not is_weighed.any():
            return sparse.csc_array(self.rows @ days)
        plain = self.rows @ days.multiply(1 - is_weighed)
        return sparse.csc_array(plain + self._weighed_rows @ days.multiply(is_weighed))

    def by_day(self, terms: Sequence[Term]) -> sparse.csc_array:
        """Shape (day, term), before any weekday's weight."""
        each = [self._of_term(term) for term in terms] or [(np.zeros(0, int), np.zeros(0))]
        starts = np.cumsum([0, *(len(places) for places, _ in each)])[: len(terms) + 1]
        places, weights = map(np.concatenate, zip(*each, strict=True))
        return sparse.csc_array((weights, places, starts), shape=(len(self.days), len(terms)))

    @functools.cached_property
    def rows(self) -> sparse.csr_array:
        """Shape (row, day): whether the row holds the day."""
        first, end = (self._numbers.searchsorted(self.units.of_rows, side) for side in _SIDES)
        starts = np.append(0, np.cumsum(end - first))
        places = np.arange(starts[-1]) + np.repeat(first - starts[:-1], end - first)
        return sparse.csr_array(
            (np.ones(len(places)), places, starts), (len(first), len(self.days))
        )

    @functools.cached_property
    def is_weekend(self) -> np.ndarray:
        """Of each day."""
        if self.calendar is None or (country := self.calendar.country) is None:
            return np.asarray(self.weekdays > 4)
        return np.array([day.weekday() in weekend(country, day) for day in self.days.tolist()])

    @functools.cached_property
    def _days_of_year(self) -> np.ndarray:
        return _day_of_year(self.days)

    @functools.cached_property
    def listed(self) -> np.ndarray:
        """How many of a country's holidays fall on each day."""
        counts = np.zeros(len(self.days))
        for one in self.calendar.pooled if self.calendar else ():
            counts += self._days_off(one)
        return counts

    def _days_off(self, events: Events) -> np.ndarray:
        """Whether each day is one of a holiday's own: as it is listed, or else of its window."""
        if events.days is not None and events.holiday.window is None:
            return np.isin(self.days, events.days)
        places = self._window(Term(HOLIDAY, (events.label,), *events.window))[0]
        return np.bincount(places, minlength=len(self.days)) > 0

    @functools.cached_property
    def _weighed_rows(self) -> sparse.csr_array:
        rows = self.rows.copy()
        rows.data = 1.0 - self.is_weekend[rows.indices]
        if self.weeks:  # Then each row holds one day.
            starts = np.array([week.start for week in self.weeks], "datetime64[D]")
            which = np.maximum(starts.searchsorted(self.days[rows.indices], "right") - 1, 0)
            gaps = np.array([week.gaps for week in self.weeks])
            within = np.minimum(self.units.within, gaps.shape[2] - 1)
            rows.data = gaps[which, self.weekdays[rows.indices], within]
        return rows

    def _entries(self, term: Term) -> tuple[np.ndarray, np.ndarray]:
        if (values := self._every_day(term)) is not None:
            return np.flatnonzero(values), values[values != 0]
        places, weights = self._window(term)
        if term.rule != HOLIDAY or self.calendar is None or self.units.is_long:
            return places, weights
        one = next(one for one in self.calendar.events if one.label == term.key[0])
        is_inside = one.window[0] <= term.first <= term.last <= one.window[1]
        if is_inside and one.days is not None and self.units.days == 1:
            weights = weights * self._days_off(one)[places]
        if one.label in self._pooled:
            # A day is off only once, and a holiday's neighbour that is off is not its doing.
            counts = self.listed[places]
            weights = weights / np.maximum(counts, 1) if is_inside else weights * (counts == 0)
        return places, weights

    def _window(self, term: Term) -> tuple[np.ndarray, np.ndarray]:
        offsets = np.arange(term.first, term.last + 1)
        weights = 1 - np.abs(offsets) * term.fades / (np.abs(offsets).max() + 1)
        weights = weights / weights.sum() if self.units.is_long else weights
        places = self._anchors(term.rule, term.key)[:, None] + offsets
        is_inside = (places >= 0) & (places < len(self.days))
        return places[is_inside], (weights * is_inside)[is_inside]

    def _every_day(self, term: Term) -> np.ndarray | None:
        """For the rules that give each day a value."""
        rule, key = term.rule, term.key
        if rule == WAVE:
            months = self.days.astype("datetime64[M]")
            lengths = ((months + _MONTH).astype("datetime64[D]") - months).astype(float)
            share = ((self.days - months).astype(float) + 0.5) / lengths
            return np.asarray((np.cos if key[0] > 0 else np.sin)(2 * np.pi * abs(key[0]) * share))
        if rule in (TRADING_DAY, LAST_DAY):
            is_counted = True if rule == TRADING_DAY else np.diff(self._numbers, append=0) == 1
            return np.asarray(((self.weekdays == key[0]) - 1 / 7) * is_counted)
        if rule == WORKING_DAYS:
            return np.asarray(np.where(self.is_weekend, -5 / 7, 2 / 7))
        if rule == LEAP_YEAR:
            dates = pd.DatetimeIndex(self.days)
            return np.asarray((dates.month == 2) * (dates.day == 28) * (dates.is_leap_year - 0.25))
        if rule == FEAST and self.units.is_long:  # What it does in the average year is a season.
            values = np.bincount(*self._window(term), len(self.days))
            return np.asarray(values - _usual_days(term)[self._days_of_year])
        return None

    def _picked(self, rule: str, key: tuple[Any, ...]) -> np.ndarray:
        """The places among the days that a rule picks."""
        starts, ends = (
            months.astype("datetime64[D]") for months in (self.months, self.months + _MONTH)
        )
        if rule == LISTED:
            return np.flatnonzero(self._near_listed(key[0]))
        if rule == HOLIDAY:
            assert self.calendar is not None
            dates = next(one.dates for one in self.calendar.events if one.label == key[0])
        elif rule == FEAST:
            check_years(Holiday(key[0]), *self.units.extent)
            dates = feast_days(key[0], self.days[0], self.days[-1])
        elif rule == DATE:
            dates = starts[self.months.astype(int) % 12 + 1 == key[0]] + (key[1] - 1) * _DAY
        elif rule in (DAY, PAYDAY):
            dates = starts + (key[0] - 1) * _DAY if key[0] > 0 else ends + key[0] * _DAY
            dates = dates[dates < ends]
            dates = dates if rule == DAY else np.busday_offset(dates, 0, key[1])
        else:
            place, mask = key[-1], "1111100" if rule == WORKING_DAY else WEEKDAYS[key[1]][:3]
            dates = np.busday_offset(
                starts if place > 0 else ends, place - (place > 0), "forward", mask
            )
            if rule == NTH_WEEKDAY and key[0]:
                dates = dates[self.months.astype(int) % 12 + 1 == key[0]]
        return np.asarray((dates - self.days[0]).astype(int))

    def _near_listed(self, which: str) -> np.ndarray:
        """A bridge day is the one working day between a holiday and the next day off."""
        is_holiday = self.listed > 0
        is_lost, is_off = is_holiday & ~self.is_weekend, is_holiday | self.is_weekend
        before, after = np.roll(is_lost, -1), np.roll(is_lost, 1)
        is_bridge = ~is_off & np.roll(is_off, 1) & np.roll(is_off, -1) & (before | after)
        others = {BEFORE: before, AFTER: after}
        if which in others:
            return np.asarray(others[which] & ~is_holiday & ~is_bridge)
        return np.asarray(is_holiday if which == COMMON else is_bridge)


_SIDES: Any = "left", "right"


@functools.lru_cache(maxsize=64)
def feast_days(name: str, first: np.datetime64, last: np.datetime64) -> np.ndarray:
    return NAMED[name].between(first, last)


def covers(name: str, units: Units) -> bool:
    """Whether a feast's dates are known for these rows, and for some years to come."""
    years = years_of(*units.extent)
    return years[0] in NAMED[name].years and years[-1] + 3 in NAMED[name].years


def _day_of_year(days: np.ndarray) -> np.ndarray:
    """29 February has the last number, so that the others keep theirs."""
    dates = pd.DatetimeIndex(days)
    places = np.asarray(dates.day_of_year - 1 - (dates.is_leap_year & (dates.month > 2)))
    return np.where((dates.month == 2) & (dates.day == 29), 365, places)


@functools.lru_cache(maxsize=128)
def _usual_days(term: Term) -> np.ndarray:
    """The share of a feast's window that falls on each day of the year, in the long run."""
    dates = feast_days(term.key[0], *_USUAL_YEARS)
    days = (dates[:, None] + np.arange(term.first, term.last + 1) * _DAY).ravel()
    years = len(np.unique(dates.astype("datetime64[Y]"))) * np.append(np.ones(365), 0.25)
    return np.asarray(
        np.bincount(_day_of_year(days), minlength=366) / years * len(dates) / len(days)
    )
