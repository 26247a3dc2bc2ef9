"""The likelihood of a stationary ARMA series from its covariances, in linear time.

Schur's algorithm factors their Toeplitz matrix a column at a time. Each column obeys the AR
recursion beyond the MA order, so a window of it suffices, and a step costs O(window) where the
Kalman filter's costs its square (Morf, Sidhu and Kailath 1974).
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax


def log_likelihood(covariances: Array, coefficients: Array, series: Array) -> Array:
    """Of a series with mean zero. NaN may pad its end, and nothing else.

    Args:
        covariances: from lag 0 to at least the MA order, and more than there are coefficients.
        coefficients: of the AR part.
    """

    def shifted(window: Array) -> Array:
        beyond = sum(own * window[-lag] for lag, own in enumerate(coefficients, start=1))
        return jnp.append(window[1:], beyond)

    def step(windows: Any, value: Array) -> tuple[Any, Array]:
        # The forward and backward errors' covariances with the coming values, and their forecasts.
        forward, backward, forecasts = windows
        variance, error, backward = forward[0], value - forecasts[0], shifted(backward)
        reflection = backward[0] / variance
        later = (
            forward - reflection * backward,
            backward - reflection * forward,
            shifted(forecasts + forward * (error / variance)),
        )
        return later, jnp.stack([error, variance])

    observed, start = ~jnp.isnan(series), (covariances, covariances, jnp.zeros_like(covariances))
    errors, variances = lax.scan(step, start, jnp.where(observed, series, 0))[1].T
    errors, variances = jnp.where(observed, errors, 0), jnp.where(observed, variances, 1)
    return -jnp.sum(errors**2 / variances + jnp.log(variances) + observed * jnp.log(2 * jnp.pi)) / 2
