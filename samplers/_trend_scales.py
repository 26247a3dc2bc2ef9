"""Update every local scale of a trend system with its states integrated out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from . import _local_scale
from ._loop import scan
from ._trend_filter import Belief, observe, predict_noise, start
from ._trend_information import CONSTANT, LEVEL, SLOPE, Form, Row, backward, with_pivots
from ._trend_system import Step, System, steps

# The upper triangle of a small symmetric matrix, as scalars so that unused ones cost nothing.
_Table = dict[tuple[int, int], Array | float]
_SLOPE, _LEVEL, _OUTLIER, _ERROR = range(4)


class PriorScales(NamedTuple):
    """Half-Cauchy scales, shape (time,), of the three shocks' standard deviations.

    A zero holds that shock's variance fixed at that time, and None at all times.
    """

    slope: Array | None = None
    level: Array | None = None
    outlier: Array | None = None


@jax.jit
def update_scales(key: Array, system: System, y: Array, priors: PriorScales) -> System:
    """One Metropolis pass over the local variances of slope, level and outlier, in O(time).

    Each is updated from p(variance | y, all other variances), which a forward filter and
    the backward information give together (Gerlach, Carter and Kohn 2000). Draw the states
    afresh before conditioning on them again.
    """
    every = steps(system, y)
    free = [kind for kind, prior in enumerate(priors) if prior is not None]

    def visit(
        belief: Belief, inputs: tuple[Step, list[Row], PriorScales, _local_scale.Variates]
    ) -> tuple[Belief, list[Array]]:
        step, later, prior, variates = inputs
        belief = predict_noise(belief, step)
        evidence = _evidence(belief, step, later)
        variances = [step.slope_variance, step.level_variance, step.outlier_variance]
        for place, kind in enumerate(free):
            own = evidence
            for other in reversed(range(3)):
                if other != kind:
                    own = _integrate(own, other, variances[other])
            old = jnp.sqrt(variances[kind])
            new = _local_scale.update(
                _local_scale.Variates(*(part[place] for part in variates)),
                old,
                jnp.asarray(prior[kind]),
                jnp.asarray(own[kind, kind]),
                jnp.asarray(own[kind, _ERROR]),
            )
            variances[kind] = jnp.where(new == old, variances[kind], new**2)
        slope, level, outlier = variances
        step = step._replace(slope_variance=slope, level_variance=level, outlier_variance=outlier)
        return observe(belief, step)[0], variances

    variates = _local_scale.variates(key, (y.shape[0], len(free)))
    inputs = every, backward(every).later, priors, variates
    slope, level, outlier = scan(visit, start(every), inputs)
    return system._replace(slope_variance=slope, level_variance=level, outlier_variance=outlier)


def _evidence(belief: Belief, step: Step, later: list[Row]) -> _Table:
    """[F e]' M^-1 [F e] for this time's slope, level and outlier shocks.

    The later rows and this time's observation are measurements of the state. They have
    prediction errors e with covariance M, and the three shocks load on them by F.
    """
    order = belief.mean.shape[0] - 2
    place = {lag: lag for lag in range(order)} | {LEVEL: order, SLOPE: order + 1}
    later = with_pivots(later)
    forms: list[Form] = [{0: 1.0, LEVEL: 1.0, CONSTANT: -step.y}, *(row.form for row in later)]

    def apply(form: Form, vector: Array | list[Array]) -> Array:
        terms = [entry * vector[place[key]] for key, entry in form.items() if key != CONSTANT]
        return sum(terms[1:], terms[0])

    # Gaussian elimination of M from the matrix bordered by [F e] leaves minus the answer.
    covariance = [
        [belief.covariance[max(i, j), min(i, j)] for j in place.values()] for i in place.values()
    ]
    table: _Table = {(i, j): 0.0 for j in range(4) for i in range(j + 1)}
    for i, form in enumerate(forms, start=4):
        spread = [apply(form, row) for row in covariance]
        table |= {(j, i): apply(other, spread) for j, other in enumerate(forms[: i - 3], start=4)}
        table[_SLOPE, i] = form.get(LEVEL, 0.0) + form.get(SLOPE, 0.0)
        table[_LEVEL, i] = form.get(LEVEL, 0.0)
        table[_OUTLIER, i] = float(i == 4)
        table[_ERROR, i] = -form[CONSTANT] - apply(form, belief.mean)
    for i, row in enumerate(later, start=5):
        table = _integrate(table, i, row.weight)
    table = _eliminate(table, 4, step.observed / table[4, 4])
    return {key: -entry for key, entry in table.items()}


def _integrate(table: _Table, index: int, variance: Array) -> _Table:
    return _eliminate(table, index, variance / (1 + variance * table[index, index]))


def _eliminate(table: _Table, index: int, factor: Array) -> _Table:
    column = {i + j - index: entry for (i, j), entry in table.items() if index in (i, j)}
    return {
        (i, j): entry - column[i] * column[j] * factor
        for (i, j), entry in table.items()
        if index not in (i, j)
    }
