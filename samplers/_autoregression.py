"""A stationary autoregression as a sequence of one-step predictions."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular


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
        current = jnp.append(current - correlation * current[::-1], correlation)
        padded = jnp.pad(current, (0, order - lag))
        coefficients = jnp.where((time >= lag)[:, None], padded, coefficients)
        inflation = inflation * jnp.where(time < lag, 1 / (1 - correlation**2), 1.0)
    return Predictor(coefficients, inflation)


def stationary(partial_correlations: Array) -> tuple[Array, Array]:
    """The coefficients, and a square root of the covariance of as many successive values.

    Innovations have unit variance. This is the same recursion as a loop, for high orders.
    """
    order = partial_correlations.shape[0]
    lags = jnp.arange(order)

    def one_more(current: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        known, correlation = inputs
        # Entry j of this weighs the j-th value in the prediction of the `known`-th.
        mirrored = jnp.where(lags < known, current[(known - 1 - lags) % order], 0.0)
        return current - correlation * mirrored + correlation * (lags == known), mirrored

    coefficients, weights = lax.scan(one_more, jnp.zeros(order), (lags, partial_correlations))
    log_inflation = -jnp.triu(jnp.ones((order, order))) @ jnp.log1p(-(partial_correlations**2))
    spread = jnp.diag(jnp.exp(log_inflation / 2))
    return coefficients, solve_triangular(jnp.eye(order) - weights, spread, lower=True)
