"""Predict each time from the earlier ones, under a proper prior and any likelihood of a signal."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._system import Identity, System, broadcast, times

_NEWTON_STEPS = 40


class OneStep(NamedTuple):
    """Each has shape (time, series)."""

    mean: Array
    variance: Array  # with the noise's, if that is normal
    from_start: Array  # the share of the variance that is left of the first state's prior


def one_step(
    system: System,
    y: Array,
    log_density: Callable[[Array, Array], Array] | None = None,
) -> OneStep:
    """The coefficients of any regressors are standard normal, and ``diffuse`` has no columns.

    Args:
        y: (time,) or (time, series), NaN where unobserved.
        log_density: for one series, a concave function of a time and its signal, in place of normal
            noise. Each time's posterior is then Laplace's approximation.
    """
    full, y = broadcast(system, y.shape), y.reshape(len(y), -1)
    assert full.regressors is not None
    count, size = full.regressors.shape[-1], y.shape[1]
    transition = (*full.transition, *[Identity(count)] * bool(count))
    start = jax.scipy.linalg.block_diag(full.initial_factor, jnp.eye(count))
    correlation = np.eye(size) if full.noise_correlation is None else full.noise_correlation

    def one_time(belief: Any, inputs: Any) -> tuple[Any, OneStep]:
        (mean, covariance, left), (time, value, loadings, noise, shocks) = belief, inputs
        center, cross = loadings @ mean, covariance @ loadings.T
        signal, noise = loadings @ cross, correlation * jnp.sqrt(noise * noise[:, None])
        variance = jnp.diag(signal + noise if log_density is None else signal)
        share = jnp.sum((loadings @ left) ** 2, axis=1) / variance
        if log_density is not None:
            stand_in, spread = _laplace(lambda at: log_density(time, at), center[0], signal[0, 0])
            value, noise = stand_in + 0 * value, spread[None, None]
        is_seen = ~jnp.isnan(value)
        whole = jnp.where(is_seen & is_seen[:, None], signal + noise, np.eye(size))
        gain = jnp.linalg.solve(whole, (cross * is_seen).T).T
        mean += gain @ jnp.where(is_seen, value - center, 0.0)
        covariance, left = covariance - gain @ cross.T, left - gain @ (loadings @ left)
        covariance = times(transition, times(transition, covariance).T)
        covariance = (covariance + covariance.T) / 2 + jnp.diag(shocks)
        ahead = times(transition, mean[:, None])[:, 0], covariance, times(transition, left)
        return ahead, OneStep(center, variance, share)

    loadings = jnp.concatenate([full.loadings, full.regressors], axis=-1)
    shocks = jnp.pad(full.shock_variance, ((0, 0), (0, count)))
    inputs = jnp.arange(len(y)), y, loadings, full.noise_variance, shocks
    return lax.scan(one_time, (jnp.zeros(len(start)), start @ start.T, start), inputs)[1]


def _laplace(log_density: Callable[[Array], Array], mean: Array, variance: Array) -> Any:
    """The normal observation, and its variance, that moves this prior as the likelihood does."""
    slope, bend = jax.grad(log_density), jax.grad(jax.grad(log_density))

    def newton(_: Any, at: Array) -> Array:
        step = (slope(at) - (at - mean) / variance) / (1 / variance - bend(at))
        return at + jnp.clip(step, -1, 1)

    mode = lax.fori_loop(0, _NEWTON_STEPS, newton, mean)
    precision = jnp.maximum(-bend(mode), 1e-12)
    return mode + slope(mode) / precision, 1 / precision
