"""A series as one subseries for each phase of a cycle, or for each day of a holiday's window."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...series._calendar._slots import Slots
from ._smoother import Smoother

LEAD = 2  # cycles before the first, which the low-pass filter reaches back to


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
