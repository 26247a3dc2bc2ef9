"""BASTION's one-step predictions, given a state's scales, drift and regression."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from ...samplers import kalman
from ...samplers.kalman._one_step import OneStep, one_step
from . import _harmonic_seasons
from ._state import Data, HarmonicSeasons, State, adjusted, trend_system
from ._structure import Structure


def predictions(structure: Structure, state: State, data: Data) -> tuple[Array, OneStep]:
    """The states are the level less the slope, the slope, and the noise's lags."""
    given, y, regressors = trend_system(structure, state, data), adjusted(state, data), None
    if isinstance(seasons := state.seasons, HarmonicSeasons):
        columns = jnp.hstack(data.columns)
        y += columns @ seasons.coefficients.ravel()
        scale = _harmonic_seasons.prior_scale(structure, seasons.shrinkage)
        regressors = columns * jnp.repeat(scale, 2)
    blocks: list[kalman.Dense | kalman.Companion] = [kalman.Dense(jnp.triu(jnp.ones((2, 2))))]
    shocks = jnp.stack([given.level_variance, given.slope_variance], axis=1)
    start, noise = jnp.diag(jnp.sqrt(shocks[0])), given.noise_variance
    if order := structure.ar_order:
        lags, first = state.predictor.coefficients, np.eye(order)[0]
        blocks.append(kalman.Companion(lags[-1]))
        earlier = sum(lags[:order, lag, None] * np.eye(order, k=-1 - lag) for lag in range(order))
        start = block_diag(start, jnp.linalg.inv(np.eye(order) - earlier) * jnp.sqrt(noise[:order]))
        innovations = jnp.exp(state.noise.log_variance)[:, None] * first
        shocks, noise = jnp.hstack([shocks, innovations]), 0 * noise
    if given.outlier_variance is not None:
        noise += given.outlier_variance
    system = kalman.System(
        transition=tuple(blocks),
        shock_variance=jnp.roll(shocks, -1, axis=0),
        loadings=1.0 * (jnp.arange(len(start)) < 3),
        noise_variance=noise,
        initial_factor=start,
        diffuse=jnp.zeros((len(start), 0)),
        regressors=regressors,
    )
    y = jnp.where(data.observed, y, jnp.nan)
    return y, one_step(system, y)
