"""Statistical checks, with tolerances in standard errors."""

import numpy as np

# A false alarm has probability 6e-7 for each quantity, and the suite checks about 10,000.
LIMIT = 5.0


def z_scores(samples, expected=0.0):
    """How many standard errors the mean of independent ``samples`` lies from ``expected``."""
    samples = np.asarray(samples)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    return (samples.mean(axis=0) - expected) / error


def assert_mean(samples, expected=0.0, name=""):
    worst = np.max(np.abs(z_scores(samples, expected)))
    assert worst < LIMIT, f"{name} is off by {worst:.1f} standard errors"


def assert_gaussian(draws, mean, precision):
    """Independent draws have this mean and this precision."""
    white = (np.asarray(draws) - mean) @ np.linalg.cholesky(precision)
    rows, columns = np.triu_indices(white.shape[1])
    assert_mean(white, name="a mean")
    assert_mean(white[:, rows] * white[:, columns], rows == columns, "a covariance")
