"""Update and swap the local scales of a trend system, with its states integrated out.

A jump placed one step late, with an outlier covering the gap, fits as well as the right one, and
so do two changes of slope in a row. No update of a single scale leaves those modes, but
exchanging two scales does.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from . import _local_scale, _trend_filter
from ._loop import scan
from ._random import exponential, open_uniform, split
from ._trend_filter import CONSTANT, LEVEL, SLOPE, Belief, Form, Row, Step, System
from .metropolis import Info

# The upper triangle of a small symmetric matrix, as scalars so that unused ones cost nothing.
_Table = dict[tuple[int, int], Array | float]
_SLOPE, _LEVEL, _OUTLIER, _ERROR = range(4)

_SWAPS = 3
# The partners of a change of slope or level, as (kind, offset in time, ramp). Kind 0 is its own and
# 1 the other. Apart from outliers, which start no swap, each is its partner's partner.
_SINGLE = ((0, -1, 0), (0, 1, 0), (1, 0, 0), (_OUTLIER, -1, 0), (_OUTLIER, 0, 0))
# A ramp over two steps needs two swaps at once: of its last change of slope for the shift one step
# earlier, and of its first for a shift (1) or an outlier (2).
_PARTNERS = (*_SINGLE, (1, 0, 1), (1, 0, _OUTLIER))
# Without shifts, a jump moves when one of its changes of slope leaps over the other.
_PARTNERS_WITHOUT_SHIFTS = ((0, -2, 0), (0, -1, 0), (0, 1, 0), (0, 2, 0))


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
    every = _trend_filter.steps(system, y)
    free = [kind for kind, prior in enumerate(priors) if prior is not None]

    def visit(
        belief: Belief, inputs: tuple[Step, list[Row], PriorScales, _local_scale.Variates]
    ) -> tuple[Belief, list[Array]]:
        step, later, prior, variates = inputs
        belief = _trend_filter.predict_noise(belief, step)
        evidence = _evidence(belief, step, later)
        variances = [step.slope_variance, step.level_variance, step.outlier_variance]
        for place, kind in enumerate(free):
            marginal = evidence
            for other in reversed(range(3)):
                if other != kind:
                    marginal = _integrate(marginal, other, variances[other])
            old = jnp.sqrt(variances[kind])
            draws = _local_scale.Variates(*(part[place] for part in variates))
            known = map(jnp.asarray, (prior[kind], marginal[kind, kind], marginal[kind, _ERROR]))
            new = _local_scale.update(draws, old, *known)
            variances[kind] = jnp.where(new == old, variances[kind], new**2)
        slope, level, outlier = variances
        step = step._replace(slope_variance=slope, level_variance=level, outlier_variance=outlier)
        return _trend_filter.observe(belief, step)[0], variances

    variates = _local_scale.variates(key, (y.shape[0], len(free)))
    inputs = every, _trend_filter.backward(every).later, priors, variates
    slope, level, outlier = scan(visit, _trend_filter.start(every), inputs)
    return system._replace(slope_variance=slope, level_variance=level, outlier_variance=outlier)


def _evidence(belief: Belief, step: Step, later: list[Row]) -> _Table:
    """[F e]' M^-1 [F e] for this time's slope, level and outlier shocks.

    The later rows and this time's observation are measurements of the state. They have
    prediction errors e with covariance M, and the three shocks load on them by F.
    """
    order = belief.mean.shape[0] - 2
    place = {lag: lag for lag in range(order)} | {LEVEL: order, SLOPE: order + 1}
    later = _trend_filter.with_pivots(later)
    forms: list[Form] = [{0: 1.0, LEVEL: 1.0, CONSTANT: -step.y}, *(row.form for row in later)]

    def apply(form: Form, vector: Array | list[Array]) -> Array:
        terms = [entry * vector[place[key]] for key, entry in form.items() if key != CONSTANT]
        return sum(terms[1:], terms[0])

    # Gaussian elimination of M from the matrix bordered by [F e] leaves minus the answer.
    places = place.values()
    covariance = [[belief.covariance[max(i, j), min(i, j)] for j in places] for i in places]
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
    others = [(i, j) for i, j in table if index not in (i, j)]
    return {(i, j): table[i, j] - column[i] * column[j] * factor for i, j in others}


def step_swaps(key: Array, system: System, y: Array, priors: PriorScales) -> tuple[System, Info]:
    """Propose a few swaps, with the states integrated out. Arguments are as in ``update_scales``.

    A swap starts from a change of slope or level, chosen by its size relative to the noise.
    ``priors.outlier`` is the global scale of a horseshoe+, whose mixing scales are integrated out.
    """
    size = y.shape[0]
    partners = jnp.array(_PARTNERS_WITHOUT_SHIFTS if priors.level is None else _PARTNERS)
    given = priors, (system.slope_variance, system.level_variance, system.outlier_variance)
    prior, variances = (jnp.stack([jnp.zeros(size) if v is None else v for v in g]) for g in given)
    reference = jnp.exp(jnp.mean(jnp.log(system.noise_variance), where=system.observed))
    can_start = (prior > 0) & (jnp.arange(3) != _OUTLIER)[:, None]

    def with_variances(variances: Array) -> System:
        slope, level, outlier = variances
        return system._replace(slope_variance=slope, level_variance=level, outlier_variance=outlier)

    def chances(variances: Array) -> Array:
        weights = jnp.where(can_start, variances / (variances + reference), 0.0)
        return weights / jnp.sum(weights)

    def propose(old: Array, uniform: Array) -> tuple[Array, Array]:
        """The variances after a swap, and its odds apart from the likelihood."""
        old_chances = chances(old)
        totals = scan(lambda total, w: (total + w,) * 2, jnp.zeros(()), old_chances[:2].ravel())
        row, time = jnp.divmod(jnp.minimum(jnp.sum(totals < uniform[0]), 2 * size - 1), size)
        kind, offset, ramp = partners[(uniform[1] * len(partners)).astype(int)]
        offset, ramp_start = jnp.where(ramp > 0, 2 * row - 1, offset), time - 2 + row
        rows = jnp.stack([row, jnp.where(kind == _OUTLIER, kind, row ^ kind), 0, ramp])
        times = jnp.stack([time, time + offset, ramp_start, ramp_start])
        places = rows, times % size
        used = jnp.arange(4) < 2 + 2 * (ramp > 0)
        used &= jnp.all((prior[places] > 0) & (times == places[1]), where=used)
        before = old[places]
        after = before[jnp.array([1, 0, 3, 2])]
        new = old.at[rows, jnp.where(used, times, size)].set(after, mode="drop")
        is_outlier = rows == _OUTLIER
        densities = [_prior_density(v / prior[places] ** 2, is_outlier) for v in (before, after)]
        odds = jnp.prod(densities[1] / densities[0], where=used)
        return new, odds * jnp.sum(chances(new)[places][:2]) / jnp.sum(old_chances[places][:2])

    def swap(
        current: tuple[Array, Array], inputs: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array], Array]:
        (old, old_density), (uniform, allowance, is_first) = current, inputs
        new, odds = propose(old, uniform)
        new = jnp.where(is_first, old, new)
        density = _trend_filter.log_likelihood(with_variances(new), y)
        accept = is_first | (density - old_density + jnp.log(odds) > -allowance)
        return (jnp.where(accept, new, old), jnp.where(accept, density, old_density)), accept

    # A first, empty swap evaluates the start, so the likelihood is compiled only once.
    choice_key, accept_key = split(key)
    count = _SWAPS + 1
    choices, allowances = open_uniform(choice_key, (count, 2)), exponential(accept_key, (count,))
    inputs = choices, allowances, jnp.arange(count) == 0
    (variances, _), accepted = lax.scan(swap, (variances, jnp.zeros(())), inputs)
    return with_variances(variances), Info(jnp.mean(accepted[1:], dtype=float))


def _prior_density(square: Array, is_plus: Array) -> Array:
    """Of a C+(0, 1) variable or a product of two, given its square, up to constants."""
    plus = jnp.where(square == 1, 1.0, jnp.log(square) / (square - 1))
    return jnp.where(is_plus, plus, 1 / (1 + square))
