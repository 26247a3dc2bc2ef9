"""A series as STAHL sees it: which rows it may use, and from which it may learn."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...series._calendar._units import Units
from ...series._errors import InputError, first_few
from ...series._grid import following
from ...series._input import CheckedSeries
from ...series._limits import FEWEST_VALUES
from ...series._periods import period_name
from ...series._spans import rows_through, time_of, within
from .._scaling import center_and_spread

if TYPE_CHECKING:
    from ._spec import Stahl

_WILDEST = 1e12  # spreads
BURN_IN_CYCLES = 7  # STL's shortest seasonal window
_USUAL_CYCLE, _SHORTEST_BURN_IN = 12, 28


@dataclass(frozen=True)
class Sample:
    y: np.ndarray  # standardised by the known rows, and NaN where unobserved or excluded
    center: float
    spread: float
    known: int  # rows up to the validation date
    index: pd.Index
    units: Units | None

    @classmethod
    def of(cls, model: "Stahl", series: CheckedSeries) -> "Sample":
        index, units = series.index, Units.of(series.index)
        y = np.where(
            within(index, model._excluded, "exclude"), np.nan, series.transformed(model.log)
        )
        known = _known_rows(model, index, units, int(np.argmax(~np.isnan(y))))
        _check_history(model, y, known)
        center, spread = center_and_spread(y[:known])
        if (is_wild := np.abs(y - center) / _WILDEST > spread).any():
            raise InputError(
                f"y at {first_few(index[is_wild])} is many orders of magnitude beyond the rest, "
                "which rounding would lose. Set those values to NaN, or pass log=True."
            )
        return cls((y - center) / spread, float(center), float(spread), known, index, units)

    @property
    def history(self) -> "Sample":
        """The known rows alone."""
        return self.on(self.index[: self.known])

    def on(self, index: pd.Index) -> "Sample":
        """Cut short, or with unobserved rows added."""
        y = np.pad(
            self.y[: len(index)], (0, max(len(index) - len(self.y), 0)), constant_values=np.nan
        )
        return replace(self, y=y, index=index, units=Units.of(index))

    def cycles(self, period: float) -> int:
        """Those begun between the first value and the validation date."""
        return math.ceil((self.known - np.argmax(~np.isnan(self.y))) / period - 0.05)


def longest_cycle(periods: tuple[float, ...], year: float | None) -> float:
    """``year`` is given if the model has holidays."""
    return max((*periods, *([year] if year else [])), default=_USUAL_CYCLE)


def _known_rows(model: "Stahl", index: pd.Index, units: Units | None, first: int) -> int:
    if (date := model._validation) is not None:
        known = rows_through(index, date, "validation_date")
        is_open = known == len(index) and date != time_of(index, -1)
        if is_open and rows_through(following(index, 1), date, "validation_date"):
            raise InputError(
                f"validation_date is {date!r}, but y ends on {first_few(index[-1:])}, so later "
                "values would revise the results. Pass a date within y, or leave it out."
            )
        return known
    if not model.real_time or (model.periods == "auto" and units is None):
        return len(index)
    periods = () if model._detects else model._periods
    year = units.year if units and (model.holidays or model.periods == "auto") else None
    rows = max(round(BURN_IN_CYCLES * longest_cycle(periods, year)), _SHORTEST_BURN_IN)
    return min(first + rows, len(index))


def _check_history(model: "Stahl", y: np.ndarray, known: int) -> None:
    seen = np.flatnonzero(~np.isnan(y[:known]))
    longest = 0 if model._detects else max(model._periods, default=0)
    where = "" if known == len(y) else " up to the validation date"
    remedy = "Pass a longer series" if known == len(y) else "Pass a later validation_date"
    remedy += ", exclude less" * bool(model.exclude)
    if len(seen) < FEWEST_VALUES:
        raise InputError(
            f"y has {len(seen)} values to use{where}, but needs {FEWEST_VALUES}. {remedy}."
        )
    if (rows := seen[-1] - seen[0] + 1) < 2 * math.floor(longest):
        raise InputError(
            f"periods holds {period_name(longest)}, which needs two cycles, or "
            f"{2 * math.floor(longest)} rows, but y's values span {rows}{where}. {remedy}, "
            "or leave that period out."
        )
