"""Cheap stand-ins for a long series' likelihood, which say which candidates are worth fitting."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from scipy import linalg

from . import _differences
from ._options import CLASSICAL, CONSTANT
from ._structure import Data
from ._surface import DecompSurface

_SHORTEST = 1000  # times
_MOST_GAPS = 0.2
# Of the differences' variance. It keeps their covariance positive when a slow scale nears zero.
_JITTER = 1e-12
_WORK_PER_LAG = 4


def can_screen(surface: DecompSurface) -> bool:
    """Whether differences remove all that moves, and the exact likelihood is the dearer."""
    structure, y = surface.frame.structure, surface.frame.y
    is_plain = all(season.kind in (CLASSICAL, CONSTANT) for season in structure.seasons)
    is_plain &= not structure.seasonal_walk and structure.seasonal_order == 1
    is_plain &= surface.cell.operators is None and surface.frame.highest["trend_order"] <= 2
    is_long = len(y) >= _SHORTEST and np.isnan(y).mean() <= _MOST_GAPS
    return bool(is_plain and is_long and surface.units.any())


def sketch(surface: DecompSurface) -> DecompSurface:
    """The same positions, on the differences of what least squares leaves, with its gaps filled."""
    frame, residuals, data = surface.frame, surface.cell.residuals, surface.data
    seen = np.flatnonzero(~np.isnan(residuals))
    y = np.full(surface.size, np.nan)
    y[: seen[-1] + 1 - seen[0]] = np.interp(np.arange(seen[0], seen[-1] + 1), seen, residuals[seen])
    periods = tuple(int(s.period) for s in frame.structure.seasons if s.kind == CLASSICAL)
    operators = _differences.operators(surface.cell.orders["trend_order"], periods, 1)
    differences = frame.with_y(data, y, operators).differences
    assert differences is not None
    shocks, ar = differences.shock_covariances.copy(), differences.ar_covariances.copy()
    shocks[:, 0] *= 1 + _JITTER
    ar[0] *= 1 + _JITTER
    differences = differences._replace(shock_covariances=shocks, ar_covariances=ar)
    light = Data(None, (), None, None, None, data.resolution, data.is_free, data.held, differences)
    return replace(surface, data=light, work=_WORK_PER_LAG * surface.size * shocks.shape[1])


def term_losses(
    largest: DecompSurface, position: np.ndarray
) -> Callable[[Mapping[str, int]], float]:
    """What AIC gains with fewer terms of the constant seasons, if the parameters stay.

    To drop terms multiplies a diffuse likelihood by their posterior density at zero (Dickey 1971).
    """
    data, frame = largest.data, largest.frame
    whole, count = largest.coefficients(position, data), data.x.shape[1]
    y = data.y - data.x @ whole[0][len(whole[0]) - count :]
    rest = data._replace(y=y, x=np.zeros_like(data.x))
    whole = largest.coefficients(position, rest) if count else whole
    is_first = np.pad(frame.given, (0, largest.size - largest.length))
    first = largest.coefficients(position, rest._replace(y=np.where(is_first, y, np.nan)))
    axes = [season.axis for season in frame.structure.seasons if season.kind == CONSTANT]

    def loss(orders: Mapping[str, int]) -> float:
        each = [np.arange(frame.highest[axis]) >= orders[axis] for axis in axes]
        dropped = np.flatnonzero(np.concatenate(each))
        return _deviance(*whole, dropped) - _deviance(*first, dropped)

    return loss


def _deviance(mean: np.ndarray, covariance: np.ndarray, places: np.ndarray) -> float:
    """Minus twice the log density of zero at these places, less its constant."""
    if not len(places):
        return 0.0
    root, failure = linalg.lapack.dpotrf(covariance[np.ix_(places, places)], lower=True)
    if failure:
        return np.nan
    white = linalg.solve_triangular(root, mean[places], lower=True, check_finite=False)
    return float(white @ white + 2 * np.log(np.diag(root)).sum())
