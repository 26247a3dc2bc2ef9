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
_UNITS_IN_A_SALE = 10  # for demand that is not in whole numbers


class Kind(enum.StrEnum):
    OTHER = ""
    COUNTS = "counts"  # large enough for the other members too
    SMALL = "small counts"
    INTERMITTENT = "intermittent demand"


def is_whole(y: np.ndarray) -> bool:
    return not np.nansum(y % 1)


def kind_of(y: np.ndarray, periods: tuple[float, ...]) -> Kind:
    """Zeros at phases that are always zero are closures, and do not count."""
    seen = y[~np.isnan(y)]
    if seen.min() < 0:
        return Kind.OTHER
    is_open = ~np.isnan(y)
    for period in (period for period in periods if period % 1 == 0):
        is_open &= pd.Series(y).groupby(np.arange(len(y)) % period).transform("max").to_numpy() > 0
    is_zero = y[is_open] == 0
    if is_whole(y) and np.mean(np.diff(seen) ** 2) / 2 > _LEAST_DISPERSION * seen.mean():
        if y[is_open].mean() <= _LARGEST_SMALL or seen.mean() <= 1:
            return Kind.SMALL
        usual = Kind.COUNTS if np.median(y[is_open]) <= _LARGEST_COUNT else Kind.OTHER
    else:
        usual = Kind.SMALL if is_whole(y) and np.mean(seen == 0) > 1 - _FEWEST_ZEROS else Kind.OTHER
    lulls = np.sum(np.diff(is_zero, prepend=False) & is_zero)
    is_lumpy = usual is not Kind.SMALL and len(np.unique(seen)) > 2
    return (
        Kind.INTERMITTENT
        if is_lumpy and is_zero.mean() >= _FEWEST_ZEROS and lulls >= _FEWEST_LULLS
        else usual
    )


@dataclass(frozen=True, repr=False)
class Counts(Model):
    """A discounted level times a shrunken season, with negative binomial noise."""

    methods = ("ml",)
    _dates = None  # Auto takes their effects out first.
    _follows_collapses = True
    _why_no_priors = "averages over a grid. Use a sum of parts with negative_binomial()"

    def __call__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError("Counts has no NumPyro function. Use a sum of parts with poisson().")

    def estimator(self, data: Data, method: str) -> Estimator:
        if data.regressors or self.log:
            raise InputError(
                "Counts takes no regressors and no log. Use a sum of parts with poisson()."
            )
        if not np.nanmax(data.y) > 0:
            raise InputError("y is never above zero, so it has no rate. Pass a longer series.")
        return _Filter(self, data)

    def future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future:
        y, unit = _in_units(data.y[:-horizon])
        factor = _discounting.factors(_discounting.seasons(y, self._periods, len(data.y))[0])
        level = Level.of(y, factor[:-horizon])
        paths, expected = level.ahead(np.random.default_rng(seed), factor[-horizon:], fit.paths)
        return Counted(unit * paths, unit * expected)


def _in_units(y: np.ndarray) -> tuple[np.ndarray, float]:
    """As counts, and the size of one. An effect that was taken out may have left y below zero."""
    y = np.maximum(y, 0)
    return y / (unit := 1.0 if is_whole(y) else min(y[y > 0].mean() / _UNITS_IN_A_SALE, 1.0)), unit


class _Filter(NamedTuple):
    model: Counts
    data: Data
    largest: Layout | None = None

    def estimate(self, earlier: Earlier | None, bar: Any) -> Estimate:
        (y, unit), periods = _in_units(self.data.y), self.model._periods
        shares, of_shares = _discounting.seasons(y, periods, len(y))
        posterior = Level.of(y, factor := _discounting.factors(shares))
        level, of_level = posterior.smoothed(y, factor)
        level, of_level, names = unit * level, unit**2 * of_level, list(map(season_name, periods))
        # Where the floor of the factor binds, the seasons share what it adds.
        shares = shares + (factor - 1 - shares.sum(axis=0)) / max(len(periods), 1)

        def table(trend: np.ndarray, seasons: np.ndarray) -> pd.DataFrame:
            total = seasons.sum(axis=0)
            totals = {
                "seasonal": total,
                "trend_and_seasonal": trend + total,
                "signal": trend + total,
            }
            return pd.DataFrame(
                {"trend": trend, **dict(zip(names, seasons, strict=True)), **totals}
            )

        variables = {"trend": Variable(("time",)), "discount": Variable(), "dispersion": Variable()}
        variables |= {"seasonal": Variable(("period", "time"))} if periods else {}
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
            table(level, level * shares),
            table(of_level, level**2 * of_shares + of_level * shares**2),
            tables={RESIDUALS: ("time", pd.DataFrame({"residual": posterior.errors(y, factor)}))},
        )
