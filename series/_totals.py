"""The rows of a grid that make up each coming day, week, month, quarter or year."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ._errors import DataWarning, InputError, warn
from ._grid import as_dates, following, is_dated

# With the most days in each.
_UNITS = {
    "day": ("D", 1),
    "week": ("W", 7),
    "month": ("M", 31),
    "quarter": ("Q", 92),
    "year": ("Y", 366),
}
_PROBED = 14  # periods, within which rows of weeks show that they do not fit


class Totals(NamedTuple):
    periods: pd.PeriodIndex
    seen: int  # the grid's last rows that lie in the first period
    places: np.ndarray  # the period of each future row

    @classmethod
    def after(cls, grid: pd.Index, unit: object, count: int) -> "Totals":
        """``count`` periods, from that of the first time after ``grid``."""
        if not (isinstance(unit, str) and unit in _UNITS):
            raise InputError(f"total is {unit!r}. Pass one of {', '.join(map(repr, _UNITS))}.")
        if not is_dated(grid):
            raise InputError("total is given, but y has no dates. Add up predict's rows instead.")
        code, days = _UNITS[unit]
        clock = _clock(grid[-64:])
        step = float(np.median((clock[1:] - clock[:-1]) / pd.Timedelta(days=1)))
        if step > days:
            raise InputError(f"total is {unit!r}, but y's rows are longer. Pass a longer period.")
        reach = max(count, _PROBED * (step > 1)) + 1
        later = _clock(following(grid, int(reach * days / step) + 2)).to_period(code)
        if step > 1 and len(set(np.unique(later, return_counts=True)[1][1:-1])) > 1:
            warn(
                f"Rows of {step:g} days do not fit into a {unit}, so each counts whole in the "
                f"{unit} of its date, and some totals have one more row than others.",
                DataWarning,
            )
        periods = later.unique()[:count].rename(unit)
        places = periods.get_indexer(later)
        seen, first = int(np.sum(_clock(grid).to_period(code) == periods[0])), _clock(grid[:1])[0]
        before = first - pd.Timedelta(days=np.ceil(step) if step > 1 else step)
        if seen == len(grid) and before >= periods[0].start_time:
            raise InputError(f"total is {unit!r}, but y starts within it. Pass a shorter period.")
        return cls(periods, seen, places[places >= 0])

    def of(self, values: np.ndarray) -> np.ndarray:
        """Sums of the future rows, which lie along the second axis."""
        starts = np.flatnonzero(np.diff(self.places, prepend=-1))
        return np.add.reduceat(values, starts, axis=1)


def _clock(grid: pd.Index) -> pd.DatetimeIndex:
    return as_dates(grid).tz_localize(None)
