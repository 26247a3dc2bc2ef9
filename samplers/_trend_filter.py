"""The linear Gaussian system behind the trend kernels, and its forward Kalman filter."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._loop import fused, scan

# Products are formed from pieces this small, which stay in the cache and which XLA computes
# in line. It hands larger ones to other threads, and the wait costs more than the product.
_TILE_ROWS, _TILE_COLUMNS = 128, 32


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


class Belief(NamedTuple):
    """Mean and covariance of the state (noise lags, level, slope)."""

    mean: Array
    covariance: Array


class Innovation(NamedTuple):
    error: Array
    precision: Array  # zero where unobserved
    gain: Array


def start(steps: Step) -> Belief:
    size = steps.ar_coefficients.shape[1] + 2
    return Belief(jnp.zeros(size), jnp.zeros((size, size)))


def shock_directions(size: int) -> tuple[Array, Array]:
    """How a slope shock and a level shock move the state."""
    unit = jnp.eye(size)
    return unit[-2] + unit[-1], unit[-2]


def predict_noise(belief: Belief, step: Step) -> Belief:
    """Advance one time, with the noise's innovation but without the trend's shocks."""
    phi = step.ar_coefficients
    first = jnp.eye(belief.mean.shape[0])[0]
    covariance = _advance(_advance(belief.covariance, phi).T, phi)
    return Belief(
        _advance(belief.mean, phi), covariance + step.noise_variance * jnp.outer(first, first)
    )


def observe(belief: Belief, step: Step) -> tuple[Belief, Innovation]:
    """Add the trend's shocks to a prediction, then condition on the observation."""
    slope, level = shock_directions(belief.mean.shape[0])
    covariance = (
        belief.covariance
        + step.slope_variance * jnp.outer(slope, slope)
        + step.level_variance * jnp.outer(level, level)
    )
    cross = _signal(covariance)
    precision = step.observed / (_signal(cross) + step.outlier_variance)
    gain = cross * precision
    error = step.y - _signal(belief.mean)
    # Joseph's form: the second pass removes the first's rounding after a huge shock.
    covariance = covariance - jnp.outer(cross, gain)
    covariance = covariance - jnp.outer(gain, _signal(covariance) - step.outlier_variance * gain)
    return Belief(belief.mean + gain * error, covariance), Innovation(error, precision, gain)


@jax.jit
def log_likelihood(system: System, y: Array) -> Array:
    """log p(y) with trend, noise and outliers integrated out. ``y`` has shape (time,).

    It comes from a covariance filter, which keeps about ``16 - log10(r)`` digits when a
    slope variance is r times the noise variance.
    """
    error, precision, _ = _innovations(steps(system, y))
    terms = jnp.log(precision / (2 * jnp.pi)) - precision * error**2
    return 0.5 * jnp.sum(terms, where=system.observed)


@jax.jit
def cross_products(system: System, columns: Sequence[Array], y: Array) -> Array:
    """[X y]' V^-1 [X y], for V the covariance of y and X the finite ``columns`` side by side.

    These are the normal equations of a regression with the whole system integrated out. One
    filter's gains whiten every column. Each of ``columns`` has shape (time, column).
    """
    every = steps(system, y)
    _, precision, gain = _innovations(every)

    def whiten(means: Array, inputs: tuple[Any, ...]) -> tuple[Array, Array]:
        rows, phi, gain, scale = inputs
        means = _advance(means, phi)
        error = jnp.concatenate(rows) - _signal(means)
        return means + jnp.outer(gain, error), scale * error

    def add_tile(totals: tuple[Array, Array], tile: Any) -> tuple[tuple[Array, Array], None]:
        means, white = fused(lambda *both: lax.scan(whiten, *both), totals[0], tile)
        return (means, totals[1] + _upper_blocks(white)), None

    inputs = [*columns, every.y[:, None]], every.ar_coefficients, gain, jnp.sqrt(precision)
    height = math.gcd(y.shape[0], _TILE_ROWS)
    tiles = jax.tree.map(lambda part: part.reshape(-1, height, *part.shape[1:]), inputs)
    width = sum(part.shape[1] for part in inputs[0])
    start = jnp.zeros((gain.shape[1], width)), jnp.zeros((width, width))
    products = lax.scan(add_tile, start, tiles)[0][1]
    return jnp.triu(products) + jnp.triu(products, 1).T


def _upper_blocks(white: Array) -> Array:
    """white' white, less the blocks below the diagonal."""
    transposed = lax.optimization_barrier(white.T)  # A product with a transpose is not in line.
    return jnp.concatenate(
        [
            jnp.pad(transposed[i : i + _TILE_COLUMNS] @ white[:, i:], ((0, 0), (i, 0)))
            for i in range(0, white.shape[1], _TILE_COLUMNS)
        ]
    )


def _innovations(every: Step) -> Innovation:
    def step(belief: Belief, step: Step) -> tuple[Belief, Innovation]:
        return observe(predict_noise(belief, step), step)

    return scan(step, start(every), every)


def _advance(state: Array, phi: Array) -> Array:
    """Apply the transition along the first axis."""
    *noise, level, slope = state
    newest = sum(coefficient * lag for coefficient, lag in zip(phi, noise, strict=True))
    return jnp.stack([newest, *noise[:-1], level + slope, slope])


def _signal(state: Array) -> Array:
    """Noise plus level, along the first axis."""
    return state[0] + state[-2]
