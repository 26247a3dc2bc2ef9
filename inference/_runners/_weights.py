"""Weigh the members, and calibrate their bands, by a backtest on the end of the series."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...models._futures import Gaussian, Pooled
from ...models.base import Pool
from .. import _scores
from .._scores import scores, shares_for

_ORIGINS, _HORIZONS_BACK, _SPARE_ROWS = 5, 4, 8
# A backtest this short is noisy, so both rules go only part of the way that it points.
_WEIGHT_POWER, _STRETCH_POWER = 2.0, 0.3
_SCORES = np.linspace(-6, 6, 49)
_LEAST_ERROR = 0.2  # in standard deviations


def origins(
    y: np.ndarray, x: pd.DataFrame | None, periods: tuple[float, ...], horizon: int
) -> list[int]:
    """The rows that each fit of the backtest sees. A very short series has none."""
    seen = np.flatnonzero(~np.isnan(y))
    end, needed = seen[-1] + 1, 2 * max(periods, default=1) + _SPARE_ROWS + seen[0]
    if x is not None:  # Each regressor must have moved, or its effect cannot be estimated.
        values = x.to_numpy()[seen]
        needed = max(needed, seen[(values != values[0]).argmax(axis=0).max()] + 1)
    span = min((end - seen[0]) // 3, _HORIZONS_BACK * horizon, int(end - needed))
    ends = {int(end - round(span * k / _ORIGINS)) for k in range(1, _ORIGINS + 1) if span > 0}
    return sorted(own for own in ends if not np.isnan(y[own : own + horizon]).all())


def weigh(
    pool: Pool,
    forecasts: Mapping[str, Sequence[Gaussian]],
    y: np.ndarray,
    ends: Sequence[int],
    period: int,
) -> tuple[pd.DataFrame, float]:
    """Each member's ``weight`` and scores, and the stretch of the bands."""
    table = pd.DataFrame(np.nan, list(forecasts), ["weight", "mase", "crps", "coverage"])
    priors = np.array([own.prior for own in pool.members if own.name in forecasts])
    if not ends:
        return table.assign(weight=priors / priors.sum()), pool.stretch
    first = next(iter(forecasts.values()))
    actual = np.concatenate(
        [y[end:][: len(own.center)] for end, own in zip(ends, first, strict=True)]
    )
    is_seen, changes = ~np.isnan(actual), np.abs(_scores.seasonal_changes(y, period))
    scale = changes.mean() if changes.any() else np.nan
    for name, own in forecasts.items():
        quantiles = np.vstack([ahead.quantiles(shares_for(0.95)).T for ahead in own])
        table.loc[name] = scores(quantiles[is_seen], actual[is_seen], scale).mean()
    loss = np.maximum(table["crps"].to_numpy(), np.finfo(float).tiny)
    weights = priors * (loss.min() / loss) ** _WEIGHT_POWER
    table["weight"] = weights = weights / weights.sum()

    grids = np.vstack(
        [Pooled(own, weights).at(_SCORES).T for own in zip(*forecasts.values(), strict=True)]
    )
    errors = [
        np.interp(value, grid, _SCORES)
        for value, grid in zip(actual[is_seen], grids[is_seen], strict=True)
    ]
    size = max(np.mean(np.abs(errors)) * np.sqrt(np.pi / 2), _LEAST_ERROR)
    return table, float(pool.stretch * size**_STRETCH_POWER)
