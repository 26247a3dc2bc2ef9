"""Holidays as regressors: one for each day or week of a window, or its share of each month."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ._events import Calendar, Events
from ._units import Units

PREFIX = "holiday:"
_LONGEST_WITH_OFFSETS = 14  # days in a row


def day_label(events: Events, offset: int) -> str:
    return f"{events.label}{offset:+d}"


def every_column(calendar: Calendar, index: pd.Index) -> dict[str, dict[str, np.ndarray]]:
    """By holiday, then by a name such as ``holiday:easter-2``."""
    units = Units.for_holidays(index)
    return {own.label: dict(_columns(own, units)) for own in calendar.events}


def chosen_columns(calendar: Calendar, index: pd.Index) -> pd.DataFrame:
    every = {k: v for own in every_column(calendar, index).values() for k, v in own.items()}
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
