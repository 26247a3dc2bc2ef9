"""One series' effects: what was observed, less each path of what would have been."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._results._result import Result
from .._forecast import future_of, stream_of

_BATCHES = 20  # of paths, whose spread shows their autocorrelation
_MOST_ACROSS_ZERO = 0.01  # of a total's paths, for a share of it to mean anything


class Effects(NamedTuple):
    observed: pd.Series  # NaN at the times that the totals leave out
    expected: np.ndarray  # (time,)
    paths: np.ndarray  # (draw, time)

    def table(self, level: float) -> pd.DataFrame:
        observed = self.observed.to_numpy()
        each = {"predicted": np.vstack([self.expected, self.paths])}
        each["effect"] = observed - each["predicted"]
        each["cumulative"] = np.nancumsum(each["effect"], axis=1)
        columns = {"observed": observed}
        for name, values in each.items():
            columns |= zip(
                (name, f"{name}_lower", f"{name}_upper"), _band(values, level), strict=True
            )
        return pd.DataFrame(columns, self.observed.index)

    def summary(self, level: float) -> pd.DataFrame:
        is_seen, observed = self.observed.notna().to_numpy(), self.observed.sum()
        totals = np.vstack([self.expected, self.paths])[:, is_seen].sum(axis=1)
        is_apart = np.mean(totals * totals[0] <= 0) <= _MOST_ACROSS_ZERO
        sizes = np.maximum(np.sign(totals[0]) * totals, 1e-12 * abs(totals[0]))
        rows = {
            "average": (observed - totals) / is_seen.sum(),
            "cumulative": observed - totals,
            "relative": (observed - totals) / (sizes if is_apart else np.nan),
        }
        bands = [_band(values, level) for values in rows.values()]
        return pd.DataFrame(bands, list(rows), ["effect", "lower", "upper"])

    def share_below(self) -> tuple[float, float]:
        """Of the paths whose total is below the observed one, and its Monte Carlo standard error.

        A tie counts half, and the observed total counts as one more path, so it is never 0 or 1.
        """
        totals = self.paths[:, self.observed.notna().to_numpy()].sum(axis=1)
        is_below, count = (1 + np.sign(self.observed.sum() - totals)) / 2, len(totals)
        share = (is_below.sum() + 0.5) / (count + 1)
        batches = [each.mean() for each in np.array_split(is_below, min(_BATCHES, count))]
        variance = max(share * (1 - share) / count, np.var(batches, ddof=1) / len(batches))
        return float(share), float(np.sqrt(variance))


def effects_of(result: Result, later: pd.DataFrame, x: pd.DataFrame | None) -> list[Effects]:
    """For each column of ``later``, whose rows follow the fit's."""
    unknown = np.zeros((len(later), 1))
    if x is not None and not result.specification.lags:
        # Controls may be missing where y is. A stand-in there changes no other row.
        unknown[x.isna().any(axis=1).to_numpy()] = np.nan
        x = x.fillna(result.given_regressors.median())  # type: ignore[union-attr]
    future = future_of(result, len(later), x, seed=stream_of(result, 0))[1]
    paths = np.atleast_3d(future.paths()) + unknown
    means = future.mean().reshape(later.shape) + unknown
    return [Effects(later.iloc[:, k], means[:, k], paths[..., k]) for k in range(later.shape[1])]


def _band(values: np.ndarray, level: float) -> list[np.ndarray]:
    """The first row, which is the estimate, and the quantiles of the others."""
    return [values[0], *np.quantile(values[1:], [(1 - level) / 2, (1 + level) / 2], axis=0)]
