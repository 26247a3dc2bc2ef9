"""Score quantile forecasts, and make the seasonal naive one that they are measured against."""

import numpy as np
import pandas as pd
from scipy import special

from ..models._futures import EVEN_SHARES


def shares_for(level: float) -> np.ndarray:
    """The quantiles that ``scores`` needs."""
    return np.append([0.5, (1 - level) / 2, (1 + level) / 2], EVEN_SHARES)


def scores(quantiles: np.ndarray, actual: np.ndarray, scale: float) -> pd.DataFrame:
    """A row for each actual value. ``quantiles`` has shape (value, share)."""
    errors = actual[:, None] - quantiles
    (median, lower, upper), rest = errors.T[:3], errors[:, 3:]
    columns = {
        "mase": np.abs(median) / scale,
        # CRPS is twice the mean quantile loss. Unlike a mean over draws, this survives heavy tails.
        "crps": 2 * np.mean(rest * (EVEN_SHARES - (rest < 0)), axis=1),
        "coverage": (lower >= 0) & (upper <= 0),
        "width": lower - upper,
    }
    return pd.DataFrame(columns, dtype=float)


def naive_quantiles(past: np.ndarray, period: int, horizon: int, shares: np.ndarray) -> np.ndarray:
    """Shape (horizon, share). Each phase is a normal random walk from its last observed value."""
    times = np.arange(len(past), len(past) + horizon)
    latest = np.full(period, -1)
    np.maximum.at(latest, (seen := np.flatnonzero(~np.isnan(past))) % period, seen)
    sources = latest[times % period]
    center = np.where(sources >= 0, past[sources], np.nan)
    spread = np.sqrt(np.mean(seasonal_changes(past, period) ** 2) * (times - sources) / period)
    return np.asarray(center[:, None] + spread[:, None] * special.ndtri(shares))


def seasonal_changes(past: np.ndarray, period: int) -> np.ndarray:
    """Its errors one cycle ahead, wherever both values are observed."""
    every = past[period:] - past[:-period]
    return np.asarray(every[~np.isnan(every)])
