"""AR coefficients and partial autocorrelations in NumPy, for starts and for reports."""

import numpy as np


def to_coefficients(correlations: np.ndarray) -> np.ndarray:
    coefficients = np.zeros(0)
    for correlation in correlations:
        coefficients = np.append(coefficients - correlation * coefficients[::-1], correlation)
    return coefficients


def to_correlations(coefficients: np.ndarray) -> np.ndarray:
    """Some are outside (-1, 1), or NaN, if the coefficients are not stationary."""
    correlations = np.zeros(len(coefficients))
    with np.errstate(all="ignore"):
        for lag in reversed(range(len(coefficients))):
            rest, correlations[lag] = coefficients[:lag], coefficients[lag]
            coefficients = (rest + correlations[lag] * rest[::-1]) / (1 - correlations[lag] ** 2)
    return correlations


def burg(series: np.ndarray, order: int) -> tuple[np.ndarray, float]:
    """Burg's partial autocorrelations, over the pairs that are observed, and the shocks' scale."""
    forward, backward, correlations = series, series, np.zeros(order)
    for lag in range(order):
        forward, backward = forward[1:], backward[:-1]
        if total := np.nansum(forward**2 + backward**2):
            correlations[lag] = np.clip(2 * np.nansum(forward * backward) / total, -0.995, 0.995)
        forward, backward = (
            forward - correlations[lag] * backward,
            backward - correlations[lag] * forward,
        )
    return correlations, float(np.sqrt(np.nanmean(series**2) * np.prod(1 - correlations**2)))
