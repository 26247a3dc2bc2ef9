"""Levinson's recursion, between AR coefficients and partial autocorrelations.

``to_coefficients`` is unrolled, which suits NumPy and low orders. ``stationary`` and
``autocorrelations`` are JAX loops, whose compile time does not grow with the order.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular


def raise_order(coefficients: Any, last: Any) -> Any:
    """Along the last axis, where ``last``, the next partial autocorrelation, has length one."""
    earlier = coefficients - last * coefficients[..., ::-1]
    return earlier.__array_namespace__().concatenate([earlier, last], axis=-1)


def to_coefficients(correlations: Any) -> Any:
    """Along the last axis, in NumPy or JAX as the argument is."""
    coefficients = correlations[..., :1]
    for lag in range(1, correlations.shape[-1]):
        coefficients = raise_order(coefficients, correlations[..., lag : lag + 1])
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


def stationary(correlations: Array) -> tuple[Array, Array]:
    """The coefficients, and a square root of the covariance of as many successive values.

    Innovations have unit variance.
    """
    order = correlations.shape[0]
    lags = jnp.arange(order)

    def one_more(current: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        known, correlation = inputs
        # Entry j of this weighs the j-th value in the prediction of the `known`-th.
        mirrored = jnp.where(lags < known, current[(known - 1 - lags) % order], 0.0)
        return current - correlation * mirrored + correlation * (lags == known), mirrored

    coefficients, weights = lax.scan(one_more, jnp.zeros(order), (lags, correlations))
    log_inflation = -jnp.triu(jnp.ones((order, order))) @ jnp.log1p(-(correlations**2))
    spread = jnp.diag(jnp.exp(log_inflation / 2))
    return coefficients, solve_triangular(jnp.eye(order) - weights, spread, lower=True)


def autocorrelations(correlations: Array, count: int) -> tuple[Array, Array]:
    """The coefficients, and the first ``count`` autocorrelations. It can be ``fused``."""
    order = len(correlations)

    def step(known: Any, partial: Array) -> tuple[Any, Array]:
        # The weights of the forward and the backward predictors, on the latest lags.
        forward, backward, latest, variance = known
        correlation = jnp.sum(forward * latest) + partial * variance
        later = (
            forward + partial * backward,
            jnp.append(-partial, (backward + partial * forward)[:-1]),
            jnp.append(correlation, latest[:-1]),
            variance * (1 - partial**2),
        )
        return later, latest[0]

    first = jnp.eye(order)[0]
    start = jnp.zeros(order), first, first, jnp.ones(())
    end, by_lag = lax.scan(step, start, jnp.pad(correlations, (0, count - order)))
    return end[0], by_lag
