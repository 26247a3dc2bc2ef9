"""How many of each day of the week a month or a quarter holds."""

import numpy as np
import pandas as pd

from ._errors import InputError
from ._grid import as_dates, is_dated

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MONTHS_IN_A_SPAN = (1, 3)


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
