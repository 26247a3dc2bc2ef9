"""Moves on BASTION's scales with the trend, the noise and the outliers integrated out."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...samplers import horseshoe, trend
from ...samplers._metropolis import walk
from ...samplers._random import split
from ...samplers._trend_swaps import swap_scales
from ._state import CycleSeasons, Data, State, adjusted, every, prior_unit, trend_system
from ._structure import CORRELATION_CONCENTRATION, LEAST_NOISE, Structure, shift_prior


def step_local(key: Array, structure: Structure, state: State, data: Data) -> State:
    """Update the local scale of every slope change, level shift and outlier."""
    slope, shift, outlier = state.slope, state.shift, state.outlier
    priors = trend.PriorScales(
        slope.global_scale * data.within(2) if structure.adaptive else None,
        None if shift is None else shift.global_scale * data.within(1),
        None if outlier is None else outlier.global_scale * outlier.mixing_scale * data.observed,
    )
    if all(prior is None for prior in priors):
        return state
    pass_key, swap_key, split_key = split(key, 3)
    y = adjusted(state, data)
    system = trend.update_scales(pass_key, trend_system(structure, state, data), y, priors)
    # Swaps integrate out the outliers' mixing scales, which are therefore drawn afresh below.
    unmixed = priors._replace(
        outlier=None if outlier is None else outlier.global_scale * data.observed
    )
    swap = partial(swap_scales, swap_key, y=y, priors=unmixed)
    if structure.adaptive or structure.level_shifts:
        system = every(5, swap, system, state, data)
    variances = system.slope_variance, system.level_variance, system.outlier_variance
    for name, prior, variance in zip(("slope", "shift", "outlier"), priors, variances, strict=True):
        if prior is not None and variance is not None:
            old = getattr(state, name)
            local = jnp.where(prior > 0, jnp.sqrt(variance) / prior, old.local_scale)
            state = state._replace(**{name: old._replace(local_scale=local)})
    if state.outlier is not None:
        state = state._replace(outlier=horseshoe.resplit(split_key, state.outlier))
    return state


def step_global(key: Array, structure: Structure, state: State, data: Data) -> tuple[State, Array]:
    """Metropolis steps on ``position``; also returns their acceptance, NaN where none was made."""
    count = len(state.step_sizes)
    moving = np.arange(count)
    if data.is_long:  # It fixes sigma and the AR terms so well that their other moves are enough.
        moving = moving[int(structure.volatility) : count - structure.ar_order]
    moved, acceptance = walk(
        key,
        position(state),
        lambda moved: log_density(structure, at_position(state, moved), data),
        jnp.diag(state.step_sizes)[moving],
    )
    return at_position(state, moved), jnp.full(count, jnp.nan).at[moving].set(acceptance)


def position(state: State) -> Array:
    """log(sigma^2), the log of each global scale, then atanh of each AR correlation."""
    scales = [getattr(state, name).global_scale for name in _present(state)]
    logs = jnp.log(jnp.stack(scales))
    return jnp.concatenate([state.noise.level[None], logs, jnp.arctanh(state.correlations)])


def at_position(state: State, position: Array) -> State:
    names = _present(state)
    return state._replace(
        noise=state.noise._replace(level=position[0]),
        correlations=jnp.tanh(position[1 + len(names) :]),
        **{
            name: getattr(state, name)._replace(global_scale=jnp.exp(log_scale))
            for name, log_scale in zip(names, position[1:], strict=False)
        },
    )


def log_density(structure: Structure, state: State, data: Data) -> Array:
    """The marginal posterior density of ``position``, up to a constant."""
    system = trend_system(structure, state, data)
    log_likelihood = trend.log_likelihood(system, adjusted(state, data))
    log_jacobian = sum(jnp.log(getattr(state, name).global_scale) for name in _present(state))
    correlations = correlations_log_prior(state.correlations)
    scales = level_log_prior(structure, state, data, state.noise.level)
    if state.shift is not None:
        scale, (prior, most) = state.shift.global_scale, shift_prior(data.roughness, data.length)
        scales += jnp.where(scale < most, horseshoe.log_prior(scale, prior), -jnp.inf)
    return log_likelihood + log_jacobian + correlations + scales


def correlations_log_prior(correlations: Array) -> Array:
    """The density of their atanh: the Beta prior and the Jacobian are powers of 1 - r^2."""
    return CORRELATION_CONCENTRATION * jnp.sum(jnp.log1p(-(correlations**2)))


def level_log_prior(structure: Structure, state: State, data: Data, level: Array) -> Array:
    """Every prior term that holds ``level`` = log(sigma^2): its own, and the global scales'."""
    sigma = jnp.exp(level / 2)
    unit = prior_unit(structure, sigma, data.roughness.fast)
    slow_unit = prior_unit(structure, sigma, data.roughness.slow)
    total = horseshoe.log_prior(
        state.slope.global_scale, slow_unit * structure.trend_prior(data.length)
    )
    if isinstance(state.seasons, CycleSeasons):
        scales = state.seasons.shrinkage.global_scale
        total += jnp.sum(horseshoe.log_prior(scales, unit / data.length))
    if state.outlier is not None:
        scale = state.outlier.global_scale
        total += horseshoe.log_prior(scale, unit * structure.outlier_prior)
        total = jnp.where(scale > structure.least_outlier * unit / data.length, total, -jnp.inf)
    mean, sd = structure.log_variance_prior(data.roughness.fast)
    own = -(((level - mean) / sd) ** 2) / 2
    return jnp.where(sigma > LEAST_NOISE, total + own, -jnp.inf)


def _present(state: State) -> list[str]:
    return [name for name in ("slope", "shift", "outlier") if getattr(state, name) is not None]
