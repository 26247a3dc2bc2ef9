"""``Auto``'s member with a local and a global trend, for positive series."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
from scipy import special

from ...series._calendar._units import Units
from ...series._errors import InputError, first_few
from ...series._transform import BoxCox
from .._futures import Gaussian
from ..base import Data, Earlier, Estimate, Estimator, Fit, Future, Layout, Model, Variable
from ._trends import Posterior

# Older rows would hardly move a forecast, and would leave the weight on few points of the grid.
_FEWEST_ROWS, _CYCLES = 120, 10
_FEWEST_PAIRS = 4
_MOST_CHANGE = 0.6  # the median over a cycle, in the log
_PATHS, _TAIL = 1000, 0.1  # for the median and the spread
_SHORTEST_MONTH = 28  # days
_PERIODS_OF_MONTHS = {2, 3, 4, 6, 12}  # a year of halves, thirds, quarters and so on
_MOST_YEARS = 150  # A longer undated series with no season is more likely to be days.


def is_monthly_or_slower(index: pd.Index, periods: tuple[float, ...]) -> bool:
    """Whether rows are months or longer, by the dates or else by the periods and the length.

    From day to day a rise is mostly weather or the time of year, and it does not go on.
    """
    if (units := Units.of(index)) is not None:
        return units.days >= _SHORTEST_MONTH
    return _PERIODS_OF_MONTHS.issuperset(periods) if periods else len(index) <= _MOST_YEARS


def suits(y: np.ndarray, periods: tuple[float, ...]) -> bool:
    """Whether y is positive, and its noise is small enough beside its level to be symmetric."""
    if np.nanmin(y) <= 0:
        return False
    changes = np.abs(pd.Series(np.log(y)).diff(round(min(periods, default=1))))
    return bool(changes.median() < _MOST_CHANGE)


@dataclass(frozen=True, repr=False)
class Growth(Model):
    """It forecasts, and gives no decomposition. It has at most one period, which is whole."""

    methods = ("ml",)
    _dates = None
    _follows_collapses = _forecasts_afresh = True
    _why_no_priors = "averages over a grid. Use a sum of parts"

    def __call__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError("Growth has no NumPyro function. Use a sum of level() and slope().")

    def estimator(self, data: Data, method: str) -> Estimator:
        if data.regressors or self.log or len(self._periods) > 1:
            raise InputError("Growth takes no regressors, no log and one period. Use Tbats.")
        if (is_low := data.y <= 0).any():
            raise InputError(
                "Growth needs positive values, but y is zero or negative at "
                f"{first_few(data.series.index[is_low])}. Use Tbats."
            )
        return _Average(self, data)

    def future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future:
        """Normal, like the other members', with the paths' median and their spread."""
        posterior, idle = self._posterior(data.y[:-horizon])

        def paths(seed: int, count: int) -> np.ndarray:
            return posterior.paths(np.random.default_rng(seed), idle + horizon, count)[:, idle:]

        low, median, high = np.quantile(paths(0, _PATHS), [_TAIL, 0.5, 1 - _TAIL], axis=0)
        variance = ((high - low) / (2 * special.ndtri(_TAIL))) ** 2
        return Gaussian(median, variance, BoxCox(), partial(paths, seed, fit.paths))

    def _posterior(self, y: np.ndarray) -> tuple[Posterior, int]:
        """At the last value, with the count of unobserved times since."""
        period, seen = round(min(self._periods, default=1)), np.flatnonzero(~np.isnan(y))
        seen = seen[-max(_FEWEST_ROWS, _CYCLES * period) :]
        if (pairs := np.sum(np.diff(seen) == 1)) < _FEWEST_PAIRS:
            raise InputError(f"y has only {pairs} values that follow another. Pass more.")
        return Posterior.of(y[seen[0] : seen[-1] + 1], period), int(len(y) - 1 - seen[-1])


class _Average(NamedTuple):
    model: Growth
    data: Data
    largest: Layout | None = None

    def estimate(self, earlier: Earlier | None, bar: Any) -> Estimate:
        (posterior, idle), length = self.model._posterior(self.data.y), len(self.data.y)
        level = posterior.unit * posterior.levels @ posterior.chances
        level = np.pad(level, (length - len(level) - idle, idle), constant_values=np.nan)
        mean = pd.DataFrame({"trend": level})
        layout = Layout(length, length, {"trend": Variable(("time",))}, {})
        estimates = posterior.estimates()
        return Estimate(self.model, self.data.series, layout, estimates, mean, np.nan * mean)
