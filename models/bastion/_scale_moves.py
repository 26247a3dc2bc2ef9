"""Moves on BASTION's scales with the trend, the noise and the outliers integrated out."""

import jax
import jax.numpy as jnp
from jax import Array

from ...samplers import horseshoe, trend
from ...samplers._metropolis import walk
from ...samplers._trend_swaps import swap_scales
from ._state import CycleSeasons, Data, State, prior_unit, trend_system
from ._structure import CORRELATION_CONCENTRATION, LEAST_NOISE, Structure


def step_local(key: Array, structure: Structure, state: State, data: Data) -> State:
    """Update the local scale of every slope change, level shift and outlier."""
    slope, shift, outlier = state.slope, state.shift, state.outlier
    priors = trend.PriorScales(
        slope.global_scale * data.within(2),
        None if shift is None else shift.global_scale * data.within(1),
        None if outlier is None else outlier.global_scale * outlier.mixing_scale * data.observed,
    )
    pass_key, swap_key = jax.random.split(key)
    adjusted = data.y - state.seasonal.sum(axis=0)
    system = trend.update_scales(pass_key, trend_system(structure, state, data), adjusted, priors)
    if shift is not None:
        system = swap_scales(swap_key, system, adjusted, priors)
    variances = system.slope_variance, system.level_variance, system.outlier_variance
    for name, prior, variance in zip(("slope", "shift", "outlier"), priors, variances, strict=True):
        if prior is not None and variance is not None:
            old = getattr(state, name)
            local = jnp.where(prior > 0, jnp.sqrt(variance) / prior, old.local_scale)
            state = state._replace(**{name: old._replace(local_scale=local)})
    return state


def step_global(key: Array, structure: Structure, state: State, data: Data) -> tuple[State, Array]:
    """One Metropolis step on each of ``position``; also returns their acceptance."""
    moved, acceptance = walk(
        key,
        position(state),
        lambda moved: log_density(structure, at_position(state, moved), data),
        jnp.diag(state.step_sizes),
    )
    return at_position(state, moved), acceptance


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
    log_likelihood = trend.log_likelihood(system, data.y - state.seasonal.sum(axis=0))
    log_jacobian = sum(jnp.log(getattr(state, name).global_scale) for name in _present(state))
    # The Beta prior and the Jacobian of tanh are both powers of 1 - r^2.
    correlations = CORRELATION_CONCENTRATION * jnp.sum(jnp.log1p(-(state.correlations**2)))
    scales = level_log_prior(structure, state, data, state.noise.level)
    return log_likelihood + log_jacobian + correlations + scales


def level_log_prior(structure: Structure, state: State, data: Data, level: Array) -> Array:
    """Every prior term that holds ``level`` = log(sigma^2): its own, and the global scales'."""
    sparse = [state.slope.global_scale[None]]
    if isinstance(state.seasons, CycleSeasons):
        sparse.append(state.seasons.shrinkage.global_scale)
    sigma = jnp.exp(level / 2)
    unit = prior_unit(structure, sigma, data.roughness)
    total = jnp.sum(horseshoe._log_prior(jnp.concatenate(sparse), unit / data.length))
    if state.outlier is not None:
        total += horseshoe._log_prior(state.outlier.global_scale, unit * structure.outlier_prior)
    own = -((level / structure.log_variance_sd) ** 2) / 2
    return jnp.where(sigma > LEAST_NOISE, total + own, -jnp.inf)


def _present(state: State) -> list[str]:
    return [name for name in ("slope", "outlier") if getattr(state, name) is not None]
