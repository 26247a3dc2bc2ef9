"""Estimates from the past alone, and one-step prediction errors."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._readouts import Track, track
from ._recursion import over_series, over_time
from ._system import System

# The flat prior is a standard deviation this many times the final one. In square-root form that
# costs seven of sixteen digits, and biases a result by its variance's inflation over 1e14.
_WIDE = 1e7
# Past this share of the prior's variance, a quantity is not yet determined.
_UNDETERMINED = 1e-6


class Filtered(NamedTuple):
    """Each is NaN until the data determine it, which takes one value for each flat prior."""

    mean: Array  #: (time, readout), given the data up to and including each time
    variance: Array  #: (time, readout)
    error: Array  #: y's shape: y less its prediction from earlier times and earlier series
    error_variance: Array  #: y's shape; this and ``error`` are NaN where y is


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

    start = is_data.astype(float), jnp.diag(prior)
    inputs = rows, forward.means
    _, ((error, inflation), (mean, spread)) = over_time(_one_time, (), start, inputs)

    def determined(values: Array, added: Array, weights: Array) -> Array:
        if system.prior_scale is not None:
            return values
        return jnp.where(added <= _UNDETERMINED * weights**2 @ prior**2, values, jnp.nan)

    variance = jnp.where(forward.observed > 0, variance, jnp.nan)
    return Filtered(
        determined(mean, spread, forward.means),
        determined(forward.variance + spread, spread, forward.means),
        determined(error * jnp.sqrt(variance), inflation, rows),
        determined(variance * (1 + inflation), inflation, rows),
    )


def _one_time(_: Any, known: tuple[Array, Array], inputs: Any) -> tuple[Any, Any]:
    rows, readouts = inputs
    (mean, factor), predictions = over_series(_learn, known, rows)

    def read(weights: Array) -> tuple[Array, Array]:
        projected = weights @ factor
        return weights @ mean, projected @ projected

    return (mean, factor), (predictions, lax.map(read, readouts))


def _learn(known: tuple[Array, Array], row: Array) -> tuple[Any, tuple[Array, Array]]:
    """Recursive least squares in Potter's square-root form."""
    mean, factor = known
    error, projected = row @ mean, row @ factor
    inflation = projected @ projected
    cross, total = factor @ projected, 1 + inflation
    factor = factor - jnp.outer(cross / (total + jnp.sqrt(total)), projected)
    return (mean - cross * (error / total), factor), (error, inflation)
