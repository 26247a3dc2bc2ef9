"""The backward information pass over a trend system.

What later data say about the state x is kept as weighted rows, ``sum_i w_i (row_i . (x, 1))^2``,
as in Gentleman's (1973) square-root-free QR. Weights change only by sums and ratios of
positive numbers, so no variance is ever lost beside another, however far apart they are.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ._loop import scan
from ._trend_filter import Step

# A linear form in (x, 1), by variable; zeros are left out, which halves the work. The noise
# lags are 0, 1, ..., newest first.
Form = dict[int, Array | float]
LEVEL, SLOPE, CONSTANT = -3, -2, -1

# A missing value's precision, relative to the noise's. It is far below rounding, whereas an
# exact zero lets the rows grow by 1 / phi at each time of a gap, until they overflow.
_UNSEEN = 1e-60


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
    (oldest, *noise_rows), outlier = _integrate(
        [
            Row(row.weight, _add(_aged(row.form), row.form[0], {CONSTANT: step.y, LEVEL: -1.0}))
            for row in noise_rows
        ],
        [-row.form[0] for row in noise_rows],
        jnp.where(step.observed, step.outlier_variance, step.noise_variance),
        jnp.where(step.observed, 1.0, _UNSEEN),
    )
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
    own, other = ({k: v for k, v in r.form.items() if k != pivot} for r in (pivot_row, row))
    total = pivot_row.weight + row.weight * entry**2
    kept, inverse = _share(pivot_row.weight, total)
    merged = _add(_add({}, kept, own), row.weight * entry * inverse, other)
    return Row(total, merged | {pivot: 1.0}), Row(row.weight * kept, _add(other, -entry, own))


def _share(part: Array | float, total: Array) -> tuple[Array, Array]:
    """part / total and 1 / total, or ones where there is no information at all."""
    inverse = 1 / jnp.where(total > 0, total, 1.0)
    return jnp.where(total > 0, part * inverse, 1.0), inverse
