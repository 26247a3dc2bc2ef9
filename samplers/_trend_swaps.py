"""Metropolis swaps that move a jump to a neighbouring time, or change what it is made of.

A jump placed one step late, with an outlier covering the gap, fits as well as the right one, and
so do two changes of slope in a row. No update of a single scale leaves those modes, but
exchanging two scales does.
"""

import jax.numpy as jnp
from jax import Array, lax

from ._loop import scan
from ._random import exponential, open_uniform, split
from ._trend_filter import log_likelihood
from ._trend_scales import PriorScales
from ._trend_system import System

_SWAPS = 3
_OUTLIER = 2
# The partners of a change of slope or level, as (kind, offset in time, ramp). Kind 0 is its own and
# 1 the other. Apart from outliers, which start no swap, each is its partner's partner.
_SINGLE = ((0, -1, 0), (0, 1, 0), (1, 0, 0), (_OUTLIER, -1, 0), (_OUTLIER, 0, 0))
# A ramp over two steps needs two swaps at once: of its last change of slope for the shift one step
# earlier, and of its first for a shift (1) or an outlier (2).
_PARTNERS = (*_SINGLE, (1, 0, 1), (1, 0, _OUTLIER))
# Without shifts, a jump moves when one of its changes of slope leaps over the other.
_PARTNERS_WITHOUT_SHIFTS = ((0, -2, 0), (0, -1, 0), (0, 1, 0), (0, 2, 0))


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
        densities = [
            _prior_density(v / prior[places] ** 2, rows == _OUTLIER) for v in (before, after)
        ]
        odds = jnp.prod(densities[1] / densities[0], where=used)
        return new, odds * jnp.sum(chances(new)[places][:2]) / jnp.sum(old_chances[places][:2])

    def swap(
        current: tuple[Array, Array], inputs: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array], None]:
        (old, old_density), (uniform, allowance, is_first) = current, inputs
        new, odds = propose(old, uniform)
        new = jnp.where(is_first, old, new)
        density = log_likelihood(with_variances(new), y)
        accept = is_first | (density - old_density + jnp.log(odds) > -allowance)
        return (jnp.where(accept, new, old), jnp.where(accept, density, old_density)), None

    # A first, empty swap evaluates the start, so the likelihood is compiled only once.
    choice_key, accept_key = split(key)
    inputs = (
        open_uniform(choice_key, (_SWAPS + 1, 2)),
        exponential(accept_key, (_SWAPS + 1,)),
        jnp.arange(_SWAPS + 1) == 0,
    )
    return with_variances(lax.scan(swap, (variances, jnp.zeros(())), inputs)[0][0])


def _prior_density(square: Array, is_plus: Array) -> Array:
    """Of a C+(0, 1) variable or a product of two, given its square, up to constants."""
    plus = jnp.where(square == 1, 1.0, jnp.log(square) / (square - 1))
    return jnp.where(is_plus, plus, 1 / (1 + square))
