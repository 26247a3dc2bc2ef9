"""Filtered and smoothed means and variances (de Jong 1989; Durbin and Koopman 2012)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._forward import Track, over_series, over_time, posterior, track
from ._system import System, Transition, transposed_times

# The flat prior is a standard deviation this many times the final one. In square-root form that
# costs seven of sixteen digits, and biases a result by its variance's inflation over 1e14.
_WIDE = 1e7
# A quantity is not yet determined while that prior makes this share of its variance.
_UNDETERMINED = 1e-4


class Filtered(NamedTuple):
    """Each is NaN until the data determine it, which takes a value or more for each unknown."""

    mean: Array  #: (time, readout), given the data up to and including each time
    variance: Array  #: (time, readout)
    error: Array  #: y's shape: y less its prediction from earlier times and earlier series
    error_variance: Array  #: y's shape; this and ``error`` are NaN where y is


class _Known(NamedTuple):
    """(delta, beta, 1) is ``mean + factor @ N(0, I)``."""

    mean: Array
    factor: Array
    inverse_prior: Array


class _Estimate(NamedTuple):
    mean: Array
    variance: Array
    from_prior: Array  # the part of the variance


@jax.jit
def filter(system: System, y: Array, readouts: Array | None = None) -> Filtered:
    """The Kalman filter, with delta and beta learned as it goes. Arguments are as in ``smooth``."""
    filtered = filter_track(system, track(system, y, readouts))
    return Filtered(*filtered[:2], *(part.reshape(y.shape) for part in filtered[2:]))


def filter_track(system: System, forward: Track) -> Filtered:
    errors, variance, _ = forward.innovations
    rows = errors / jnp.sqrt(variance)[..., None]
    sizes = jnp.sqrt(jnp.sum(rows**2, axis=(0, 1)))
    prior = _WIDE / jnp.where(sizes > 0, sizes, jnp.inf)
    if system.prior_scale is not None:
        prior = jnp.full_like(sizes, system.prior_scale)
    is_data = jnp.arange(len(sizes)) == len(sizes) - 1
    prior = jnp.where(is_data, 0.0, prior)

    start = _Known(is_data.astype(float), jnp.diag(prior), jnp.where(prior > 0, 1 / prior, 0.0))
    inputs = rows, forward.means
    _, (predictions, estimates) = over_time(_one_time, (), start, inputs)

    def determined(values: Array, estimate: _Estimate, added_variance: Array | float) -> Array:
        is_known = estimate.from_prior <= _UNDETERMINED * (added_variance + estimate.variance)
        return jnp.where(is_known | (system.prior_scale is not None), values, jnp.nan)

    variance = jnp.where(forward.observed > 0, variance, jnp.nan)
    return Filtered(
        determined(estimates.mean, estimates, forward.variance),
        determined(forward.variance + estimates.variance, estimates, forward.variance),
        determined(predictions.mean * jnp.sqrt(variance), predictions, 1.0),
        determined(variance * (1 + predictions.variance), predictions, 1.0),
    )


def _one_time(_: Any, known: _Known, inputs: Any) -> tuple[_Known, Any]:
    rows, readouts = inputs
    known, predictions = over_series(_learn, known, rows)
    return known, (predictions, lax.map(lambda weights: _estimate(known, weights)[0], readouts))


def _estimate(known: _Known, weights: Array) -> tuple[_Estimate, Array, Array]:
    """Of ``weights @ (delta, beta, 1)``; also its factor and its covariance with those."""
    projected = weights @ known.factor
    cross = known.factor @ projected
    relative = cross * known.inverse_prior
    estimate = _Estimate(weights @ known.mean, projected @ projected, relative @ relative)
    return (estimate, projected, cross)


def _learn(known: _Known, row: Array) -> tuple[_Known, _Estimate]:
    """Recursive least squares in Potter's square-root form."""
    error, projected, cross = _estimate(known, row)
    total = 1 + error.variance
    factor = known.factor - jnp.outer(cross / (total + jnp.sqrt(total)), projected)
    return known._replace(mean=known.mean - cross * (error.mean / total), factor=factor), error


class Smoothed(NamedTuple):
    """Moments given all of the data, with the uncertainty of delta and beta."""

    mean: Array  #: (time, readout)
    variance: Array  #: (time, readout)
    coefficients: Array  #: (regressor,), the mean of beta
    coefficient_covariance: Array  #: (regressor, regressor)


@jax.jit
def smooth(system: System, y: Array, readouts: Array | None = None) -> Smoothed:
    """The posterior of ``readouts[t] @ (state[t], beta)`` at each time.

    Args:
        y: (time,) or (time, series), NaN where missing. Append NaN to forecast.
        readouts: broadcasts to (time, readout, state + regressor); by default, the states. A step
            costs O(state^2) for each.
    """
    return smooth_track(system, track(system, y, readouts))


def smooth_track(system: System, forward: Track) -> Smoothed:
    errors, variance, _ = forward.innovations
    coefficients = posterior(system, errors, variance)
    corrections, reductions = backward(system.transition, forward, errors, with_variance=True)
    means = forward.means + corrections
    spread = jnp.sum((means @ coefficients.factor) ** 2, axis=-1)
    beta = slice(system.diffuse.shape[1], -1)
    return Smoothed(
        means @ coefficients.mean,
        jnp.maximum(forward.variance - reductions, 0) + spread,
        coefficients.mean[beta],
        coefficients.factor[beta] @ coefficients.factor[beta].T,
    )


def backward(transition: Transition, forward: Track, errors: Array, with_variance: bool) -> Any:
    """What later data add to the readouts' means, and take from their variances.

    ``errors`` has shape (time, series, column), for any columns.
    """

    def one_series(later: Any, inputs: Any) -> tuple[Any, None]:
        (score, information), (loadings, errors, precision, gain) = later, inputs
        score = score + jnp.outer(loadings, precision * errors - gain @ score)
        if with_variance:
            spread = gain @ information
            half = (precision + gain @ spread) / 2 * loadings - spread
            information = information + (jnp.outer(loadings, half) + jnp.outer(half, loadings))
        return (score, information), None

    def one_time(transition: Transition, later: Any, inputs: Any) -> tuple[Any, Any]:
        (score, information), (observations, cross) = later, inputs
        score = transposed_times(transition, score)
        if with_variance:
            information = transposed_times(transition, transposed_times(transition, information).T)
        changes = lax.map(
            lambda row: (row @ score, row @ information @ row if with_variance else None), cross
        )
        return over_series(one_series, (score, information), observations, reverse=True)[0], changes

    states, (_, variance, gain) = forward.cross.shape[-1], forward.innovations
    information = jnp.zeros((states, states)) if with_variance else None
    nothing = jnp.zeros((states, errors.shape[-1])), information
    inputs = (forward.loadings, errors, forward.observed / variance, gain), forward.cross
    return over_time(one_time, transition, nothing, inputs, reverse=True)[1]
