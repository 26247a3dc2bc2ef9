"""A series as subseries, one for each phase or holiday's day, and the LOESS that smooths them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...samplers.loess import Fit, Local
from ...series._calendar._units import Slots

LEAD = 2  # cycles before the first, which the low-pass filter reaches back to


@dataclass(frozen=True)
class Smoother:
    """Smooths each column of an array of shape (row, column), or a vector. Needs 64-bit mode."""

    span: int
    degree: int = 1
    one_sided: bool = False
    burn_in: Any = 0  # rows, for all columns or for each

    def __call__(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Where a window has no weight, the value itself, as in STL, or else the last fit."""
        values: np.ndarray = self._local(y, weights).value().T.reshape(y.shape)
        if not np.isnan(values).any():
            return values
        filled = pd.DataFrame(np.where(np.isnan(values), y, values)).ffill()
        is_known = np.arange(len(y))[:, None] < (self.burn_in if self.one_sided else len(y))
        early = filled.where(np.broadcast_to(is_known, filled.shape)).bfill()
        return np.asarray(filled.fillna(early)).reshape(y.shape)

    def fit(self, y: np.ndarray, weights: np.ndarray) -> Fit:
        return Fit(*(values.T.reshape(y.shape) for values in self._local(y, weights).fit()))

    def predict(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each value from the others."""
        return np.asarray(self._local(y, weights, True).value().T.reshape(y.shape))

    def _local(self, y: np.ndarray, weights: np.ndarray, leave_out: bool = False) -> Local:
        y, weights = (values.reshape(len(values), -1).T for values in (y, weights))
        burn_in = np.reshape(self.burn_in, (-1, 1))
        return Local(y, self.span, weights, self.degree, self.one_sided, burn_in, leave_out)


@dataclass(frozen=True)
class Subseries:
    """Tables have shape (cycle, phase), with ``LEAD`` empty cycles first and one last."""

    slots: Slots
    known: int  # rows that may see each other in a one-sided fit

    @property
    def width(self) -> int:
        return self.slots.width

    @property
    def phases(self) -> np.ndarray:
        """Of each row, or -1."""
        return np.where(self.slots.of_rows >= 0, self.slots.of_rows % self.width, -1)

    @cached_property
    def count(self) -> int:
        """The slots up to the last row's."""
        return int(self.slots.of_rows.max()) + 1

    @cached_property
    def known_count(self) -> int:
        return int(self.slots.of_rows[: self.known].max()) + 1

    def smoother(self, span: int, degree: int, one_sided: bool) -> Smoother:
        cycles = (self.known_count - 1 - np.arange(self.width)) // self.width + 1
        return Smoother(span, degree, one_sided, LEAD + cycles)

    def table(self, values: np.ndarray) -> np.ndarray:
        table = np.full((LEAD - (-self.count // self.width) + 1, self.width), np.nan)
        rows, places = self._sources
        table.ravel()[places] = values[rows]
        return table

    def at_rows(self, table: np.ndarray) -> np.ndarray:
        """Zero at a row with no slot."""
        slots = self.slots.of_rows
        return np.where(slots >= 0, table.ravel()[slots + LEAD * self.width], 0)

    def off_center(self, table: np.ndarray | None) -> np.ndarray | float:
        """What a row adds by lying off its slot's middle, at the slope of the cycle before."""
        if self.slots.shift is None or table is None:
            return 0.0
        before, values = self.slots.of_rows + (LEAD - 1) * self.width, table.ravel()
        return np.nan_to_num(self.slots.shift * (values[before + 1] - values[before - 1]) / 2)

    @cached_property
    def _sources(self) -> tuple[np.ndarray, np.ndarray]:
        rows = np.flatnonzero(self.slots.is_first)
        return rows, self.slots.of_rows[rows] + LEAD * self.width


def centered(table: np.ndarray, cycles: Subseries, span: int, one_sided: bool) -> np.ndarray:
    """``table`` less its moving averages of one cycle, one cycle and 3, smoothed by LOESS.

    Phases with no value are left out of the averages, which then weigh less in the LOESS.
    """
    width, values = cycles.width, table.ravel()
    times = LEAD * width + np.arange(cycles.count)
    once = _trailing(np.stack([np.nan_to_num(values), ~np.isnan(values)]), width)
    twice = _trailing(once, width)
    if one_sided:
        # This is what the three averages give once each phase is extrapolated along a line.
        slow = _ratio(once[:, times]) + _ratio(twice[:, times - 1]) - _ratio(once[:, times - width])
        coverage = once[1, times]
    else:
        thrice = _trailing(twice, 3)[:, times + width]
        slow, coverage = _ratio(thrice), thrice[1]
    level = Smoother(span, 1, one_sided, cycles.known_count)(slow, coverage)
    level = level.take(np.arange(len(values)) - times[0], mode="clip")
    return table - level.reshape(table.shape)


def _trailing(values: np.ndarray, count: int) -> np.ndarray:
    """Means of the ``count`` values up to each, along the last axis."""
    sums = np.cumsum(values, axis=-1)
    sums[:, count:] = sums[:, count:] - sums[:, :-count]
    return np.asarray(sums / count)


def _ratio(sums: np.ndarray) -> np.ndarray:
    return np.asarray(sums[0] / np.where(sums[1] > 0, sums[1], np.nan))
