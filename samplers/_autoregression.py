"""Stationary autoregressions: one-step predictions, Levinson's recursion and the likelihood.

``to_coefficients`` is unrolled, which suits NumPy and low orders. ``stationary`` and
``autocorrelations`` are JAX loops, whose compile time does not grow with the order.

For an ARMA likelihood, Schur's algorithm factors the Toeplitz covariance a column at a time. Each
column obeys the AR recursion beyond the MA order, so a window of it suffices, and a step costs
O(window) where the Kalman filter's costs its square (Morf, Sidhu and Kailath 1974).
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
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
        current = raise_order(current, correlation[None])
        padded = jnp.pad(current, (0, order - lag))
        coefficients = jnp.where((time >= lag)[:, None], padded, coefficients)
        inflation = inflation * jnp.where(time < lag, 1 / (1 - correlation**2), 1.0)
    return Predictor(coefficients, inflation)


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


def to_correlations(coefficients: Any) -> Any:
    """In NumPy or JAX. Some are outside (-1, 1), or NaN, if the coefficients are not stationary."""
    xp, correlations = coefficients.__array_namespace__(), [coefficients[:0] * 1.0]
    with np.errstate(all="ignore"):
        for lag in reversed(range(len(coefficients))):
            rest, last = coefficients[:lag], coefficients[lag:]
            coefficients = (rest + last * rest[::-1]) / (1 - last**2)
            correlations.insert(0, last)
    return xp.concatenate(correlations)


def burg(series: np.ndarray, order: int) -> tuple[np.ndarray, float]:
    """Burg's partial autocorrelations, over the pairs that are observed, and the shocks' scale."""
    forward, backward, correlations = series, series, np.zeros(order)
    for lag in range(order):
        forward, backward = forward[1:], backward[:-1]
        if total := np.nansum(forward**2 + backward**2):
            correlations[lag] = np.clip(2 * np.nansum(forward * backward) / total, -0.995, 0.995)
        rho = correlations[lag]
        forward, backward = forward - rho * backward, backward - rho * forward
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


def log_likelihood(covariances: Array, coefficients: Array, series: Array) -> Array:
    """Of a series with mean zero. NaN may pad its end, and nothing else.

    Args:
        covariances: from lag 0 to at least the MA order, and more than there are coefficients.
        coefficients: of the AR part.
    """

    def shifted(window: Array) -> Array:
        beyond = sum(phi * window[-lag] for lag, phi in enumerate(coefficients, start=1))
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
