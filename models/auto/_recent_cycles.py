"""``Auto``'s member for hours and the like: an autoregression on the last seven cycles.

    w[t] = y[t] - y[t - period],    w[t] = sum of b[lag] w[t - lag] + e[t]

The lags are the first three, and those around each multiple of the period. So it learns how much
of yesterday's shape lasts, where the other members smooth every hour at one rate.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from ...samplers._autoregression import to_correlations
from ...series._errors import InputError
from ...series._transform import BoxCox
from .._futures import Gaussian
from ..base import Data, Earlier, Estimate, Estimator, Fit, Future, Layout, Model, Variable

_SHORTEST_PERIOD, _LONGEST_PERIOD = 13, 300
_FIRST_LAGS, _CYCLES, _AROUND = (1, 2, 3), 7, (-1, 0, 1, 2)
_MOST_CYCLES = 120  # that the coefficients are estimated from
_ROWS_TO_JOIN, _ROWS_TO_ESTIMATE = 8, 3  # for each coefficient
_RIDGE, _DAMPING = 1e-9, 0.9
_PATHS_THROUGH_GAPS = 400


def suits(y: np.ndarray, periods: tuple[float, ...]) -> bool:
    """Whether the shortest cycle is whole and long, and the rows before a backtest are enough."""
    period = min(periods, default=1)
    if period % 1 or not _SHORTEST_PERIOD <= period <= _LONGEST_PERIOD:
        return False
    first, last = np.flatnonzero(~np.isnan(y))[[0, -1]]
    rows = _recent_rows(y[: first + 2 * (last + 1 - first) // 3], int(period))
    return bool(np.sum(~np.isnan(rows).any(axis=1)) >= _ROWS_TO_JOIN * len(_lags(int(period))))


def _lags(period: int) -> np.ndarray:
    return np.append(_FIRST_LAGS, np.add.outer(period * np.arange(1, _CYCLES + 1), _AROUND))


def _recent_rows(y: np.ndarray, period: int) -> np.ndarray:
    """The known changes over a cycle, of the latest cycles. Each has its lags, which may be NaN."""
    changes, lags = y[period:] - y[:-period], np.append(0, _lags(period))
    times = np.flatnonzero(~np.isnan(changes))
    times = times[times >= max(lags[-1], times.max(initial=0) + 1 - _MOST_CYCLES * period)]
    return np.asarray(changes[times[:, None] - lags])


class Autoregression(NamedTuple):
    period: int
    coefficients: np.ndarray  # of the changes over a cycle, for every lag from 1
    scale: float

    @classmethod
    def of(cls, y: np.ndarray, period: int) -> "Autoregression":
        """By least squares. With too few rows, each cycle just repeats the last."""
        recent, lags, errors = _recent_rows(y, period), _lags(period), y[period:] - y[:-period]
        rows, coefficients = recent[~np.isnan(recent).any(axis=1)], np.zeros(lags[-1])
        if not len(errors := errors[~np.isnan(errors)][-_MOST_CYCLES * period :]):
            raise InputError(f"y has no two values that are {period} steps apart. Pass more.")
        if len(rows) >= _ROWS_TO_ESTIMATE * len(lags) and rows[:, 0].any():
            gram = (scaled := rows / np.abs(rows).max()).T @ scaled
            ridge = _RIDGE * gram.trace() * np.eye(len(lags))
            coefficients[lags - 1] = np.linalg.solve(gram[1:, 1:] + ridge, gram[1:, 0])
            # Explosive roots are drawn inward, twice as far each time, since a check is slow.
            damping = _DAMPING ** (lags / lags[-1])
            while not (np.abs(to_correlations(coefficients)) < 1).all():
                coefficients[lags - 1] *= damping
                damping **= 2
            errors = rows[:, 0] - rows[:, 1:] @ coefficients[lags - 1]
            # The times with gaps among their lags may be the rougher ones.
            roughness = np.mean(recent[:, 0] ** 2) / np.mean(rows[:, 0] ** 2)
            errors *= np.sqrt(roughness * len(rows) / (len(rows) - len(lags)))
        return cls(period, coefficients, float(np.sqrt(np.mean(errors**2))))

    @property
    def reach(self) -> int:
        """The oldest lag of y that a prediction uses."""
        return len(self.coefficients) + self.period

    def continued(self, y: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """y with its gaps simulated, shape (time, path). ``shocks`` has a row for each gap.

        The first ``reach`` values must be known.
        """
        cycle = np.r_[1, np.zeros(self.period - 1), -1]
        weights = -np.convolve(np.append(1, -self.coefficients), cycle)[1:]
        lags, paths = np.flatnonzero(weights) + 1, np.repeat(y[:, None], shocks.shape[1], axis=1)
        for time, shock in zip(np.flatnonzero(np.isnan(y)), shocks, strict=True):
            paths[time] = weights[lags - 1] @ paths[time - lags] + self.scale * shock
        return paths

    def window(self, y: np.ndarray) -> np.ndarray:
        """The rows that matter to a forecast, after ``reach`` that are filled from their phases."""
        start = np.flatnonzero(~np.isnan(y))[-1] + 1 - 2 * self.reach
        values = pd.Series(np.pad(y, (max(-start, 0), 0), constant_values=np.nan))
        for fill in ("ffill", "bfill"):
            values = values.groupby(values.index % self.period).transform(fill)
        filled = values.interpolate(limit_direction="both").to_numpy()[max(start, 0) :]
        known = max(self.reach, -start + self.period)
        return np.append(filled[:known], y[start + known :])


@dataclass(frozen=True, repr=False)
class RecentCycles(Model):
    """It forecasts, and gives no decomposition. It uses the shortest period, which is whole."""

    methods = ("ml",)
    _dates = None
    _follows_collapses = _forecasts_afresh = True
    _why_no_priors = "is fitted by least squares. Use a sum of parts"

    def __call__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError("RecentCycles has no NumPyro function. Use a sum of parts.")

    def estimator(self, data: Data, method: str) -> Estimator:
        if data.regressors or not self._periods:
            raise InputError("RecentCycles needs a period, and takes no regressors. Use Tbats.")
        return _LeastSquares(self, data)

    def future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future:
        found, transform = self._fitted(data.y[:-horizon]), BoxCox.of(self.log)
        y = np.append(found.window(data.y[:-horizon]), np.full(horizon, np.nan))
        unknown = np.isnan(y).sum()
        center = found.continued(y, np.zeros((unknown, 1)))[-horizon:, 0]
        at_rest = np.append(np.zeros(found.reach), y[-horizon:])
        responses = found.continued(at_rest, np.eye(horizon, 1))[-horizon:, 0]
        variance = np.cumsum(responses**2)
        if unknown > horizon:
            shocks = np.random.default_rng(0).normal(size=(unknown, _PATHS_THROUGH_GAPS))
            shocks[-horizon:] = 0
            variance += found.continued(y, shocks)[-horizon:].var(axis=1)

        def paths() -> np.ndarray:
            shocks = np.random.default_rng(seed).normal(size=(unknown, fit.paths))
            return transform.inverse(found.continued(y, shocks)[-horizon:].T)

        return Gaussian(center, variance, transform, paths)

    def _fitted(self, y: np.ndarray) -> Autoregression:
        return Autoregression.of(y, round(min(self._periods)))


class _LeastSquares(NamedTuple):
    model: RecentCycles
    data: Data
    largest: Layout | None = None

    def estimate(self, earlier: Earlier | None, bar: Any) -> Estimate:
        y = self.data.y
        found = self.model._fitted(y)
        estimates = pd.DataFrame({"mean": [found.scale], "sd": np.nan}, ["noise_scale"])
        cycle = pd.Series(y).rolling(found.period, min_periods=1, center=True)
        mean = pd.DataFrame({"trend": cycle.mean()})
        layout = Layout(len(y), len(y), {"trend": Variable(("time",))}, {})
        return Estimate(self.model, self.data.series, layout, estimates, mean, np.nan * mean)
