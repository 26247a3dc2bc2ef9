"""The seasonal naive forecast, which repeats the last cycle, and the scale of its errors."""

import numpy as np
from scipy import special


def quantiles(past: np.ndarray, period: int, horizon: int, shares: np.ndarray) -> np.ndarray:
    """Shape (horizon, share). Each phase is a normal random walk from its last observed value."""
    times = np.arange(len(past), len(past) + horizon)
    latest = np.full(period, -1)
    np.maximum.at(latest, (seen := np.flatnonzero(~np.isnan(past))) % period, seen)
    sources = latest[times % period]
    center = np.where(sources >= 0, past[sources], np.nan)
    spread = np.sqrt(np.mean(changes(past, period) ** 2) * (times - sources) / period)
    return np.asarray(center[:, None] + spread[:, None] * special.ndtri(shares))


def changes(past: np.ndarray, period: int) -> np.ndarray:
    """Its errors one cycle ahead, wherever both values are observed."""
    every = past[period:] - past[:-period]
    return np.asarray(every[~np.isnan(every)])
