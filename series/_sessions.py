"""A grid with closed hours: the same times of day, on the same days of the week."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ._limits import check_rows

_LEAST_FILLED = 0.7
_LEAST_SEEN = 0.25  # of the days, for a time to be part of the day and not a stray stamp


class Sessions(NamedTuple):
    is_open: np.ndarray  # (7,), from Monday
    times: np.ndarray  # of day, on the user's own clock

    @classmethod
    def of(cls, stamps: pd.DatetimeIndex) -> "Sessions | None":
        """None unless the sorted stamps fill most of such a grid."""
        clock = stamps.tz_localize(None)
        days = clock.normalize()
        times, counts = np.unique((clock - days).to_numpy(), return_counts=True)
        if len(times) < 2 or counts.min() < max(_LEAST_SEEN * days.nunique(), 2):
            return None
        # A day of the week that the stamps never reach is taken as open.
        passed = pd.date_range(days[0], periods=min((days[-1] - days[0]).days + 1, 7)).day_of_week
        found = cls(np.isin(range(7), days.day_of_week) | ~np.isin(range(7), passed), times)
        rows, steps = found._days(stamps) * len(times), np.diff(times)
        is_even = np.mean(steps == steps.min()) > 0.5
        return found if is_even and len(stamps) >= _LEAST_FILLED * (rows - 2 * len(times)) else None

    def through(self, stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """From the first stamp to the last."""
        grid = self._from(stamps[:1], self._days(stamps))
        return grid[(stamps[0] <= grid) & (grid <= stamps[-1])]

    def after(self, stamps: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
        grid = self._from(stamps[-1:], int(1.02 * count) // len(self.times) + 3)
        return grid[grid > stamps[-1]][:count]

    def _days(self, stamps: pd.DatetimeIndex) -> int:
        first, last = stamps[[0, -1]].tz_localize(None).to_numpy("datetime64[D]")
        return int(np.busday_count(first, last, self.is_open.astype(int))) + 1

    def _from(self, start: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
        check_rows("y", count * len(self.times))
        first = start.tz_localize(None).to_numpy("datetime64[D]")
        days = np.busday_offset(first, np.arange(count), weekmask=self.is_open.astype(int))
        clock = pd.DatetimeIndex((days[:, None] + self.times).ravel(), name=start.name)
        zoned = clock.tz_localize(start.tz, ambiguous=True, nonexistent="NaT")
        return zoned.dropna().as_unit(start.unit)
