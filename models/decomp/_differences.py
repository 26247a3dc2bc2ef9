"""A faster likelihood for a series with classical seasons, no gaps and no regressors.

Differencing removes the first states and leaves a stationary ARMA series. Its likelihood is the
diffuse one, but for a constant.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.polynomial import polypow

from ...samplers import _levinson, _stationary

# A root of multiplicity k makes the covariances' condition number about (times / 3)^(2 k).
_MOST_CONDITION = 1e10

Polynomial = tuple[float, ...]


class Differences(NamedTuple):
    values: Any  # (time,), NaN in the padding
    shock_covariances: Any  # (scale, lag), for each unit of variance, the AR process's left out
    ar_covariances: Any  # (lag, lag of the AR process), as sums of its own
    constant: Any


def keeps_digits(size: int, multiplicity: int) -> bool:
    return bool((size / 3) ** (2 * multiplicity) <= _MOST_CONDITION)


@functools.lru_cache
def operators(trend_order: int, periods: tuple[int, ...], order: int) -> tuple[Polynomial, ...]:
    """The polynomials in the lag that make the trend and each season white noise."""
    sums = [polypow(np.ones(period), order) for period in periods]
    return tuple(tuple(own.tolist()) for own in (polypow([1.0, -1], max(trend_order, 1)), *sums))


def product(polynomials: Any) -> np.ndarray:
    return functools.reduce(np.convolve, polynomials, np.ones(1))


def of(y: np.ndarray, polynomials: tuple[Polynomial, ...], window: int) -> Differences:
    """``window`` is more than the degrees of the polynomials and of the AR part together."""
    whole, *rest = _arrays(polynomials, window)
    padding = np.full(len(polynomials[0]) - 2, np.nan)  # Every trend order gives one length.
    return Differences(np.append(np.convolve(y, whole, "valid"), padding), *rest)


def log_likelihood(scales: Array, correlations: Array, data: Differences) -> Array:
    coefficients, own = _levinson.autocorrelations(correlations, data.ar_covariances.shape[1])
    ar_variance = scales[-1] ** 2 / jnp.prod(1 - correlations**2)
    covariances = scales[:-1] ** 2 @ data.shock_covariances
    covariances += ar_variance * (data.ar_covariances @ own)
    return jnp.asarray(
        _stationary.log_likelihood(covariances, coefficients, data.values) + data.constant
    )


@functools.lru_cache
def _arrays(polynomials: tuple[Polynomial, ...], window: int) -> tuple[Any, ...]:
    whole, (trend, *seasons) = product(polynomials), polynomials
    others = [product(polynomials[:i] + polynomials[i + 1 :]) for i in range(len(polynomials))]
    shocks = np.zeros((1 + len(others), window))
    for row, weights in zip(shocks, [whole, *others], strict=True):
        row[: len(weights)] = np.correlate(weights, weights, "full")[len(weights) - 1 :]
    lags, sums = np.arange(window), np.zeros((window, 2 * window))
    for shift in range(1 - len(whole), len(whole)):
        sums[lags, np.abs(lags + shift)] += shocks[0, abs(shift)]
    # The first values fix the first states, with the polynomials' resultant as their Jacobian.
    log_jacobian = (len(trend) - 1) * np.log(product(seasons).sum())
    return whole, shocks, sums, -log_jacobian - (len(whole) - 1) * np.log(2 * np.pi) / 2
