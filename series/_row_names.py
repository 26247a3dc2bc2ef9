"""What a series' rows are called, and how many of them people usually forecast."""

import pandas as pd

from ._calendar._units import Units

# The most days in a row of each kind, its name, and the usual horizon.
_ROWS = [(1 / 24, "hour", 48), (1.5, "day", 28), (8, "week", 13), (20, "half month", 24)]
_ROWS += [(32, "month", 12), (93, "quarter", 4), (190, "half year", 4), (367, "year", 3)]
_USUAL_HORIZON = 12


def row_of(index: pd.Index) -> tuple[str, int]:
    """What one row is called, and the usual horizon."""
    if (units := Units.of(index)) is not None:
        for days, name, horizon in _ROWS:
            if 0.99 / 24 < units.step <= 1.01 * days and (name != "day" or units.step >= 1):
                return name, horizon
        if units.step < 1:
            return "step", round(min(2 / units.step, 400))
    return "step", _USUAL_HORIZON
