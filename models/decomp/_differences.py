"""A faster likelihood for a series with classical seasons, no gaps and no regressors.

Differencing removes the first states and leaves a stationary ARMA series. Its likelihood is the
diffuse one, but for a constant. A short one is smoothed by generalised least squares, which is
quicker than compiling a filter.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.polynomial import polypow
from scipy import linalg

from ...samplers import _autoregression
from ...samplers.kalman import Smoothed

# A root of multiplicity k makes the covariances' condition number about (times / 3)^(2 k).
_MOST_CONDITION = 1e10

Polynomial = tuple[float, ...]

LONGEST = 320
_MOST_CANCELLATION = 1e8  # a value's prior variance over its variance given the past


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
    return tuple(tuple(poly.tolist()) for poly in (polypow([1.0, -1], max(trend_order, 1)), *sums))


def product(polynomials: Any) -> np.ndarray:
    return functools.reduce(np.convolve, polynomials, np.ones(1))


def of(y: np.ndarray, polynomials: tuple[Polynomial, ...], window: int) -> Differences:
    """``window`` is more than the degrees of the polynomials and of the AR part together."""
    whole, *rest = _arrays(polynomials, window)
    padding = np.full(len(polynomials[0]) - 2, np.nan)  # Padding gives all trend orders one shape.
    return Differences(np.append(np.convolve(y, whole, "valid"), padding), *rest)


def log_likelihood(scales: Array, correlations: Array, data: Differences) -> Array:
    lags = data.ar_covariances.shape[1]
    coefficients, by_lag = _autoregression.autocorrelations(correlations, lags)
    ar_variance = scales[-1] ** 2 / jnp.prod(1 - correlations**2)
    covariances = scales[:-1] ** 2 @ data.shock_covariances
    covariances += ar_variance * (data.ar_covariances @ by_lag)
    value = _autoregression.log_likelihood(covariances, coefficients, data.values)
    return jnp.asarray(value + data.constant)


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


def smooth(
    y: np.ndarray, polynomials: tuple[Polynomial, ...], scales: np.ndarray, correlations: np.ndarray
) -> tuple[Smoothed, np.ndarray] | None:
    """None if too many digits would be lost. Only the end of ``y`` may be NaN."""
    length, count = len(y), int(np.sum(~np.isnan(y)))
    walks, bases = zip(*(_paths(poly, length) for poly in polynomials), strict=True)
    priors = [scale**2 * walk for scale, walk in zip(scales[1:], walks, strict=False)]
    priors.append(scales[-1] ** 2 * linalg.toeplitz(_ar_covariances(correlations, length)))
    total = sum(priors, scales[0] ** 2 * np.eye(length))[:count, :count]
    lower, failure = linalg.lapack.dpotrf(total, lower=True)
    if failure or not (np.diag(total) < _MOST_CANCELLATION * np.diag(lower) ** 2).all():
        return None

    design, whiten = np.hstack(bases), linalg.lapack.dtrtri(lower, lower=True)[0]
    columns, values = whiten @ design[:count], whiten @ y[:count]
    orthogonal, triangle = np.linalg.qr(columns)
    root = np.linalg.inv(triangle)
    first_states = root @ (orthogonal.T @ values)
    owners = np.repeat(np.arange(len(bases)), [basis.shape[1] for basis in bases])

    # What each component shares with the whitened data, and with the first states beyond that.
    shared = np.array([prior[:, :count] @ whiten.T for prior in priors])
    direct = np.array([design * (owners == part) for part in range(len(priors))])
    means = direct @ first_states + shared @ (values - columns @ first_states)
    spread = (direct - shared @ columns) @ root

    parts = np.eye(len(priors))
    totals = [parts[:0], parts[1:-1], parts[:-1], parts]  # regression, seasons, with trend, all
    readouts = np.vstack([parts, *(total.sum(axis=0) for total in totals)])
    variance = readouts @ np.array([np.diag(prior) for prior in priors])
    for sign, factor in ((-1, shared), (1, spread)):
        products = np.einsum("itk,jtk->ijt", factor, factor)
        variance += sign * np.einsum("ri,rj,ijt->rt", readouts, readouts, products)
    smoothed = (readouts @ means).T, np.maximum(variance, 0).T, np.zeros(0), np.zeros((0, 0))
    return Smoothed._make(smoothed), _errors(y, product(polynomials), lower)


def _errors(y: np.ndarray, whole: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """The standardised one-step errors are those of the differences."""
    count, degree = len(lower), len(whole) - 1
    differences, errors = _lag_matrix(whole, count)[degree:], np.full(len(y), np.nan)
    root = differences @ lower
    errors[degree:count] = linalg.solve_triangular(
        np.linalg.cholesky(root @ root.T), differences @ y[:count], lower=True
    )
    return errors


@functools.lru_cache(maxsize=16)
def _paths(polynomial: Polynomial, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The covariance that unit shocks give a component, and a basis of its paths without any."""
    responses = linalg.lapack.dtrtri(_lag_matrix(np.array(polynomial), length), lower=True)[0]
    return responses @ responses.T, responses[:, : len(polynomial) - 1].copy()


def _ar_covariances(correlations: np.ndarray, length: int) -> np.ndarray:
    """For unit shocks."""
    known = [1.0]
    for order in range(1, len(correlations) + 1):
        known.append(_autoregression.to_coefficients(correlations[:order]) @ known[::-1])
    recursion = _lag_matrix(np.append(1, -_autoregression.to_coefficients(correlations)), length)
    recursion[: len(known)] = np.eye(len(known), length)
    first = np.pad(known, (0, length - len(known)))
    solved = linalg.solve_triangular(recursion, first, lower=True)
    return np.asarray(solved / np.prod(1 - correlations**2))


def _lag_matrix(polynomial: np.ndarray, length: int) -> np.ndarray:
    column = np.zeros(length)
    column[: len(polynomial)] = polynomial[:length]
    return np.asarray(linalg.toeplitz(column, np.zeros(length)))
