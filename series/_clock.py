"""Rows of a zoned series laid out by the local clock, so that every day has as many."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ._errors import InputError
from ._input import CheckedSeries
from ._spans import Span

CLOCKS = ("local", "utc")
_DAY = pd.Timedelta(days=1)


def check_clock(clock: object) -> str:
    if not (isinstance(clock, str) and clock in CLOCKS):
        raise InputError(f"clock is {clock!r}. Pass 'local' or 'utc'.")
    return clock


def step_of(index: pd.Index) -> pd.Timedelta | None:
    """The fixed step of a zoned grid that has a whole number of rows, and several, in a day."""
    if getattr(index, "tz", None) is None or not isinstance(index.freq, pd.offsets.Tick):
        return None
    step = pd.Timedelta(index.freq)
    return step if step < _DAY and not _DAY % step else None


def has_daily_cycle(index: pd.Index, periods: tuple[float, ...]) -> bool:
    """Whether one of the periods is a number of days, up to a week, on a grid with ``step_of``."""
    step = step_of(index)
    return step is not None and any(period * step / _DAY in range(1, 8) for period in periods)


def changes(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The first stamp after each change of the clock."""
    offsets = index.tz_localize(None) - index.tz_convert(None)
    return index[1:][offsets[1:] != offsets[:-1]]


class LocalGrid(NamedTuple):
    """When the clock goes forward a local row is skipped. When it goes back, rows share one."""

    index: pd.DatetimeIndex  # with no zone
    places: np.ndarray  # the local row of each zoned one
    sources: np.ndarray  # the first zoned row at each local one, or the next if that is skipped

    @classmethod
    def of(cls, zoned: pd.DatetimeIndex) -> "LocalGrid | None":
        """None if the clock changes by part of a step."""
        clock, step = zoned.tz_localize(None), step_of(zoned)
        index = pd.date_range(clock.min(), clock.max(), freq=step, name=zoned.name, unit=zoned.unit)
        if ((places := index.get_indexer(clock)) < 0).any():
            return None
        held, first = np.unique(places, return_index=True)
        return cls(index, places, first[np.searchsorted(held, np.arange(len(index)))])

    @property
    def is_skipped(self) -> np.ndarray:
        return np.asarray(self.places[self.sources] != np.arange(len(self.index)))

    @property
    def is_repeat(self) -> np.ndarray:
        """Of each zoned row."""
        return np.asarray(self.sources[self.places] != np.arange(len(self.places)))

    def values(self, y: np.ndarray) -> np.ndarray:
        local = y[self.sources]
        local[self.is_skipped] = np.nan
        return np.asarray(local)

    def regressors(self, x: pd.DataFrame | None) -> pd.DataFrame | None:
        return None if x is None else x.iloc[self.sources].set_axis(self.index)

    def series(self, zoned: CheckedSeries) -> CheckedSeries:
        return replace(zoned, values=self.values(zoned.values), index=self.index, rows=self.index)


def in_zone(spans: tuple[Span, ...], index: pd.DatetimeIndex) -> tuple[Span, ...]:
    """With any time that names its own offset restated in the index's zone."""

    def restated(time: str | int | None) -> str | int | None:
        is_zoned = isinstance(time, str) and pd.Timestamp(time).tz is not None
        return pd.Timestamp(time).tz_convert(index.tz).isoformat() if is_zoned else time

    return tuple((restated(first), restated(last)) for first, last in spans)
