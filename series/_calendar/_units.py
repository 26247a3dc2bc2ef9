"""The days, weeks or months that a series' rows stand for, on the user's own clock.

Rows are laid out as cycles of equal length. Interpolation would look ahead, so gaps stay empty.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError
from .._grid import Sessions, as_dates, is_dated

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MONTHS_IN_A_SPAN = (1, 3)
_HALF_MONTHS = pd.offsets.SemiMonthBegin, pd.offsets.SemiMonthEnd
YEAR = 365.2425  # days
CYCLES = {
    "hour": 1 / 24,
    "day": 1,
    "week": 7,
    "month": 365.25 / 12,
    "quarter": 365.25 / 4,
    "year": 365.25,
}
_LONGEST_WITH_OFFSETS = 14  # days in a row
_NEARLY = 0.02  # so that 52 weeks and 53 are both a year
_DAY = np.timedelta64(1, "D")

# The slots of a month, a quarter and a year of days, by their months.
_DAILY_SLOTS = {1: 31, 3: 92, 12: 365}
_CLOSE = 0.003  # a period within this share of a calendar's means that one


def trading_days(index: pd.Index) -> np.ndarray:
    """Each day's count less the count of Sundays, shape (time, 6)."""
    first, end = (days.to_numpy("datetime64[D]") for days in _bounds(index))
    counts = np.stack([np.busday_count(first, end, weekmask=day[:3]) for day in WEEKDAYS], axis=1)
    return (counts[:, :-1] - counts[:, -1:]).astype(float)


def _bounds(index: pd.Index) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """The first day of each span, and the first after it."""
    if is_dated(index):
        dates = as_dates(index).tz_localize(None)
        months = dates.to_period("M")
        steps = np.unique(np.diff(months.asi8))
        if len(steps) == 1 and steps[0] in _MONTHS_IN_A_SPAN:
            # A quarter is stamped in its first month, or at the end of its last.
            is_late = bool((dates.day > 15).all())
            is_quarterly = steps[0] == 3 and not is_late and index.dtype.kind == "M"
            if is_quarterly and dates[0].month % 3 == 0:
                raise InputError(
                    f"trading_days is True, but {dates[0]:%Y-%m-%d} may be in a quarter's first "
                    "month or in its last. Index y by quarters, as in y.to_period('Q')."
                )
            first = months - int(steps[0] - 1) * is_late
            return first.to_timestamp(), (first + int(steps[0])).to_timestamp()
    raise InputError(
        "trading_days is True, but y is not indexed by months or quarters. Index it by their "
        "dates, or for daily data use a period of 7."
    )


@dataclass(frozen=True)
class Units:
    """A unit is a day, or one row if rows are longer. Units are numbered from the first row's."""

    clock: np.ndarray  # (time,), each row's stamp with no zone
    step: float  # the days in a row
    start: np.datetime64  # of the first unit: a day, or a month if rows hold months
    width: int  # the days or months in a unit
    day: float  # the rows in a day that is open
    open_days: int = 7  # in a week
    second_half: int = 0  # the day of the month on which that starts, if rows are half months

    @classmethod
    def of(cls, index: pd.Index, is_flipped: bool = False) -> "Units | None":
        """None if the index has no dates.

        A week's stamp is its last day, as in pandas, and a quarter's is in its first month unless
        it is late in one. ``is_flipped`` takes the other end, where ``is_ambiguous`` allows that.
        """
        if not is_dated(index):
            return None
        is_period = isinstance(index, pd.PeriodIndex)
        stamps = as_dates(index)
        clock = stamps.tz_localize(None).to_numpy()
        day, month = clock[0].astype("datetime64[D]"), clock[0].astype("datetime64[M]")
        step = float(np.median(np.diff(clock[:64]) / _DAY))
        if isinstance(index.freq, _HALF_MONTHS) and index.freq.n == 1:
            # Stamps at a month's end close their halves, and those at its start open them.
            second = index.freq.day_of_month + isinstance(index.freq, pd.offsets.SemiMonthEnd)
            return cls(clock, YEAR / 24, month, 1, 24 / YEAR, second_half=second)
        months = np.unique(np.diff(clock.astype("datetime64[M]")).astype(int))
        if step >= 28 and len(months) == 1 and (index.freqstr or "M")[-1] not in "Dh":
            is_late = not is_period and (stamps[0].day > 15 or is_flipped)
            width = int(months[0])
            start = month - np.timedelta64((width - 1) * is_late, "M")
            return cls(clock, width * YEAR / 12, start, width, 12 / YEAR / width)
        width = max(round(step), 1)
        is_late = not is_period and width % 7 == 0 and not is_flipped
        return cls(clock, step, day - (width - 1) * is_late * _DAY, width, *_opening(index, step))

    @classmethod
    def for_holidays(cls, index: pd.Index) -> "Units":
        if (units := cls.of(index)) is None:
            raise InputError(
                "holidays is given, but y has no dates. Pass a Series that is indexed by them."
            )
        return units

    @property
    def days(self) -> float:
        """In a unit."""
        return max(self.step, 1.0)

    @property
    def is_long(self) -> bool:
        """Whether a unit holds a holiday's whole window, as a month does."""
        return self.days > _LONGEST_WITH_OFFSETS

    @property
    def rows_in_unit(self) -> int:
        return math.ceil(1 / self.step - 1e-9)

    @property
    def year(self) -> float:
        """In rows."""
        return round(YEAR * self.day * self.open_days / 7, 6)

    def period(self, name: str) -> float:
        """The rows in one of ``CYCLES``: whole if they nearly are, or else to two decimals."""
        rows = CYCLES[name] * (self.day * self.open_days / 7 if CYCLES[name] > 1 else self.day)
        rows = CYCLES[name] / self.step if name == "hour" else rows
        return round(rows) if abs(rows / max(round(rows), 1) - 1) < 1e-4 else round(rows, 2)

    def is_year(self, period: float) -> bool:
        return abs(period / self.year - 1) < _NEARLY

    @property
    def of_rows(self) -> np.ndarray:
        return self.number(self.clock)

    @property
    def within(self) -> np.ndarray:
        """Each row's place in its day, by the clock."""
        share = (self.clock - self.clock.astype("datetime64[D]")) / _DAY
        return np.asarray(share / self.step + 1e-6, int) * (self.step < 1)

    @property
    def extent(self) -> tuple[np.datetime64, np.datetime64]:
        """The first stamp's day and the last's."""
        first, last = self.clock[[0, -1]].astype("datetime64[D]")
        return first, last

    def number(self, dates: np.ndarray) -> np.ndarray:
        """Of the unit that holds each date, within the series or not."""
        if self.second_half:
            days = np.append(dates, self.clock[0]).astype("datetime64[D]")
            months = days.astype("datetime64[M]")
            halves = 2 * months.astype(int) + ((days - months).astype(int) + 1 >= self.second_half)
            return np.asarray(halves[:-1] - halves[-1]).reshape(np.shape(dates))
        return np.asarray((dates.astype(self.start.dtype) - self.start).astype(int) // self.width)

    def offsets(self, window: tuple[int, int]) -> range:
        """The units that a window of days can reach, counted from its event's."""
        days = round(self.days)
        return range(window[0] // days, -(-window[1] // days) + 1)


def is_ambiguous(index: pd.Index) -> bool:
    """Whether its stamps may stand at either end of their rows: weeks, or quarters from March."""
    if not isinstance(index, pd.DatetimeIndex) or (units := Units.of(index)) is None:
        return False
    if units.start.dtype == "datetime64[M]":
        return bool(units.width == 3 and index[0].month % 3 == 0 and index[0].day <= 15)
    return units.width % 7 == 0


def _opening(index: pd.Index, step: float) -> tuple[float, int]:
    """The rows in an open day, and the open days in a week."""
    if step < 1 and (index.freq is None or isinstance(index.freq, pd.offsets.BusinessHour)):
        sessions = Sessions.of(index)
        return (len(sessions.times), int(sessions.is_open.sum())) if sessions else (1 / step, 7)
    if isinstance(index.freq, pd.offsets.CustomBusinessDay):
        return 1 / step, int(index.freq.calendar.weekmask.sum())
    return 1 / step, 5 if index.freqstr == "B" else 7


class Slots(NamedTuple):
    """A row's slot is ``cycle * width + phase``. It does not depend on any later row."""

    width: int
    of_rows: np.ndarray  # (time,), or -1 for a row that has none
    shift: np.ndarray | None = None  # (time,), from the slot's middle to the row's, in slots

    @property
    def is_first(self) -> np.ndarray:
        """Whether no earlier row has the slot. A later one, such as 29 February, only reads it."""
        return np.asarray(self.of_rows > np.maximum.accumulate(np.append(-1, self.of_rows[:-1])))


def of_period(units: Units | None, length: int, period: float) -> Slots:
    """A whole period counts rows. A day's place in a month, a quarter or a year is its date."""
    rows = np.arange(length)
    if units is not None and (months := calendar_months(units, period)):
        return _by_date(units, months)
    if period % 1 == 0:
        return Slots(int(period), rows)
    place = rows * (math.ceil(period) / period)
    nearest = np.floor(place + 0.5)
    return Slots(math.ceil(period), nearest.astype(int), place - nearest)


def calendar_months(units: Units, period: float) -> int:
    """The months that a period of days or of shorter rows stands for, or 0."""
    days = period * YEAR / units.year
    if units.step < 1:
        return 12 * (abs(days - YEAR) < 0.05 and abs(units.rows_in_unit * units.step - 1) < 1e-6)
    for months in _DAILY_SLOTS if units.step == 1 else ():
        if abs(days / (months * YEAR / 12) - 1) < _CLOSE and period % 1:
            return months
    return 0


def of_events(units: Units, dates: np.ndarray, offsets: range) -> Slots:
    """A cycle for each event, with a phase for each row of its window. Rows go to the nearest."""
    anchors, rows, each = np.unique(units.number(dates)), units.of_rows, units.rows_in_unit
    width = len(offsets) * each
    if not len(anchors):
        return Slots(width, np.full(len(rows), -1))
    middle = min(max(offsets[0], 0), offsets[-1])  # A window need not hold its event's own day.
    event = np.searchsorted((anchors[1:] + anchors[:-1]) / 2, rows - middle)
    place = rows - anchors[event] - offsets[0]
    is_inside = (place >= 0) & (place < len(offsets))
    return Slots(width, np.where(is_inside, event * width + place * each + units.within, -1))


def _by_date(units: Units, months: int) -> Slots:
    days, width = units.clock.astype("datetime64[D]"), _DAILY_SLOTS[months]
    cycle = days.astype("datetime64[M]").astype(int) // months
    phase = (days - (cycle * months).astype("datetime64[M]")).astype(int)
    if months == 12:
        phase -= pd.DatetimeIndex(days).is_leap_year & (phase >= 31 + 28)
    slots = (cycle * width + phase) * units.rows_in_unit + units.within
    return Slots(width * units.rows_in_unit, slots - slots[0])
