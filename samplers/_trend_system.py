"""The linear Gaussian system behind the trend kernels."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class System(NamedTuple):
    """A local linear trend seen through autoregressive noise and outliers::

        slope[t] = slope[t-1] + N(0, slope_variance[t])
        level[t] = level[t-1] + slope[t] + N(0, level_variance[t])
        noise[t] = sum_j ar_coefficients[t, j] noise[t-1-j] + N(0, noise_variance[t])
        y[t]     = level[t] + noise[t] + N(0, outlier_variance[t])

    Everything is zero before t = 0, so ``level_variance[0]`` and ``slope_variance[1]`` are
    the prior variances of the first level and slope. Arrays have shape (time,), and
    ``ar_coefficients`` (time, lag). ``noise_variance`` must be positive; other variances
    may be zero. ``observed`` is False at missing values and padding, where y is ignored.
    """

    slope_variance: Array
    level_variance: Array
    noise_variance: Array
    observed: Array
    outlier_variance: Array | None = None
    ar_coefficients: Array | None = None


class Step(NamedTuple):
    """A system with nothing left out, ready to scan. Its state is (noise lags, level, slope)."""

    y: Array
    slope_variance: Array
    level_variance: Array
    outlier_variance: Array
    noise_variance: Array
    observed: Array
    ar_coefficients: Array


def steps(system: System, y: Array) -> Step:
    """Fill in absent terms with zeros, and keep NaN at unobserved times out of the algebra."""
    size = y.shape[0]
    outlier_variance, ar_coefficients = system.outlier_variance, system.ar_coefficients
    if ar_coefficients is None or ar_coefficients.shape[1] == 0:
        ar_coefficients = jnp.zeros((size, 1))
    return Step(
        jnp.where(system.observed, y, 0.0),
        system.slope_variance,
        system.level_variance,
        jnp.zeros(size) if outlier_variance is None else outlier_variance,
        system.noise_variance,
        system.observed,
        ar_coefficients,
    )
