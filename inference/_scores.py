"""Score quantile forecasts."""

import numpy as np
import pandas as pd

# CRPS is twice the mean quantile loss. Unlike a mean over draws, this one survives heavy tails.
EVEN_SHARES = (np.arange(200) + 0.5) / 200


def shares_for(level: float) -> np.ndarray:
    """The quantiles that ``scores`` needs."""
    return np.append([0.5, (1 - level) / 2, (1 + level) / 2], EVEN_SHARES)


def scores(quantiles: np.ndarray, actual: np.ndarray, scale: float) -> pd.DataFrame:
    """A row for each actual value. ``quantiles`` has shape (value, share)."""
    errors = actual[:, None] - quantiles
    (median, lower, upper), rest = errors.T[:3], errors[:, 3:]
    columns = {
        "mase": np.abs(median) / scale,
        "crps": 2 * np.mean(rest * (EVEN_SHARES - (rest < 0)), axis=1),
        "coverage": (lower >= 0) & (upper <= 0),
        "width": lower - upper,
    }
    return pd.DataFrame(columns, dtype=float)
