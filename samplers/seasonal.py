"""BASTION's seasonal component, at a cost that does not grow with the period.

The prior (appendix B.1 of Cho and Matteson) is on second differences within the first cycle
and on seasonal differences after it. Laid out as cycles by phases, that is one random walk
for each phase, tied only through the first cycle, which is a short trend.

Every function takes these arguments, with arrays of shape (time,):

- ``period``: a whole number of steps, from 2 to the length; static under ``jit``.
- ``variance``: of S[0], of S[1] - S[0], of the second differences up to ``period - 1``, and
  of S[t] - S[t - period] from there on. Any range is exact, zero included.
- ``y`` and ``precision``: y[t] ~ N(S[t], 1 / precision[t]). A precision of zero marks a
  missing value or padding.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from . import _local_scale, trend
from ._loop import scan
from ._random import split, standard_normal
from .metropolis import Info, exact

__all__ = ["Path", "draw", "from_normals", "log_likelihood", "step", "step_scales", "update_scales"]


class Path(NamedTuple):
    """The seasonal and its shocks, which ``variance`` describes; each of shape (time,)."""

    value: Array
    shock: Array


class _Walks(NamedTuple):
    """What each cycle's own and later data say of it; arrays of shape (cycle, phase)."""

    mean: Array
    precision: Array
    log_likelihood: Array


def step(
    key: Array, path: Path | None, period: int, variance: Array, y: Array, precision: Array
) -> tuple[Path, Info]:
    """``draw`` as a kernel. The draw is exact, so the last ``path`` plays no part."""
    return draw(key, period, variance, y, precision), exact()


def step_scales(
    key: Array, variance: Array, period: int, y: Array, precision: Array, prior_scale: Array
) -> tuple[Array, Info]:
    """``update_scales`` as a kernel, whose state is the variances."""
    moved = update_scales(key, period, variance, y, precision, prior_scale)
    return moved, Info(jnp.sum(moved != variance) / jnp.maximum(jnp.sum(prior_scale[2:] > 0), 1))


def draw(key: Array, period: int, variance: Array, y: Array, precision: Array) -> Path:
    """One draw from p(S | y), the conditional of appendix B.3, in O(time)."""
    return from_normals(standard_normal(key, y.shape), period, variance, y, precision)


def from_normals(normals: Array, period: int, variance: Array, y: Array, precision: Array) -> Path:
    """The draw made from standard normals of shape (time,). Zeros give the posterior mean."""
    path = _from_normals(*_by_cycle(period, normals, variance, y, precision))
    return Path(*(part.ravel()[: y.shape[0]] for part in path))


def log_likelihood(period: int, variance: Array, y: Array, precision: Array) -> Array:
    """log p(y) with the seasonal integrated out."""
    variance, y, precision = _by_cycle(period, variance, y, precision)
    walks = _backward(variance, y, precision)
    first = trend.log_likelihood(_first_cycle(variance, walks), walks.mean[0])
    return first + jnp.sum(walks.log_likelihood)


def update_scales(
    key: Array, period: int, variance: Array, y: Array, precision: Array, prior_scale: Array
) -> Array:
    """One Metropolis pass over ``sqrt(variance) ~ C+(0, prior_scale)``; returns the variances.

    The first cycle's are updated with the whole seasonal integrated out, and the rest given
    a fresh first cycle. The first two variances stay fixed, as do those whose ``prior_scale``
    is zero. Draw the seasonal afresh before conditioning on it again.
    """
    updated = _update_scales(key, *_by_cycle(period, variance, y, precision, prior_scale))
    return updated.ravel()[: y.shape[0]]


def _by_cycle(period: int, *series: Array) -> list[Array]:
    return [jnp.pad(part, (0, -part.shape[0] % period)).reshape(-1, period) for part in series]


@jax.jit
def _backward(variance: Array, y: Array, precision: Array) -> _Walks:
    def one_cycle(
        later: tuple[Array, Array], cycle: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array], _Walks]:
        mean, known = later
        variance, y, precision = cycle
        total = known + precision
        inverse = 1 / jnp.where(total > 0, total, 1.0)
        joint = known * precision * inverse
        log_density = jnp.log(jnp.where(joint > 0, joint / (2 * jnp.pi), 1.0))
        log_density = (log_density - joint * (y - mean) ** 2) / 2
        mean = (known * mean + precision * y) * inverse
        return (mean, total / (1 + variance * total)), _Walks(mean, total, log_density)

    nothing = jnp.zeros(y.shape[1])
    cycles = variance, jnp.where(precision > 0, y, 0.0), precision
    return scan(one_cycle, (nothing, nothing), cycles, reverse=True)


def _first_cycle(variance: Array, walks: _Walks) -> trend.System:
    is_start = jnp.arange(variance.shape[1]) == 0
    observed = walks.precision[0] > 0
    return trend.System(
        slope_variance=jnp.where(is_start, 0.0, variance[0]),
        level_variance=jnp.where(is_start, variance[0], 0.0),
        noise_variance=1 / jnp.where(observed, walks.precision[0], 1.0),
        observed=observed,
    )


def _draw_first_cycle(normals: Array, system: trend.System, walks: _Walks) -> Path:
    # Only one of the slope and level shocks has any variance at each time.
    path = trend.from_normals(jnp.stack([normals] * 3, axis=1), system, walks.mean[0])
    return Path(path.level, path.slope_shock + path.level_shock)


@jax.jit
def _from_normals(normals: Array, variance: Array, y: Array, precision: Array) -> Path:
    walks = _backward(variance, y, precision)
    first = _draw_first_cycle(normals[0], _first_cycle(variance, walks), walks)

    def one_cycle(value: Array, cycle: list[Array]) -> tuple[Array, Path]:
        normal, variance, mean, known = cycle
        variance = variance / (1 + variance * known)
        shock = variance * known * (mean - value) + jnp.sqrt(variance) * normal
        return value + shock, Path(value + shock, shock)

    cycles = [part[1:] for part in (normals, variance, walks.mean, walks.precision)]
    rest = scan(one_cycle, first.value, cycles)
    return Path(jnp.vstack([first.value, rest.value]), jnp.vstack([first.shock, rest.shock]))


@jax.jit
def _update_scales(
    key: Array, variance: Array, y: Array, precision: Array, prior_scale: Array
) -> Array:
    first_key, draw_key, rest_key = split(key, 3)
    period = y.shape[1]
    walks = _backward(variance, y, precision)
    priors = trend.PriorScales(slope=jnp.where(jnp.arange(period) < 2, 0.0, prior_scale[0]))
    system = trend.update_scales(first_key, _first_cycle(variance, walks), walks.mean[0], priors)
    first = _draw_first_cycle(standard_normal(draw_key, (period,)), system, walks)

    def one_cycle(
        belief: tuple[Array, Array], inputs: tuple[list[Array], _local_scale.Variates]
    ) -> tuple[tuple[Array, Array], Array]:
        mean, spread = belief
        (variance, y, precision, prior_scale, later_mean, known), variates = inputs
        known = known / (1 + known * spread)
        old = jnp.sqrt(variance)
        new = _local_scale.update(variates, old, prior_scale, known, known * (later_mean - mean))
        variance = jnp.where(new == old, variance, new**2)
        spread = (spread + variance) / (1 + (spread + variance) * precision)
        return (mean + spread * precision * (y - mean), spread), variance

    y = jnp.where(precision > 0, y, 0.0)
    cycles = [p[1:] for p in (variance, y, precision, prior_scale, walks.mean, walks.precision)]
    variates = _local_scale.variates(rest_key, cycles[0].shape)
    rest = scan(one_cycle, (first.value, jnp.zeros(period)), (cycles, variates))
    return jnp.vstack([system.slope_variance + system.level_variance, rest])
