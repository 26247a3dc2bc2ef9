"""Metropolis swaps that move a jump to a neighbouring time, or change what it is made of.

A jump placed one step late, with an outlier covering the gap, fits as well as the right one, and
so do two changes of slope in a row. No update of a single scale leaves those modes, but
exchanging two scales does.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._loop import scan
from ._random import exponential, open_uniform
from ._trend_filter import log_likelihood
from ._trend_scales import PriorScales
from ._trend_system import System

_SWAPS = 4
_OUTLIER = 2
# The partners of a change of slope or level, as (kind, offset in time). Kind 0 is its own and 1
# the other. Apart from outliers, which start no swap, each is its partner's partner.
_PARTNERS = ((0, -1), (0, 1), (1, -1), (1, 0), (1, 1), (_OUTLIER, -1), (_OUTLIER, 0))
# Without shifts, a jump moves when one of its changes of slope leaps over the other.
_PARTNERS_WITHOUT_SHIFTS = ((0, -2), (0, -1), (0, 1), (0, 2))


class _Walk(NamedTuple):
    variances: Array
    density: Array
    pending: Array  # the variances after any swap that is not yet judged
    odds: Array  # of that swap


def swap_scales(key: Array, system: System, y: Array, priors: PriorScales) -> System:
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
        kind, offset = partners[(uniform[1] * len(partners)).astype(int)]
        rows = jnp.stack([row, jnp.where(kind == _OUTLIER, kind, row ^ kind)])
        pair = rows, jnp.stack([time, (time + offset) % size])
        scales, before = prior[pair], old[pair]
        allowed = jnp.all(scales > 0) & (pair[1][1] == time + offset)
        after = jnp.where(allowed, before[::-1], before)
        new = old.at[pair].set(after)
        densities = [_prior_density(v / scales**2, rows == _OUTLIER) for v in (before, after)]
        odds = jnp.prod(densities[1] / densities[0])
        odds = odds * jnp.sum(chances(new)[pair]) / jnp.sum(old_chances[pair])
        return new, jnp.where(allowed, odds, 1.0)

    def swap(walk: _Walk, inputs: tuple[Array, Array, Array]) -> tuple[_Walk, None]:
        uniform, allowance, is_first = inputs
        new, odds = propose(walk.pending, uniform)
        # The first swap is judged with the second, since a ramp turns into jumps only by two.
        # Its turn evaluates the start instead, so the likelihood is compiled only once.
        density = log_likelihood(with_variances(jnp.where(is_first, walk.variances, new)), y)
        accept = ~is_first & (density - walk.density + jnp.log(odds * walk.odds) > -allowance)
        kept = jnp.where(accept, new, walk.variances)
        density = jnp.where(accept | is_first, density, walk.density)
        return _Walk(
            kept, density, jnp.where(is_first, new, kept), jnp.where(is_first, odds, 1.0)
        ), None

    choice_key, accept_key = jax.random.split(key)
    inputs = (
        open_uniform(choice_key, (_SWAPS, 2)),
        exponential(accept_key, (_SWAPS,)),
        jnp.arange(_SWAPS) == 0,
    )
    start = _Walk(variances, jnp.zeros(()), variances, jnp.ones(()))
    return with_variances(lax.scan(swap, start, inputs)[0].variances)


def _prior_density(square: Array, is_plus: Array) -> Array:
    """Of a C+(0, 1) variable or a product of two, given its square, up to constants."""
    plus = jnp.where(square == 1, 1.0, jnp.log(square) / (square - 1))
    return jnp.where(is_plus, plus, 1 / (1 + square))
