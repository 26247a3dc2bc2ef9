"""Metropolis swaps that move a jump to a neighbouring time, or trade it for an outlier.

A jump placed one step late, with an outlier covering the gap, fits as well as the right one.
No update of a single scale leaves that mode, but exchanging two scales does.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._loop import scan
from ._random import exponential, open_uniform
from ._trend_filter import log_likelihood
from ._trend_scales import PriorScales
from ._trend_system import System

_SWAPS = 2
# A shift's possible partners, as (0 for a shift or 1 for an outlier, offset in time).
_SHIFT_PARTNERS = ((0, -1), (0, 1), (1, -1), (1, 0))
# Without shifts, a jump is two changes of slope, and it moves when one leaps over the other.
_SLOPE_PARTNERS = ((0, -2), (0, -1), (0, 1), (0, 2))


def swap_scales(key: Array, system: System, y: Array, priors: PriorScales) -> System:
    """Propose a few swaps, with the states integrated out. Arguments are as in ``update_scales``.

    A swap starts from a shift chosen by its size relative to the noise, or from a change of slope
    if there are no shifts.
    """
    size = y.shape[0]
    zeros = jnp.zeros(size)
    jump = "slope" if priors.level is None else "level"
    partners = jnp.array(_SLOPE_PARTNERS if priors.level is None else _SHIFT_PARTNERS)
    pairs = (
        (getattr(priors, jump), priors.outlier),
        (getattr(system, f"{jump}_variance"), system.outlier_variance),
    )
    prior, variances = (jnp.stack([zeros if v is None else v for v in pair]) for pair in pairs)
    reference = jnp.exp(jnp.mean(jnp.log(system.noise_variance), where=system.observed))

    def with_variances(variances: Array) -> System:
        return system._replace(**{f"{jump}_variance": variances[0]}, outlier_variance=variances[1])

    def weights(variances: Array) -> Array:
        return jnp.where(prior[0] > 0, variances[0] / (variances[0] + reference), 0.0)

    def swap(
        current: tuple[Array, Array], inputs: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array], None]:
        old, old_density = current
        uniform, allowance, is_first = inputs
        cumulative = scan(lambda total, w: (total + w, total + w), jnp.zeros(()), weights(old))
        time = jnp.minimum(jnp.sum(cumulative < uniform[0] * cumulative[-1]), size - 1)
        kind, offset = partners[(uniform[1] * len(partners)).astype(int)]
        rows, columns = jnp.stack([0, kind]), jnp.stack([time, (time + offset) % size])
        scales, before = prior[rows, columns], old[rows, columns]
        allowed = jnp.all(scales > 0) & (columns[1] == time + offset) & ~is_first
        after = jnp.where(allowed, before[::-1], before)
        new = old.at[rows, columns].set(after)

        # Between two shifts the choice is symmetric. Otherwise only the shift can start it.
        chances = [weights(v)[time] / jnp.sum(weights(v)) for v in (old, new)]
        odds = jnp.prod((scales**2 + before) / (scales**2 + after))
        odds = odds * jnp.where(kind == 0, 1.0, chances[1] / chances[0])
        density = log_likelihood(with_variances(new), y)
        accept = is_first | (allowed & (density - old_density + jnp.log(odds) > -allowance))
        return (jnp.where(accept, new, old), jnp.where(accept, density, old_density)), None

    # A first, empty swap evaluates the start, so the likelihood is compiled only once.
    choice_key, accept_key = jax.random.split(key)
    inputs = (
        open_uniform(choice_key, (_SWAPS + 1, 2)),
        exponential(accept_key, (_SWAPS + 1,)),
        jnp.arange(_SWAPS + 1) == 0,
    )
    return with_variances(lax.scan(swap, (variances, jnp.zeros(())), inputs)[0][0])
