"""Totals of a future by month or the like, with the values that have been seen already."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...models._components._names import CALENDAR, OTHER_TERMS
from ...models._futures import Counted, Sampled
from ...models.base import Future
from ...series._errors import DataWarning, InputError, first_few, warn
from ...series._totals import Totals
from .._results._result import Result
from ._components import of_one_series

_ONE_SD = float(2 * special.ndtr(1) - 1)


class Summed(NamedTuple):
    """Its mean is the sum of the means, so that it agrees with the forecast of each row."""

    sums: Sampled
    expected: np.ndarray

    def paths(self) -> np.ndarray:
        return self.sums.paths()

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        return self.sums.quantiles(shares)

    def mean(self) -> np.ndarray:
        return self.expected


def summed(result: Result, future: Future, totals: Totals, seed: int) -> Future:
    paths, rng = totals.of(future.paths()), np.random.default_rng([seed, 5])
    mean = totals.of(future.mean()[None])[0]
    each = [_so_far(one, totals.seen, len(paths), rng) for one in result.each_series().values()]
    so_far = np.transpose(each).reshape(paths[:, 0].shape)
    paths[:, 0] += so_far
    mean[0] += so_far.mean(axis=0)
    return Summed((Sampled if (paths % 1).any() else Counted)(paths), mean)


def _so_far(result: Result, rows: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws of the sum of one series' last rows. They differ only if those have gaps."""
    y = result.observed.to_numpy()
    first = len(y) - rows
    known = np.full(count, np.nansum(y[first:]))
    if not len(gaps := first + np.flatnonzero(np.isnan(y[first:]))):
        return known
    where = f"{result.labels[0]} is missing at {first_few(result.observed.index[gaps])}"
    table = of_one_series(result, _ONE_SD)
    names = [k for k in ("trend", "seasonal", *OTHER_TERMS) if k in table and k != CALENDAR]
    signal = table[names].to_numpy().sum(axis=1)
    if not result.adds_up or np.isnan(signal[gaps]).any():
        raise InputError(f"{where}, and the first total needs that. Fit with values for y there.")
    doubt = (table["trend_upper"] - table["trend_lower"]).to_numpy()[gaps] / 2
    noise = rng.choice(table["remainder"].dropna().to_numpy(), (count, len(gaps)))
    filled = result.transform.inverse(signal[gaps] + doubt * rng.normal(size=(count, 1)) + noise)
    filled *= np.broadcast_to(result.sizes, len(y))[gaps]
    warn(f"{where}, so the first total holds the fit's estimate for that.", DataWarning)
    filled = np.maximum(filled, 0 if np.nanmin(y) >= 0 else -np.inf)
    return np.asarray(known + (filled.round() if result.counts else filled).sum(axis=1))
