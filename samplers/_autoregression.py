"""A stationary autoregression as a sequence of one-step predictions."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ._levinson import raise_order


class Predictor(NamedTuple):
    """x[t] = coefficients[t] . (x[t-1], x[t-2], ...) + sqrt(inflation[t]) innovation[t].

    The first rows use the shorter past there is, which starts the process stationary.
    """

    coefficients: Array  # (time, lag)
    inflation: Array  # (time,)

    def predict(self, series: Array) -> Array:
        """One-step predictions along the last axis."""
        total = jnp.zeros_like(series)
        for lag, coefficient in enumerate(self.coefficients.T, start=1):
            total = total + coefficient * lagged(series, lag)
        return total


def lagged(series: Array, lag: int) -> Array:
    """Delay along the last axis, with zeros first."""
    return jnp.pad(series, [(0, 0)] * (series.ndim - 1) + [(lag, 0)])[..., : series.shape[-1]]


def predictor(partial_correlations: Array, size: int) -> Predictor:
    """The Durbin-Levinson recursion, from partial autocorrelations in (-1, 1)."""
    order = partial_correlations.shape[0]
    time = jnp.arange(size)
    current = jnp.zeros(0)
    coefficients, inflation = jnp.zeros((size, order)), jnp.ones(size)
    for lag, correlation in enumerate(partial_correlations, start=1):
        current = raise_order(current, correlation[None])
        padded = jnp.pad(current, (0, order - lag))
        coefficients = jnp.where((time >= lag)[:, None], padded, coefficients)
        inflation = inflation * jnp.where(time < lag, 1 / (1 - correlation**2), 1.0)
    return Predictor(coefficients, inflation)
