"""The system behind the trend kernels, its forward filter and its backward information pass.

What later data say about the state x is kept as weighted rows, ``sum_i w_i (row_i . (x, 1))^2``,
as in Gentleman's (1973) square-root-free QR. Weights change only by sums and ratios of
positive numbers, so no variance is ever lost beside another, however far apart they are.
"""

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
# A linear form in (x, 1), by variable; zeros are left out, which halves the work. The noise
# lags are 0, 1, ..., newest first.
Form = dict[int, Array | float]
LEVEL, SLOPE, CONSTANT = -3, -2, -1

# A missing value's precision, relative to the noise's. It is far below rounding, whereas an
# exact zero lets the rows grow by 1 / phi at each time of a gap, until they overflow.
_UNSEEN = 1e-60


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
    covariance += step.noise_variance * jnp.outer(first, first)
    return Belief(_advance(belief.mean, phi), covariance)


def observe(belief: Belief, step: Step) -> tuple[Belief, Innovation]:
    """Add the trend's shocks to a prediction, then condition on the observation."""
    slope, level = shock_directions(belief.mean.shape[0])
    covariance = belief.covariance + step.slope_variance * jnp.outer(slope, slope)
    covariance += step.level_variance * jnp.outer(level, level)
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
    transposed = lax.optimization_barrier(white.T)  # XLA would thread a transposed product.
    starts = range(0, white.shape[1], _TILE_COLUMNS)
    rows = [(i, transposed[i : i + _TILE_COLUMNS] @ white[:, i:]) for i in starts]
    return jnp.concatenate([jnp.pad(block, ((0, 0), (i, 0))) for i, block in rows])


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


class Row(NamedTuple):
    weight: Array
    form: Form


class Shock(NamedTuple):
    """A shock given the state x just before it: N(-gain . (x, 1), variance)."""

    gain: Form
    variance: Array


class Backward(NamedTuple):
    """For each time: its shocks' posteriors, and what strictly later data say of its state."""

    slope: Shock
    level: Shock
    outlier: Shock
    later: list[Row]  # pass through `with_pivots` before use


def backward(steps: Step) -> Backward:
    """Integrate out every shock, from the last time to the first."""
    order = steps.ar_coefficients.shape[1]
    variables = [[], [SLOPE]] + [[*range(lags), LEVEL, SLOPE] for lags in range(1, order + 1)]
    zero = jnp.zeros(())
    nothing = [Row(zero, dict.fromkeys([*held, CONSTANT], zero)) for held in variables]
    return scan(_step_back, nothing, steps, reverse=True)


def with_pivots(rows: list[Row]) -> list[Row]:
    """Restore the ones that the slope's row and the level's row do not store."""
    pivots = [{SLOPE: 1.0}, {LEVEL: 1.0}] + [{}] * (len(rows) - 2)
    return [Row(row.weight, row.form | pivot) for row, pivot in zip(rows, pivots, strict=True)]


def _step_back(later: list[Row], step: Step) -> tuple[list[Row], Backward]:
    # Rows are ordered by the variables they hold: slope; level and slope; then one more
    # noise lag each. Conditioning a row on those before it preserves that pattern.
    slope_row, level_row, *noise_rows = with_pivots(later)
    innovation: Form = {lag: -phi for lag, phi in enumerate(step.ar_coefficients, start=1)}
    noise_rows.append(Row(1 / step.noise_variance, innovation | {0: 1.0}))

    # Substitute noise[t] = y - level - outlier, where a missing value is an outlier of
    # vast variance. The other lags move up one place.
    seen: Form = {CONSTANT: step.y, LEVEL: -1.0}
    moved = [Row(row.weight, _add(_aged(row.form), row.form[0], seen)) for row in noise_rows]
    variance = jnp.where(step.observed, step.outlier_variance, step.noise_variance)
    loadings, weight = [-row.form[0] for row in noise_rows], jnp.where(step.observed, 1.0, _UNSEEN)
    (oldest, *noise_rows), outlier = _integrate(moved, loadings, variance, weight)
    level_row, oldest = _absorb(level_row, oldest, LEVEL)
    slope_row, _ = _absorb(slope_row, oldest, SLOPE)

    rows = [level_row, *noise_rows]
    rows, level = _integrate(rows, [row.form[LEVEL] for row in rows], step.level_variance)
    rows = [Row(row.weight, _add(row.form, row.form[LEVEL], {SLOPE: 1.0})) for row in rows]
    rows = [slope_row, *rows]
    rows, slope = _integrate(rows, [row.form[SLOPE] for row in rows], step.slope_variance)
    del rows[0].form[SLOPE], rows[1].form[LEVEL]
    return rows, Backward(slope, level, outlier, later)


def _add(form: Form, factor: Array | float, other: Form) -> Form:
    """form + factor * other."""
    scaled = {variable: factor * entry for variable, entry in other.items()}
    return form | scaled | {key: form[key] + scaled[key] for key in sorted(form.keys() & scaled)}


def _aged(form: Form) -> Form:
    return {key - (key > 0): entry for key, entry in form.items() if key != 0}


def _integrate(
    rows: list[Row],
    loadings: list[Array | float],
    numerator: Array,
    denominator: Array | float = 1.0,
) -> tuple[list[Row], Shock]:
    """Integrate out a shock that adds ``loading * shock`` to each row.

    Its variance is ``numerator / denominator``, which may be zero.
    """
    gain: Form = {}
    conditioned = []
    for row, loading in zip(rows, loadings, strict=True):
        form = _add(row.form, -loading, gain)
        pull = numerator * row.weight * loading
        total = denominator + pull * loading
        inverse = 1 / total
        kept = denominator * inverse
        conditioned.append(Row(row.weight * kept, form))
        # A weighted mean. Correcting the old gain instead would cancel when it is huge.
        gain = _add(_add({}, kept, gain), pull * inverse, row.form)
        denominator = total
    return conditioned, Shock(gain, numerator * inverse)


def _absorb(pivot_row: Row, row: Row, pivot: int) -> tuple[Row, Row]:
    """Rotate ``row`` into a row whose entry for ``pivot`` is one, and return what is left."""
    entry = row.form[pivot]
    first, other = ({k: v for k, v in r.form.items() if k != pivot} for r in (pivot_row, row))
    total = pivot_row.weight + row.weight * entry**2
    kept, inverse = _share(pivot_row.weight, total)
    merged = _add(_add({}, kept, first), row.weight * entry * inverse, other)
    return Row(total, merged | {pivot: 1.0}), Row(row.weight * kept, _add(other, -entry, first))


def _share(part: Array | float, total: Array) -> tuple[Array, Array]:
    """part / total and 1 / total, or ones where there is no information at all."""
    inverse = 1 / jnp.where(total > 0, total, 1.0)
    return jnp.where(total > 0, part * inverse, 1.0), inverse
