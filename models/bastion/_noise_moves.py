"""Moves on the parameters of BASTION's noise and outliers, given their paths."""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from ...samplers import horseshoe, volatility
from ...samplers._metropolis import walk
from ...samplers._random import split
from ._scale_moves import correlations_log_prior, level_log_prior
from ._state import Data, State, noise_mask
from ._structure import LEAST_NOISE, Structure

# In units of 1 / sqrt(N), a correlation's standard error near zero.
_CORRELATION_STEPS = (2.5, 5.0, 2.5)
# The volatility is the cheapest path to draw and the slowest to mix.
_VOLATILITY_ROUNDS, _ROUNDS_IF_LONG = 3, 2


def step_outlier_scales(key: Array, structure: Structure, state: State, data: Data) -> State:
    assert state.outlier is not None
    prior_scale = structure.outlier_prior * state.sigma
    outlier, _ = horseshoe.step_plus(
        key, state.outlier, state.path.outlier, data.observed, prior_scale
    )
    return state._replace(outlier=outlier)


def step_volatility(key: Array, structure: Structure, state: State, data: Data) -> State:
    innovations = _innovations(state)

    def one_round(noise: volatility.State, key: Array) -> tuple[volatility.State, volatility.Info]:
        return volatility.step(
            key,
            noise,
            innovations,
            noise_mask(structure, data),
            data.length,
            prior_scale=structure.volatility_prior,
            max_scale=structure.volatility_limit,
            level_log_prior=partial(level_log_prior, structure, state, data),
            offset=(LEAST_NOISE / 10) ** 2,
        )

    keys = split(key, _ROUNDS_IF_LONG if data.is_long else _VOLATILITY_ROUNDS)
    noise, _ = lax.scan(one_round, state.noise, keys)
    return state._replace(noise=noise)


def step_correlations(key: Array, state: State, data: Data) -> State:
    order = len(state.correlations)
    precision = data.within() * jnp.exp(-state.noise.log_variance)

    def log_density(position: Array) -> Array:
        moved = state._replace(correlations=jnp.tanh(position))
        squares = jnp.sum(precision * _innovations(moved) ** 2)
        log_inflation = jnp.sum(jnp.log(moved.predictor.inflation[:order]))
        return correlations_log_prior(moved.correlations) - (squares + log_inflation) / 2

    steps = jnp.concatenate([size * jnp.eye(order) for size in _CORRELATION_STEPS])
    moved, _ = walk(
        key, jnp.arctanh(state.correlations), log_density, steps / jnp.sqrt(data.length)
    )
    return state._replace(correlations=jnp.tanh(moved))


def _innovations(state: State) -> Array:
    predictor, noise = state.predictor, state.path.noise
    return (noise - predictor.predict(noise)) / jnp.sqrt(predictor.inflation)
