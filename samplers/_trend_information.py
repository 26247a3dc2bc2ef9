"""The backward information pass over a trend system.

What later data say about the state x is kept as weighted rows, ``sum_i w_i (row_i . (x, 1))^2``,
as in Gentleman's (1973) square-root-free QR. Weights change only by sums and ratios of
positive numbers, so no variance is ever lost beside another, however far apart they are.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ._loop import scan
from ._trend_system import Step

# Columns of a row: the noise lags, newest first, then these.
LEVEL, SLOPE, CONSTANT = -3, -2, -1


class Row(NamedTuple):
    weight: Array
    entries: Array


class Shock(NamedTuple):
    """A shock given the state x just before it: N(-gain . (x, 1), variance)."""

    gain: Array
    variance: Array


class Backward(NamedTuple):
    """For each time: its shocks' posteriors, and what strictly later data say of its state."""

    slope: Shock
    level: Shock
    outlier: Shock
    later: list[Row]


def backward(steps: Step) -> Backward:
    """Integrate out every shock, from the last time to the first."""
    order = steps.ar_coefficients.shape[1]
    unit = jnp.eye(order + 3)
    nothing = [Row(jnp.zeros(()), unit[column]) for column in (SLOPE, LEVEL, *[0] * order)]
    return scan(_step_back, nothing, steps, reverse=True)


def _step_back(later: list[Row], step: Step) -> tuple[list[Row], Backward]:
    # Rows are ordered by the variables they hold: slope; level and slope; then one more
    # noise lag each. Conditioning a row on those before it preserves that pattern.
    slope_row, level_row, *noise_rows = later
    unit = jnp.eye(slope_row.entries.shape[0])

    # Substitute noise[t] = y - level - outlier, which ages the other lags by one place.
    current_noise = step.y * unit[CONSTANT] - unit[LEVEL]
    loadings = [-row.entries[0] for row in noise_rows] + [-jnp.ones(())]
    noise_rows = [
        Row(row.weight, _age(row.entries) + row.entries[0] * current_noise) for row in noise_rows
    ]
    innovation = current_noise - jnp.pad(step.ar_coefficients, (0, 3))
    noise_rows.append(Row(1 / step.noise_variance, innovation))

    # A missing value is an outlier of infinite variance.
    (oldest, *noise_rows), outlier = _integrate(
        noise_rows,
        loadings,
        jnp.where(step.observed, step.outlier_variance, 1.0),
        step.observed.astype(float),
    )
    level_row, oldest = _absorb(level_row, oldest, LEVEL)
    slope_row, _ = _absorb(slope_row, oldest, SLOPE)

    rows = [level_row, *noise_rows]
    rows, level = _integrate(rows, [row.entries[LEVEL] for row in rows], step.level_variance)
    rows = [slope_row] + [
        Row(row.weight, row.entries + row.entries[LEVEL] * unit[SLOPE]) for row in rows
    ]
    rows, slope = _integrate(rows, [row.entries[SLOPE] for row in rows], step.slope_variance)
    return rows, Backward(slope, level, outlier, later)


def _age(entries: Array) -> Array:
    return jnp.concatenate([entries[1:LEVEL], jnp.zeros(1), entries[LEVEL:]])


def _integrate(
    rows: list[Row], loadings: list[Array], numerator: Array, denominator: Array | float = 1.0
) -> tuple[list[Row], Shock]:
    """Integrate out a shock that adds ``loading * shock`` to each row.

    Its variance is ``numerator / denominator``, so both zero and infinity are exact.
    """
    gain = jnp.zeros_like(rows[0].entries)
    conditioned = []
    for row, loading in zip(rows, loadings, strict=True):
        entries = row.entries - loading * gain
        pull = numerator * row.weight * loading
        total = denominator + pull * loading
        inverse = 1 / jnp.where(total > 0, total, 1.0)
        kept = jnp.where(total > 0, denominator * inverse, 1.0)
        conditioned.append(Row(row.weight * kept, entries))
        gain = gain + pull * inverse * entries
        denominator = total
    return conditioned, Shock(gain, numerator * inverse)


def _absorb(pivot_row: Row, row: Row, column: int) -> tuple[Row, Row]:
    """Rotate ``row`` into a row whose entry in ``column`` is one, and return what is left."""
    entry = row.entries[column]
    total = pivot_row.weight + row.weight * entry**2
    inverse = 1 / jnp.where(total > 0, total, 1.0)
    kept = jnp.where(total > 0, pivot_row.weight * inverse, 1.0)
    merged = kept * pivot_row.entries + row.weight * entry * inverse * row.entries
    # Write the ones and zeros exactly, lest rounding meet a huge weight later.
    is_pivot = jnp.arange(-merged.shape[0], 0) == column
    left = jnp.where(is_pivot, 0.0, row.entries - entry * pivot_row.entries)
    return Row(total, jnp.where(is_pivot, 1.0, merged)), Row(row.weight * kept, left)
