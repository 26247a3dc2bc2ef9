"""Lay rows out as cycles of equal length, by the calendar where there is one.

No value is interpolated, since that would look ahead: a slot that no row falls in stays empty.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ._units import YEAR, Units

# The slots of a month, a quarter and a year of days, by their months.
_DAILY_SLOTS = {1: 31, 3: 92, 12: 365}
_CLOSE = 0.003  # a period within this share of a calendar's means that one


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
