"""``Auto``'s member for counts and intermittent demand, and how it recognises those."""

import enum
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from ...series._errors import InputError
from ...series._periods import season_name
from .._components._names import RESIDUALS
from .._futures import Counted
from ..base import Data, Earlier, Estimate, Estimator, Fit, Future, Layout, Model, Variable
from . import _discounting
from ._discounting import Level

_LEAST_DISPERSION = 0.6  # Ratings and other coarse values vary far less than counts do.
_LARGEST_SMALL, _LARGEST_COUNT = 5.0, 500.0  # a mean, and a median
_FEWEST_ZEROS, _FEWEST_LULLS = 0.3, 4  # of intermittent demand: a share, and runs of them
_FEWEST_SINCE_LAUNCH = 8
_MOSTLY, _HIGH_SEASON = 0.7, 20.0  # a share of the values or of their variance; and a phase's mean
_UNITS_IN_A_SALE = 10  # for demand that is not in whole numbers


class Kind(enum.StrEnum):
    OTHER = ""
    COUNTS = "counts"  # large enough for the other members too
    SMALL = "small counts"
    INTERMITTENT = "intermittent demand"


def is_whole(y: np.ndarray) -> bool:
    return not np.nansum(y % 1)


def kind_of(y: np.ndarray, periods: tuple[float, ...]) -> Kind:
    """Zeros at phases that are always zero are closures, and those before a launch do not count."""
    if np.nanmin(y) < 0:
        return Kind.OTHER
    if (
        np.nanmean(y[(first := np.argmax(y > 0)) :]) > _LARGEST_SMALL
        and len(y) - first >= _FEWEST_SINCE_LAUNCH
    ):
        y = y[first:]
    is_open, is_seasonal = ~np.isnan(y), False
    for period in (period for period in periods if period % 1 == 0 and len(y) >= 2 * period):
        means = pd.Series(y).groupby(np.arange(len(y)) % period).transform("mean").to_numpy()
        is_open &= means > 0
        is_seasonal |= np.nanmax(means) > _HIGH_SEASON and np.nanvar(means) > _MOSTLY * np.nanvar(y)
    seen, sales = y[~np.isnan(y)], y[is_open]
    varies = np.mean(np.diff(seen) ** 2) / 2 > _LEAST_DISPERSION * seen.mean()
    if not is_seasonal:
        is_small = varies and (sales.mean() <= _LARGEST_SMALL or seen.mean() <= 1)
        if is_whole(y) and (is_small or (np.mean(seen == 0) > _MOSTLY and not varies)):
            return Kind.SMALL
        lulls = np.sum(np.diff(sales == 0, prepend=False) & (sales == 0))
        if (
            len(np.unique(seen)) > 2
            and np.mean(sales == 0) >= _FEWEST_ZEROS
            and lulls >= _FEWEST_LULLS
        ):
            return Kind.INTERMITTENT
    is_count = is_whole(y) and varies and np.median(sales) <= _LARGEST_COUNT
    return Kind.COUNTS if is_count and not (is_seasonal and (seen == 0).any()) else Kind.OTHER


@dataclass(frozen=True, repr=False)
class Counts(Model):
    """A discounted level times a shrunken season, with negative binomial noise."""

    methods = ("ml",)
    _dates = None  # Each day of a holiday is a plain column.
    _follows_collapses = _forecasts_afresh = True
    _why_no_priors = "averages over a grid. Use a sum of parts with negative_binomial()"

    def __call__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError("Counts has no NumPyro function. Use a sum of parts with poisson().")

    def estimator(self, data: Data, method: str) -> Estimator:
        if len(data.regressors) > len(data.series.holiday_columns) or self.log:
            raise InputError(
                "Counts takes no regressors and no log. Use a sum of parts with poisson()."
            )
        if not np.nanmax(data.y) > 0:
            raise InputError("y is never above zero, so it has no rate. Pass a longer series.")
        return _Filter(self, data)

    def future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future:
        y, unit = _in_units(data.y[:-horizon])
        *_, factor = _factors(y, self._periods, data.x)
        level = Level.of(y, factor[:-horizon])
        paths, expected = level.ahead(np.random.default_rng(seed), factor[-horizon:], fit.paths)
        return Counted(unit * paths, unit * expected)


def _in_units(y: np.ndarray) -> tuple[np.ndarray, float]:
    """As counts, and the size of one. An effect that was taken out may have left y below zero."""
    y = np.maximum(y, 0)
    return y / (unit := 1.0 if is_whole(y) else min(y[y > 0].mean() / _UNITS_IN_A_SALE, 1.0)), unit


def _factors(y: np.ndarray, periods: tuple[float, ...], days: np.ndarray) -> tuple[np.ndarray, ...]:
    """The seasons' shares and their variances; then their factor, without and with the holidays.

    ``days`` has a column for each day of a holiday, and may go on beyond y.
    """
    ordinary = np.where(days[: len(y)].any(axis=1), np.nan, y)
    ordinary = ordinary if np.nansum(ordinary) else y
    shares, variances = _discounting.seasons(ordinary, periods, len(days))
    factor = _discounting.factors(shares)
    return (
        shares,
        variances,
        factor,
        factor * _discounting.holidays(y, ordinary, factor[: len(y)], days),
    )


class _Filter(NamedTuple):
    model: Counts
    data: Data
    largest: Layout | None = None

    def estimate(self, earlier: Earlier | None, bar: Any) -> Estimate:
        (y, unit), periods = _in_units(self.data.y), self.model._periods
        shares, of_shares, of_seasons, factor = _factors(y, periods, self.data.x)
        posterior, has_holidays = Level.of(y, factor), self.data.series.calendar is not None
        level, of_level = posterior.smoothed(y, factor)
        level, of_level, names = unit * level, unit**2 * of_level, list(map(season_name, periods))
        # Where the floor of the factor binds, the seasons share what it adds.
        shares = shares + (of_seasons - 1 - shares.sum(axis=0)) / max(len(periods), 1)

        def table(trend: np.ndarray, seasons: np.ndarray, holiday: np.ndarray) -> pd.DataFrame:
            total = seasons.sum(axis=0)
            totals = {
                "seasonal": total,
                "trend_and_seasonal": trend + total,
                "signal": trend + total + holiday,
            }
            totals |= {"holiday": holiday} if has_holidays else {}
            return pd.DataFrame(
                {"trend": trend, **dict(zip(names, seasons, strict=True)), **totals}
            )

        variables = {"trend": Variable(("time",)), "discount": Variable(), "dispersion": Variable()}
        variables |= {"seasonal": Variable(("period", "time"))} if periods else {}
        variables |= {"holiday": Variable(("time",))} if has_holidays else {}
        effect = factor - of_seasons
        grids = {
            "discount": posterior.discounts[:, None],
            "dispersion": unit * posterior.dispersions,
        }
        means = pd.Series({k: np.sum(posterior.chances * grid) for k, grid in grids.items()})
        sds = [
            np.sum(posterior.chances * (grid - means[k]) ** 2) ** 0.5 for k, grid in grids.items()
        ]
        return Estimate(
            self.model,
            self.data.series,
            Layout(len(y), len(y), variables, {"period": np.array(periods, float)}),
            means.to_frame("mean").assign(sd=sds),
            table(level, level * shares, level * effect),
            table(
                of_level,
                level**2 * of_shares + of_level * shares**2,
                of_level * effect**2 + (effect != 0) * unit * level * factor / 2,
            ),
            tables={RESIDUALS: ("time", pd.DataFrame({"residual": posterior.errors(y, factor)}))},
        )
